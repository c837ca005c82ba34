//! The rules, with no threads, no disk and no clock.

use super::*;
use crate::archive::testing::{encoded, flat};
use crate::archive::{Encoded, PictureId};
use crate::best_of::SlideReport;
use crate::daemon::event::{ArchiveJob, ArchiveResult, Stored};
use crate::daemon::records::{Changes, Restored};
use crate::outputs::hook::Hook;
use crate::outputs::{HighlightKind, Output, mqtt};
use crate::passes::{Logbook, PassReport};
use crate::radio::RadioEvent;
use crate::status::StationState;

const NOW: Timestamp = Timestamp::UNIX_EPOCH;

/// A station with a broker and a hook, whose workers do what a test tells them.
struct Rig {
    state: State,
    /// What the archiver has been given, and has not answered.
    job: Option<ArchiveJob>,
    /// Every other effect so far.
    effects: Vec<Effect>,
    /// All that the catalogue has taken.
    saved: Vec<Arc<Changes>>,
}

fn id(minute: usize) -> PictureId {
    format!("20261220T00{minute:02}00Z_robot36").parse().unwrap()
}

fn restored(catalogue: u32, journal: Vec<(Entry, Vec<String>)>) -> ArchiveResult {
    ArchiveResult::Opened(Ok(Box::new(Restored {
        catalogue,
        values: BTreeMap::new(),
        journal,
        logbook: Logbook::default(),
    })))
}

impl Rig {
    /// It has asked for its catalogue.
    fn starting() -> Self {
        fn consumer<O: Output>() -> Consumer {
            Consumer { name: O::NAME, health: Some(Health::OK), takes: O::takes }
        }
        let state =
            State::new(Status::new("iss", NOW), vec![consumer::<mqtt::Publisher>(), consumer::<Hook>()], None, 0);
        let mut rig = Self { state, job: None, effects: Vec::new(), saved: Vec::new() };
        rig.wait(0);
        rig
    }

    fn new() -> Self {
        let mut rig = Self::starting();
        rig.answer(restored(1, Vec::new()));
        rig.give(Event::Pruned);
        rig.let_disk_work();
        rig
    }

    fn give(&mut self, event: Event) {
        for effect in self.state.apply(event, NOW) {
            match effect {
                Effect::Archive(job) => assert!(self.job.replace(job).is_none(), "the archiver has two jobs"),
                effect => self.effects.push(effect),
            }
        }
    }

    /// The radio goes on meanwhile.
    fn wait(&mut self, seconds: u64) {
        self.give(Event::Radio(RadioEvent::Alive));
        self.give(Event::Tick(Duration::from_secs(seconds)));
    }

    fn answer(&mut self, result: ArchiveResult) {
        self.job = None;
        self.give(Event::Archived(result));
    }

    /// Answers the archiver's job, if there is one, as a disk that works or fails would.
    fn step_disk(&mut self, works: bool) -> bool {
        let outcome = || if works { Ok(()) } else { Err("it is full".to_owned()) };
        let result = match &self.job {
            None => return false,
            Some(ArchiveJob::Open) => restored(1, Vec::new()),
            Some(ArchiveJob::Probe) => ArchiveResult::Probed(outcome()),
            Some(ArchiveJob::KeepUndecoded(..)) => ArchiveResult::KeptUndecoded,
            Some(ArchiveJob::Store(picture, _)) => ArchiveResult::Stored(
                outcome().map(|()| Stored { id: PictureId::new(picture.sidecar.start, "robot36"), is_latest: true }),
            ),
            Some(ArchiveJob::Save(changes)) => {
                self.saved.extend(works.then(|| Arc::clone(changes)));
                ArchiveResult::Saved(outcome().map(|()| true))
            }
        };
        self.answer(result);
        true
    }

    fn let_disk_work(&mut self) {
        while self.step_disk(true) {}
    }

    fn finish_picture(&mut self, minute: usize) {
        static PICTURE: std::sync::LazyLock<Encoded> =
            std::sync::LazyLock::new(|| encoded(&flat(0), "2026-12-20T00:00:00Z"));
        let mut picture = PICTURE.clone();
        picture.sidecar.start = id(minute).timestamp();
        self.give(Event::Finished(Arc::new(picture)));
    }

    /// Has an output take its next entry.
    fn take(&mut self, output: &'static str) -> Option<Notification> {
        let entry = Arc::clone(self.state.due(output)?);
        self.give(Event::Output(output, OutputEvent::Acknowledged(entry.key)));
        Some(entry.notification.clone())
    }

