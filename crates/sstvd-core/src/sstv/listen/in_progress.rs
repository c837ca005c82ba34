//! The picture that is being received: keeping up with its lines, and knowing when to ask whether it is over.

use super::header::{Announcement, HeaderDetector};
use super::preview::Preview;
use super::proof;
use super::review::{self, Limit, Onset, ReviewInput, ReviewResult};
use super::rhythm::{RhythmDetector, RhythmMatch};
use super::track::{CLAIMED_PERIODS, TIMEOUT_MS, Track};
use crate::dsp::History;
use crate::sstv::marked_audio::Mark;
use crate::sstv::tone_map::ToneMap;
use crate::sstv::{FoundBy, Levels, MarkedAudio, Mode, Rows, SAMPLES_PER_MS, callsign};

/// The audio kept before a picture's header, for the tones that wake a transmitter.
const LEAD_MS: f64 = 2000.0;
/// Up to this long after a picture's last pulse, a faint rhythm at a new phase is enough to take it up again.
const SHORT_GAP_MS: f64 = 10_000.0;
/// The tuning drifts no further than this in a short gap.
const SHORT_GAP_DRIFT_HZ: f32 = 110.0;
/// No other sender begins this soon after a picture's last pulse.
const PROMPT_MS: f64 = 1000.0;
/// A dark stripe in a picture looks like a pulse at least this far above the sync tone.
const STRIPE_HZ: f32 = 200.0;
/// When lock is lost, the search for the new phase goes back this many lines.
pub(super) const RETRACE_LINES: f64 = 5.0;
/// A picture that the review finds unfinished is reviewed again after this long.
const REVIEW_INTERVAL_MS: f64 = 4000.0;
/// A picture's start was recorded if the input had already run for this many lines, and this long on top. Any sooner,
/// and it may only have taken that long to notice a picture that was under way.
const START_MARGIN_LINES: f64 = 2.0;
const START_MARGIN_MS: f64 = 500.0;
/// This many pulses in a row show that a picture is on the air. Another mode's can fall on one or two of its places by
/// chance.
const CLAIM_LINES: usize = 3;

/// What a picture's lines are doing.
enum Progress {
    /// Its pulses come where they are due.
    Following,
    /// They do not. Its clock runs on, and the detector seeks its rhythm at every other phase.
    Coasting(Box<RhythmDetector>),
    /// Its last line is past, and a call sign may follow.
    Closing,
}

/// What a newly proved track is to the picture in progress.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Relation {
    /// The picture must be over: its last line is past, or the track has its rhythm and a header of its own.
    Successor,
    /// It has the picture's rhythm, and no header. The review decides whose lines they are.
    Continuation,
    /// Anything else: a new picture, or a station that talks over this one.
    Rival,
}

/// When the input started or last resumed.
#[derive(Clone, Copy, Default)]
pub(super) struct InputStart {
    pub ms: f64,
    /// How long before that it had last been heard, if it had no signal then.
    pub away_ms: Option<f64>,
}

pub(super) struct InProgress {
    pub track: Track,
    /// What lies before this is not the picture's.
    pub not_before_ms: f64,
    /// The track's header, or else one that came before it and that a loss of samples may have parted from it.
    header: Option<Announcement>,
    progress: Progress,
    preview: Option<Preview>,
    onset: Onset,
    next_review_ms: f64,
}

impl InProgress {
    pub fn new(
        track: Track,
        headers: Option<&HeaderDetector>,
        preview: Option<Levels>,
        not_before_ms: f64,
        input: InputStart,
    ) -> Self {
        let first = track.marks[0];
        let since_start_ms = track.began_ms() - input.ms;
        let onset = match input.away_ms {
            _ if since_start_ms > START_MARGIN_LINES * track.period_ms() + START_MARGIN_MS => Onset::Recorded,
            Some(away_ms) => Onset::WithinMs((away_ms + since_start_ms - track.mode.header.ms()).max(0.0)),
            None => Onset::Unknown,
        };
        Self {
            not_before_ms: track.header.map_or(not_before_ms, |_| track.began_ms()),
            header: track
                .header
                .or_else(|| headers?.latest_for(track.mode, first.offset_hz, not_before_ms..first.at_ms)),
            progress: Progress::Following,
            preview: preview.map(|levels| Preview::new(track.mode, levels)),
            onset,
            next_review_ms: f64::MIN,
            track,
        }
    }

    /// Follows the lines as far as the map allows, at their old phase or at a new one.
    pub fn follow(&mut self, map: &ToneMap, audio: &History<f32>, to_the_end: bool) {
        self.track.follow(map, to_the_end);
        self.update_progress();
        if let Progress::Coasting(detector) = &mut self.progress {
            let from_ms = map.span_ms().end - (RETRACE_LINES * self.track.period_ms()) as i64;
            if let Some(rhythm) = detector.detect(map, from_ms).pop() {
                self.reacquire(map, audio, rhythm);
            }
        }
    }

