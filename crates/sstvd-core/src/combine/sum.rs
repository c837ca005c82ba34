//! Adds two receptions by maximal-ratio combining: in step and in phase, each moment and each frequency weighted by its
//! signal-to-noise ratio.
//!
//! Neither is the reference. Each correction of time or phase is shared out, and the weaker takes the larger share, so
//! a reception that has faded cannot disturb the other.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::comparison::{Agreement, LineMatch};
use super::envelope::{self, Repeat, product_noise};
use crate::dsp::{angle, mean, moving_mean, phasor, quantile, vectorised};
use crate::sstv::capture::{Capture, EnvelopeReader, HeardLine, SLOT_MS};
use crate::sstv::mode::Segment;
use crate::sstv::{Mode, NoiseColour, RATE_HZ, SNR_BANDWIDTH_HZ};

const SAMPLES_PER_MS: f64 = RATE_HZ / 1000.0;
/// The phase between the two is averaged for long enough to have this variance in rad², which costs the sum under 0.02
/// dB.
const PHASE_VARIANCE: f32 = 0.015;
/// The least and the most slots on each side that it is averaged over. The most still follows a phase that wanders
/// within a line.
const PHASE_REACH_SLOTS: (usize, usize) = (2, 16);
/// Where only one side can be used it is the first, unless the second leads by this much in ln(1 + SNR), which is about
/// a decibel. So two runs near each other seldom come from different sides.
const CLEAR_LEAD: f32 = 0.2;
/// The timing that sync pulses give has about this variance in ms², divided by their signal-to-noise ratio.
const TIMING_VARIANCE: f32 = 0.004;
/// That ratio is the mean over this many lines on each side, since the timing was smoothed over its neighbours too.
const TIMING_LINES: isize = 4;
/// What is left of an uneven clock frays the edges as much as this noise for each ms² of jitter would. Found by trial.
const JITTER_NOISE: f32 = 0.06;
/// A line brings this much of the audio beyond it, which the filters that read its edges need.
const OVERHANG_MS: f64 = 4.0;
/// A steady delay of more samples than this is one reception's mistake, and so is not shared out.
const MOST_SHARED_DELAY: f32 = 0.75;
/// The sum is read through one band, which must suit its noisier lines.
const COLOUR_QUANTILE: f32 = 0.9;
/// Keeps the timing variance finite where no line was heard.
const LEAST_TIMING_SNR: f32 = 1e-6;
/// Two moving means in a row make a triangular window, which averages noise over about this many slots for each slot of
/// reach.
const SMOOTHER_SLOTS_PER_REACH: f32 = 3.0;

/// One reception's part in one line of the sum: a branch of the diversity combiner.
struct Branch<'a> {
    signal: &'a Repeat,
    line: usize,
    /// The signal-to-noise ratio of each slot.
    weights: Vec<f32>,
    /// The phase by which each slot is rotated.
    radians: Vec<f32>,
    /// How much later each slot is read.
    delays_ms: Vec<f32>,
}

/// The sum, on the mode's clock. `agreement` is from comparing the two in this order.
pub fn add(ours: &Repeat, theirs: &Repeat, agreement: &Agreement) -> Capture {
    let signals = [ours, theirs];
    let mode = signals[usize::from(!ours.capture.is_anchored && theirs.capture.is_anchored)].capture.mode;
    let (mut sum, mut carried_radians) = (SumBuilder::new(mode), [0.0; 2]);
    let wanted = sides_to_add(signals, agreement);
    // The steady part of the delay is shared out once for the whole picture, which keeps its verticals straight.
    let [our_snr, their_snr] = signals.map(|it| it.capture.heard().map(|(_, line)| line.mean_snr()).sum::<f32>());
    let (steady, steady_share) = (agreement.delays.median(), their_snr / (our_snr + their_snr + f32::MIN_POSITIVE));
    let steady_share = if steady.abs() > MOST_SHARED_DELAY { steady_share.round() } else { steady_share };
    for line in 0..mode.lines {
        let lines = agreement.drops().map(|line_offset| line as isize - line_offset);
        let our_line = usize::try_from(lines[0]).ok().filter(|&line| line < mode.lines);
        let is_wanted = our_line.map_or([true; 2], |line| wanted[line]);
        let mut branches = [0, 1]
            .map(|side| Branch::new(signals[side], lines[side], carried_radians[side]).filter(|_| is_wanted[side]));
        if let ([Some(first), Some(second)], Some(our_line)) = (&mut branches, our_line) {
            share_phase([first, second], &agreement.products[our_line]);
        }
        let variances = [0, 1].map(|side| timing_variance(signals[side], lines[side]));
        let our_share = variances[0] / (variances[0] + variances[1]);
        let delay = agreement.delays.in_line(lines[0].max(0) as usize);
        for (side, branch) in branches.iter_mut().enumerate() {
            let Some(branch) = branch else { continue };
            for (slot, delay_ms) in branch.delays_ms.iter_mut().enumerate() {
                let samples = delay((slot * envelope::SLOT_SAMPLES + envelope::SLOT_SAMPLES / 2) as f32);
                let samples = (side as f32 - steady_share) * steady + (side as f32 - our_share) * (samples - steady);
                *delay_ms = samples / envelope::SAMPLES_PER_MS as f32;
            }
            carried_radians[side] = branch.next_radians();
        }
        sum.add_line(line, &branches.into_iter().flatten().collect::<Vec<_>>());
    }
    let jitter_ms = ours.capture.jitter_ms.min(theirs.capture.jitter_ms);
    sum.finish(ours.capture.is_anchored || theirs.capture.is_anchored, jitter_ms)
}

