//! Lets `sstvd doctor` ask a running station about its radio, which only one process can open, and its disk.
//!
//! The socket is in Linux's abstract namespace, so it needs no file, and goes with the process. Any local user can connect
//! to it, so it tells nothing that would show the station's position.

use std::io::{self, Read};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::status::{Board, StationState};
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
    pub has_samples: bool,
    pub problem: Option<String>,
    pub frequency_hz: Option<u64>,
    pub gain_db: Option<f32>,
    pub headroom_db: Option<f32>,
    /// Only the station can tell what its sandbox lets it write.
    pub disk_problem: Option<String>,
}

/// Answers for as long as the process runs.
pub(super) fn answer(settings: &Settings, board: Board) -> io::Result<()> {
    let listener = UnixListener::bind_addr(&address(settings)?)?;
    let serve = move || {
        for client in listener.incoming().map_while(Result::ok) {
            let status = board.status();
            let report = RadioReport {
                source: status.source,
                is_starting: status.state == StationState::Starting,
                has_samples: matches!(status.state, StationState::Listening | StationState::Receiving),
                problem: status.radio.problem().map(str::to_owned),
                frequency_hz: status.frequency_hz,
                gain_db: status.gain_db,
                headroom_db: status.signal.headroom_db,
                disk_problem: status.disk.problem().map(str::to_owned),
            };
            // A client that has left needs no answer.
            let _ = client.set_write_timeout(Some(TIMEOUT)).map(|()| serde_json::to_writer(&client, &report));
        }
    };
    std::thread::Builder::new().name("inquiries".to_owned()).spawn(serve).map(drop)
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
    use jiff::Timestamp;

    use super::*;
    use crate::status::Status;

    #[test]
    fn a_station_that_is_still_opening_its_radio_is_waited_for() {
        let (directory, mut settings) = (tempfile::tempdir().unwrap(), crate::config::defaults());
        settings.output.directory = directory.path().to_owned();
        let board = Board::new(Status::new("iss", Timestamp::UNIX_EPOCH));
        answer(&settings, board.clone()).unwrap();
        assert!(ask_once(&settings).unwrap().is_starting);
        std::thread::spawn(move || {
            std::thread::sleep(2 * ASKING_INTERVAL);
            board.update(|status| status.state = StationState::Listening);
        });
        assert!(ask(&settings).unwrap().has_samples);
    }
}
