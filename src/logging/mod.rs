//! The log: its form on a terminal and in the journal, and the limits that spare an SD card.

mod relay;
mod repeats;

use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::process::Stdio;
use std::sync::{Arc, LazyLock};

use tracing::level_filters::LevelFilter;
use tracing::{Event, Level, Subscriber};
use tracing_subscriber::filter::{FilterExt, Targets};
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::prelude::*;
use tracing_subscriber::registry::LookupSpan;

pub(crate) use relay::{relay, relay_program, take_over_stderr};
use repeats::Repeats;

/// The standard error that the process was started with, whatever has become of its descriptor since.
static STDERR: LazyLock<Option<Arc<File>>> =
    LazyLock::new(|| Some(Arc::new(io::stderr().as_fd().try_clone_to_owned().ok()?.into())));

/// Starts the log. A daemon's log leaves out lines that have been repeated too often.
pub(crate) fn start(ours: LevelFilter, libraries: LevelFilter, is_daemon: bool) {
    let Some(stderr) = STDERR.clone() else { return };
    // Symphonia logs each damaged frame, and `decode` sums them up.
    let targets =
        Targets::new().with_default(libraries).with_target("sstvd", ours).with_target("symphonia", LevelFilter::OFF);
    let colour = is_terminal() && std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
    let lines = tracing_subscriber::fmt::layer().with_writer(stderr).with_ansi(colour).log_internal_errors(false);
    let lines = if is_journal() { lines.event_format(Journal).boxed() } else { lines.with_target(false).boxed() };
    tracing_subscriber::registry().with(lines.with_filter(targets.and(Repeats::new(is_daemon)))).init();
}

/// The standard error that the process was started with, for a program that is to take its place.
pub(crate) fn first_stderr() -> Stdio {
    STDERR.as_ref().and_then(|stderr| stderr.try_clone().ok()).map_or_else(Stdio::null, Stdio::from)
}

pub(crate) fn is_terminal() -> bool {
    STDERR.as_ref().is_some_and(|stderr| stderr.is_terminal())
}

/// Tells why a command failed, whatever the log's level.
pub(crate) fn report(error: &anyhow::Error) {
    use io::Write;
    let message = crate::util::text::printable_lines(&format!("{error:#}"));
    let line = format!("{}error: {message}\n", if is_journal() { "<3>" } else { "" });
    // With stderr gone, the exit status is all that is left to tell of it.
    let _ = STDERR.as_deref().map(|mut stderr| stderr.write_all(line.as_bytes()));
}

/// Whether stderr goes to the journal. `JOURNAL_STREAM` is inherited even where the output is redirected, so the device
/// and inode that it names are compared with stderr's.
fn is_journal() -> bool {
    let stream = STDERR.as_ref().and_then(|stderr| stderr.metadata().ok());
    stream.is_some_and(|it| std::env::var("JOURNAL_STREAM") == Ok(format!("{}:{}", it.dev(), it.ino())))
}

/// Lines that begin with their priority, as sd-daemon(3) describes. The journal adds the time.
struct Journal;

impl<S: Subscriber + for<'a> LookupSpan<'a>, N: for<'a> FormatFields<'a> + 'static> FormatEvent<S, N> for Journal {
    fn format_event(&self, context: &FmtContext<'_, S, N>, mut writer: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        // These are the priorities of syslog(3).
        let priority = match *event.metadata().level() {
            Level::ERROR => 3,
            Level::WARN => 4,
            Level::INFO => 6,
            _ => 7,
        };
        let mut text = String::new();
        context.format_fields(Writer::new(&mut text), event)?;
        text.lines().try_for_each(|line| writeln!(writer, "<{priority}>{line}"))
    }
}
