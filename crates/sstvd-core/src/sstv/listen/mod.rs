//! Finds pictures in a stream of audio, and follows each to its end.
//!
//! A [`header`] or a [`rhythm`] starts a [`track`], which is one of the [`candidates`] until it has given [`proof`]. It
//! is then the picture [`in_progress`]. When that ends depends on the listener's [`state`], and the [`review`] then decides,
//! with all of its audio at hand, where each line lies and which picture it belongs to.
//!
//! Each decision is logged at the debug level, with its evidence.

mod avt;
mod candidates;
mod header;
mod in_progress;
mod line_clock;
mod presence;
mod preview;
mod proof;
mod pulse;
mod review;
mod rhythm;
mod separators;
mod state;
#[cfg(test)]
mod testing;
mod tones;
mod track;
mod train;

use std::ops::Range;

use super::tone_map::ToneMap;
use super::{FoundBy, Levels, MarkedAudio, Mode, Rows, SAMPLES_PER_MS, Start, callsign};
use crate::dsp::History;
use candidates::Candidates;
use header::HeaderDetector;
use in_progress::{InProgress, InputStart, RETRACE_LINES, Relation};
use review::{Limit, ReviewResult};
use rhythm::RhythmDetector;
use state::State;
use tones::ToneDetector;
use track::{TIMEOUT_MS, Track};

/// Decisions are taken once for each 40 ms of audio, however the audio is cut.
const STEP_SAMPLES: i64 = 480;
/// How far back a picture that is found late can be recovered: across the longest fade that a picture survives, and a
/// header before that.
const LOOK_BACK_MS: f64 = TIMEOUT_MS + 2000.0;

/// A sync pulse at the very start of the input may be placed this much before it.
const EDGE_MS: f64 = 3.0;

/// The detectors look this far behind the moment that they judge.
const MARGIN_MS: f64 = 1000.0;
/// A header that ends within this long of the picture's own is that one, found a second time.
const SAME_HEADER_MS: f64 = 100.0;

/// What to listen for.
#[derive(Clone, Copy)]
pub(crate) struct Search {
    /// The only mode to look for where there is no header.
    pub hint: Option<&'static Mode>,
    pub headers: bool,
    /// The scale to draw previews on, or `None` for no previews.
    pub preview: Option<Levels>,
}

/// What the listener reports as the audio arrives.
pub(crate) enum LiveEvent {
    Start(Start),
    Rows(Rows),
    End(MarkedAudio),
    /// The audio of lines that were taken for a picture, and that as a whole are none.
    Withdrawal(History<f32>),
}

pub(crate) struct Listener {
    search: Search,
    audio: History<f32>,
    /// How much of the audio the tone map has been given.
    mapped_samples: i64,
    map: ToneMap,
    headers: Option<HeaderDetector>,
    rhythm: RhythmDetector,
    candidates: Candidates,
    state: State,
    /// What lies before this belongs to an earlier picture or an earlier input.
    not_before_ms: f64,
    input_start: InputStart,
    /// The latest stretch with no digital silence in it. A radio with no carrier gives nothing else.
    sound_ms: Range<f64>,
    tones: ToneDetector,
    /// What is yet to be returned to the caller.
    events: Vec<LiveEvent>,
}

impl Listener {
    pub fn new(search: Search) -> Self {
        Self {
            search,
            audio: History::new(),
            mapped_samples: 0,
            map: ToneMap::new(),
            headers: search.headers.then(HeaderDetector::new),
            rhythm: search.hint.map_or_else(RhythmDetector::for_any_mode, RhythmDetector::for_mode),
            candidates: Candidates::default(),
            state: State::Searching,
            not_before_ms: -EDGE_MS,
            input_start: InputStart::default(),
            sound_ms: 0.0..0.0,
            tones: ToneDetector::default(),
            events: Vec::new(),
        }
    }

    /// Takes more audio, and returns what happened in it.
    pub fn feed(&mut self, mut audio: &[f32]) -> Vec<LiveEvent> {
        while !audio.is_empty() {
            let (now, later) =
                audio.split_at(audio.len().min((self.mapped_samples + STEP_SAMPLES - self.audio.end()) as usize));
            self.audio.extend(now.iter().copied());
            audio = later;
            if self.audio.end() == self.mapped_samples + STEP_SAMPLES {
                self.step(false);
            }
        }
        std::mem::take(&mut self.events)
    }

