//! Shows in the station's health when a worker is stuck.

use std::time::Duration;

use super::stall::{JobCounter, StallTimer};
use super::unsaved::Unsaved;
use crate::status::{Board, Health};

/// Even a slow SD card stores a picture with its IQ well within this.
const DISK_STALL: Duration = Duration::from_secs(10);
/// Even a slow Pi finishes or combines a picture within this.
const WORK_STALL: Duration = Duration::from_secs(25);

pub(super) struct Supervisor {
    board: Board,
    unsaved: Unsaved,
    writer: (JobCounter, StallTimer),
    /// Each with the name of its work.
    others: [(&'static str, JobCounter, StallTimer); 2],
}

impl Supervisor {
    pub fn new(
        board: Board,
        unsaved: Unsaved,
        writer: JobCounter,
        finisher: JobCounter,
        housekeeper: JobCounter,
    ) -> Self {
        let others = [("finishing a picture", finisher), ("best-of or retention", housekeeper)];
        let others = others.map(|(work, jobs)| (work, jobs, StallTimer::default()));
        Self { board, unsaved, writer: (writer, StallTimer::default()), others }
    }

    pub fn check(&mut self, interval: Duration) {
        let (jobs, timer) = &mut self.writer;
        let job = jobs.current();
        if timer.check(job, interval) >= DISK_STALL {
            let problem = "the output directory does not answer; its disk hangs, or another process holds .sstvd/lock";
            let mut is_new = false;
            // The writer sets the disk's health after each job. So this is set only if the same job still runs, or it
            // could stay after the disk has answered.
            self.board.update(|status| {
                is_new = jobs.current() == job && status.disk.problem() != Some(problem);
                if is_new {
                    status.disk = Health::failing(problem);
                }
            });
            is_new.then(|| tracing::warn!("{problem}"));
            self.unsaved.hold();
        }

        let mut health = Health::OK;
        for (work, jobs, timer) in &mut self.others {
            if timer.check(jobs.current(), interval) >= WORK_STALL {
                health = Health::failing(format!("{work} is stuck; see whether the disk hangs or the CPU is taken"));
            }
        }
        health.warn_if_new(Some(&self.board.status().workers));
        self.board.update(|status| status.workers = health);
    }
}
