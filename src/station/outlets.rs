//! Where the threads leave their results.

use crate::archive::Archive;
use crate::mqtt::Outbox;
use crate::orbit::PassTracker;
use crate::status::Board;

/// A handle on each destination. Clones share them.
#[derive(Clone)]
pub(super) struct Outlets {
    pub archive: Archive,
    pub board: Board,
    /// `None` without a broker.
    pub outbox: Option<Outbox>,
    /// `None` without a position.
    pub tracker: Option<PassTracker>,
}
