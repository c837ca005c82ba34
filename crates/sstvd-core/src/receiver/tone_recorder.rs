//! Records tones that sound like SSTV but give no picture, since they may be one that was missed.

use super::Activity;
use crate::dsp::History;
use crate::sstv::RATE_HZ;

/// Less than this is a call sign, a header or a test.
const LEAST_TONE_SECONDS: f64 = 10.0;
/// What is kept from before the tones were noticed, and how long they may pause.
const LEAD_SECONDS: f64 = 2.0;
const PAUSE_SECONDS: f64 = 4.0;
/// Enough for PD120. The rest of anything longer is left out.
const MOST_SECONDS: f64 = 135.0;

#[derive(Default)]
pub(super) struct ToneRecorder {
    audio: Vec<f32>,
    /// Positions in the stream: the start of the recording, the last look, and the last tones.
    start: i64,
    seen_to: i64,
    tones_to: i64,
    tone_samples: i64,
}

/// A recording, and its first sample's position in the stream.
pub(super) type Recorded = (i64, Vec<f32>);

impl ToneRecorder {
    /// Takes what has been heard since the last call. Gives a recording once its tones have stopped.
    pub fn listen(&mut self, audio: &History<f32>, activity: Activity) -> Option<Recorded> {
        let seen_from = std::mem::replace(&mut self.seen_to, audio.end());
        match activity {
            Activity::Picture => (self.audio, self.tone_samples) = (Vec::new(), 0),
            Activity::Tones => {
                if self.tone_samples == 0 {
                    self.start = (seen_from - samples(LEAD_SECONDS)).max(audio.start());
                }
                (self.tone_samples, self.tones_to) = (self.tone_samples + audio.end() - seen_from, audio.end());
            }
            Activity::Quiet | Activity::Carrier => {}
        }
        if self.tone_samples > 0 {
            self.audio.extend(audio.get(self.start + self.audio.len() as i64..self.start + samples(MOST_SECONDS)));
        }
        (audio.end() - self.tones_to > samples(PAUSE_SECONDS)).then(|| self.finish())?
    }

    pub fn finish(&mut self) -> Option<Recorded> {
        let (audio, tone_samples) = (std::mem::take(&mut self.audio), std::mem::take(&mut self.tone_samples));
        (tone_samples >= samples(LEAST_TONE_SECONDS)).then_some((self.start, audio))
    }
}

fn samples(seconds: f64) -> i64 {
    (seconds * RATE_HZ) as i64
}

#[cfg(test)]
mod tests {
    use super::Activity::{Picture, Quiet, Tones};
    use super::*;

    /// The start and length in seconds of each recording, where each activity lasts so many seconds.
    fn recordings(heard: &[(Activity, usize)]) -> Vec<(i64, usize)> {
        let (mut recorder, mut audio) = (ToneRecorder::default(), History::new());
        let seconds = heard.iter().flat_map(|&(activity, seconds)| std::iter::repeat_n(activity, seconds));
        let second = |activity| {
            audio.extend([0.0; 12_000]);
            recorder.listen(&audio, activity)
        };
        seconds.filter_map(second).map(|(start, audio)| (start / 12_000, audio.len() / 12_000)).collect()
    }

    #[test]
    fn only_long_tones_that_lead_to_no_picture_are_recorded() {
        assert_eq!(recordings(&[(Quiet, 30), (Tones, 6), (Quiet, 2), (Tones, 6), (Quiet, 9)]), [(28, 21)]);
        assert_eq!(recordings(&[(Tones, 9), (Quiet, 9), (Tones, 15), (Picture, 30), (Tones, 3), (Quiet, 9)]), []);
        assert_eq!(recordings(&[(Tones, 400), (Quiet, 9)]), [(0, 135)]);
    }
}
