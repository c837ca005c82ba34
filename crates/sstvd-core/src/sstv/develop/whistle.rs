//! Finds steady interfering tones in a picture's audio, and subtracts them.

use std::borrow::Cow;

use crate::dsp::{History, Periodogram, SteadyTone, mean_and_variance, median};
use crate::sstv::subcarrier::Subcarrier;
use crate::sstv::tone_filter::ToneFilter;
use crate::sstv::{RATE_HZ, SAMPLES_PER_MS};

/// Bins of 6 Hz, in which a steady tone stands out of the picture's spectrum.
const BINS: usize = 2048;
const BIN_HZ: f32 = RATE_HZ as f32 / BINS as f32;
/// A whistle is sought and tested in this many stretches, spread over the picture.
const PROBES: usize = 12;
/// A tone is fitted over this many samples, 0.8 s, and the fit is used for the middle third.
const WINDOW: usize = 9600;
const HOP: usize = WINDOW / 3;
const SEARCH_HZ: (f32, f32) = (400.0, 4000.0);
/// A line must stand this many times above the spectrum round it.
const PROMINENCE: f32 = 3.0;
const NEIGHBOUR_BINS: usize = 12;
/// The fit looks this many bins to each side, since the tone may drift from where the spectrum had it.
const FIT_REACH_BINS: f32 = 1.5;
/// Only the strongest lines are tested, which bounds the time taken.
const MOST_TESTED: usize = 8;
/// Taking a whistle out must leave the envelope's variance at this share or less. Found by trial.
const IMPROVEMENT: f32 = 0.93;
/// The envelope is taken through a filter that holds the whole range searched.
const ENVELOPE_CENTRE_HZ: f32 = 2000.0;
const ENVELOPE_HALF_WIDTH_HZ: f32 = 2400.0;

/// A flat area of the picture is a steady tone too. But an SSTV signal alone has a constant envelope, so taking
/// out a whistle steadies the envelope, and taking out part of the picture does the opposite. That is the constant
/// modulus criterion.
pub(super) fn cancel(audio: &mut Cow<History<f32>>) {
    let Some(last_start) = audio.items().len().checked_sub(WINDOW) else { return };
    let spacing = last_start / PROBES;
    let probe = |index: usize| audio.items()[spacing / 2 + index * spacing..][..WINDOW].to_vec();
    let mut probes: Vec<Vec<f32>> = (0..PROBES).map(probe).collect();
    let mut subcarrier = Subcarrier::new(HOP as f64 / SAMPLES_PER_MS);
    let mut ripples: Vec<f32> = probes.iter().map(|probe| ripple(&mut subcarrier, probe)).collect();

    for hz in lines(&probes) {
        let without = |probe: &Vec<f32>| {
            let mut trial = probe.clone();
            subtract(fit(probe, hz), 0, &mut trial);
            (ripple(&mut subcarrier, &trial), trial)
        };
        let (trial_ripples, trials): (Vec<f32>, Vec<Vec<f32>>) = probes.iter().map(without).unzip();
        if median(trial_ripples.iter().zip(&ripples).map(|(after, before)| after / before)) < IMPROVEMENT {
            (ripples, probes) = (trial_ripples, trials);
            let window_start = |hop: usize| (hop.saturating_sub(1) * HOP).min(last_start);
            let hops = 0..audio.items().len().div_ceil(HOP);
            let tones: Vec<SteadyTone> =
                hops.map(|hop| fit(&audio.items()[window_start(hop)..][..WINDOW], hz)).collect();
            for (hop, (samples, tone)) in audio.to_mut().items_mut().chunks_mut(HOP).zip(tones).enumerate() {
                subtract(tone, hop * HOP - window_start(hop), samples);
            }
        }
    }
}

/// The frequencies of the narrow lines that most of the probes share, the strongest first.
fn lines(probes: &[Vec<f32>]) -> Vec<f32> {
    let mut periodogram = Periodogram::new(BINS);
    let spectrum = |probe: &Vec<f32>| {
        let mut power = vec![0.0; BINS];
        periodogram.measure(probe, &mut power);
        power.split_off(BINS / 2)
    };
    let spectra: Vec<Vec<f32>> = probes.iter().map(spectrum).collect();
    let power: Vec<f32> = (0..BINS / 2).map(|bin| median(spectra.iter().map(|spectrum| spectrum[bin]))).collect();
    let is_line = |&bin: &usize| {
        let round = &power[bin - NEIGHBOUR_BINS..=bin + NEIGHBOUR_BINS];
        power[bin] > power[bin - 1]
            && power[bin] >= power[bin + 1]
            && power[bin] > PROMINENCE * median(round.iter().copied())
    };
    let mut bins: Vec<usize> =
        ((SEARCH_HZ.0 / BIN_HZ) as usize..(SEARCH_HZ.1 / BIN_HZ) as usize).filter(is_line).collect();
    bins.sort_by(|&a, &b| power[b].total_cmp(&power[a]));
    bins.iter().take(MOST_TESTED).map(|&bin| bin as f32 * BIN_HZ).collect()
}

fn fit(window: &[f32], hz: f32) -> SteadyTone {
    SteadyTone::fit(window, hz / RATE_HZ as f32, FIT_REACH_BINS * BIN_HZ / RATE_HZ as f32)
}

/// A real tone is twice the real part of the complex one that fits it.
fn subtract(tone: SteadyTone, first_index: usize, samples: &mut [f32]) {
    for (index, sample) in (first_index..).zip(samples) {
        *sample -= 2.0 * tone.at(index).re;
    }
}

/// The variance of the envelope over its mean square, in the middle of a probe.
fn ripple(subcarrier: &mut Subcarrier, probe: &[f32]) -> f32 {
    let mut audio = History::new();
    audio.extend(probe.iter().copied());
    subcarrier.load(&audio, HOP as f64 / SAMPLES_PER_MS);
    let first = subcarrier.position(HOP as f64 / SAMPLES_PER_MS) as usize;
    let tone = &subcarrier.tone(ToneFilter::new(ENVELOPE_CENTRE_HZ, ENVELOPE_HALF_WIDTH_HZ)).samples[first..][..HOP];
    let amplitudes: Vec<f32> = tone.as_chunks::<2>().0.iter().map(|[sample, _]| sample.norm_sqr().sqrt()).collect();
    let (level, variance) = mean_and_variance(&amplitudes);
    variance / (level * level + f32::MIN_POSITIVE)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::testing::{NOISELESS, flat_capture, root_mean_square, tone};

    #[test]
    fn a_whistle_falls_by_twenty_decibels_and_a_flat_pictures_own_tone_stays() {
        let (picture, whistle) = (flat_capture(1900.0, 1000.0).audio, tone(9000.0, |_| 2611.3, NOISELESS));
        let mixed: Vec<f32> = picture.items().iter().zip(whistle.items()).map(|(a, b)| a + 0.3 * b).collect();
        let mut audio = Cow::Owned(mixed.into());
        cancel(&mut audio);
        let left = root_mean_square(audio.items().iter().zip(picture.items()).map(|(a, b)| a - b));
        assert!(left < 0.03 * root_mean_square(whistle.items().iter().copied()), "{left}");
    }
}
