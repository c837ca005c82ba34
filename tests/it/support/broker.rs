//! A real Mosquitto on loopback, and a client that watches all that passes through it.

use std::fs::{self, File};
use std::io;
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::atomic::{AtomicU16, Ordering};
use std::sync::{Arc, Mutex};

use rumqttc::{Client, Event, MqttOptions, Packet, Publish, QoS};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use tokio::net::TcpSocket;

use super::daemon::{Daemon, until};

pub struct Broker {
    directory: TempDir,
    /// The station's.
    pub port: u16,
    /// Open to anyone, whatever the station's port demands.
    watchers_port: u16,
    process: Option<Child>,
}

/// A port that is free, and below those that the system hands out, so that it stays free while a broker is down.
pub fn free_port() -> u16 {
    static NEXT: AtomicU16 = AtomicU16::new(0);
    let first = 10_000 + (std::process::id() % 100) as u16 * 200;
    let mut ports = std::iter::repeat_with(|| first + NEXT.fetch_add(1, Ordering::Relaxed));
    ports.find(|&port| probe(port).is_ok()).unwrap()
}

/// Binds a port that nobody listens on, and does not listen. A child that another test is starting holds a copy of every
/// socket until it calls `exec`, and the copy of a listener would keep a server from the port.
fn probe(port: u16) -> io::Result<TcpSocket> {
    let socket = TcpSocket::new_v4()?;
    socket.set_reuseaddr(true)?;
    socket.bind(([127, 0, 0, 1], port).into())?;
    Ok(socket)
}

#[test]
fn a_probe_sees_a_server_and_does_not_stand_in_its_way() {
    let port = free_port();
    let _copy_in_a_child = probe(port).unwrap();
    let _server = TcpListener::bind(("127.0.0.1", port)).unwrap();
    assert_eq!(probe(port).unwrap_err().kind(), io::ErrorKind::AddrInUse);
}

impl Broker {
    /// A broker that has yet to be started.
    pub fn new() -> Self {
        Self { directory: TempDir::new().unwrap(), port: free_port(), watchers_port: free_port(), process: None }
    }

    pub fn started() -> Self {
        let mut broker = Self::new();
        broker.start("allow_anonymous true");
        broker
    }

    /// The station's section of the config.
    pub fn config(&self) -> String {
        format!("[mqtt]\nhost = '127.0.0.1'\nport = {}\n", self.port)
    }

    /// A file in the broker's working directory.
    pub fn file(&self, name: &str) -> PathBuf {
        self.directory.path().join(name)
    }

    /// Runs a tool in the broker's working directory.
    pub fn prepare(&self, command_line: &str) {
        let mut words = command_line.split_whitespace();
        let program = words.next().unwrap();
        let output = Command::new(program).args(words).current_dir(&self.directory).output();
        let output = output.unwrap_or_else(|_| panic!("the tests need {program}"));
        assert!(output.status.success(), "{command_line}: {output:?}");
    }

