//! Adds two receptions by maximal-ratio combining: in step and in phase, each moment and each frequency weighted by its
//! signal-to-noise ratio.
//!
//! Neither is the reference. Each correction of time or phase is shared out, and the weaker takes the larger share, so a
//! reception that has faded cannot disturb the other.

use std::f64::consts::TAU;

use num_complex::Complex32;

use super::envelope::{self, Repeat, product_noise};
use super::verdict::{Agreement, Likeness};
use crate::dsp::{angle, mean, moving_mean, phasor, quantile, vectorised};
use crate::sstv::mode::Segment;
use crate::sstv::waveform::{EnvelopeReader, HeardLine, SLOT_MS, Waveform};
use crate::sstv::{Mode, NoiseColour, RATE_HZ, SNR_BANDWIDTH_HZ};

const SAMPLES_PER_MS: f64 = RATE_HZ / 1000.0;
/// The phase between the two is averaged for long enough to have this variance, which costs the sum under 0.02 dB, but
/// over no fewer and no more slots on each side than these.
const PHASE_VARIANCE: f32 = 0.015;
const PHASE_REACH: (usize, usize) = (2, 16);
/// Where one side must stand alone it is the first, unless the second has about a decibel more. So two runs near each other
/// seldom come from different sides.
const CLEAR_LEAD: f32 = 0.2;
/// The timing that pulses give has about this variance in ms², over their signal-to-noise ratio in these many lines on
/// each side.
const TIMING_VARIANCE: f32 = 0.004;
const TIMING_LINES: isize = 4;
/// What is left of an uneven clock frays the edges as much as this noise for each ms² of jitter would. Found by trial.
const JITTER_NOISE: f32 = 0.06;
/// A line brings this much of the audio beyond it, which the filters that read its edges need.
const OVERHANG_MS: f64 = 4.0;
/// A steady delay of more samples than this is one reception's mistake, and so is not shared out.
const MOST_SHARED_DELAY: f32 = 0.75;
/// The sum is read through one band, which must suit its noisier lines.
const COLOUR_QUANTILE: f32 = 0.9;

/// One reception's part in one line of the sum.
struct Term<'a> {
    signal: &'a Repeat,
    line: usize,
    /// For each slot: its weight, how far its phase is turned, and how much later it is read.
    weights: Vec<f32>,
    radians: Vec<f32>,
    delays_ms: Vec<f32>,
}

/// The sum, on the mode's clock. `agreement` is from comparing the two in this order.
pub(crate) fn add(ours: &Repeat, theirs: &Repeat, agreement: &Agreement) -> Waveform {
    let signals = [ours, theirs];
    let mode = signals[usize::from(!ours.waveform.is_anchored && theirs.waveform.is_anchored)].waveform.mode;
    let (mut sum, mut turned) = (Sum::new(mode), [0.0; 2]);
    let wanted = wanted_sides(signals, agreement);
    // The steady part of the delay is shared out once for the whole picture, which keeps its verticals straight.
    let [our_snr, their_snr] = signals.map(|it| it.waveform.heard().map(|(_, line)| line.mean_snr()).sum::<f32>());
    let (steady, steady_share) = (agreement.delays.median(), their_snr / (our_snr + their_snr + f32::MIN_POSITIVE));
    let steady_share = if steady.abs() > MOST_SHARED_DELAY { steady_share.round() } else { steady_share };
    for line in 0..mode.lines {
        let lines = agreement.drops().map(|drop| line as isize - drop);
        let our_line = usize::try_from(lines[0]).ok().filter(|&line| line < mode.lines);
        let is_wanted = our_line.map_or([true; 2], |line| wanted[line]);
        let mut terms =
            [0, 1].map(|side| Term::new(signals[side], lines[side], turned[side]).filter(|_| is_wanted[side]));
        if let ([Some(first), Some(second)], Some(our_line)) = (&mut terms, our_line) {
            share_phase([first, second], &agreement.products[our_line]);
        }
        let variances = [0, 1].map(|side| timing_variance(signals[side], lines[side]));
        let our_share = variances[0] / (variances[0] + variances[1]);
        let delay = agreement.delays.in_line(lines[0].max(0) as usize);
        for (side, term) in terms.iter_mut().enumerate() {
            let Some(term) = term else { continue };
            for (slot, delay_ms) in term.delays_ms.iter_mut().enumerate() {
                let samples = delay((slot * envelope::SLOT + envelope::SLOT / 2) as f32);
                let samples = (side as f32 - steady_share) * steady + (side as f32 - our_share) * (samples - steady);
                *delay_ms = samples / envelope::SAMPLES_PER_MS as f32;
            }
            turned[side] = term.next_radians();
        }
        sum.add_line(line, &terms.into_iter().flatten().collect::<Vec<_>>());
    }
    let jitter_ms = ours.waveform.jitter_ms.min(theirs.waveform.jitter_ms);
    sum.finish(ours.waveform.is_anchored || theirs.waveform.is_anchored, jitter_ms)
}

