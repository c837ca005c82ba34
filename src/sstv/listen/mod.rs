//! Finds pictures in a stream of audio, and follows each to its end.
//!
//! A [`header`] or a [`rhythm`] starts a [`track`], which is one of the [`candidates`] until it has given
//! [`proof`]. It then becomes the picture in progress, and ends any picture before it.

mod avt;
mod candidates;
mod header;
mod in_progress;
mod line_clock;
mod presence;
mod preview;
mod proof;
mod pulse;
mod rhythm;
mod track;

use std::ops::Range;

use super::mode::Band;
use super::tone_map::ToneMap;
use super::{Capture, FoundBy, Levels, Mode, Rows, SAMPLES_PER_MS, Start};
use crate::dsp::{History, mean};
use candidates::Candidates;
use header::HeaderDetector;
use in_progress::{InProgress, TIMEOUT_MS};
use pulse::HIT;
use rhythm::RhythmDetector;
use track::Track;

/// Decisions are taken once for each 40 ms of audio, however the audio is cut.
const STEP_SAMPLES: i64 = 480;
/// How far back a picture that is found late can be recovered.
const LOOK_BACK_MS: f64 = TIMEOUT_MS + 2000.0;
/// A rhythm is followed once it has this total, and mends a picture's timing after a short gap with less.
const FOLLOW_TOTAL: f32 = 6.0 * HIT;
/// A picture in another mode, or with no header, displaces one in progress only when that has been gone this long.
/// Until then it may be another station, talking over the first.
const YIELD_MS: f64 = 20_000.0;
/// Two stations can both be heard for this long as one gives way to the other.
const OVERLAP_MS: f64 = 4000.0;
/// How long the audio still counts as SSTV after it last sounded so. It bridges a header's low tones.
const TONES_HOLD_MS: i64 = 1000;

/// A sync pulse at the very start of the input may be placed this much before it.
const EDGE_MS: f64 = 3.0;

/// The detectors look this far behind the moment that they judge.
const MARGIN_MS: f64 = 1000.0;

/// What to listen for.
#[derive(Clone, Copy)]
pub(crate) struct Search {
    /// The only mode to look for where there is no header.
    pub hint: Option<&'static Mode>,
    pub headers: bool,
    /// The scale to draw previews on, or `None` for no previews.
    pub preview: Option<Levels>,
}

pub(crate) enum Heard {
    Start(Start),
    Rows(Rows),
    End(Capture),
}

pub(crate) struct Listener {
    search: Search,
    audio: History<f32>,
    mapped_samples: i64,
    map: ToneMap,
    headers: Option<HeaderDetector>,
    rhythm: RhythmDetector,
    candidates: Candidates,
    picture: Option<InProgress>,
    /// A proved picture that waits for the one in progress to yield.
    rival: Option<Track>,
    /// What lies before this belongs to an earlier picture or an earlier input.
    floor_ms: f64,
    input_start_ms: f64,
    /// The latest stretch with no digital silence in it. A radio with no carrier gives nothing else.
    sound_ms: Range<f64>,
    last_tones_ms: Option<i64>,
}

impl Listener {
    pub fn new(search: Search) -> Self {
        Self {
            search,
            audio: History::new(),
            mapped_samples: 0,
            map: ToneMap::new(),
            headers: search.headers.then(HeaderDetector::new),
            rhythm: RhythmDetector::new(Mode::all().iter().filter(|mode| search.hint.is_none_or(|hint| hint == *mode))),
            candidates: Candidates::default(),
            picture: None,
            rival: None,
            floor_ms: -EDGE_MS,
            input_start_ms: 0.0,
            sound_ms: 0.0..0.0,
            last_tones_ms: None,
        }
    }

    pub fn feed(&mut self, mut audio: &[f32]) -> Vec<Heard> {
        let mut heard = Vec::new();
        while !audio.is_empty() {
            let (now, later) =
                audio.split_at(audio.len().min((self.mapped_samples + STEP_SAMPLES - self.audio.end()) as usize));
            self.audio.extend(now.iter().copied());
            audio = later;
            if self.audio.end() == self.mapped_samples + STEP_SAMPLES {
                self.step(false, &mut heard);
            }
        }
        heard
    }

    /// Ends the picture in progress, in an input that stopped at `stopped_ms`. The silence since then flushed the
    /// caller's filters, and any new input starts at `resumes_ms`.
    pub fn finish(&mut self, stopped_ms: f64, resumes_ms: f64) -> Vec<Heard> {
        let mut heard = Vec::new();
        self.step(true, &mut heard);
        if let Some(rival) = self.rival.take() {
            self.start_picture(rival, &mut heard);
        }
        self.end_picture(Some(stopped_ms), &mut heard);
        (self.candidates, self.last_tones_ms) = (Candidates::default(), None);
        (self.floor_ms, self.input_start_ms) = (resumes_ms - EDGE_MS, resumes_ms);
        heard
    }

