//! A relay on loopback that delays all that passes either way, and passes nothing while it is stalled.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread;
use std::time::{Duration, Instant};

pub struct StallingLink {
    pub port: u16,
    /// It is held during a stall.
    gate: Arc<Mutex<()>>,
}

impl StallingLink {
    pub fn to(server_port: u16, delay: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let link = Self { port: listener.local_addr().unwrap().port(), gate: Arc::default() };
        let gate = Arc::clone(&link.gate);
        thread::spawn(move || -> io::Result<()> {
            loop {
                let client = listener.accept()?.0;
                let Ok(server) = TcpStream::connect(("127.0.0.1", server_port)) else { continue };
                relay(client.try_clone()?, server.try_clone()?, delay, Arc::clone(&gate));
                relay(server, client, delay, Arc::clone(&gate));
            }
        });
        link
    }

    pub fn stall(&self, time: Duration) {
        let _closed = self.gate.lock().unwrap();
        thread::sleep(time);
    }
}

fn relay(mut from: TcpStream, mut to: TcpStream, delay: Duration, gate: Arc<Mutex<()>>) {
    let (sender, on_the_way) = mpsc::channel();
    thread::spawn(move || {
        let mut buffer = vec![0; 1 << 16];
        while let Ok(count @ 1..) = from.read(&mut buffer)
            && sender.send((Instant::now() + delay, buffer[..count].to_vec())).is_ok()
        {}
    });
    thread::spawn(move || {
        let _ = on_the_way.iter().try_for_each(|(due, bytes): (Instant, Vec<u8>)| {
            thread::sleep(due.saturating_duration_since(Instant::now()));
            drop(gate.lock());
            to.write_all(&bytes)
        });
        to.shutdown(Shutdown::Both)
    });
}