/// One reception alone, on the mode's clock. That takes out the Doppler shift of its timing, which would tell where it
/// was heard.
pub fn on_clock(signal: &Repeat) -> Capture {
    let (mut sum, mut carried_radians) = (SumBuilder::new(signal.capture.mode), 0.0);
    for line in 0..signal.lines.len() {
        if let Some(branch) = Branch::new(signal, line as isize, carried_radians) {
            carried_radians = branch.next_radians();
            sum.add_line(line, &[branch]);
        }
    }
    sum.finish(signal.capture.is_anchored, signal.capture.jitter_ms)
}

/// For each of the first's lines, whether each side is added. Lines that are not known to be alike never are: the
/// better stands alone. A run in doubt comes whole from one side, since lines taken in turn from two digits would spell
/// a third.
fn sides_to_add(signals: [&Repeat; 2], agreement: &Agreement) -> Vec<[bool; 2]> {
    let mut wanted = Vec::new();
    for run in agreement.lines.chunk_by(|above, below| [*above, *below] == [LineMatch::Doubtful; 2]) {
        let lines = wanted.len() as isize..(wanted.len() + run.len()) as isize;
        let snr = |side: usize, line: isize| signals[side].snr(line - side as isize * agreement.line_offset);
        let [ours, theirs] = [0, 1].map(|side| lines.clone().map(|line| snr(side, line).ln_1p()).sum::<f32>());
        let better = usize::from(theirs > ours + CLEAR_LEAD * run.len() as f32);
        wanted.extend(
            lines.map(|line| {
                [0, 1].map(|side| run[0] == LineMatch::Alike || side == better || snr(better, line) == 0.0)
            }),
        );
    }
    wanted
}

/// How uncertain a line's timing is, in ms². The less certain side takes the larger share of a correction.
fn timing_variance(signal: &Repeat, line: isize) -> f32 {
    let snr = mean((line - TIMING_LINES..=line + TIMING_LINES).map(|line| signal.snr(line)));
    signal.capture.jitter_ms.powi(2) + TIMING_VARIANCE / (snr + LEAST_TIMING_SNR)
}

/// Co-phases the two branches, slot by slot. Sharing out each change of phase, and not the phase itself, gives the sum
/// the weighted mean of their frequencies.
fn share_phase([ours, theirs]: [&mut Branch; 2], products: &[Complex32]) {
    let [our_snr, their_snr] = [&ours, &theirs].map(|branch| mean(branch.weights.iter().copied()));
    let per_slot = SNR_BANDWIDTH_HZ * SLOT_MS as f32 / 1000.0;
    let slots = product_noise(our_snr.recip(), their_snr.recip()) / (2.0 * per_slot * PHASE_VARIANCE);
    let reach = ((slots / SMOOTHER_SLOTS_PER_REACH) as usize).clamp(PHASE_REACH_SLOTS.0, PHASE_REACH_SLOTS.1);
    let smooth = |values: Vec<f32>| moving_mean(&moving_mean(&values, reach), reach);
    let (real, imaginary) =
        (smooth(products.iter().map(|z| z.re).collect()), smooth(products.iter().map(|z| z.im).collect()));
    let [our_weights, their_weights] = [&ours, &theirs].map(|branch| smooth(branch.weights.clone()));
    let (mut our_radians, mut their_radians) = (ours.radians[0], theirs.radians[0]);
    for slot in 0..products.len() {
        let error = angle(Complex32::new(real[slot], imaginary[slot]) * phasor(our_radians - their_radians));
        let our_share = their_weights[slot] / (our_weights[slot] + their_weights[slot] + f32::MIN_POSITIVE);
        our_radians -= our_share * error;
        their_radians += (1.0 - our_share) * error;
        (ours.radians[slot], theirs.radians[slot]) = (our_radians, their_radians);
    }
}

