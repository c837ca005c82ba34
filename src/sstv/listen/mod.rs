//! Finds pictures in a stream of audio, and follows each to its end.
//!
//! A [`header`] or a [`rhythm`] starts a [`track`], which is one of the [`candidates`] until it has given
//! [`proof`]. It then becomes the picture in progress, and ends any picture before it.

mod avt;
mod candidates;
mod header;
mod line_clock;
mod presence;
mod preview;
mod proof;
mod pulse;
mod rhythm;
mod track;

use super::mode::Band;
use super::tone_map::ToneMap;
use super::{Capture, FoundBy, Levels, Mode, Rows, SAMPLES_PER_MS, Start, callsign};
use crate::dsp::{History, mean};
use candidates::Candidates;
use header::HeaderDetector;
use preview::Preview;
use pulse::HIT;
use rhythm::{Beat, RhythmDetector};
use track::Track;

/// Decisions are taken once for each 40 ms of audio, however the audio is cut.
const STEP_SAMPLES: i64 = 480;
/// A picture ends when its signal has been gone this long. The ISS pauses for twice as long between pictures.
const TIMEOUT_MS: f64 = 60_000.0;
/// How far back a picture that is found late can be recovered.
const LOOK_BACK_MS: f64 = TIMEOUT_MS + 2000.0;
/// The audio kept before a picture, so that its header and the tones before that are in it.
const LEAD_MS: f64 = 2000.0;
/// A rhythm is followed once it has this total, and mends a picture's timing after a short gap with less.
const FOLLOW_TOTAL: f32 = 6.0 * HIT;
/// Up to this long after a picture's last pulse, the same rhythm at a new phase is still the same picture.
const SHORT_GAP_MS: f64 = 10_000.0;
/// A picture with no header displaces one in progress only when that has been gone this long. Until then it may
/// be another station, talking over the first.
const YIELD_MS: f64 = 20_000.0;
/// When a picture turns out to have been overrun by another, what came before is kept if it has this share of
/// its lines.
const LEAST_STUB: f64 = 1.0 / 3.0;
/// How long the audio still counts as SSTV after it last sounded so. It bridges a header's low tones.
const TONES_HOLD_MS: i64 = 1000;

/// A sync pulse at the very start of the input may be placed this much before it.
const EDGE_MS: f64 = 3.0;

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

struct InProgress {
    track: Track,
    preview: Option<Preview>,
    /// Whether the input was already running when its lines began.
    began_in_earshot: bool,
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
        self.map.extend(self.audio.get(self.mapped_samples..self.audio.end()));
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
        if let Some(InProgress { track, preview: Some(preview), .. }) = &mut self.picture {
            heard.extend(preview.draw(track, &self.map, &self.audio).map(Heard::Rows));
        }
        if self.picture.as_ref().is_some_and(|picture| self.is_over(&picture.track)) && !self.carry_on(heard) {
            self.end_picture(None, heard);
        }
        if self.sounds_like_sstv() {
            self.last_tones_ms = Some(self.map.span_ms().end);
        }

