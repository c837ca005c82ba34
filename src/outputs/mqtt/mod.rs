//! Shows the archive and the station's status on an MQTT broker.
//!
//! The [`Publisher`] sends one message at a time, and acknowledges an entry of the journal only once the broker has.

mod commands;
mod connection;
mod discovery;
mod dispatcher;
mod error;
mod inbox;
mod news;
mod options;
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
pub(crate) use probe::{Finding, probe, reach};
pub(crate) use publisher::Publisher;
pub(crate) use settings::{Login, Password, Settings, Tls};