/// One reception alone, on the mode's clock. That takes out the Doppler shift of its timing, which would tell where it was
/// heard.
pub(crate) fn on_clock(signal: &Repeat) -> Waveform {
    let (mut sum, mut turned) = (Sum::new(signal.waveform.mode), 0.0);
    for line in 0..signal.lines.len() {
        if let Some(term) = Term::new(signal, line as isize, turned) {
            turned = term.next_radians();
            sum.add_line(line, &[term]);
        }
    }
    sum.finish(signal.waveform.is_anchored, signal.waveform.jitter_ms)
}

/// For each of the first's lines, whether each side is added. Lines that are not known to be alike never are: the better
/// stands alone. A run in doubt comes whole from one side, since lines taken in turn from two digits would spell a third.
fn wanted_sides(signals: [&Repeat; 2], agreement: &Agreement) -> Vec<[bool; 2]> {
    let mut wanted = Vec::new();
    for run in agreement.lines.chunk_by(|above, below| [*above, *below] == [Likeness::Doubtful; 2]) {
        let lines = wanted.len() as isize..(wanted.len() + run.len()) as isize;
        let snr = |side: usize, line: isize| signals[side].snr(line - side as isize * agreement.drop);
        let [ours, theirs] = [0, 1].map(|side| lines.clone().map(|line| snr(side, line).ln_1p()).sum::<f32>());
        let better = usize::from(theirs > ours + CLEAR_LEAD * run.len() as f32);
        wanted
            .extend(lines.map(|line| {
                [0, 1].map(|side| run[0] == Likeness::Alike || side == better || snr(better, line) == 0.0)
            }));
    }
    wanted
}

fn timing_variance(signal: &Repeat, line: isize) -> f32 {
    let snr = mean((line - TIMING_LINES..=line + TIMING_LINES).map(|line| signal.snr(line)));
    signal.waveform.jitter_ms.powi(2) + TIMING_VARIANCE / (snr + 1e-6)
}

/// Turns the two until they are in phase. Sharing out each change, and not the phase itself, gives the sum the weighted
/// mean of their pitches.
fn share_phase([ours, theirs]: [&mut Term; 2], products: &[Complex32]) {
    let [our_snr, their_snr] = [&ours, &theirs].map(|term| mean(term.weights.iter().copied()));
    let per_slot = SNR_BANDWIDTH_HZ * SLOT_MS as f32 / 1000.0;
    let slots = product_noise(our_snr.recip(), their_snr.recip()) / (2.0 * per_slot * PHASE_VARIANCE);
    let reach = ((slots / 3.0) as usize).clamp(PHASE_REACH.0, PHASE_REACH.1);
    let smooth = |values: Vec<f32>| moving_mean(&moving_mean(&values, reach), reach);
    let (real, imaginary) =
        (smooth(products.iter().map(|z| z.re).collect()), smooth(products.iter().map(|z| z.im).collect()));
    let [our_weights, their_weights] = [&ours, &theirs].map(|term| smooth(term.weights.clone()));
    let (mut our_radians, mut their_radians) = (ours.radians[0], theirs.radians[0]);
    for slot in 0..products.len() {
        let error = angle(Complex32::new(real[slot], imaginary[slot]) * phasor(our_radians - their_radians));
        let our_share = their_weights[slot] / (our_weights[slot] + their_weights[slot] + f32::MIN_POSITIVE);
        our_radians -= our_share * error;
        their_radians += (1.0 - our_share) * error;
        (ours.radians[slot], theirs.radians[slot]) = (our_radians, their_radians);
    }
}

impl<'a> Term<'a> {
    fn new(signal: &'a Repeat, line: isize, radians: f32) -> Option<Self> {
        let (envelope, heard) = (signal.line(line)?, signal.waveform.lines[line as usize].as_ref()?);
        // The envelope knows of bursts too. A slot that was torn has no signal at all.
        let jitter_noise = JITTER_NOISE * signal.waveform.jitter_ms.powi(2);
        let weight = |(noise, &snr): (&[f32], &f32)| (mean(noise.iter().copied()) + jitter_noise).recip().min(snr);
        let weights: Vec<f32> = envelope.noise.chunks(envelope::SLOT).zip(&heard.snr).map(weight).collect();
        let slots = weights.len();
        Some(Self { signal, line: line as usize, weights, radians: vec![radians; slots], delays_ms: vec![0.0; slots] })
    }

    fn heard(&self) -> &HeardLine {
        self.signal.waveform.lines[self.line].as_ref().expect("a term is made only of a line that was heard")
    }