impl<'a> Branch<'a> {
    fn new(signal: &'a Repeat, line: isize, radians: f32) -> Option<Self> {
        let (envelope, heard) = (signal.line(line)?, signal.capture.lines[line as usize].as_ref()?);
        // The envelope knows of bursts too. A slot that was torn has no signal at all.
        let jitter_noise = JITTER_NOISE * signal.capture.jitter_ms.powi(2);
        let weight = |(noise, &snr): (&[f32], &f32)| (mean(noise.iter().copied()) + jitter_noise).recip().min(snr);
        let weights: Vec<f32> = envelope.noise.chunks(envelope::SLOT_SAMPLES).zip(&heard.snr).map(weight).collect();
        let slots = weights.len();
        Some(Self { signal, line: line as usize, weights, radians: vec![radians; slots], delays_ms: vec![0.0; slots] })
    }

    fn heard(&self) -> &HeardLine {
        self.signal.capture.lines[self.line].as_ref().expect("a branch is made only of a line that was heard")
    }

    /// The rotation with which the next line carries on from this one.
    fn next_radians(&self) -> f32 {
        let mode = self.signal.capture.mode;
        let tuning_radians = TAU * self.heard().offset_on_clock_hz(mode) * mode.line_ms() / 1000.0;
        ((f64::from(self.radians[self.radians.len() - 1]) - tuning_radians) % TAU) as f32
    }
}

/// The sum's audio, built up a line at a time.
struct SumBuilder {
    mode: &'static Mode,
    reader: EnvelopeReader,
    audio: Vec<f32>,
    lines: Vec<Option<HeardLine>>,
    /// The noise spectrum of each line so far.
    noise_colours: Vec<NoiseColour>,
}

impl SumBuilder {
    fn new(mode: &'static Mode) -> Self {
        let audio = vec![0.0; Capture::samples_on_clock(mode)];
        Self {
            mode,
            reader: EnvelopeReader::wide(mode),
            audio,
            lines: vec![None; mode.lines],
            noise_colours: Vec::new(),
        }
    }

    /// Adds the branches of one line, each scaled by its share of the weight in each slot and at each frequency.
    fn add_line(&mut self, line: usize, branches: &[Branch]) {
        let (mode, timing) = (self.mode, Capture::timing_on_clock(self.mode, line));
        let snr: Vec<f32> =
            (0..Capture::slots(mode)).map(|slot| branches.iter().map(|it| it.weights[slot]).sum()).collect();
        let start_ms = timing.at(mode, 0.0);
        // Lines meet inside the steady tone that begins them, where a seam touches no pixel.
        let seam_ms = match mode.segments(0).next() {
            Some((_, Segment::Scan { .. })) | None => 0.0,
            Some((_, steady)) => (steady.ms() / 2.0).min(OVERHANG_MS),
        };
        let from_ms = if line > 0 && self.lines[line - 1].is_some() { seam_ms } else { -OVERHANG_MS };
        let to_ms = mode.line_ms() + if line + 1 == mode.lines { OVERHANG_MS } else { seam_ms };
        let [first, end] = [from_ms, to_ms].map(|ms| ((start_ms + ms) * SAMPLES_PER_MS).ceil() as i32);
        let turns_per_ms = EnvelopeReader::centre_hz(mode) / 1000.0;
        let shares: Vec<f32> = branches
            .iter()
            .map(|it| it.weights.iter().sum::<f32>() / (snr.iter().sum::<f32>() + f32::MIN_POSITIVE))
            .collect();
        // At each frequency the signal-to-noise ratios add, so the sum's noise is the weighted harmonic mean of the
        // branches'.
        let colour = |bin: usize| {
            let inverse =
                branches.iter().zip(&shares).map(|(branch, share)| share / branch.signal.capture.noise_colour.0[bin]);
            Some(inverse.sum::<f32>()).filter(|&it| it > 0.0).map_or(1.0, f32::recip)
        };
        let colour = NoiseColour(std::array::from_fn(colour));
        self.noise_colours.extend(branches.first().map(|_| colour));
        for branch in branches {
            let filter = std::array::from_fn(|bin| colour.0[bin] / branch.signal.capture.noise_colour.0[bin]);
            let level = branch.signal.line(branch.line as isize).map_or(1.0, |envelope| envelope.level);
            let gains: Vec<f32> =
                branch.weights.iter().zip(&snr).map(|(own, all)| own / (all + f32::MIN_POSITIVE) / level).collect();
            let (first_ms, audio) =
                (f64::from(first) / SAMPLES_PER_MS - start_ms, &mut self.audio[first as usize..end as usize]);
            let delay_ms = |ms| f64::from(between_slots(&branch.delays_ms, ms));
            let source = (&branch.signal.capture.audio, branch.heard());
            let envelope = self.reader.read(source, Some(&filter), (first_ms, audio.len()), delay_ms);
            modulate(&envelope, first_ms, turns_per_ms, &gains, &branch.radians, audio);
        }
        self.lines[line] = (!branches.is_empty()).then_some(HeardLine { timing, snr });
    }

