//! The progress bar. It is drawn on stderr, and only on a terminal.

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::recording::Recording;

pub(super) struct FileProgress {
    bar: ProgressBar,
    /// The whole seconds of input at the last update, which costs a system call.
    shown_seconds: u64,
}

impl FileProgress {
    pub fn new(name: &str, recording: &Recording) -> Self {
        let (bar, template) = match recording.bytes() {
            Some(bytes) => (ProgressBar::new(bytes), "{prefix:.40!} [{wide_bar}] {percent:>3}% {eta:>3} {msg:14}"),
            None => (ProgressBar::no_length(), "{prefix:.40!} {spinner} {pos} s {msg}"),
        };
        let style = ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> ");
        let bar = bar.with_style(style).with_prefix(name.to_owned()).with_finish(ProgressFinish::AndClear);
        Self { bar, shown_seconds: 0 }
    }

    pub fn advance(&mut self, recording: &Recording, seconds: f64) {
        if seconds as u64 > self.shown_seconds && !self.bar.is_hidden() {
            self.shown_seconds = seconds as u64;
            self.bar.set_position(self.bar.length().and(recording.bytes_read()).unwrap_or(self.shown_seconds));
        }
    }

    /// Names the mode being received.
    pub fn show(&self, mode: &'static str) {
        self.bar.set_message(mode);
    }

    /// Clears the bar while `print` uses the terminal.
    pub fn hidden_during(&self, print: impl FnOnce()) {
        self.bar.suspend(print);
    }
}
