//! The tracks that may yet prove to be pictures.

use super::avt;
use super::header::Announcement;
use super::presence::latest_run;
use super::proof::{self, Objection};
use super::pulse::{CLEAR_SCORE, total_score};
use super::rhythm::RhythmMatch;
use super::track::Track;
use crate::dsp::{History, argmax};
use crate::sstv::tone_map::ToneMap;

/// One picture matches several rhythms, at multiples of its period. This bounds the work of following them.
const MOST_CANDIDATES: usize = 16;
/// A track is dropped once this many of its latest lines add up to nothing. If its picture is there after all,
/// the rhythm detector finds it, and its header too.
const PATIENCE_LINES: usize = 10;
/// No more failed proofs than this are held against a candidate, so that a picture that began under something else is
/// soon taken up.
const MOST_FAILURES: usize = 12;
/// The clock errors that are tried after a header. A line clock pulls in from half the distance between two.
const CLOCK_ERRORS: [f64; 7] = [0.0, -0.006, 0.006, -0.012, 0.012, -0.018, 0.018];
/// Nearly every sender has a crystal, so its pulses must fit a poor clock better by this log-likelihood.
const POOR_CLOCK_COST: f32 = 4.0;

#[derive(Default)]
pub(super) struct Candidates {
    candidates: Vec<Candidate>,
    /// A VIS of AVT, whose countdown has yet to end.
    countdown: Option<Announcement>,
}

/// One suspected picture.
struct Candidate {
    /// Its lines at each line period that is tried, with the likeliest period first.
    tracks: Vec<Track>,
    /// What was last found against it, so that each objection is logged once.
    objection: Objection,
    /// By how many its failed proofs outnumber those that it has passed since. Each new line is another try, and with
    /// enough tries anything would pass once.
    failures: usize,
}

impl Candidates {
    /// Starts a candidate from a header, with a bank of line clocks.
    ///
    /// A header starts a new transmission, so tracks that still wait for lines are dropped, or they would take its
    /// lines for their own. Those that are locked or have another sync tone are kept, since a picture can mimic a
    /// header.
    pub fn announce(&mut self, header: Announcement) {
        let survives = |track: &Track| track.is_locked() || track.mode.band != header.mode.band;
        self.candidates.retain(|candidate| candidate.tracks.iter().any(survives));
        self.candidates.truncate(MOST_CANDIDATES - 1);
        let with_clock = |error: f64| Track::after_header(header, header.mode.line_ms() * (1.0 + error));
        match header.mode.sync() {
            Some(_) => self.push(CLOCK_ERRORS.map(with_clock).into()),
            None => self.countdown = Some(header),
        }
    }

    /// Whether `rhythm` is new, and there is room to follow it.
    pub fn has_room_for(&self, rhythm: RhythmMatch) -> bool {
        let mut tracks = self.candidates.iter().flat_map(|candidate| &candidate.tracks);
        self.candidates.len() < MOST_CANDIDATES && !tracks.any(|track| track.explains(rhythm))
    }

    pub fn add(&mut self, track: Track) {
        self.push(vec![track]);
    }

    /// Follows each track, and takes out the first that has proved itself.
    pub fn follow(&mut self, map: &ToneMap, audio: &History<f32>, to_the_end: bool) -> Option<Track> {
        if let Some(header) = self.countdown.take_if(|header| map.span_ms().end as f64 > header.end_ms + avt::WAIT_MS) {
            let (header, period_ms) = avt::time_picture(map, audio, header);
            self.add(Track::after_header(header, period_ms));
        }
        let proved = (self.candidates.iter_mut().enumerate())
            .find_map(|(index, candidate)| Some((index, candidate.follow(map, audio, to_the_end)?)));
        let proved = proved.map(|(index, track)| self.candidates.remove(index).tracks.swap_remove(track));
        self.candidates.retain(|candidate| {
            let is_alive = candidate.tracks.iter().any(is_worth_following);
            if !is_alive {
                candidate.log("gave up a suspected picture");
            }
            is_alive
        });
        proved
    }

    fn push(&mut self, tracks: Vec<Track>) {
        self.candidates.push(Candidate { tracks, objection: Objection::TooFewPulses, failures: 0 });
    }
}

impl Candidate {
    /// Returns which of its tracks is proved to be a picture, if one is.
    fn follow(&mut self, map: &ToneMap, audio: &History<f32>, to_the_end: bool) -> Option<usize> {
        let known = self.tracks[self.leader()].marks.len();
        self.tracks.iter_mut().for_each(|track| track.follow(map, to_the_end));
        let leader = self.leader();
        if self.tracks[leader].marks.len() == known {
            return None;
        }
        match proof::check_picture(map, audio, &self.tracks[leader]) {
            Ok(()) if self.failures == 0 => return Some(leader),
            Ok(()) => self.failures -= 1,
            Err(Objection::TooFewPulses) => {}
            Err(objection) => {
                self.failures = (self.failures + 1).min(MOST_FAILURES);
                if std::mem::replace(&mut self.objection, objection) != objection {
                    self.log("doubt a suspected picture");
                }
            }
        }
        None
    }

    /// The track that fits best, over the lines that all of them have had.
    fn leader(&self) -> usize {
        let lines = self.tracks.iter().map(|track| track.marks.len()).min().unwrap_or(0);
        let fit = |index: usize| {
            self.tracks[index].marks[..lines].iter().map(|mark| mark.strength).sum::<f32>()
                - if index == 0 { 0.0 } else { POOR_CLOCK_COST }
        };
        argmax(0..self.tracks.len(), fit).map_or(0, |(index, _)| index)
    }

    fn log(&self, decision: &str) {
        let track = &self.tracks[self.leader()];
        tracing::debug!(
            seconds = track.marks.last().map(|mark| mark.at_ms.round() / 1000.0),
            mode = track.mode.slug(),
            found_by = ?track.found_by,
            period_ms = format_args!("{:.2}", track.period_ms()),
            lines = track.marks.len(),
            score = format_args!("{:.0}", latest_run(&track.marks).1),
            "{decision}: {}",
            self.objection
        );
    }
}

/// Whether a track is still young, has just had a pulse, or has pulses that outweigh its misses.
fn is_worth_following(track: &Track) -> bool {
    let latest = &track.marks[track.marks.len().saturating_sub(PATIENCE_LINES)..];
    !track.is_full()
        && (latest.len() < PATIENCE_LINES || latest_run(latest).1 > CLEAR_SCORE || total_score(latest) > 0.0)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::header::HeaderDetector;
    use crate::sstv::listen::testing::{mode, noise_map, received};

    #[test]
    fn a_header_and_its_lines_are_proved_at_the_senders_own_period_and_a_header_alone_is_dropped() {
        let sent = Transmission { clock_error_ppm: 12_000.0, ..Transmission::new(mode("robot36")) };
        let map = ToneMap::of(&received(&sent, 4000, 15.0));
        let header = HeaderDetector::new().detect(&map, |_| false).unwrap();
        let follow = |map: &ToneMap| {
            let mut candidates = Candidates::default();
            candidates.announce(header);
            (candidates.follow(map, &History::new(), false), candidates.candidates.len())
        };
        let period_ms = follow(&map).0.unwrap().period_ms();
        assert!((period_ms - 151.8).abs() < 0.2, "{period_ms}");
        assert!(matches!(follow(&noise_map(6000)), (None, 0)));
    }
}