    fn finish(self, is_anchored: bool, jitter_ms: f32) -> Capture {
        let noise_colour = NoiseColour(std::array::from_fn(|bin| {
            quantile(self.noise_colours.iter().map(|it| it.0[bin]), COLOUR_QUANTILE).max(1.0)
        }));
        Capture { mode: self.mode, is_anchored, jitter_ms, noise_colour, audio: self.audio.into(), lines: self.lines }
    }
}

vectorised! {
    /// Puts an envelope that begins at `first_ms` back on its tone, with each slot's gain and rotation, and adds it to
    /// `audio`.
    fn modulate(
        envelope: &[Complex32],
        first_ms: f64,
        turns_per_ms: f64,
        gains: &[f32],
        radians: &[f32],
        audio: &mut [f32],
    ) {
        const RUN_SAMPLES: usize = (SLOT_MS * SAMPLES_PER_MS) as usize;
        for (run, (audio, envelope)) in audio.chunks_mut(RUN_SAMPLES).zip(envelope.chunks(RUN_SAMPLES)).enumerate() {
            let ms = first_ms + run as f64 * SLOT_MS;
            let line = |values: &[f32]| {
                let first = between_slots(values, ms);
                (first, (between_slots(values, ms + SLOT_MS) - first) / RUN_SAMPLES as f32)
            };
            let ((gain, gain_step), (phase, phase_step), turns) = (line(gains), line(radians), turns_per_ms * ms);
            let phase = phase + (TAU * (turns - f64::from(turns as i32))) as f32;
            let phase_step = phase_step + (TAU * turns_per_ms / SAMPLES_PER_MS) as f32;
            for (index, (sample, envelope)) in audio.iter_mut().zip(envelope).enumerate() {
                let index = index as i32 as f32;
                *sample += (gain + gain_step * index) * (envelope * phasor(phase + phase_step * index)).re;
            }
        }
    }
}

/// Linear interpolation between the middles of the slots.
#[inline(always)]
fn between_slots(values: &[f32], ms: f64) -> f32 {
    let place = ((ms / SLOT_MS) as f32 - 0.5).clamp(0.0, (values.len() - 1) as f32);
    let slot = (place as i32).min(values.len() as i32 - 2);
    let [early, late] = [values[slot as usize], values[slot as usize + 1]];
    early + (late - early) * (place - slot as f32)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::combine::comparison::{Comparison, compare};
    use crate::combine::testing::synthetic;
    use crate::dsp::decibels;

    /// The signal-to-noise ratio of a steady tone, from how much its envelope's amplitude varies.
    fn measured_snr_db(capture: &Capture) -> f32 {
        let mut reader = EnvelopeReader::narrow(capture.mode);
        let variance = mean(capture.heard().map(|(_, line)| {
            let envelope = reader.read((&capture.audio, line), None, (0.0, 180), |_| 0.0);
            let level = mean(envelope.iter().map(|sample| sample.norm()));
            mean(envelope.iter().map(|sample| (sample.norm() / level - 1.0).powi(2)))
        }));
        -decibels(variance)
    }

    #[test]
    fn the_sum_has_the_sum_of_the_signal_to_noise_ratios() {
        for their_db in [15.0, 9.0] {
            let [ours, theirs] =
                [(15.0, 1), (their_db, 2)].map(|(snr_db, seed)| synthetic(snr_db, 0, seed, |_, _| 1800.0));
            let Comparison::Same(agreement) = compare(&ours, &theirs) else {
                panic!("they are not seen to be the same")
            };
            let gain_db = measured_snr_db(&add(&ours, &theirs, &agreement)) - measured_snr_db(&ours.capture);
            let due_db = decibels(1.0 + 10_f32.powf((their_db as f32 - 15.0) / 10.0));
            assert!((gain_db - due_db).abs() < 0.3, "{gain_db} against {due_db}");
        }
    }
}
