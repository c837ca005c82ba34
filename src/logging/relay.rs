//! Brings into the log what libraries and other programs write to their standard error.

use std::io::{self, BufRead, BufReader, Read};

/// The target of such lines.
pub(super) const TARGET: &str = "sstvd::relay";
/// A longer line is cut in pieces.
const MOST_LINE_BYTES: u64 = 500;

/// Logs each line of `stream`, on a thread that ends with it.
pub(crate) fn relay(name: String, stream: impl Read + Send + 'static) -> io::Result<()> {
    let run = move || {
        let (mut stream, mut bytes) = (BufReader::new(stream), Vec::new());
        while let Ok(1..) = stream.by_ref().take(MOST_LINE_BYTES).read_until(b'\n', &mut bytes) {
            let text = String::from_utf8_lossy(&bytes).replace(char::is_control, " ");
            if !text.trim().is_empty() {
                tracing::info!(target: TARGET, "{name} says: {}", text.trim());
            }
            bytes.clear();
        }
    };
    std::thread::Builder::new().name("stderr".to_owned()).spawn(run).map(drop)
}

/// librtlsdr writes straight to standard error at every try to open a dongle. From here on, that goes through the log.
pub(crate) fn take_over_stderr() -> io::Result<()> {
    let (reader, writer) = io::pipe()?;
    relay("a library".to_owned(), reader)?;
    std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
    Ok(rustix::stdio::dup2_stderr(writer)?)
}