    /// Ends the picture in progress, in an input that stopped at `stopped_ms`. The silence since then flushed the
    /// caller's filters, and any new input starts at `resumes_ms`.
    pub fn finish(&mut self, stopped_ms: f64, resumes_ms: f64) -> Vec<LiveEvent> {
        self.step(true);
        self.promote_rival();
        self.end_pictures(Limit::InputEnd(stopped_ms));
        (self.candidates, self.tones) = (Candidates::default(), ToneDetector::default());
        self.not_before_ms = resumes_ms - EDGE_MS;
        self.input_start = InputStart { ms: resumes_ms, away_ms: None };
        self.headers.iter_mut().for_each(|headers| headers.restart(resumes_ms));
        self.rhythm.rest();
        self.release_history();
        std::mem::take(&mut self.events)
    }

    /// Says that the input had no signal when it was finished, this long before it resumes.
    pub fn was_empty(&mut self, away_ms: f64) {
        self.input_start.away_ms = Some(away_ms);
    }

    pub fn is_receiving(&self) -> bool {
        self.state.picture().is_some()
    }

    /// Whether the audio sounds like SSTV, though no picture may be proved yet.
    pub fn hears_tones(&self) -> bool {
        self.tones.hears_tones(self.map.span_ms().end)
    }

    /// The audio that is kept, and its place in the stream.
    pub fn audio(&self) -> &History<f32> {
        &self.audio
    }

    fn now_ms(&self) -> f64 {
        self.map.span_ms().end as f64
    }

    /// Runs every detector and track over the newest audio. `to_the_end` says that no more will come.
    fn step(&mut self, to_the_end: bool) {
        self.extend_map();
        if let Some(picture) = self.state.picture_mut() {
            picture.follow(&self.map, &self.audio, to_the_end);
        }
        if let State::Contested { rival, .. } = &mut self.state {
            rival.follow(&self.map, to_the_end);
        }
        self.listen_for_header();
        self.listen_for_rhythm();
        if let Some(track) = self.candidates.follow(&self.map, &self.audio, to_the_end) {
            self.accept(track);
        }
        if let Some(rival) = self.state.decide_contest(self.now_ms()) {
            self.begin(rival);
        }
        let rows = self.state.picture_mut().and_then(|picture| picture.new_rows(&self.map, &self.audio));
        self.events.extend(rows.map(LiveEvent::Rows));
        self.review_if_due();
        if !self.is_receiving() {
            self.tones.listen(&self.map, self.sound_ms.start.max(self.input_start.ms));
        }
        self.release_history();
    }

    fn extend_map(&mut self) {
        let (fresh, fresh_from_ms) = (self.audio.get(self.mapped_samples..self.audio.end()), self.now_ms());
        self.map.extend(fresh);
        if fresh.iter().any(|&sample| sample != 0.0) {
            self.sound_ms =
                if self.sound_ms.end < fresh_from_ms { fresh_from_ms } else { self.sound_ms.start }..self.now_ms();
        }
        self.mapped_samples = self.audio.end();
    }

    /// Frees the audio and the map that no picture can need. With none in progress, only the look-back is kept, and not
    /// even that if it is silence or belongs to an earlier picture.
    fn release_history(&mut self) {
        let is_all_silence = self.sound_ms.end < self.map.span_ms().start as f64;
        let (oldest_ms, lead_ms) = match self.state.picture() {
            Some(picture) => (picture.not_before_ms - MARGIN_MS, in_progress::lead_ms(picture.track.mode)),
            None if is_all_silence => (self.now_ms() - MARGIN_MS, MARGIN_MS),
            None => ((self.now_ms() - LOOK_BACK_MS).max(self.not_before_ms.min(self.now_ms()) - MARGIN_MS), MARGIN_MS),
        };
        self.map.release_before(oldest_ms as i64);
        self.audio.release_before(((oldest_ms - lead_ms) * SAMPLES_PER_MS) as i64);
    }

    fn listen_for_header(&mut self) {
        let track = self.state.picture().map(|picture| &picture.track);

        let is_taken =
            |code_ms: f64| code_ms < self.not_before_ms || self.state.tracks().any(|track| track.was_on_air(code_ms));
        let Some(header) = self.headers.as_mut().and_then(|headers| headers.detect(&self.map, is_taken)) else {
            return;
        };
        // A picture in a quick mode can be proved, and its header found, before the detector has come to it.
        if track.and_then(|track| track.header).is_none_or(|own| header.end_ms > own.end_ms + SAME_HEADER_MS) {
            tracing::debug!(
                seconds = header.code_start_ms / 1000.0,
                mode = header.mode.slug(),
                offset_hz = header.offset_hz,
                fit = header.fit.round(),
                "suspect a picture, from a header"
            );
            self.candidates.announce(header);
        }
    }

