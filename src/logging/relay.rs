//! Brings into the log what libraries and other programs write to their standard error.

use std::io::{self, BufRead, BufReader, Read};

/// The target of such lines.
pub(super) const TARGET: &str = "sstvd::relay";
/// The target of what one of the operator's programs says. It runs seldom, and its every number may matter.
pub(super) const PROGRAM_TARGET: &str = "sstvd::program";
/// A longer line is cut in pieces.
const MOST_LINE_BYTES: u64 = 500;

/// Logs each line of a library or a source, which may say much the same all day, on a thread that ends with the stream.
pub(crate) fn relay(name: String, stream: impl Read + Send + 'static) -> io::Result<()> {
    for_each_line(stream, move |line| tracing::info!(target: TARGET, "{name} says: {line}"))
}

/// The same for a program that is run for an event. Its lines have a limit of their own, in which numbers count.
pub(crate) fn relay_program(name: String, stream: impl Read + Send + 'static) -> io::Result<()> {
    for_each_line(stream, move |line| tracing::info!(target: PROGRAM_TARGET, "{name} says: {line}"))
}

fn for_each_line(stream: impl Read + Send + 'static, log: impl Fn(&str) + Send + 'static) -> io::Result<()> {
    let run = move || {
        let (mut stream, mut bytes) = (BufReader::new(stream), Vec::new());
        while let Ok(1..) = stream.by_ref().take(MOST_LINE_BYTES).read_until(b'\n', &mut bytes) {
            let text = String::from_utf8_lossy(&bytes).replace(char::is_control, " ");
            if !text.trim().is_empty() {
                log(text.trim());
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