    pub fn is_receiving(&self) -> bool {
        self.picture.is_some()
    }

    /// Whether the audio sounds like SSTV, though no picture may be proved yet.
    pub fn hears_tones(&self) -> bool {
        self.last_tones_ms.is_some_and(|ms| self.map.span_ms().end - ms < TONES_HOLD_MS)
    }

    /// The audio that is kept, and its place in the stream.
    pub fn audio(&self) -> &History<f32> {
        &self.audio
    }

    fn now_ms(&self) -> f64 {
        self.map.span_ms().end as f64
    }

    fn step(&mut self, to_the_end: bool, heard: &mut Vec<Heard>) {
        let (fresh, fresh_from_ms) = (self.audio.get(self.mapped_samples..self.audio.end()), self.now_ms());
        self.map.extend(fresh);
        if fresh.iter().any(|&sample| sample != 0.0) {
            self.sound_ms =
                if self.sound_ms.end < fresh_from_ms { fresh_from_ms } else { self.sound_ms.start }..self.now_ms();
        }
        self.mapped_samples = self.audio.end();
        for track in self.picture.iter_mut().map(|picture| &mut picture.track).chain(&mut self.rival) {
            track.follow(&self.map, to_the_end);
        }
        self.listen_for_header();
        self.listen_for_rhythm();
        if let Some(track) = self.candidates.follow(&self.map, &self.audio, to_the_end) {
            self.candidates = Candidates::default();
            self.admit(track, heard);
        }
        self.judge_rival(heard);
        heard.extend(
            self.picture.as_mut().and_then(|picture| picture.new_rows(&self.map, &self.audio)).map(Heard::Rows),
        );
        if self.picture.as_ref().is_some_and(|picture| picture.is_over(self.now_ms())) && !self.carry_on(heard) {
            self.end_picture(None, heard);
        }
        if self.picture.is_none() && self.sounds_like_sstv() {
            self.last_tones_ms = Some(self.map.span_ms().end);
        }

        self.forget();
    }

    /// Lets go of what no picture can need: all but the look-back, and that too if it is silence or is spoken for.
    fn forget(&mut self) {
        let is_all_silence = self.sound_ms.end < self.map.span_ms().start as f64;
        let useful_from_ms = match self.picture {
            Some(_) => f64::MIN,
            None if is_all_silence => self.now_ms(),
            None => self.floor_ms.min(self.now_ms()),
        };
        let oldest_ms = (self.now_ms() - LOOK_BACK_MS).max(useful_from_ms - MARGIN_MS);
        self.map.release_before(oldest_ms as i64);
        let oldest_ms =
            self.picture.as_ref().map_or(oldest_ms - MARGIN_MS, |picture| oldest_ms.min(picture.kept_from_ms()));
        self.audio.release_before((oldest_ms * SAMPLES_PER_MS) as i64);
    }

    fn listen_for_header(&mut self) {
        let track = self.picture.as_ref().map(|picture| &picture.track);
        let tracks = track.into_iter().chain(&self.rival);
        // While a real header is on the air, the picture in progress has no syncs.
        let is_taken = |code_ms: f64| {
            code_ms < self.floor_ms || tracks.clone().any(|track| track.was_on_air(code_ms - 280.0..code_ms + 260.0))
        };
        let Some(header) = self.headers.as_mut().and_then(|headers| headers.detect(&self.map, is_taken)) else {
            return;
        };
        // A picture in a quick mode can be proved, and its header found, before the detector has come to it.
        if track.and_then(|track| track.header).is_none_or(|own| header.end_ms > own.end_ms + 100.0) {
            self.candidates.announce(header);
        }
    }

    fn listen_for_rhythm(&mut self) {
        let is_silent = self.sound_ms.end < self.now_ms();
        if is_silent || self.rival.as_ref().is_some_and(|rival| rival.is_locked() && !rival.is_full()) {
            return;
        }
        let mut from_ms = self.floor_ms.max(self.map.span_ms().start as f64).max(self.sound_ms.start - MARGIN_MS);
        if let Some(InProgress { track, .. }) = &self.picture {
            if track.is_locked() && !track.is_full() {
                return;
            }
            from_ms = from_ms.max(self.now_ms() - 5.0 * track.period_ms());
        }
        for beat in self.rhythm.detect(&self.map, from_ms as i64) {
            let floor_ms = self.floor_for_new_track();
            let sure = beat.total >= FOLLOW_TOTAL;
            if let Some(picture) = self.picture.as_mut().filter(|picture| picture.could_own(beat)) {
                if !self.candidates.awaits_lines_after_header() {
                    picture.mend_timing(&self.map, beat, sure, floor_ms);
                }
            } else if sure && self.candidates.has_room_for(beat) {
                let found_by = if self.search.hint.is_some() { FoundBy::Hint } else { FoundBy::Rhythm };
                self.candidates.add(Track::from_beat(&self.map, beat, floor_ms, found_by));
            }
        }
    }

