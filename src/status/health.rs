//! Whether one part of the station works.

use serde::Serialize;

/// Whether a part works, and if not, why.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub(crate) struct Health {
    ok: bool,
    problem: Option<String>,
}

impl Health {
    pub const OK: Self = Self { ok: true, problem: None };

    /// The text is shown to anyone who can read the status, so it must hold no password.
    pub fn failing(problem: impl Into<String>) -> Self {
        Self { ok: false, problem: Some(problem.into()) }
    }

    pub fn of(problem: Option<String>) -> Self {
        Self { ok: problem.is_none(), problem }
    }

    pub fn problem(&self) -> Option<&str> {
        self.problem.as_deref()
    }

    /// Logs the problem unless it is the one that was there before, so that a lasting fault is logged once.
    pub fn change_to(&mut self, new: Self) {
        if let Some(problem) = new.problem().filter(|_| *self != new) {
            tracing::warn!("{problem}");
        }
        *self = new;
    }
}