    fn update_progress(&mut self) {
        let track = &self.track;
        let (progress, news) = match (&self.progress, track.is_full(), track.is_locked()) {
            (Progress::Following | Progress::Coasting(_), true, _) => (Progress::Closing, "the last line is past"),
            (Progress::Coasting(_) | Progress::Closing, false, true) => (Progress::Following, "the pulses are back"),
            (Progress::Following | Progress::Closing, false, false) => {
                let detector = RhythmDetector::for_period(track.mode, track.period_ms());
                (Progress::Coasting(Box::new(detector)), "the pulses are gone")
            }
            _ => return,
        };
        tracing::debug!(picture = track.mode.slug(), line = track.first_line + track.marks.len(), "{news}");
        self.progress = progress;
    }

    /// Whether it is time to review the picture: any call sign after its last line is past, or its signal has timed
    /// out.
    pub fn is_wait_over(&self, now_ms: f64) -> bool {
        let track = &self.track;
        let until_ms = || match self.progress {
            Progress::Closing => track.line_start_ms(track.marks.len() - 1) + track.period_ms() + callsign::LONGEST_MS,
            Progress::Coasting(_) => self.claimed_until_ms() + TIMEOUT_MS,
            Progress::Following => f64::MAX,
        };
        now_ms > self.next_review_ms && now_ms > until_ms()
    }

    /// Whether lines of `mode` with no header could be this picture's. If so they are left to its own reacquisition or,
    /// once it is full, to its review.
    pub fn could_continue_with(&self, mode: &Mode, period_ms: f64) -> bool {
        self.track.keeps_time_with(mode, period_ms) || (self.track.is_full() && self.track.mode.has_rhythm_of(mode))
    }

    /// What a newly proved track is to this picture.
    pub fn relation_of(&self, other: &Track) -> Relation {
        let own = &self.track;
        let unrelated = if own.is_full() { Relation::Successor } else { Relation::Rival };
        match other.header {
            _ if !own.mode.has_rhythm_of(other.mode) => unrelated,
            Some(header) if !own.was_on_air(header.code_start_ms) => Relation::Successor,
            // A loss among a picture's first lines can give it a wrong period, so lines that follow at once are its own
            // whatever their period.
            _ if self.could_continue_with(other.mode, other.period_ms())
                || other.began_ms() < self.claimed_until_ms() + PROMPT_MS =>
            {
                Relation::Continuation
            }
            _ => unrelated,
        }
    }

    pub fn new_rows(&mut self, map: &ToneMap, audio: &History<f32>) -> Option<Rows> {
        self.preview.as_mut()?.draw(&self.track, map, audio)
    }

    /// A little after the last pulse that was heard. Later pulses may be another transmission's.
    pub fn claimed_until_ms(&self) -> f64 {
        self.last_heard().at_ms + self.track.period_ms() * CLAIMED_PERIODS
    }

    /// When the picture was last surely on the air, going only by the pulses that `is_own` lets it claim.
    pub fn last_pulse_ms(&self, is_own: impl Fn(f64) -> bool) -> f64 {
        let lines: Vec<_> = self.track.marks.iter().zip(self.track.heard()).collect();
        let is_claimed = |&(mark, heard): &(&Mark, bool)| heard && mark.score > 0.0 && is_own(mark.at_ms);
        lines
            .windows(CLAIM_LINES)
            .rfind(|lines| lines.iter().all(is_claimed))
            .map_or(self.track.began_ms(), |lines| lines[CLAIM_LINES - 1].0.at_ms)
    }

    /// Reviews all that has been heard since the picture could have begun.
    pub fn review(&self, map: &ToneMap, limit: Limit) -> ReviewResult {
        let Self { ref track, header, not_before_ms, onset, .. } = *self;
        review::review(&ReviewInput { map, track, header, not_before_ms, limit, onset })
    }

    /// Goes on with a picture that the review found unfinished, in the mode that it found.
    pub fn go_on(&mut self, mode: &'static Mode, now_ms: f64) {
        self.next_review_ms = now_ms + REVIEW_INTERVAL_MS;
        if mode.lines > self.track.mode.lines {
            self.track.mode = mode;
            self.preview = self.preview.as_ref().map(|preview| Preview::new(mode, preview.levels));
        }
    }

    fn last_heard(&self) -> Mark {
        self.track.marks[self.track.heard_range().map_or(0, |marks| marks.end - 1)]
    }