    /// All that an output is given, each as a word.
    fn take_all(&mut self, output: &'static str) -> Vec<String> {
        let word = |notification| match notification {
            Notification::Picture(id) => format!("picture {}", id.timestamp().strftime("%M")),
            Notification::Unsaved(it) => format!("unsaved {}", it.sidecar.start.strftime("%M")),
            Notification::Compared(it) => format!("compared {}", it.picture.timestamp().strftime("%M")),
            Notification::Highlight(it) => format!("{:?}", it.event_type),
            Notification::Handover(it) => format!("{:?}", it.duty),
            Notification::PassStarted(_) => "started".to_owned(),
            Notification::PassEnded(it) => format!("ended with {}", it.pictures),
        };
        std::iter::from_fn(|| self.take(output).map(word)).collect()
    }

    /// Answers the housekeeper's last job, which must be a comparison.
    fn compare(&mut self, was_found: bool) {
        let Some(Effect::Housekeep(HousekeepingJob::Compare(key, picture))) = self.effects.pop() else {
            panic!("no job")
        };
        let report = SlideReport {
            sidecar: encoded(&flat(0), "2026-12-20T00:00:00Z").sidecar,
            begins_event: false,
            is_shown: true,
            was_found,
            file: picture.relative_path(),
            pictures: vec![picture.clone()],
            picture,
            receptions: 1,
            complete: true,
            snr_db: 20.0,
            quality_db: 30.0,
        };
        self.give(Event::Compared(key, Some(Box::new(report))));
    }

    fn status(&self) -> &Status {
        &self.state.shown.status
    }

    fn has(&self, wanted: impl Fn(&Effect) -> bool) -> bool {
        self.effects.iter().any(wanted)
    }
}

#[test]
fn the_radio_starts_when_the_catalogue_answers_or_after_two_seconds() {
    let has_started = |rig: &Rig| rig.has(|effect| matches!(effect, Effect::StartRadio(_)));
    let (mut answered, mut silent) = (Rig::starting(), Rig::starting());
    answered.answer(ArchiveResult::Opened(Err("it is locked".into())));
    silent.wait(1);
    assert!(has_started(&answered) && !has_started(&silent) && answered.status().catalogue != Health::OK);
    silent.wait(1);
    assert!(has_started(&silent));
}

#[test]
fn a_picture_is_stored_before_anyone_hears_of_it_and_its_highlight_is_saved_with_the_cursor_of_best_of() {
    let mut rig = Rig::new();
    rig.finish_picture(1);
    assert!(matches!(rig.job, Some(ArchiveJob::Store(_, Some(_)))) && rig.take(BROKER).is_none());
    rig.let_disk_work();
    assert_eq!((rig.status().counters.pictures, rig.status().counters.unpublished_pictures), (1, 1));
    rig.compare(false);
    rig.let_disk_work();
    let last = rig.saved.last().unwrap();
    assert!(
        last.entries.len() == 2
            && last.values.contains_key(memory::NOTIFIED)
            && last.cursors.contains(&(BEST_OF, None))
    );
    assert_eq!(rig.take_all(BROKER), ["picture 01", "NewSlide"]);
    assert_eq!(rig.take_all("hook"), ["compared 01"]);
    assert_eq!(rig.status().counters.unpublished_pictures, 1, "a kill would still have it sent again");
    rig.let_disk_work();
    assert_eq!(rig.status().counters.unpublished_pictures, 0);
}

#[test]
fn a_slide_that_came_with_a_copy_of_the_archive_is_not_announced_again() {
    let mut rig = Rig::new();
    rig.finish_picture(1);
    rig.let_disk_work();
    rig.compare(true);
    assert_eq!(rig.take_all(BROKER), ["picture 01"]);
    assert!(
        matches!(rig.take("hook"), Some(Notification::Compared(it)) if !it.highlights.contains(&HighlightKind::NewSlide))
    );
}

#[test]
fn pictures_that_the_disk_refuses_or_hangs_on_are_published_from_memory_in_order_and_once() {
    for hangs in [false, true] {
        let mut rig = Rig::new();
        (1..=3).for_each(|minute| rig.finish_picture(minute));
        if hangs {
            rig.wait(9);
            assert!(rig.take(BROKER).is_none() && rig.status().disk == Health::OK);
            rig.wait(1);
        } else {
            while rig.step_disk(false) {}
        }
        assert!(rig.status().disk != Health::OK && rig.status().counters.unsaved_pictures == 3);
        assert!(matches!(rig.take(BROKER), Some(Notification::Unsaved(_))));
        rig.wait(5);
        rig.let_disk_work();
        assert_eq!(rig.take_all(BROKER), ["picture 02", "picture 03"]);
        let counters = rig.status().counters;
        assert!(rig.status().disk == Health::OK && (counters.pictures, counters.unsaved_pictures) == (3, 0));
    }
}