    /// The turn with which the next line carries on from this one.
    fn next_radians(&self) -> f32 {
        let mode = self.signal.waveform.mode;
        let tuning_radians = TAU * self.heard().offset_on_clock_hz(mode) * mode.line_ms() / 1000.0;
        ((f64::from(self.radians[self.radians.len() - 1]) - tuning_radians) % TAU) as f32
    }
}

struct Sum {
    mode: &'static Mode,
    reader: EnvelopeReader,
    audio: Vec<f32>,
    lines: Vec<Option<HeardLine>>,
    /// That of each line so far.
    noise_colours: Vec<NoiseColour>,
}

impl Sum {
    fn new(mode: &'static Mode) -> Self {
        let audio = vec![0.0; Waveform::samples_on_clock(mode)];
        Self {
            mode,
            reader: EnvelopeReader::wide(mode),
            audio,
            lines: vec![None; mode.lines],
            noise_colours: Vec::new(),
        }
    }

    fn add_line(&mut self, line: usize, terms: &[Term]) {
        let (mode, timing) = (self.mode, Waveform::timing_on_clock(self.mode, line));
        let snr: Vec<f32> =
            (0..Waveform::slots(mode)).map(|slot| terms.iter().map(|it| it.weights[slot]).sum()).collect();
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
        let shares: Vec<f32> = terms
            .iter()
            .map(|it| it.weights.iter().sum::<f32>() / (snr.iter().sum::<f32>() + f32::MIN_POSITIVE))
            .collect();
        let colour = |bin: usize| {
            let inverse =
                terms.iter().zip(&shares).map(|(term, share)| share / term.signal.waveform.noise_colour.0[bin]);
            Some(inverse.sum::<f32>()).filter(|&it| it > 0.0).map_or(1.0, f32::recip)
        };
        let colour = NoiseColour(std::array::from_fn(colour));
        self.noise_colours.extend(terms.first().map(|_| colour));
        for term in terms {
            let filter = std::array::from_fn(|bin| colour.0[bin] / term.signal.waveform.noise_colour.0[bin]);
            let level = term.signal.line(term.line as isize).map_or(1.0, |envelope| envelope.level);
            let gains: Vec<f32> =
                term.weights.iter().zip(&snr).map(|(own, all)| own / (all + f32::MIN_POSITIVE) / level).collect();
            let (first_ms, audio) =
                (f64::from(first) / SAMPLES_PER_MS - start_ms, &mut self.audio[first as usize..end as usize]);
            let delay_ms = |ms| f64::from(between_slots(&term.delays_ms, ms));
            let source = (&term.signal.waveform.audio, term.heard());
            let envelope = self.reader.read(source, Some(&filter), (first_ms, audio.len()), delay_ms);
            modulate(&envelope, (first_ms, turns_per_ms), &gains, &term.radians, audio);
        }
        self.lines[line] = (!terms.is_empty()).then_some(HeardLine { timing, snr });
    }

    fn finish(self, is_anchored: bool, jitter_ms: f32) -> Waveform {
        let noise_colour = NoiseColour(std::array::from_fn(|bin| {
            quantile(self.noise_colours.iter().map(|it| it.0[bin]), COLOUR_QUANTILE).max(1.0)
        }));
        Waveform { mode: self.mode, is_anchored, jitter_ms, noise_colour, audio: self.audio.into(), lines: self.lines }
    }
}

vectorised! {
    /// Puts an envelope that begins at `first_ms` back on its tone, with each slot's gain and turn, and adds it to `audio`.
    fn modulate(envelope: &[Complex32], (first_ms, turns_per_ms): (f64, f64), gains: &[f32], radians: &[f32], audio: &mut [f32]) {
        const RUN: usize = (SLOT_MS * SAMPLES_PER_MS) as usize;
        for (run, (audio, envelope)) in audio.chunks_mut(RUN).zip(envelope.chunks(RUN)).enumerate() {
            let ms = first_ms + run as f64 * SLOT_MS;
            let line = |values: &[f32]| {
                let first = between_slots(values, ms);
                (first, (between_slots(values, ms + SLOT_MS) - first) / RUN as f32)
            };
            let ((gain, gain_step), (turn, turn_step), turns) = (line(gains), line(radians), turns_per_ms * ms);
            let turn = turn + (TAU * (turns - f64::from(turns as i32))) as f32;
            let turn_step = turn_step + (TAU * turns_per_ms / SAMPLES_PER_MS) as f32;
            for (index, (sample, envelope)) in audio.iter_mut().zip(envelope).enumerate() {
                let index = index as i32 as f32;
                *sample += (gain + gain_step * index) * (envelope * phasor(turn + turn_step * index)).re;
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
