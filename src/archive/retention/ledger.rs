//! The order and the age of pictures, by a time that cannot jump.
//!
//! A Pi has no clock of its own: it starts in the past, then leaps to the present, or to whatever a bad time server
//! says. So age is counted in the seconds for which the station has run, and order is the order of storing.

use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use serde::{Deserialize, Serialize};

use crate::archive::error::Result;
use crate::archive::inventory::{DayBytes, PictureSet};
use crate::archive::layout::{FORMAT, STATE_DIRECTORY};
use crate::archive::name::PictureId;
use crate::archive::root::Archive;
use crate::archive::sidecar::to_json;

#[derive(Default, Serialize, Deserialize)]
pub(super) struct Ledger {
    format: u32,
    running_seconds: f64,
    /// Each picture with the running time at which it was first seen, in that order.
    pictures: Vec<(PictureId, i64)>,
    /// Version 0.1 did not write this.
    #[serde(default)]
    pub day_bytes: DayBytes,
    /// Whether retention has just been turned on, so that the age of the pictures already there was never counted.
    #[serde(skip)]
    first_use: bool,
    #[serde(skip)]
    changed: bool,
}

impl Ledger {
    /// A damaged ledger starts every picture's age afresh, which errs towards keeping.
    pub fn read(archive: &Archive) -> Self {
        let ledger = archive.read_json(&path());
        ledger.unwrap_or_else(|error| Self { format: FORMAT, first_use: error.is_not_found(), ..Self::default() })
    }

    pub fn run_for(&mut self, time: Duration) {
        self.running_seconds += time.as_secs_f64();
    }

    /// Drops the pictures that have gone and enters the new ones.
    pub fn update(&mut self, present: &PictureSet, now: Timestamp) {
        let (before, mut unseen) = (self.pictures.len(), present.clone());
        self.pictures.retain(|(id, _)| unseen.remove(id));
        self.changed |= self.pictures.len() != before || !unseen.is_empty();
        // Measured from the newest picture, so that a clock that is wrong today makes none of them old.
        let newest = present.last().filter(|_| self.first_use).map(|id| id.start().min(utc(now)));
        for id in unseen {
            let age_seconds = newest.map_or(0, |newest| newest.duration_since(id.start()).as_secs().max(0));
            self.pictures.push((id.clone(), (self.running_seconds as i64).saturating_sub(age_seconds)));
        }
        self.first_use = false;
    }

    /// Every picture but the last, in the order of storing. Its age is the lesser of those by the clock and by the
    /// running time.
    pub fn ages_but_last(&self, now: Timestamp) -> impl Iterator<Item = (&PictureId, Duration)> {
        self.pictures[..self.pictures.len().saturating_sub(1)].iter().map(move |(id, first_seen)| {
            let by_clock = utc(now).duration_since(id.start()).as_secs();
            let by_ledger = (self.running_seconds as i64).saturating_sub(*first_seen);
            (id, Duration::from_secs(by_clock.min(by_ledger).max(0).unsigned_abs()))
        })
    }

    pub fn write_if_changed(&mut self, archive: &Archive) -> Result<()> {
        if self.changed { self.write(archive) } else { Ok(()) }
    }

    pub fn write(&mut self, archive: &Archive) -> Result<()> {
        archive.lock()?.write(&[(path(), &to_json(self))])?;
        self.changed = false;
        Ok(())
    }
}

pub(super) fn path() -> String {
    format!("{STATE_DIRECTORY}/retention.json")
}

fn utc(time: Timestamp) -> DateTime {
    Offset::UTC.to_datetime(time)
}