    /// Starts with nothing retained, unless it has saved. `settings` are Mosquitto's, for the station's listener.
    pub fn start(&mut self, settings: &str) {
        let Self { port, watchers_port, .. } = *self;
        // `user` counts only for root, who would otherwise become a user that cannot read these files.
        let config = format!(
            "user root\nper_listener_settings true\nlistener {watchers_port} 127.0.0.1\nallow_anonymous true\n\
             listener {port} 127.0.0.1\n{settings}\n"
        );
        fs::write(self.file("mosquitto.conf"), config).unwrap();
        let spawn = |program| {
            let log = File::create(self.file("log")).unwrap();
            Command::new(program).args(["-c", "mosquitto.conf"]).current_dir(&self.directory).stderr(log).spawn()
        };
        self.process =
            Some(spawn("mosquitto").or_else(|_| spawn("/usr/sbin/mosquitto")).expect("the tests need mosquitto"));
        until("the broker to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
    }

    /// Starts afresh, and is watched before the daemon can connect.
    pub fn restart_behind(&mut self, daemon: &Daemon) -> Watcher {
        daemon.signal(Signal::STOP);
        self.kill();
        self.start("allow_anonymous true");
        let watcher = self.watch();
        daemon.signal(Signal::CONT);
        watcher
    }

    /// Has a broker with `persistence true` save what it retains, as it does every half hour.
    pub fn save(&self) {
        kill_process(Pid::from_child(self.process.as_ref().unwrap()), Signal::USR1).unwrap();
        until("the broker to save", || self.file("mosquitto.db").exists().then_some(()));
    }

    pub fn kill(&mut self) {
        if let Some(mut process) = self.process.take() {
            process.kill().unwrap();
            process.wait().unwrap();
        }
    }

    /// Sees the retained messages, and all that follow until the broker goes.
    pub fn watch(&self) -> Watcher {
        let mut options = MqttOptions::new(format!("watcher-{}", fastrand::u32(..)), "127.0.0.1", self.watchers_port);
        options.set_max_packet_size(1 << 24, 1 << 24);
        let (client, mut connection) = Client::new(options, 8);
        client.subscribe("#", QoS::AtLeastOnce).unwrap();
        connection.iter().map(Result::unwrap).find(|event| matches!(event, Event::Incoming(Packet::SubAck(_))));
        let messages = Arc::new(Mutex::new(Vec::new()));
        let for_thread = Arc::clone(&messages);
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                if let Event::Incoming(Packet::Publish(message)) = event {
                    for_thread.lock().unwrap().push(message);
                }
            }
        });
        Watcher { client, messages }
    }
}

impl Drop for Broker {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the broker's log:\n{}", fs::read_to_string(self.file("log")).unwrap_or_default());
        }
    }
}

/// A topic with no `/` is one of the default station's.
pub struct Watcher {
    client: Client,
    messages: Arc<Mutex<Vec<Publish>>>,
}

impl Watcher {
    pub fn all(&self) -> Vec<Publish> {
        self.messages.lock().unwrap().clone()
    }

    pub fn on(&self, topic: &str) -> Vec<Publish> {
        let topic = if topic.contains('/') { topic.to_owned() } else { format!("sstvd/iss/{topic}") };
        self.messages.lock().unwrap().iter().filter(|message| message.topic == topic).cloned().collect()
    }

    /// Waits for at least `count` messages.
    pub fn wait(&self, topic: &str, count: usize) -> Vec<Publish> {
        until(&format!("{count} on {topic}"), || Some(self.on(topic)).filter(|messages| messages.len() >= count))
    }

    /// Waits for at least `count` events of one type.
    pub fn events(&self, event_type: &str, count: usize) -> Vec<Publish> {
        let of_type = || self.on("event").into_iter().filter(|it| json(it)["event_type"] == event_type).collect();
        until(&format!("{count} of {event_type}"), || Some(of_type()).filter(|all: &Vec<_>| all.len() >= count))
    }

    /// Waits until the latest status is one that is `wanted`.
    pub fn status(&self, wanted: impl Fn(&Value) -> bool) -> Value {
        until("a status", || self.on("status").last().map(json).filter(&wanted))
    }

    /// Waits until the latest message on a topic has this payload.
    #[track_caller]
    pub fn wait_for_payload(&self, topic: &str, payload: &[u8]) {
        until(&format!("a payload on {topic}"), || self.on(topic).pop().filter(|message| message.payload == payload));
    }

    pub fn wait_for_availability(&self, word: &str) {
        self.wait_for_payload("availability", word.as_bytes());
    }

    /// Removes a retained message.
    pub fn clear(&self, topic: &str) {
        self.retain(topic, "");
    }

    pub fn retain(&self, topic: &str, payload: &str) {
        self.client.publish(topic, QoS::AtLeastOnce, true, payload).unwrap();
    }

    pub fn publish(&self, topic: &str, payload: impl Into<Vec<u8>>) {
        self.client.publish(topic, QoS::AtLeastOnce, false, payload).unwrap();
    }
}

pub fn json(message: &Publish) -> Value {
    serde_json::from_slice(&message.payload).unwrap()
}
