//! Where the station's pictures and status go. Each output is an [`Output`], and they all share one runtime.

mod disk;
pub(crate) mod export;
mod feed;
pub(crate) mod hamlib;
pub(crate) mod handover;
pub(crate) mod hook;
pub(crate) mod mqtt;
mod notification;
mod program;
mod runtime;
#[cfg(test)]
pub(crate) mod testing;
pub(crate) mod web;

pub(crate) use feed::{AnyOutput, Command, Consumer, Feed, Output, OutputEvent};
pub(crate) use notification::{Compared, Entry, EntryKey, Highlight, HighlightKind, Notification};
pub(crate) use program::Program;
pub(crate) use runtime::run;

/// The name of the output that publishes pictures.
pub(crate) const BROKER: &str = <mqtt::Publisher as Output>::NAME;
