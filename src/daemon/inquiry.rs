//! Lets `sstvd doctor` ask a running station about its radio, which only one process can open, and its disk.
//!
//! The socket is in Linux's abstract namespace, so it needs no file, and goes with the process. Any local user can connect
//! to it, so it tells nothing that would show the station's position.

use std::io::{self, Read, Write};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::outputs::{Feed, Output};
use crate::status::{Health, Snapshot, StationState};
use crate::util::files::resolved;

const TIMEOUT: Duration = Duration::from_secs(2);
/// A station that has just been started is given this long to open its radio, and is asked this often meanwhile.
const LONGEST_START: Duration = Duration::from_secs(10);
const ASKING_INTERVAL: Duration = Duration::from_millis(100);
const MOST_BYTES: u64 = 16 << 10;

/// How a running station's radio and disk stand.
#[derive(Serialize, Deserialize)]
pub(crate) struct RadioReport {
    pub source: Option<String>,
    #[serde(default)]
    pub is_starting: bool,
    /// Whether it has closed its radio on purpose.
    #[serde(default)]
    pub is_lent: bool,
    #[serde(default)]
    pub reaches_hf: bool,
    pub has_samples: bool,
    pub problem: Option<String>,
    pub frequency_hz: Option<u64>,
    pub gain_db: Option<f32>,
    pub headroom_db: Option<f32>,
    /// Only the station can tell what its sandbox lets it write.
    pub disk_problem: Option<String>,
}

impl RadioReport {
    fn of(snapshot: &Snapshot) -> Self {
        let status = snapshot.status.clone();
        Self {
            reaches_hf: snapshot.reaches_hf,
            source: status.source,
            is_starting: status.state == StationState::Starting,
            is_lent: matches!(status.state, StationState::Standby | StationState::Paused),
            has_samples: matches!(status.state, StationState::Listening | StationState::Receiving),
            problem: status.radio.problem().map(str::to_owned),
            frequency_hz: status.frequency_hz,
            gain_db: status.gain_db,
            headroom_db: status.signal.headroom_db,
            disk_problem: status.disk.problem().map(str::to_owned),
        }
    }
}

pub(super) struct Inquiries(UnixListener);

impl Inquiries {
    pub fn listen(settings: &Settings) -> Option<Self> {
        let listener = address(settings).and_then(|address| UnixListener::bind_addr(&address));
        let listener = listener.and_then(|listener| listener.set_nonblocking(true).map(|()| listener));
        listener.inspect_err(|cause| tracing::debug!("`sstvd doctor` cannot ask this station: {cause}")).ok().map(Self)
    }
}

impl Output for Inquiries {
    const NAME: &'static str = "inquiries";

    fn initial_health() -> Option<Health> {
        None
    }

    async fn run(self, feed: Feed) {
        let Ok(listener) = tokio::net::UnixListener::from_std(self.0) else { return };
        while let Some(Ok((client, _))) = feed.unless_closed(listener.accept()).await {
            // A new socket has room for the whole answer, and a client that has left needs none.
            let answer = crate::archive::to_json(&feed.status.read(RadioReport::of));
            let _ = client.into_std().and_then(|mut client| client.write_all(&answer));
        }
    }
}

/// `None` if no station with these settings is running.
pub(crate) fn ask(settings: &Settings) -> Option<RadioReport> {
    let deadline = Instant::now() + LONGEST_START;
    loop {
        let report = ask_once(settings)?;
        if !report.is_starting || Instant::now() >= deadline {
            return Some(report);
        }
        std::thread::sleep(ASKING_INTERVAL);
    }
}

fn ask_once(settings: &Settings) -> Option<RadioReport> {
    let station = UnixStream::connect_addr(&address(settings).ok()?).ok()?;
    station.set_read_timeout(Some(TIMEOUT)).ok()?;
    serde_json::from_reader(io::BufReader::new(station.take(MOST_BYTES))).ok()
}

/// A station is known by its archive and its name.
fn address(settings: &Settings) -> io::Result<SocketAddr> {
    let directory = resolved(&settings.output.directory);
    let identity = [directory.as_os_str().as_bytes(), b"/", settings.name.as_bytes()].concat();
    SocketAddr::from_abstract_name(format!("sstvd-{:08x}", crc32fast::hash(&identity)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_station_that_is_still_opening_its_radio_is_waited_for() {
        let (directory, mut settings) = (tempfile::tempdir().unwrap(), crate::config::defaults());
        settings.output.directory = directory.path().to_owned();
        let station = crate::outputs::testing::TestStation::run(Inquiries::listen(&settings).unwrap());
        assert!(ask_once(&settings).unwrap().is_starting);
        let shown = station.shown.clone();
        std::thread::spawn(move || {
            std::thread::sleep(2 * ASKING_INTERVAL);
            shown.send_modify(|it| it.status.state = StationState::Listening);
        });
        assert!(ask(&settings).unwrap().has_samples);
    }
}
