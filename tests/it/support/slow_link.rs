//! A relay on loopback that passes what a client sends only slowly.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;
use std::time::Duration;

pub struct SlowLink {
    pub port: u16,
    bytes_per_second: Arc<AtomicUsize>,
}

impl SlowLink {
    pub fn to(server_port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let link = Self { port: listener.local_addr().unwrap().port(), bytes_per_second: Arc::new(1_000_000.into()) };
        let rate = Arc::clone(&link.bytes_per_second);
        thread::spawn(move || -> io::Result<()> {
            loop {
                let (mut client, mut server) = (listener.accept()?.0, TcpStream::connect(("127.0.0.1", server_port))?);
                let (mut to_client, mut from_server) = (client.try_clone()?, server.try_clone()?);
                thread::spawn(move || {
                    io::copy(&mut from_server, &mut to_client).and(to_client.shutdown(Shutdown::Both))
                });
                let tenth = || vec![0; rate.load(Ordering::Relaxed).div_ceil(10)];
                let mut buffer = tenth();
                while let Ok(count @ 1..) = client.read(&mut buffer) {
                    server.write_all(&buffer[..count])?;
                    thread::sleep(Duration::from_millis(100));
                    buffer = tenth();
                }
            }
        });
        link
    }

    pub fn set_bytes_per_second(&self, bytes: usize) {
        self.bytes_per_second.store(bytes, Ordering::Relaxed);
    }
}