    /// Starts a candidate for each new rhythm. The detector is costly, so it rests in silence and while a picture is
    /// locked.
    fn listen_for_rhythm(&mut self) {
        let is_silent = self.sound_ms.end < self.now_ms();
        let is_running = |track: &Track| track.is_locked() && !track.is_full();
        let track = self.state.picture().map(|picture| &picture.track);
        if self.sound_ms.end < self.now_ms() - 2.0 * MARGIN_MS {
            self.rhythm.rest();
        }
        if is_silent || self.state.tracks().any(is_running) {
            return;
        }
        let from_ms = (self.not_before_ms.max(self.map.span_ms().start as f64).max(self.sound_ms.start - MARGIN_MS))
            .max(track.map_or(f64::MIN, |track| self.now_ms() - RETRACE_LINES * track.period_ms()));
        for rhythm in self.rhythm.detect(&self.map, from_ms as i64) {
            let is_own =
                self.state.picture().is_some_and(|picture| picture.could_continue_with(rhythm.mode, rhythm.period_ms));
            if rhythm.is_sure() && !is_own && self.candidates.has_room_for(rhythm) {
                tracing::trace!(?rhythm, "suspect a picture, from its rhythm");
                let found_by = if self.search.hint.is_some() { FoundBy::Hint } else { FoundBy::Rhythm };
                self.candidates.add(Track::from_rhythm(&self.map, rhythm, self.new_track_not_before_ms(), found_by));
            }
        }
    }

    /// How far back a new track may reach without taking another picture's lines.
    fn new_track_not_before_ms(&self) -> f64 {
        let claimed_ms = self.state.picture().map_or(self.not_before_ms, InProgress::claimed_until_ms);
        claimed_ms.max(self.map.span_ms().start as f64 - EDGE_MS).max(self.now_ms() - LOOK_BACK_MS)
    }

    /// Acts on a track that has been proved to be a picture.
    fn accept(&mut self, track: Track) {
        // A third transmission with a header shows that the contest is over.
        if track.header.is_some() {
            self.promote_rival();
        }
        let relation = self.state.picture().map(|picture| picture.relation_of(&track));
        tracing::debug!(
            seconds = self.now_ms() / 1000.0,
            mode = track.mode.slug(),
            found_by = ?track.found_by,
            period_ms = format_args!("{:.2}", track.period_ms()),
            lines = track.marks.len(),
            ?relation,
            "proved a picture"
        );
        if relation != Some(Relation::Continuation) {
            self.candidates = Candidates::default();
        }
        match (&mut self.state, relation) {
            (State::Contested { .. }, _) => {}
            (State::Receiving(picture), Some(Relation::Continuation)) => picture.take_up(&self.map, track),
            (state, Some(Relation::Rival)) => state.contest(track),
            _ => self.begin(track),
        }
    }

    fn promote_rival(&mut self) {
        if let Some(rival) = self.state.take_rival() {
            self.begin(rival);
        }
    }

    /// Ends any picture in progress where `track` begins, and follows that.
    fn begin(&mut self, mut track: Track) {
        let not_before_ms = if self.is_receiving() { self.new_track_not_before_ms() } else { self.earliest_ms() };
        track.settle(&self.map, self.headers.as_ref(), not_before_ms);
        self.end_pictures(Limit::Successor(track.began_ms()));
        self.follow(track);
    }

    /// The earliest that a new picture's first pulse can be.
    fn earliest_ms(&self) -> f64 {
        self.not_before_ms.max(self.map.span_ms().start as f64 - EDGE_MS)
    }

    /// Makes a settled track the picture in progress.
    fn follow(&mut self, track: Track) {
        let start_seconds = track.line_start_ms(track.heard_range().map_or(0, |marks| marks.start)) / 1000.0;
        self.events.push(LiveEvent::Start(Start {
            mode: track.mode.standard(),
            found_by: track.found_by,
            start_seconds,
        }));
        self.map.reserve((track.mode.picture_seconds() * 1000.0 + callsign::LONGEST_MS + MARGIN_MS) as usize);
        let (headers, not_before_ms) = (self.headers.as_ref(), self.earliest_ms());
        self.state =
            State::Receiving(InProgress::new(track, headers, self.search.preview, not_before_ms, self.input_start));
    }

