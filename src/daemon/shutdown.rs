//! The steps by which a station stops, and the time that each may take.

use std::time::Duration;

/// The time allowed for stopping.
const STOP_TIMEOUT: Duration = Duration::from_secs(4);
/// Saving the picture in progress may take longer than that, on a slow machine, rather than be given up.
const SAVE_TIMEOUT: Duration = Duration::from_secs(30);
/// However long the saving took, the outputs then get at least this long.
const LEAST_OUTPUT_TIME: Duration = Duration::from_secs(2);
/// Of their time, this is kept back for saying goodbye.
const LEAVING_TIME: Duration = Duration::from_millis(700);

/// The times are running times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Phase {
    Running,
    /// The picture in progress is being finished and saved.
    Saving {
        began: Duration,
    },
    /// The consumers take what they can of the journal. The rest waits for the next start.
    Draining {
        deadline: Duration,
    },
    /// The feeds are closed, and the workers end.
    Leaving {
        deadline: Duration,
    },
    Over,
}

/// What has been done so far.
pub(super) struct Progress {
    pub is_saved: bool,
    pub is_drained: bool,
    pub has_ended: bool,
}

impl Phase {
    /// The next phase, if it is time for it.
    pub fn next(self, running: Duration, progress: &Progress) -> Option<Self> {
        match self {
            Self::Saving { began } if progress.is_saved || running >= began + SAVE_TIMEOUT => {
                Some(Self::Draining { deadline: (began + STOP_TIMEOUT).max(running + LEAST_OUTPUT_TIME) })
            }
            Self::Draining { deadline } if progress.is_drained || running + LEAVING_TIME >= deadline => {
                Some(Self::Leaving { deadline })
            }
            Self::Leaving { deadline } if progress.has_ended || running >= deadline => Some(Self::Over),
            _ => None,
        }
    }
}
