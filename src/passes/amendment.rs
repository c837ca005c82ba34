//! Keeps the logbook's pictures in step with what the archive now knows of them: who sent each, who received it, and when.

use std::sync::Arc;

use jiff::Timestamp;
use rusqlite::Connection;

use super::logbook::{Entry, Logbook};
use super::record::StoredPicture;
use super::report::{PassOutcome, PassReport};
use crate::archive::index::{self, PictureFacts};
use crate::archive::{Corrected, PictureId, Sender};

/// What is to take the place of an entry's report.
pub(crate) struct Amendment {
    entry: Arc<Entry>,
    report: PassReport,
}

impl Logbook {
    /// Compares the passes that are over with the index.
    pub fn amendments(&self, db: &Connection) -> rusqlite::Result<Vec<Amendment>> {
        let (corrected, mut amendments) = (Corrected::read(db)?, Vec::new());
        for entry in self.past(Timestamp::MAX) {
            amendments.extend(entry.report.amended(db, &corrected)?.map(|report| Amendment { entry, report }));
        }
        Ok(amendments)
    }

    /// An entry that has changed since it was compared stays as it is.
    pub fn amend(&mut self, amendments: Vec<Amendment>) {
        for Amendment { entry, report } in amendments {
            if self.entry(report.pass.rise, report.catalog_number).is_some_and(|now| Arc::ptr_eq(&now, &entry)) {
                self.enter(Entry { report, waterfall_png: entry.waterfall_png.clone(), is_under_way: false });
            }
        }
    }
}

impl PassReport {
    /// `None` if it is right. A picture that has only gone from the archive stays, since it was received all the same.
    fn amended(&self, db: &Connection, corrected: &Corrected) -> rusqlite::Result<Option<Self>> {
        let mut pictures = Vec::new();
        for file in &self.picture_files {
            let id = PictureId::from_path(file);
            let facts = id.as_ref().map(|id| index::facts(db, id)).transpose()?.flatten();
            if !id.is_some_and(|id| corrected.is_former(&id)) && facts.as_ref().is_none_or(|it| self.may_hold(it)) {
                pictures.push((file.clone(), facts));
            }
        }
        for id in corrected.during(self.pass.rise..self.pass.set) {
            let (file, facts) = (id.relative_path(), index::facts(db, id)?);
            if !self.picture_files.contains(&file) && facts.as_ref().is_some_and(|it| self.may_hold(it)) {
                pictures.push((file, facts));
            }
        }
        let is_same = pictures.iter().map(|(file, _)| file).eq(&self.picture_files);
        Ok((!is_same).then(|| self.with_pictures(pictures)))
    }

    fn may_hold(&self, picture: &PictureFacts) -> bool {
        let is_from = |sender: Sender| sender.key() == picture.sender_key;
        !picture.is_foreign
            && (is_from(Sender::Satellite(self.satellite.clone())) || self.main && is_from(Sender::Unknown))
    }

    fn with_pictures(&self, mut pictures: Vec<(String, Option<PictureFacts>)>) -> Self {
        let mut report = self.clone();
        pictures.sort_by(|a, b| a.0.cmp(&b.0));
        report.picture_files = pictures.iter().map(|(file, _)| file.clone()).collect();
        report.pictures = self.pictures.saturating_sub(self.picture_files.len() as u32) + pictures.len() as u32;
        report.outcome = match report.pictures {
            0 if self.listened_s == 0.0 => PassOutcome::Missed,
            0 => PassOutcome::Carrier,
            _ => PassOutcome::Pictures,
        };
        if self.best_picture.as_ref().is_some_and(|best| !report.picture_files.contains(best)) {
            (report.best_picture, report.best_quality_db) = (None, None);
        }
        for (file, facts) in pictures {
            if let Some(PictureFacts { quality_db, .. }) = facts {
                report.consider_for_best(&StoredPicture { file, quality_db });
            }
        }
        report.explained()
    }
}

#[cfg(test)]
mod tests {
    use jiff::SignedDuration;

    use super::*;
    use crate::archive::testing::{archive, encoded, flat};
    use crate::archive::{self, Archive, Sidecar};
    use crate::orbit::Pass;

    const ORBIT: SignedDuration = SignedDuration::from_mins(93);