    fn floor_for_new_track(&self) -> f64 {
        let claimed_ms = self.picture.as_ref().map_or(self.floor_ms, InProgress::claimed_until_ms);
        claimed_ms.max(self.map.span_ms().start as f64 - EDGE_MS)
    }

    /// Starts a proved picture, or makes it wait. Only a header in the same rhythm shows at once that the picture
    /// in progress is over, since that would otherwise take the new lines for its own.
    fn admit(&mut self, track: Track, heard: &mut Vec<Heard>) {
        if let Some(mut rival) = self.rival.take_if(|_| track.header.is_some()) {
            rival.cut_at(track.began_ms());
            self.start_picture(rival, heard);
        }
        let must_wait =
            |current: &Track| !current.is_full() && (track.header.is_none() || !current.mode.has_rhythm_of(track.mode));
        if self.picture.as_ref().is_some_and(|picture| must_wait(&picture.track)) {
            self.rival.get_or_insert(track);
        } else if track.header.is_some() || !self.carry_on(heard) {
            self.start_picture(track, heard);
        }
    }

    /// The rival is dropped if the picture in progress comes back, and takes over if it does not.
    fn judge_rival(&mut self, heard: &mut Vec<Heard>) {
        let Some(rival) = self.rival.take() else { return };
        let own_pulse_ms = |picture: &InProgress| picture.last_pulse_ms(|at_ms| !rival.has_pulse_at(at_ms));
        let gone_since_ms = self.picture.as_ref().map_or(f64::MIN, own_pulse_ms);
        let is_back = gone_since_ms > rival.began_ms() + OVERLAP_MS;
        if self.now_ms() > gone_since_ms + YIELD_MS || (rival.is_full() && !is_back) {
            self.start_picture(rival, heard);
        } else if !is_back {
            self.rival = Some(rival);
        }
    }

    /// Deals with pulses that run on past a picture's last line, and returns whether there were any to deal with.
    /// Either the mode has a longer twin, or the last jump was not lost samples but another transmission.
    fn carry_on(&mut self, heard: &mut Vec<Heard>) -> bool {
        let overruns = |picture: &&mut InProgress| picture.track.is_full() && picture.track.overruns(&self.map);
        let Some(picture) = self.picture.as_mut().filter(overruns) else { return false };
        let Some(later) = picture.track.split_at_jump(&self.map) else { return picture.lengthen() };
        picture.track.cut_at(later.began_ms());
        self.start_picture(later, heard);
        true
    }

    fn start_picture(&mut self, mut track: Track, heard: &mut Vec<Heard>) {
        track.settle(&self.map, self.headers.as_ref(), self.floor_for_new_track());
        let Some(lines_ms) = track.heard_ms() else { return };
        if let Some(picture) = &mut self.picture {
            picture.track.cut_at(track.began_ms());
        }
        self.end_picture(None, heard);
        heard.push(Heard::Start(Start {
            mode: track.mode,
            found_by: track.found_by,
            start_seconds: lines_ms.start / 1000.0,
        }));
        self.picture = Some(InProgress::new(track, self.search.preview, self.input_start_ms));
    }

    fn end_picture(&mut self, stopped_ms: Option<f64>, heard: &mut Vec<Heard>) {
        if let Some(picture) = self.picture.take() {
            self.floor_ms = picture.claimed_until_ms();
            heard.push(Heard::End(picture.into_capture(&self.map, &mut self.audio, stopped_ms)));
        }
    }

    /// SSTV is one tone at a time, among the picture tones. Speech lies lower, and packets are never one tone.
    fn sounds_like_sstv(&self) -> bool {
        const WINDOW_MS: i64 = 320;
        const PIECE_MS: i64 = 4;
        let end_ms = self.map.span_ms().end;
        let (share, in_noise) = self.map.picture_share(end_ms - WINDOW_MS..end_ms, Band::WIDE, 0.0);
        let pieces = (end_ms - WINDOW_MS..end_ms).step_by(4 * PIECE_MS as usize);
        let purity = || mean(pieces.map(|start| self.map.purest(start..start + PIECE_MS, 1400.0..2400.0)));
        share > (1.0 + in_noise) / 2.0 - 0.05 && purity() > 0.45
    }
}
