//! The doctor's results, one line for each check.

use crate::cli::output::print_line;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::cli) enum Grade {
    Good,
    /// The station works, but not as well as it could, or the doctor cannot tell.
    Doubtful,
    Bad,
}

/// A grade, and what was found. Unless the grade is good, the text also says what to do.
pub(in crate::cli) type Diagnosis = (Grade, String);

/// Prints each result as it comes, since some checks take seconds.
#[derive(Default)]
pub(in crate::cli) struct Checklist {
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