    /// Two passes, of which the first gave two pictures. The second of those is the better.
    fn logbook_of(archive: &Archive) -> (Logbook, [PictureId; 2]) {
        let heard = PassReport { listened_s: 600.0, timeline: Vec::new(), ..PassReport::for_test() };
        let mut first = PassReport { pictures: 2, outcome: PassOutcome::Pictures, ..heard.clone() };
        let ids = [(1, 10.0), (3, 20.0)].map(|(minute, snr_db)| {
            let mut picture = encoded(&flat(0), &(heard.pass.rise + SignedDuration::from_mins(minute)).to_string());
            picture.sidecar.row_snr_db.fill(Some(snr_db));
            let id = archive::store(archive, &picture, |_| {}).unwrap().0;
            let quality_db = archive::quality_db(&picture.sidecar.row_snr_db);
            first.consider_for_best(&StoredPicture { file: id.relative_path(), quality_db });
            first.picture_files.push(id.relative_path());
            id
        });
        let pass = Pass { rise: heard.pass.rise + ORBIT, set: heard.pass.set + ORBIT, ..heard.pass };
        let mut logbook = Logbook::default();
        for report in [first, PassReport { pass, outcome: PassOutcome::Nothing, ..heard }] {
            logbook.enter(Entry { report, waterfall_png: Some(vec![1]), is_under_way: false });
        }
        (logbook, ids)
    }

    /// The two reports, oldest first.
    fn follow(logbook: &mut Logbook, archive: &Archive) -> [PassReport; 2] {
        index::refresh(archive).unwrap();
        logbook.amend(archive.catalogue.query(|db| logbook.amendments(db)).unwrap());
        assert!(archive.catalogue.query(|db| logbook.amendments(db)).unwrap().is_empty());
        let past = logbook.past(Timestamp::MAX);
        assert!(past.iter().all(|entry| entry.waterfall_png.is_some()));
        [1, 0].map(|index| past[index].report.clone())
    }

    fn correct(archive: &Archive, id: &PictureId, change: impl FnOnce(&mut Sidecar)) -> PictureId {
        let mut sidecar = archive.sidecar(id).unwrap();
        change(&mut sidecar);
        archive::rewrite(archive, id, sidecar).unwrap()
    }

    #[test]
    fn a_picture_leaves_when_it_is_said_to_be_anothers_and_returns_when_that_is_undone() {
        let changes: [fn(&mut Sidecar); 4] = [
            |it| it.set_sender(&Sender::Other),
            |it| it.set_sender(&Sender::Channel("20 m".into())),
            |it| it.set_sender(&Sender::Satellite("UmKA-1".into())),
            |it| it.received_by = Some("OE1XYZ".into()),
        ];
        let (_directory, archive) = archive();
        let (mut logbook, [worse, better]) = logbook_of(&archive);
        let ([before, _], sidecar) = (follow(&mut logbook, &archive), archive.sidecar(&better).unwrap());
        for change in changes {
            correct(&archive, &better, change);
            let [report, _] = follow(&mut logbook, &archive);
            assert_eq!((report.pictures, &report.picture_files), (1, &vec![worse.relative_path()]));
            assert!(
                report.best_picture == Some(worse.relative_path()) && report.best_quality_db < before.best_quality_db
            );
            assert_eq!(report.summary, "1 picture was received.");

            correct(&archive, &better, |it| *it = sidecar.clone());
            assert_eq!(follow(&mut logbook, &archive)[0], before.clone().explained());
        }
    }

    #[test]
    fn a_picture_goes_to_the_pass_that_its_new_time_is_in_however_often_it_was_moved() {
        let (_directory, archive) = archive();
        let (mut logbook, [worse, better]) = logbook_of(&archive);
        let delay = |id: &PictureId, by: SignedDuration| {
            correct(&archive, id, |it| (it.start, it.end) = (it.start + by, it.end + by))
        };
        let moved = delay(&delay(&better, ORBIT / 2), ORBIT / 2);
        let [first, second] = follow(&mut logbook, &archive);
        assert_eq!([first.picture_files, second.picture_files], [[worse.relative_path()], [moved.relative_path()]]);
        assert_eq!((second.outcome, second.best_picture), (PassOutcome::Pictures, Some(moved.relative_path())));

        delay(&worse, -ORBIT);
        let [first, _] = follow(&mut logbook, &archive);
        assert_eq!((first.pictures, first.outcome, first.best_picture), (0, PassOutcome::Carrier, None));
    }

    #[test]
    fn an_old_sidecars_evidence_counts_but_neither_a_deletion_nor_an_import_does() {
        let (_directory, archive) = archive();
        let (mut logbook, [deleted, local]) = logbook_of(&archive);
        archive::remove_files(&archive, &deleted, None).unwrap();
        let sidecar = Sidecar { sender: None, callsign: Some("OE1XYZ".into()), ..archive.sidecar(&local).unwrap() };
        std::fs::write(archive.path(&local).with_extension("json"), sidecar.to_json()).unwrap();
        let mut import = encoded(&flat(0), "2020-01-01T00:00:00Z");
        import.sidecar.recording = Some("pass.wav".into());
        let import = archive::store(&archive, &import, |_| {}).unwrap().0;
        correct(&archive, &import, |it| (it.start, it.end) = (sidecar.start + ORBIT, sidecar.end + ORBIT));

        let [first, second] = follow(&mut logbook, &archive);
        assert_eq!((first.pictures, first.picture_files, second.pictures), (1, vec![deleted.relative_path()], 0));
    }
}
