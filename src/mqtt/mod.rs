//! Shows the archive and the station's status on an MQTT broker.
//!
//! Other threads only leave work in the [`Outbox`]. The [`Publisher`] takes it from there on a thread of its own, one
//! message at a time, and a picture stays owed until the broker has acknowledged it.

mod connection;
mod discovery;
mod dispatcher;
mod error;
mod inbox;
mod news;
mod options;
mod outbox;
mod payload;
mod probe;
mod publisher;
mod record;
mod settings;
mod size;
#[cfg(test)]
mod testing;
#[cfg(test)]
mod tests;
mod throttle;
mod topics;

pub(crate) use inbox::Inbox;
pub(crate) use outbox::{Outbox, OwedPicture, Ticket};
pub(crate) use probe::{Finding, probe};
pub(crate) use publisher::Publisher;
pub(crate) use settings::{Login, Password, Settings, Tls};
