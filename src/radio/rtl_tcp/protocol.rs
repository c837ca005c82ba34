//! A connection to `rtl_tcp`: a greeting and then samples one way, and commands the other, which get no reply.

use std::io::{self, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use crate::radio::interface::{Fault, READ_TIMEOUT};
use crate::util::address::Address;

/// The server passes on whole USB transfers of this many bytes, two for a sample, and loses only whole ones.
pub(super) const TRANSFER_BYTES: usize = 262_144;
/// For each of a name's addresses, and then for the greeting.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Command {
    Frequency = 1,
    SampleRate = 2,
    ManualGain = 3,
    /// In tenths of a decibel.
    Gain = 4,
    CorrectionPpm = 5,
    DigitalAgc = 8,
    DirectSampling = 9,
    BiasTee = 14,
}

pub(super) struct Connection {
    pub address: Address,
    stream: TcpStream,
    pub tuner_number: u32,
    /// At least the time that a command takes to get there, and an answer would take to come back.
    pub round_trip: Duration,
    /// The transfer that is on its way, and when its first byte came.
    transfer: Vec<u8>,
    filled_bytes: usize,
    began: Instant,
}

impl Connection {
    pub fn open(address: &Address) -> Result<Self, Fault> {
        let mut stream = connect(address).map_err(|cause| {
            Fault::Transient(format!(
                "cannot reach rtl_tcp at {address} ({cause}); start it there with -a 0.0.0.0, or correct source.rtl_tcp"
            ))
        })?;
        let (connected, mut greeting) = (Instant::now(), [[0; 4]; 3]);
        let problem =
            match stream.read_exact(greeting.as_flattened_mut()).and(stream.set_read_timeout(Some(READ_TIMEOUT))) {
                Err(_) => "sent no greeting; it serves one program at a time, so see that no other has it",
                Ok(()) if greeting[0] != *b"RTL0" => "is some other server; correct the port in source.rtl_tcp",
                // Through a tunnel, whose near end takes the connection at once, the greeting has made only half of the trip.
                Ok(()) => {
                    let (tuner_number, round_trip) = (u32::from_be_bytes(greeting[1]), 2 * connected.elapsed());
                    let (address, transfer) = (address.clone(), Vec::new());
                    return Ok(Self {
                        address,
                        stream,
                        tuner_number,
                        round_trip,
                        transfer,
                        filled_bytes: 0,
                        began: connected,
                    });
                }
            };
        Err(Fault::Transient(format!("rtl_tcp at {address} {problem}")))
    }

    pub fn send(&mut self, command: Command, value: u32) -> Result<(), Fault> {
        let [first, second, third, fourth] = value.to_be_bytes();
        self.stream.write_all(&[command as u8, first, second, third, fourth]).map_err(|_| self.lost())
    }

    /// Waits a moment for bytes. Returns a transfer once it is whole, with the time at which it began to arrive.
    pub fn receive(&mut self) -> Result<Option<(Vec<u8>, Instant)>, Fault> {
        self.transfer.resize(TRANSFER_BYTES, 0);
        let count = match self.stream.read(&mut self.transfer[self.filled_bytes..]) {
            Ok(count @ 1..) => count,
            Err(cause) if matches!(cause.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::Interrupted) => {
                return Ok(None);
            }
            Ok(0) | Err(_) => return Err(self.lost()),
        };
        if self.filled_bytes == 0 {
            self.began = Instant::now();
        }
        self.filled_bytes = (self.filled_bytes + count) % TRANSFER_BYTES;
        Ok((self.filled_bytes == 0).then(|| (std::mem::take(&mut self.transfer), self.began)))
    }

    /// The problem continues a sentence that begins with the server.
    pub fn fault(&self, problem: &str) -> Fault {
        Fault::Transient(format!("rtl_tcp at {} {problem}", self.address))
    }

    fn lost(&self) -> Fault {
        self.fault("has hung up; if it is still running, check its dongle, and see what it prints")
    }
}

fn connect(address: &Address) -> io::Result<TcpStream> {
    let stream = address.connect(CONNECT_TIMEOUT)?;
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(CONNECT_TIMEOUT))?;
    stream.set_write_timeout(Some(CONNECT_TIMEOUT))?;
    Ok(stream)
}