    /// Reviews a picture that seems to be over, which then either goes on or is handed on.
    fn review_if_due(&mut self) {
        let now_ms = self.now_ms();
        let State::Receiving(picture) = &mut self.state else { return };
        if !picture.is_wait_over(now_ms) {
            return;
        }
        let reviewed = picture.review(&self.map, Limit::Now);
        if let Some(mode) = reviewed.unfinished_as {
            picture.go_on(mode, now_ms);
        } else if let Some(next) = self.hand_on(reviewed, Limit::Now) {
            self.begin(next);
        }
    }

    /// Hands on the picture in progress, and each other that the review finds between it and `limit`.
    fn end_pictures(&mut self, limit: Limit) {
        while let Some(picture) = self.state.picture() {
            let reviewed = picture.review(&self.map, limit);
            if let Some(mut next) = self.hand_on(reviewed, limit) {
                next.settle(&self.map, self.headers.as_ref(), self.earliest_ms());
                self.follow(next);
            }
        }
    }

    /// Ends the picture in progress as `reviewed` has it, and returns the lines of the next, if the review found one.
    fn hand_on(&mut self, mut reviewed: ReviewResult, limit: Limit) -> Option<Track> {
        let next = reviewed.next_picture.take();
        (self.state, self.not_before_ms) = (State::Searching, reviewed.claimed_until_ms());
        let verdict = proof::check_whole(&self.map, &self.audio, &reviewed);
        let marked = in_progress::marked_audio(reviewed, &self.map, &mut self.audio, limit);
        self.events.push(match verdict {
            Ok(()) => LiveEvent::End(marked),
            Err(objection) => {
                tracing::debug!(mode = marked.mode.slug(), "withdrew a picture: {objection}");
                LiveEvent::Withdrawal(marked.audio)
            }
        });
        next
    }
}

#[cfg(test)]
mod tests {
    use super::testing::{mode, received, samples, sync_ms};
    use super::*;
    use crate::simulate::Transmission;

    #[test]
    fn a_picture_is_captured_whole_however_its_audio_is_cut() {
        let sent = Transmission::new(mode("bw8"));
        let audio = received(&sent, 11_000, 10.0);
        let [first, second] = [97, 50_000].map(|samples| {
            let mut listener = Listener::new(Search { hint: None, headers: true, preview: None });
            let mut events: Vec<LiveEvent> = audio.chunks(samples).flat_map(|chunk| listener.feed(chunk)).collect();
            events.extend(listener.finish(11_000.0, 11_000.0));
            let [LiveEvent::Start(_), LiveEvent::End(marked)] = &events[..] else { panic!("it is not one picture") };
            marked.marks.iter().map(|mark| mark.at_ms).collect::<Vec<_>>()
        });
        assert_eq!((first.len(), &first), (120, &second));
        assert!((0..120).all(|line| (first[line] - sync_ms(&sent, line)).abs() < 1.0), "{first:?}");
    }

    #[test]
    fn a_header_from_before_the_input_ended_announces_nothing_after_it() {
        for slug in ["robot36", "bw8", "pd50", "martin2"] {
            let sent = Transmission::new(mode(slug));
            let (audio, line_ms) = (received(&sent, 9000, 20.0), sent.mode.line_ms().round() as usize);
            let header_end_ms = sync_ms(&sent, 0) as usize;
            for (stopped_ms, flush_ms) in
                (header_end_ms - 200..header_end_ms + 500).step_by(50).flat_map(|ms| [(ms, 0), (ms, 800)])
            {
                let mut listener = Listener::new(Search { hint: None, headers: true, preview: None });
                listener.feed(&[&audio[..samples(stopped_ms)], &vec![0.0; samples(flush_ms)]].concat());
                listener.finish(stopped_ms as f64, (stopped_ms + flush_ms) as f64);
                // Whole lines go unheard, so the rest keep step with the header but are not where it puts them.
                let events = listener.feed(&audio[samples(stopped_ms + flush_ms + 2 * line_ms)..]);
                let Some(LiveEvent::Start(start)) = events.first() else { panic!("no {slug} after {stopped_ms} ms") };
                assert_eq!(start.found_by, FoundBy::Rhythm, "{slug}, stopped at {stopped_ms} ms for {flush_ms} ms");
            }
        }
    }
}
