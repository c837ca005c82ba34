//! Lets `sstvd doctor` ask a running station about its radio, which only one process can open.
//!
//! The socket is in Linux's abstract namespace, so it needs no file, and goes with the process. Any local user can connect
//! to it, so it tells nothing that would show the station's position.

use std::io::{self, Read};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::settings::Settings;
use crate::status::{Board, StationState};
use crate::util::sandbox::resolved;

const TIMEOUT: Duration = Duration::from_secs(2);
const MOST_BYTES: u64 = 16 << 10;

/// How a running station's radio stands.
#[derive(Serialize, Deserialize)]
pub(crate) struct RadioReport {
    pub source: Option<String>,
    pub has_samples: bool,
    pub problem: Option<String>,
    pub frequency_hz: Option<u64>,
    pub gain_db: Option<f32>,
    pub headroom_db: Option<f32>,
}

/// Answers for as long as the process runs.
pub(super) fn answer(settings: &Settings, board: Board) -> io::Result<()> {
    let listener = UnixListener::bind_addr(&address(settings)?)?;
    let serve = move || {
        for client in listener.incoming().map_while(Result::ok) {
            let status = board.status();
            let report = RadioReport {
                source: status.source,
                has_samples: matches!(status.state, StationState::Listening | StationState::Receiving),
                problem: status.radio.problem().map(str::to_owned),
                frequency_hz: status.frequency_hz,
                gain_db: status.gain_db,
                headroom_db: status.signal.headroom_db,
            };
            // A client that has left needs no answer.
            let _ = client.set_write_timeout(Some(TIMEOUT)).map(|()| serde_json::to_writer(&client, &report));
        }
    };
    std::thread::Builder::new().name("inquiries".to_owned()).spawn(serve).map(drop)
}

/// `None` if no station with these settings is running.
pub(crate) fn ask(settings: &Settings) -> Option<RadioReport> {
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
