//! Why the broker cannot be used.

/// Why the broker cannot be used, and the remedy. It never holds a password.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Error(String);

impl Error {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

impl From<tokio::task::JoinError> for Error {
    fn from(_: tokio::task::JoinError) -> Self {
        Self::new("a part of MQTT failed, which is a bug in sstvd")
    }
}
