//! The tracks that may yet prove to be pictures.

use super::avt;
use super::header::Announcement;
use super::presence::latest_run;
use super::proof;
use super::pulse::HIT;
use super::rhythm::Beat;
use super::track::Track;
use crate::dsp::History;
use crate::sstv::tone_map::ToneMap;

/// One picture stirs several rhythms, at multiples of its period. This bounds the work of following them.
const MOST_TRACKS: usize = 12;
/// A track is dropped once this many of its latest lines add up to nothing. If its picture is there after all,
/// the rhythm detector finds it, and its header too.
const PATIENCE_LINES: usize = 10;

#[derive(Default)]
pub(super) struct Candidates {
    tracks: Vec<Track>,
    /// A VIS of AVT, whose countdown has yet to end.
    countdown: Option<Announcement>,
}

impl Candidates {
    /// A header starts a new transmission, so tracks that wait for lines must not take its lines for their own.
    /// Those that have lines are kept, since a picture can mimic a header.
    pub fn announce(&mut self, header: Announcement) {
        self.tracks.retain(Track::is_locked);
        self.tracks.truncate(MOST_TRACKS - 1);
        match header.mode.sync() {
            Some(_) => self.tracks.push(Track::after_header(header, header.mode.line_ms())),
            None => self.countdown = Some(header),
        }
    }

    /// Whether `beat` is new, and there is room to follow it.
    pub fn has_room_for(&self, beat: Beat) -> bool {
        self.tracks.len() < MOST_TRACKS && !self.tracks.iter().any(|track| track.explains(beat))
    }

    pub fn add(&mut self, track: Track) {
        self.tracks.push(track);
    }

    pub fn awaits_lines_after_header(&self) -> bool {
        self.countdown.is_some() || self.tracks.iter().any(|track| track.header.is_some())
    }

    /// Follows each track, and takes out the first that has proved itself.
    pub fn follow(&mut self, map: &ToneMap, audio: &History<f32>, to_the_end: bool) -> Option<Track> {
        if let Some(header) = self.countdown.take_if(|header| map.span_ms().end as f64 > header.end_ms + avt::WAIT_MS) {
            let (header, period_ms) = avt::time_picture(map, audio, header);
            self.tracks.push(Track::after_header(header, period_ms));
        }
        let proved = self.tracks.iter_mut().position(|track| {
            let known = track.marks.len();
            track.follow(map, to_the_end);
            track.marks.len() > known && proof::is_picture(map, track)
        });
        let proved = proved.map(|index| self.tracks.remove(index));
        self.tracks.retain(|track| {
            let latest = &track.marks[track.marks.len().saturating_sub(PATIENCE_LINES)..];
            !track.is_full()
                && (latest.len() < PATIENCE_LINES
                    || latest_run(latest).1 > HIT / 2.0
                    || latest.iter().map(|mark| mark.score).sum::<f32>() > 0.0)
        });
        proved
    }
}
