//! The doctor's results, one line for each check.

use crate::cli::output::print_line;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Grade {
    Good,
    /// The station works, but not as well as it could, or the doctor cannot tell.
    Doubtful,
    Bad,
}

/// A verdict, and what was found; for all but good ones, with the mend.
pub(super) type Diagnosis = (Grade, String);

/// Prints findings as they come, since some take seconds.
#[derive(Default)]
pub(super) struct Checklist {
    pub failures: usize,
}

impl Checklist {
    pub fn note(&mut self, subject: &str, (grade, text): Diagnosis) -> anyhow::Result<()> {
        self.failures += usize::from(grade == Grade::Bad);
        let mark = match grade {
            Grade::Good => "ok",
            Grade::Doubtful => "warn",
            Grade::Bad => "FAIL",
        };
        print_line(format!("{mark:4}  {subject:9}  {text}"))
    }
}
