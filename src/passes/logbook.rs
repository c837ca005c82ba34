//! The past passes. They are held in memory, and written to the catalogue behind that, so a disk that fails holds nothing up.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use rusqlite::Connection;

use super::report::PassReport;
use crate::archive::catalogue::{select, state};
use crate::orbit::Pass;

/// This many are kept of the main satellite, which is five months, and as many of all the others. Past it, the oldest go.
const MOST_ENTRIES: usize = 1000;
/// Few enough that another dongle is soon allowed for, and enough that one wrong measurement is not.
const CRYSTAL_PASSES: usize = 3;
/// A smaller change of the clock cannot make a pass.
const CLOCK_STEP: SignedDuration = SignedDuration::from_mins(1);
const BEGAN_KEY: &str = "logbook_began";

pub(crate) struct Entry {
    pub report: PassReport,
    pub waterfall_png: Option<Vec<u8>>,
    /// Whether this process is still recording the pass.
    pub is_under_way: bool,
}

/// An entry is known by its rise and its catalogue number.
type Key = (Timestamp, u64);

impl Entry {
    fn key(&self) -> Key {
        (self.report.pass.rise, self.report.catalog_number)
    }
}

/// A clone is cheap, and does not change.
#[derive(Clone, Default)]
pub(crate) struct Logbook {
    entries: Arc<BTreeMap<Key, Arc<Entry>>>,
    /// The time of the station's first start, before which no pass was missed. `None` until the logbook has been opened.
    began: Option<Timestamp>,
    /// Whether this run is that first one.
    is_new: bool,
    /// The entries that the catalogue does not have as they are, and those that have gone. `None` stands for `began`.
    unsaved: BTreeSet<Option<Key>>,
}

pub(crate) enum LogbookChange {
    Began(Option<Timestamp>),
    /// With no entry, it has gone.
    Entry(Key, Option<Arc<Entry>>),
}

impl LogbookChange {
    pub fn write(&self, db: &Connection) -> rusqlite::Result<()> {
        match self {
            Self::Began(time) => return state::set(db, BEGAN_KEY, time),
            Self::Entry((rise, number), Some(entry)) => {
                let row = (rise.as_second(), number, state::to_json(&entry.report), &entry.waterfall_png);
                db.execute("INSERT OR REPLACE INTO logbook VALUES (?, ?, ?, ?)", row)?
            }
            Self::Entry((rise, number), None) => {
                db.execute("DELETE FROM logbook WHERE rise_s = ? AND catalog_number = ?", (rise.as_second(), number))?
            }
        };
        Ok(())
    }
}

impl Logbook {
    /// An entry that is damaged is left out.
    pub fn read(db: &Connection) -> rusqlite::Result<Self> {
        let entries = select(db, "SELECT report, waterfall_png FROM logbook", [], |row| {
            let (report, waterfall_png) = (serde_json::from_str(&row.get::<_, String>(0)?), row.get(1)?);
            Ok(report.ok().map(|report| Entry { report, waterfall_png, is_under_way: false }))
        })?;
        let entries = Arc::new(entries.into_iter().flatten().map(|entry| (entry.key(), Arc::new(entry))).collect());
        Ok(Self { entries, began: state::get(db, BEGAN_KEY)?, is_new: false, unsaved: BTreeSet::new() })
    }

    /// Begins to take entries.
    pub fn open(&mut self, now: Timestamp) {
        if self.began.is_none() {
            (self.began, self.is_new) = (Some(now), true);
            self.unsaved.insert(None);
        }
    }

    /// A station's first start is often before its clock has been set. In that run, this puts the time of it right.
    pub(super) fn correct_began(&mut self, started: Timestamp) {
        if self.is_new && self.began.is_some_and(|began| started.duration_since(began).abs() > CLOCK_STEP) {
            self.began = Some(started);
            self.unsaved.insert(None);
        }
    }

    /// Takes over what a catalogue holds. What this run has entered is added to it, unless it would only say that a pass
    /// which the catalogue knows was missed.
    pub fn restore(&mut self, stored: Self) {
        let own = std::mem::replace(self, stored);
        if let Some(began) = own.began {
            self.open(began);
        }
        for (key, entry) in own.entries.iter() {
            if self.entries.get(key).is_none_or(|stored| entry.report.listened_s > stored.report.listened_s) {
                Arc::make_mut(&mut self.entries).insert(*key, Arc::clone(entry));
                self.unsaved.insert(Some(*key));
            }
        }
    }

