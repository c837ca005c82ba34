//! The dispatcher, on a real Mosquitto whose link is cut just as a chosen message is sent.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};
use std::{fs, thread};

use super::Publisher;
use super::testing::settings;
use crate::archive::testing::{archive, store_flat};
use crate::outputs::Notification;
use crate::outputs::testing::TestStation;
use crate::passes::PassReport;
use crate::status::{LastPicture, Monitor};

const PATIENCE: Duration = Duration::from_secs(60);

/// It listens on the socket `mqtt` in its directory.
struct Mosquitto(Child);

impl Mosquitto {
    fn start(directory: &Path) -> Self {
        let _ = fs::remove_file(directory.join("mqtt"));
        fs::write(directory.join("mosquitto.conf"), "user root\nlistener 0 mqtt\nallow_anonymous true\n").unwrap();
        let spawn = |program| {
            Command::new(program).args(["-c", "mosquitto.conf"]).current_dir(directory).stderr(Stdio::null()).spawn()
        };
        Self(spawn("mosquitto").or_else(|_| spawn("/usr/sbin/mosquitto")).expect("the tests need mosquitto"))
    }
}

impl Drop for Mosquitto {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// A relay to the broker. Each text sent to `cuts` ends the connection, once, in place of the next packet that holds it.
struct Link {
    port: u16,
    cuts: Sender<&'static str>,
    /// All that the broker was given.
    passed: Receiver<String>,
}

impl Link {
    fn to(directory: &Path) -> Self {
        let (listener, socket) = (TcpListener::bind("127.0.0.1:0").unwrap(), directory.join("mqtt"));
        let ((cuts, to_cut), (pass, passed)) = (mpsc::channel(), mpsc::channel());
        let port = listener.local_addr().unwrap().port();
        let mut cut = None;
        let mut relay = move |mut client: TcpStream| -> io::Result<()> {
            let mut broker = UnixStream::connect(&socket)?;
            let (mut to_client, mut from_broker) = (client.try_clone()?, broker.try_clone()?);
            thread::spawn(move || io::copy(&mut from_broker, &mut to_client).and(to_client.shutdown(Shutdown::Both)));
            let mut buffer = vec![0; 1 << 16];
            while let count @ 1.. = client.read(&mut buffer)? {
                let text = String::from_utf8_lossy(&buffer[..count]).into_owned();
                cut = cut.or_else(|| to_cut.try_recv().ok());
                if cut.take_if(|cut: &mut &str| text.contains(*cut)).is_some() {
                    break;
                }
                broker.write_all(&buffer[..count])?;
                let _ = pass.send(text);
            }
            broker.shutdown(Shutdown::Both)
        };
        thread::spawn(move || listener.incoming().flatten().for_each(|client| _ = relay(client)));
        Self { port, cuts, passed }
    }

    #[track_caller]
    fn wait_for(&self, text: &str) {
        let deadline = Instant::now() + PATIENCE;
        let next = || self.passed.recv_timeout(deadline.saturating_duration_since(Instant::now())).ok();
        assert!(std::iter::from_fn(next).any(|passed| passed.contains(text)), "{text} was never sent");
    }
}

#[test]
fn a_pass_event_and_news_that_is_being_restored_outlast_a_link_that_drops_under_them() {
    let (place, (_directory, archive)) = (tempfile::tempdir().unwrap(), archive());
    let (broker, link) = (Mosquitto::start(place.path()), Link::to(place.path()));
    let station = TestStation::run(Publisher::new(settings(link.port), false, archive.clone(), Monitor::default()));

    let id = store_flat(&archive, "2026-12-20T00:00:00Z");
    station
        .shown
        .send_modify(|it| it.status.last_picture = Some(LastPicture::new(&id, &archive.sidecar(&id).unwrap())));
    station.give(Notification::Picture(id));
    link.wait_for("news/2026");
    link.cuts.send("the pass's report").unwrap();
    station.give(Notification::PassEnded(Box::new(PassReport {
        summary: "the pass's report".into(),
        ..PassReport::for_test()
    })));
    link.wait_for("the pass's report");

    link.cuts.send("news/2026").unwrap();
    drop(broker);
    let _broker = Mosquitto::start(place.path());
    link.wait_for("news/2026");
    station.stop();
}
