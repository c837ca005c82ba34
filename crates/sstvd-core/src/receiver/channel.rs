//! Mono from several channels, by listening to the loudest.
//!
//! A sum would cancel an inverted channel, and comb-filter a phone's two microphones. Nor would it gain anything:
//! both channels carry the same radio's noise.

/// Each choice holds for this many frames, however the input is cut.
const WINDOW_FRAMES: usize = 1024;
/// Loudness is measured on the difference between samples half a cycle of this tone apart. That comb filter passes the
/// SSTV band, and rejects DC and hum.
const MIDDLE_TONE_HZ: f64 = 1900.0;
/// A click on another channel is forgotten in about this time.
const MEMORY_SECONDS: f64 = 0.5;
/// How much more power another channel needs. Between equals a change would only break the tone's phase.
const SWITCH_RATIO: f64 = 2.0;
/// Only one frame in this many is measured, which is enough to compare loudness.
const FRAME_STRIDE: usize = 5;

pub struct ChannelPicker {
    chosen: usize,
    /// Whether the user chose the channel.
    fixed: bool,
    /// Each channel's power, as an exponential moving average.
    powers: Vec<f64>,
    decay: f64,
    lag_frames: usize,
    /// The frames that do not yet fill a window.
    waiting: Vec<f32>,
    mono: Vec<f32>,
}

impl ChannelPicker {
    /// `None` if there is only one channel to pick. `wanted` counts from 0, and must be one of them.
    pub fn new(channels: usize, wanted: Option<usize>, rate_hz: f64) -> Option<Self> {
        (channels > 1).then(|| Self {
            chosen: wanted.unwrap_or(0),
            fixed: wanted.is_some(),
            powers: vec![0.0; channels],
            decay: (-(WINDOW_FRAMES as f64) / (MEMORY_SECONDS * rate_hz)).exp(),
            lag_frames: ((rate_hz / MIDDLE_TONE_HZ / 2.0).round() as usize).clamp(1, WINDOW_FRAMES / 2),
            waiting: Vec::new(),
            mono: Vec::new(),
        })
    }

    pub fn push(&mut self, frames: &[f32]) -> &[f32] {
        let mut waiting = std::mem::take(&mut self.waiting);
        waiting.extend_from_slice(frames);
        self.mono.clear();
        let window_values = WINDOW_FRAMES * self.powers.len();
        for window in waiting.chunks_exact(window_values) {
            self.choose(window);
            self.mono.extend(window.iter().skip(self.chosen).step_by(self.powers.len()));
        }
        waiting.drain(..waiting.len() - waiting.len() % window_values);
        self.waiting = waiting;
        &self.mono
    }

    /// The frames that were still waiting. A second call gives `None`.
    pub fn finish(&mut self) -> Option<&[f32]> {
        self.mono.clear();
        self.mono.extend(self.waiting.drain(..).skip(self.chosen).step_by(self.powers.len()));
        (!self.mono.is_empty()).then_some(&self.mono)
    }

    fn choose(&mut self, window: &[f32]) {
        if self.fixed {
            return;
        }
        let channels = self.powers.len();
        for (channel, power) in self.powers.iter_mut().enumerate() {
            let pairs = window[channel..].iter().zip(&window[channel + self.lag_frames * channels..]);
            let added: f32 = pairs.step_by(FRAME_STRIDE * channels).map(|(early, late)| (late - early).powi(2)).sum();
            *power = *power * self.decay + if added.is_finite() { f64::from(added) } else { 0.0 };
        }
        let loudest = (0..channels).max_by(|&a, &b| self.powers[a].total_cmp(&self.powers[b])).unwrap_or(0);
        if self.powers[loudest] > SWITCH_RATIO * self.powers[self.chosen] {
            self.chosen = loudest;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::f32::consts::TAU;

    use super::*;

    fn tone(hz: f32, peak: f32) -> Vec<f32> {
        (0..20_000).map(|n| peak * (TAU * hz * n as f32 / 48e3).sin()).collect()
    }

    fn mono(left: &[f32], right: &[f32], wanted: Option<usize>) -> Vec<f32> {
        let stereo: Vec<f32> = left.iter().zip(right).flat_map(|(&left, &right)| [left, right]).collect();
        let mut picker = ChannelPicker::new(2, wanted, 48e3).unwrap();
        let mut mono: Vec<f32> = stereo.chunks(2 * 777).flat_map(|block| picker.push(block).to_vec()).collect();
        mono.extend(picker.finish().unwrap());
        assert_eq!(picker.finish(), None);
        mono
    }

    #[test]
    fn the_signal_comes_through_whole_beside_silence_dc_hum_or_its_inverse() {
        let signal = tone(1500.0, 0.1);
        for other in [tone(0.0, 0.0), vec![0.9; 20_000], tone(50.0, 0.5), vec![f32::NAN; 20_000]] {
            assert!(mono(&signal, &other, None) == signal && mono(&other, &signal, None) == signal);
        }
        assert!(mono(&signal, &tone(1500.0, -0.1), None) == signal);
    }

    #[test]
    fn the_user_can_choose_the_quieter_channel() {
        let quiet = tone(1500.0, 0.01);
        assert!(mono(&tone(1900.0, 0.9), &quiet, Some(1)) == quiet);
    }
}