        let oldest_ms = self.now_ms() - LOOK_BACK_MS;
        self.map.release_before(oldest_ms as i64);
        let oldest_ms = self.picture.as_ref().map_or(oldest_ms, |picture| oldest_ms.min(kept_from_ms(&picture.track)));
        self.audio.release_before((oldest_ms * SAMPLES_PER_MS) as i64);
    }

    fn listen_for_header(&mut self) {
        let Some(header) = self.headers.as_mut().and_then(|headers| headers.detect(&self.map)) else { return };
        // While a real header is on the air, the picture in progress has no syncs.
        let is_false = self.picture.as_ref().is_some_and(|InProgress { track, .. }| {
            let during = track
                .marks
                .iter()
                .filter(|mark| (header.code_start_ms - 280.0..header.end_ms - 40.0).contains(&mark.at_ms));
            let is_its_own = track.header.is_some_and(|own| (own.end_ms - header.end_ms).abs() < 100.0);
            is_its_own || mean(during.map(|mark| mark.score)) > HIT / 2.0
        });
        if !is_false && header.code_start_ms > self.floor_ms {
            self.candidates.announce(header);
        }
    }

    fn listen_for_rhythm(&mut self) {
        if self.rival.as_ref().is_some_and(|rival| rival.is_locked() && !rival.is_full()) {
            return;
        }
        let mut from_ms = self.floor_ms.max(self.map.span_ms().start as f64);
        if let Some(InProgress { track, .. }) = &self.picture {
            if track.is_locked() && !track.is_full() {
                return;
            }
            from_ms = from_ms.max(self.now_ms() - 5.0 * track.period_ms());
        }
        for beat in self.rhythm.detect(&self.map, from_ms as i64) {
            let floor_ms = self.floor_for_new_track();
            if self.mend_timing(beat)
                || beat.total < FOLLOW_TOTAL
                || self.candidates.iter().any(|track| track.explains(beat))
            {
                continue;
            }
            let found_by = if self.search.hint.is_some() { FoundBy::Hint } else { FoundBy::Rhythm };
            self.candidates.add(Track::from_beat(&self.map, beat, floor_ms, found_by));
        }
    }

    fn floor_for_new_track(&self) -> f64 {
        let last_heard = self.picture.as_ref().and_then(|InProgress { track, .. }| {
            Some(track.marks[track.heard_range()?.end - 1].at_ms + track.period_ms() / 4.0)
        });
        last_heard.unwrap_or(f64::NEG_INFINITY).max(self.floor_ms).max(self.map.span_ms().start as f64 - EDGE_MS)
    }

    /// Moves the picture in progress onto `beat`, if that is its own rhythm at a new phase. Returns whether
    /// the beat is accounted for.
    fn mend_timing(&mut self, beat: Beat) -> bool {
        let floor_ms = self.floor_for_new_track();
        let Some(InProgress { track, preview, .. }) = &mut self.picture else { return false };
        let is_soon = beat.at_ms - floor_ms < SHORT_GAP_MS;
        let could_be_its_own = track.mode.has_rhythm_of(beat.mode)
            && !track.is_full()
            && (is_soon || track.header.is_some() || track.explains(beat));
        if !could_be_its_own {
            return false;
        }
        let drift_hz = track.marks.last().map_or(0.0, |mark| (mark.offset_hz - beat.offset_hz).abs());
        if self.candidates.awaits_lines_after_header() || (beat.total < FOLLOW_TOTAL && (!is_soon || drift_hz > 110.0))
        {
            return true;
        }
        let mut later = Track::from_beat(&self.map, Beat { mode: track.mode, ..beat }, floor_ms, track.found_by);
        later.follow(&self.map, false);
        if proof::is_continuation(&self.map, &later) {
            let first_moved = track.marks.iter().position(|mark| mark.at_ms > floor_ms).unwrap_or(0);
            track.splice(&self.map, later);
            preview.iter_mut().for_each(|preview| preview.rewind(first_moved));
        }
        true
    }

    fn admit(&mut self, track: Track, heard: &mut Vec<Heard>) {
        if track.header.is_none() && self.picture.as_ref().is_some_and(|picture| !picture.track.is_full()) {
            self.rival.get_or_insert(track);
            return;
        }
        if track.header.is_none() && self.carry_on(heard) {
            return;
        }
        if let Some(mut rival) = self.rival.take() {
            rival.cut_at(track.began_ms());
            self.start_picture(rival, heard);
        }
        self.start_picture(track, heard);
    }

    /// The rival is dropped if the picture in progress comes back, and takes over if it does not.
    fn judge_rival(&mut self, heard: &mut Vec<Heard>) {
        let Some(rival) = self.rival.take() else { return };
        let gone_since_ms = self
            .picture
            .as_ref()
            .and_then(|picture| picture.track.heard_ms())
            .map_or(f64::MIN, |lines_ms| lines_ms.end);
        let is_back = rival.heard_ms().is_none_or(|lines_ms| gone_since_ms > lines_ms.start + 3000.0);
        if self.now_ms() > gone_since_ms + YIELD_MS || (rival.is_full() && !is_back) {
            self.start_picture(rival, heard);
        } else if !is_back {
            self.rival = Some(rival);
        }
    }

    /// Deals with pulses that run on past a picture's last line, and returns whether there were any to deal with.
    /// Either the mode has a longer twin, or the last jump was not lost samples but another transmission.
    fn carry_on(&mut self, heard: &mut Vec<Heard>) -> bool {
        let Some(InProgress { track, preview, .. }) = &mut self.picture else { return false };
        if !track.is_full() || !track.overruns(&self.map) {
            return false;
        }
        if let Some(mut later) = track.split_at_jump() {
            if track.heard().iter().filter(|&&heard| heard).count() as f64 >= LEAST_STUB * track.mode.lines as f64 {
                self.start_picture(later, heard);
                return true;
            }
            later.settle(&self.map, self.headers.as_ref(), later.began_ms() - track.period_ms());
            *track = later;
        } else if let Some(twin) =
            Mode::all().iter().find(|twin| twin.has_rhythm_of(track.mode) && twin.lines > track.mode.lines)
        {
            track.mode = twin;
        } else {
            return false;
        }
        *preview = self.search.preview.map(|levels| Preview::new(track, levels));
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
        self.picture = Some(InProgress {
            preview: self.search.preview.map(|levels| Preview::new(&track, levels)),
            began_in_earshot: lines_ms.start > self.input_start_ms + 2.0 * track.period_ms() + 500.0,
            track,
        });
    }

    fn is_over(&self, track: &Track) -> bool {
        if track.is_full() {
            return self.now_ms()
                > track.line_start_ms(track.marks.len() - 1) + track.period_ms() + callsign::LONGEST_MS;
        }
        !track.is_locked() && track.heard_ms().is_none_or(|lines_ms| self.now_ms() > lines_ms.end + TIMEOUT_MS)
    }

    /// `stopped_ms` is when the input stopped, if that is why the picture ends.
    fn end_picture(&mut self, stopped_ms: Option<f64>, heard: &mut Vec<Heard>) {
        let Some(InProgress { track, began_in_earshot, .. }) = self.picture.take() else { return };
        let marks = track.heard_range().unwrap_or(0..track.marks.len());
        let last = track.marks[marks.end - 1];
        let end_ms = track.line_start_ms(marks.end - 1) + track.period_ms();
        let was_cut_off = stopped_ms.is_some_and(|stopped_ms| stopped_ms < end_ms + 30.0);
        let (mode, first_line) = track.placement(&marks, was_cut_off && began_in_earshot);
        let samples = (kept_from_ms(&track) * SAMPLES_PER_MS) as i64
            ..((end_ms + callsign::LONGEST_MS).min(stopped_ms.unwrap_or(f64::MAX)) * SAMPLES_PER_MS) as i64;
        self.floor_ms = last.at_ms + track.period_ms() / 4.0;
        heard.push(Heard::End(Capture {
            mode,
            found_by: track.found_by,
            callsign: callsign::read(&self.map, end_ms, last.offset_hz, track.period_ms() / mode.line_ms()),
            audio: self.audio.excerpt(samples),
            first_line: first_line + marks.start,
            heard: track.heard()[marks.clone()].to_vec(),
            marks: track.marks[marks].to_vec(),
        }));
    }

    /// SSTV is one tone at a time, among the picture tones. Speech lies lower, and packets are never one tone.
    fn sounds_like_sstv(&self) -> bool {
        const WINDOW_MS: i64 = 320;
        const PIECE_MS: i64 = 4;
        let end_ms = self.map.span_ms().end;
        let (share, in_noise) = self.map.picture_share(end_ms - WINDOW_MS..end_ms, Band::WIDE, 0.0);
        let pieces = (end_ms - WINDOW_MS..end_ms).step_by(4 * PIECE_MS as usize);
        let purity = || mean(pieces.map(|start| self.map.purest(start..start + PIECE_MS, 1400.0..2400.0)));
        self.candidates.iter().any(Track::is_locked) || (share > (1.0 + in_noise) / 2.0 - 0.05 && purity() > 0.45)
    }
}

fn kept_from_ms(track: &Track) -> f64 {
    track.line_start_ms(0) - LEAD_MS - track.mode.header.ms()
}