    /// Whether it is a clone of `other`, and neither's entries have changed since.
    pub fn is_clone_of(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.entries, &other.entries)
    }

    pub fn is_changed(&self) -> bool {
        !self.unsaved.is_empty()
    }

    /// They then count as saved.
    pub fn take_unsaved(&mut self) -> Vec<LogbookChange> {
        let change = |key: Option<Key>| match key {
            Some(key) => LogbookChange::Entry(key, self.entries.get(&key).cloned()),
            None => LogbookChange::Began(self.began),
        };
        std::mem::take(&mut self.unsaved).into_iter().map(change).collect()
    }

    pub fn mark_unsaved(&mut self, changes: &[LogbookChange]) {
        self.unsaved.extend(changes.iter().map(|change| match change {
            LogbookChange::Entry(key, _) => Some(*key),
            LogbookChange::Began(_) => None,
        }));
    }

    /// The passes that are over, newest first.
    pub fn past(&self, now: Timestamp) -> Vec<Arc<Entry>> {
        let is_over = |entry: &&Arc<Entry>| entry.report.pass.set <= now && !entry.is_under_way;
        self.entries.values().rev().filter(is_over).cloned().collect()
    }

    pub fn entry(&self, rise: Timestamp, catalog_number: u64) -> Option<Arc<Entry>> {
        self.entries.get(&(rise, catalog_number)).cloned()
    }

    /// The median of what the latest passes have measured.
    pub fn crystal_error_ppm(&self) -> Option<f64> {
        let measured = self.entries.values().rev().filter_map(|entry| entry.report.crystal_error_ppm);
        let mut latest: Vec<f64> = measured.take(CRYSTAL_PASSES).collect();
        latest.sort_by(f64::total_cmp);
        latest.get(latest.len() / 2).copied()
    }

    /// One whose only pass has measured this.
    #[cfg(test)]
    pub fn with_crystal_error(ppm: f64) -> Self {
        use crate::orbit::testing::{high_pass, settings};
        let missed = PassReport::missed(high_pass(), &settings().main, true);
        let (report, mut logbook) = (PassReport { crystal_error_ppm: Some(ppm), ..missed }, Self::default());
        logbook.enter(Entry { report, waterfall_png: None, is_under_way: false });
        logbook
    }

    pub(super) fn is_open(&self) -> bool {
        self.began.is_some()
    }

    /// The time up to which every pass of a satellite has its entry. `None` until the logbook has been opened.
    pub(super) fn kept_until(&self, catalog_number: u64, now: Timestamp) -> Option<Timestamp> {
        let last_set = self.last_risen(catalog_number, now).map_or(Timestamp::MIN, |entry| entry.report.pass.set);
        Some(last_set.max(self.began?.min(now)))
    }

    /// The entry of this pass, even if newer elements have moved its times a little.
    pub(super) fn entry_of(&self, catalog_number: u64, pass: &Pass) -> Option<&Entry> {
        self.last_risen(catalog_number, pass.set).filter(|entry| entry.report.pass.set >= pass.rise)
    }

    pub(super) fn enter(&mut self, entry: Entry) {
        let (entries, key, is_main) = (Arc::make_mut(&mut self.entries), entry.key(), entry.report.main);
        entries.insert(key, Arc::new(entry));
        self.unsaved.insert(Some(key));
        let of_its_kind = entries.values().rev().filter(|entry| entry.report.main == is_main);
        for oldest in of_its_kind.skip(MOST_ENTRIES).map(|entry| entry.key()).collect::<Vec<_>>() {
            entries.remove(&oldest);
            self.unsaved.insert(Some(oldest));
        }
    }

    fn last_risen(&self, catalog_number: u64, by: Timestamp) -> Option<&Entry> {
        self.entries.range(..=(by, u64::MAX)).rfind(|(key, _)| key.1 == catalog_number).map(|(_, entry)| &**entry)
    }
}

#[cfg(test)]
mod tests {
    use std::sync::LazyLock;

    use super::*;
    use crate::archive::testing::archive;
    use crate::orbit::Spacecraft;
    use crate::orbit::testing::{high_pass, settings};

    fn entry(hour: usize) -> Entry {
        static FIRST: LazyLock<(Pass, Spacecraft)> = LazyLock::new(|| (high_pass(), settings().main));
        let ((pass, main), later) = (FIRST.clone(), SignedDuration::from_hours(hour as i64));
        let pass = Pass { rise: pass.rise + later, set: pass.set + later, ..pass };
        Entry {
            report: PassReport::missed(pass, &main, true),
            waterfall_png: Some(vec![hour as u8]),
            is_under_way: false,
        }
    }

    #[test]
    fn entries_outlast_a_failed_write_a_restart_and_a_damaged_neighbour_within_the_bound() {
        let ((_directory, archive), mut logbook) = (archive(), Logbook::default());
        let write =
            |changes: &[LogbookChange]| archive.catalogue.write(|db| changes.iter().try_for_each(|it| it.write(db)));
        let read = || archive.catalogue.query(Logbook::read).unwrap();
        (0..3).for_each(|hour| logbook.enter(entry(hour)));
        let failed = logbook.take_unsaved();
        logbook.mark_unsaved(&failed);
        write(&logbook.take_unsaved()).unwrap();
        let damage = "UPDATE logbook SET report = '{' WHERE rise_s = ?";
        archive.catalogue.write(|db| db.execute(damage, [entry(1).key().0.as_second()])).unwrap();

        let mut again = read();
        let past = again.past(Timestamp::MAX);
        assert!(past.len() == 2 && past[0].report == entry(2).report && past[0].waterfall_png == Some(vec![2]));
        (3..2 + MOST_ENTRIES).for_each(|hour| again.enter(entry(hour)));
        write(&again.take_unsaved()).unwrap();
        assert_eq!([again, read()].map(|it| it.past(Timestamp::MAX).len()), [MOST_ENTRIES; 2]);
    }
}