    /// Moves onto the picture's rhythm at a new phase, if the lines since the last pulse bear it out. A faint match is
    /// enough only soon after that pulse, and at much the same tuning.
    fn reacquire(&mut self, map: &ToneMap, audio: &History<f32>, rhythm: RhythmMatch) {
        let not_before_ms = self.claimed_until_ms();
        let offset_hz = self.last_heard().offset_hz;
        let is_in_tune = (rhythm.offset_hz - offset_hz).abs() < SHORT_GAP_DRIFT_HZ;
        // If the picture tones never left their band, then it is only the syncs that have gone.
        let is_stripe = rhythm.offset_hz > offset_hz + STRIPE_HZ
            && map.has_picture_tones(not_before_ms..rhythm.at_ms, self.track.mode.band, offset_hz);
        if is_stripe || !(rhythm.is_sure() || is_in_tune && rhythm.at_ms - not_before_ms < SHORT_GAP_MS) {
            return;
        }
        let mut later = Track::from_rhythm(map, rhythm, not_before_ms, FoundBy::Hint);
        later.follow(map, false);
        let seconds = rhythm.at_ms.round() / 1000.0;
        // At another tuning it could be another station, so it must give a new picture's proof.
        let verdict =
            if is_in_tune { proof::check_continuation(map, &later) } else { proof::check_picture(map, audio, &later) };
        if let Err(objection) = verdict {
            return tracing::trace!(
                seconds,
                offset_hz = rhythm.offset_hz,
                "passed over the picture's rhythm: {objection}"
            );
        }
        tracing::debug!(
            seconds,
            offset_hz = rhythm.offset_hz,
            score = rhythm.total.round(),
            "found the picture's rhythm again"
        );
        self.take_up(map, later);
    }

    /// Moves onto lines that go on from the last that was heard. After its last line they are left to the review.
    pub fn take_up(&mut self, map: &ToneMap, later: Track) {
        if self.track.is_full() {
            return;
        }
        let not_before_ms = self.claimed_until_ms();
        let first_moved = self.track.marks.partition_point(|mark| mark.at_ms <= not_before_ms);
        self.track.splice(map, later);
        self.preview.iter_mut().for_each(|preview| preview.rewind(first_moved));
        self.update_progress();
    }
}

/// How much audio before a picture's first line is kept with it.
pub(super) fn lead_ms(mode: &Mode) -> f64 {
    LEAD_MS + mode.header.ms()
}

/// Takes the audio of a reviewed picture out of `audio`, leaving what the next may need.
pub(super) fn marked_audio(
    reviewed: ReviewResult,
    map: &ToneMap,
    audio: &mut History<f32>,
    limit: Limit,
) -> MarkedAudio {
    let claimed_until_ms = reviewed.claimed_until_ms();
    let ReviewResult { mode, found_by, header, period_ms, first_line, marks, heard, jumps, .. } = reviewed;
    let (first, last) = (marks[0], marks[marks.len() - 1]);
    let start_ms = header.map_or(first.at_ms - mode.sync_start_ms(), |header| header.end_ms);
    let end_ms = last.at_ms - mode.sync_start_ms() + period_ms;
    let kept_until_ms = match limit {
        Limit::InputEnd(stopped_ms) => stopped_ms.min(end_ms + callsign::LONGEST_MS),
        _ => end_ms + callsign::LONGEST_MS,
    };
    let sample = |ms: f64| (ms * SAMPLES_PER_MS) as i64;
    MarkedAudio {
        mode,
        found_by,
        callsign: callsign::read(map, end_ms, last.offset_hz, period_ms / mode.line_ms()),
        audio: audio
            .take(sample(start_ms - lead_ms(mode))..sample(kept_until_ms), sample(claimed_until_ms - 2.0 * LEAD_MS)),
        weights: None,
        noise_colour: None,
        is_settled: false,
        period_ms,
        header_offset_hz: header.map(|header| header.fine_offset_hz(map)),
        first_line,
        marks,
        heard,
        jumps,
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, received, samples, sync_ms, true_marks};

    #[test]
    fn lock_is_lost_with_some_samples_and_regained_with_the_lines_still_counted() {
        let sent = Transmission::new(mode("robot36"));
        let mut audio = received(&sent, 8000, 15.0);
        audio.drain(samples(4950)..samples(4950 + 68));
        let track = Track::from_marks(sent.mode, true_marks(&sent, 0..10), 150.0, FoundBy::Rhythm).unwrap();
        let (mut picture, mut map, mut is_coasting) =
            (InProgress::new(track, None, None, 0.0, InputStart::default()), ToneMap::new(), Vec::new());
        for step in audio.chunks(samples(40)) {
            map.extend(step);
            picture.follow(&map, &History::new(), false);
            is_coasting.push(matches!(picture.progress, Progress::Coasting(_)));
        }
        is_coasting.dedup();
        assert_eq!(is_coasting, [false, true, false]);
        assert!((picture.track.marks[35].at_ms - (sync_ms(&sent, 35) - 68.0)).abs() < 1.0);
    }
}