#[test]
fn records_that_could_not_be_written_are_written_at_the_next_try() {
    let mut rig = Rig::new();
    let gain = serde_json::from_str(r#"{"steps_db": [0, 9], "step": 1, "curve": []}"#).unwrap();
    rig.give(Event::Radio(RadioEvent::Gain(14, gain)));
    rig.give(Event::Output(BROKER, OutputEvent::Remember("its record".into())));
    rig.step_disk(false);
    assert!(rig.job.is_none() && rig.status().catalogue != Health::OK);
    rig.wait(30);
    rig.let_disk_work();
    assert!(
        rig.saved.last().unwrap().values.keys().eq([BROKER, memory::GAINS]) && rig.status().catalogue == Health::OK
    );
}

#[test]
fn an_idle_station_writes_nothing_and_a_restless_gain_little() {
    let mut rig = Rig::new();
    let saves = rig.saved.len();
    (0..86_400).for_each(|_| rig.wait(1));
    assert!(rig.job.is_none() && rig.saved.len() == saves);
    for minute in 0..24 * 60 {
        let gain = serde_json::json!({ "steps_db": [minute], "step": 0, "curve": [] });
        rig.give(Event::Radio(RadioEvent::Gain(14, serde_json::from_value(gain).unwrap())));
        (0..2).for_each(|_| rig.wait(30));
        rig.let_disk_work();
    }
    assert!((48..=56).contains(&(rig.saved.len() - saves)), "{}", rig.saved.len());
}

#[test]
fn a_catalogue_that_takes_anothers_place_is_read_and_gets_what_is_still_waiting() {
    let mut rig = Rig::new();
    rig.finish_picture(2);
    rig.step_disk(true);
    rig.answer(ArchiveResult::Saved(Ok(false)));
    assert!(matches!(rig.job, Some(ArchiveJob::Open)));
    rig.answer(restored(2, vec![(Entry { key: -5, notification: Notification::Picture(id(1)) }, vec![BROKER.into()])]));
    rig.let_disk_work();
    assert!(matches!(rig.saved.last(), Some(last) if last.catalogue == 2 && last.entries.len() == 2));
    assert_eq!(rig.take_all(BROKER), ["picture 01", "picture 02"]);
}

#[test]
fn an_entry_that_is_deferred_holds_up_no_other_and_retention_keeps_its_picture() {
    let mut rig = Rig::new();
    (1..=2).for_each(|minute| rig.finish_picture(minute));
    rig.let_disk_work();
    rig.give(Event::Output(BROKER, OutputEvent::Deferred(rig.state.due(BROKER).unwrap().key)));
    assert_eq!(rig.take_all(BROKER), ["picture 02"]);
    (1..=2).for_each(|_| rig.compare(true));
    assert!(
        matches!(rig.effects.last(), Some(Effect::Housekeep(HousekeepingJob::Prune(keep))) if keep.contains(&id(1)))
    );
    rig.wait(30);
    rig.wait(30);
    assert_eq!(rig.take_all(BROKER), ["picture 01"]);
}

#[test]
fn a_broker_that_was_away_hears_of_each_pass_with_pictures_and_of_the_last() {
    let mut rig = Rig::new();
    for pictures in [0, 2, 0, 0, 1, 0] {
        rig.state.journal.append(Notification::PassEnded(Box::new(PassReport { pictures, ..PassReport::for_test() })));
    }
    assert_eq!(rig.take_all(BROKER), ["ended with 2", "ended with 1", "ended with 0"]);
}

#[test]
fn only_one_unbroken_job_is_a_stall() {
    for (worker, work) in [(Worker::Finisher, "finishing"), (Worker::Housekeeper, "best-of")] {
        let mut rig = Rig::new();
        for seconds in [24, 24] {
            rig.give(Event::Busy(worker, true));
            rig.wait(seconds);
            assert_eq!(rig.status().workers, Health::OK);
        }
        rig.wait(1);
        assert!(rig.status().workers.problem().unwrap().starts_with(work));
        rig.give(Event::Busy(worker, false));
        assert_eq!(rig.status().workers, Health::OK);
    }
}

#[test]
fn a_source_that_is_silent_for_45_seconds_has_hung() {
    let mut rig = Rig::new();
    rig.wait(44);
    rig.wait(44);
    assert!(!rig.state.wants_stop);
    rig.give(Event::Tick(Duration::from_secs(1)));
    assert!(rig.state.wants_stop && rig.status().radio.problem().unwrap().contains("has hung"));
}

#[test]
fn the_radios_events_set_the_state() {
    use StationState::{Listening, NoRadio, Receiving};
    let (mut rig, mode) = (Rig::new(), sstvd_core::Mode::ROBOT36);
    let working = || RadioEvent::Working { source: "a dongle".into(), reaches_hf: false, sample_problem: None };
    for (event, state, faults, lost) in [
        (RadioEvent::Fault("none is there".into()), NoRadio, 0, 0),
        (working(), Listening, 0, 0),
        (RadioEvent::PictureStarted(mode), Receiving, 0, 0),
        (RadioEvent::Fault("it was unplugged".into()), NoRadio, 1, 0),
        (working(), Receiving, 1, 0),
        (RadioEvent::PictureEnded, Listening, 1, 0),
        (RadioEvent::ReceiverFailed, Listening, 1, 0),
        (RadioEvent::PictureStarted(mode), Receiving, 1, 0),
        (RadioEvent::ReceiverFailed, Listening, 1, 1),
    ] {
        rig.give(Event::Radio(event));
        let Status { counters, .. } = rig.status();
        assert_eq!((rig.status().state, counters.radio_faults, counters.lost_pictures), (state, faults, lost));
    }
    for (event, percent) in [(RadioEvent::Progress(20), Some(20)), (RadioEvent::PictureEnded, None)] {
        rig.give(Event::Radio(event));
        assert_eq!(rig.status().progress_percent, percent);
    }
}

#[test]
fn a_stop_saves_the_last_picture_first_and_leaves_what_the_hook_has_not_had_in_the_journal() {
    let mut rig = Rig::new();
    rig.give(Event::Stop);
    rig.finish_picture(1);
    rig.give(Event::Ended(Worker::Finisher, Ok(())));
    rig.wait(8);
    assert!(matches!(rig.state.phase, Phase::Saving { .. }) && rig.has(|effect| matches!(effect, Effect::StopRadio)));
    rig.let_disk_work();
    rig.compare(false);
    rig.take_all(BROKER);
    rig.let_disk_work();
    assert!(matches!(rig.state.phase, Phase::Draining { .. }) && rig.status().state == StationState::Stopped);
    rig.wait(2);
    assert!(rig.state.phase == Phase::Over && rig.state.failure.is_none());
    assert!(rig.saved.last().unwrap().cursors.iter().all(|(name, first)| first.is_some() == (*name == "hook")));
}

#[test]
fn a_stop_fails_if_a_picture_is_not_saved() {
    for (hangs, words) in [(true, "the disk does not answer"), (false, "1 of the pictures were not saved: it is full")]
    {
        let mut rig = Rig::new();
        rig.finish_picture(1);
        rig.give(Event::Stop);
        rig.give(Event::Ended(Worker::Finisher, Ok(())));
        while !hangs && rig.step_disk(false) {}
        rig.wait(30);
        assert!(rig.state.failure.as_ref().unwrap().to_string().starts_with(words));
    }
}

#[test]
fn whatever_the_disk_and_the_broker_do_each_picture_is_published_once_and_in_order() {
    for seed in 0..200 {
        let (mut random, mut rig) = (fastrand::Rng::with_seed(seed), Rig::new());
        let (mut finished, mut published) = (0, Vec::new());
        let mut publish = |rig: &mut Rig| match rig.take(BROKER) {
            Some(Notification::Picture(id)) => published.push(id.timestamp()),
            Some(Notification::Unsaved(picture)) => published.push(picture.sidecar.start),
            _ => {}
        };
        for _ in 0..60 {
            match random.u8(..6) {
                0 => {
                    rig.finish_picture(finished);
                    finished += 1;
                }
                1 => rig.wait(random.u64(..12)),
                2 => publish(&mut rig),
                kind => _ = rig.step_disk(kind > 3),
            }
        }
        for _ in 0..2 {
            rig.wait(30);
            rig.let_disk_work();
        }
        (0..finished).for_each(|_| publish(&mut rig));
        assert!(published.into_iter().eq((0..finished).map(|minute| id(minute).timestamp())), "seed {seed}");
        assert_eq!(rig.state.shown.stored, finished as u64, "seed {seed}");
    }
}
