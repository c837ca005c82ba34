//! One connection to `rotctld` or `rigctld`. Each error continues a sentence that begins with the server.

use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use crate::util::address::Address;

/// Hamlib tries a serial line several times before it gives up.
const TIMEOUT: Duration = Duration::from_secs(10);
/// The longest reply that is asked for takes some 250 bytes.
const MOST_REPLY_BYTES: u64 = 4096;

pub(super) trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Stream for T {}

pub(super) struct Link(BufReader<Box<dyn Stream>>);

/// The lines of a reply, before the one that ends it.
pub(super) struct Reply(Vec<String>);

impl Link {
    pub async fn connect(address: &Address, section: &str) -> Result<Self, String> {
        let connected = timeout(TIMEOUT, TcpStream::connect((address.host.as_str(), address.port))).await;
        let stream = connected.unwrap_or_else(|elapsed| Err(elapsed.into()));
        let stream =
            stream.map_err(|cause| format!("cannot be reached ({cause}); start it, or correct {section}.address"))?;
        Ok(Self::over(stream))
    }

    pub fn over(stream: impl Stream + 'static) -> Self {
        Self(BufReader::new(Box::new(stream)))
    }

    /// Sends a command whose reply ends in `RPRT` and a code: one that sets something, or any that begins with `+`.
    /// `action` says what it is for.
    pub async fn ask(&mut self, command: &str, action: &str) -> Result<Reply, String> {
        let exchange = async {
            self.0.write_all(format!("{command}\n").as_bytes()).await.ok()?;
            let (mut lines, mut reply) = ((&mut self.0).take(MOST_REPLY_BYTES).lines(), Vec::new());
            loop {
                let line = lines.next_line().await.ok()??;
                match line.strip_prefix("RPRT ") {
                    Some(code) => return Some((code.trim().parse::<i32>().ok()?, reply)),
                    None => reply.push(line),
                }
            }
        };
        match timeout(TIMEOUT, exchange).await {
            Ok(Some((0, lines))) => Ok(Reply(lines)),
            Ok(Some((code, _))) => {
                Err(format!("could not {action} (Hamlib's error {code}); check the power and the cable"))
            }
            Ok(None) | Err(_) => Err(format!("gave no answer when asked to {action}; check that it runs on that port")),
        }
    }

    /// Waits, and fails as soon as the server hangs up.
    pub async fn idle(&mut self, time: Duration) -> Result<(), String> {
        match timeout(time, self.0.read_u8()).await {
            Err(_) => Ok(()),
            Ok(Err(_)) => Err("has hung up".to_owned()),
            Ok(Ok(_)) => Err("does not speak as Hamlib does; check the port".to_owned()),
        }
    }
}

impl Reply {
    /// The number on a line such as `Azimuth: 12.50`.
    pub fn degrees(&self, label: &str) -> Result<f64, String> {
        let mut values =
            self.0.iter().filter_map(|line| line.strip_prefix(label)?.strip_prefix(':')?.trim().parse().ok());
        let angle = values.find(|degrees: &f64| degrees.abs() <= 720.0);
        angle.ok_or_else(|| {
            format!("did not give its {}; check that it is the rotctld of Hamlib 4", label.to_lowercase())
        })
    }
}
