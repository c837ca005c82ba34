//! A capture as bytes, for the archive and for other stations. `docs/internals/how-it-works.md` gives the layout.
//!
//! The audio is in block floating point: each block has its own range, which is cut into equal steps.

use std::ops::RangeInclusive;

use super::thumbnail::Thumbnail;
use crate::dsp::{decibels, larger, smaller, vectorised};
use crate::sstv::capture::{Capture, HeardLine};
use crate::sstv::mode::MOST_CLOCK_ERROR;
use crate::sstv::{LineTiming, Mode, NoiseColour, RATE_HZ, Treatment, develop_with_capture};

const MAGIC: &[u8; 7] = b"SSTVCAP";
const FORMAT: u8 = 1;
const SLUG_BYTES: usize = 16;
/// How much of the start holds the mode and the thumbnail.
pub const HEAD_BYTES: usize = MAGIC.len() + 1 + SLUG_BYTES + Thumbnail::BYTES;
/// The samples that share one range: 43 ms, so that a burst coarsens little else.
const BLOCK_SAMPLES: usize = 512;
/// The depth of one reception. A PD120 then takes 1.4 MB, and its rounding is 47 dB down.
pub const RECEPTION_BITS: u8 = 7;
/// The depth of a sum, which is greater because a sum is rounded again at each addition.
pub const SUM_BITS: u8 = 11;
/// The depths that the format allows.
pub const BITS: RangeInclusive<u8> = 4..=16;
/// A power ratio is one byte, in half decibels from this up. Zero stands for none at all.
const LOWEST_RATIO_DB: f32 = -40.0;
/// Audio is stored with a peak of 1. The other limits are well beyond what is ever followed.
const MOST_LEVEL: f32 = 2.0;
const MOST_OFFSET_HZ: f32 = 600.0;
const MOST_JITTER_MS: f32 = 100.0;

/// Why some bytes are not a capture.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum Malformed {
    #[error("it is not a capture")]
    Foreign,
    #[error("it is of format {0}, which needs a later sstvd")]
    Later(u8),
    #[error("its mode is unknown")]
    Mode,
    #[error("it is cut short")]
    Short,
    #[error("its {0} is out of range")]
    Range(&'static str),
}

/// `bits` is one of [`BITS`].
pub fn encode(capture: &Capture, thumbnail: &Thumbnail, bits: u8) -> Vec<u8> {
    let (mode, audio) = (capture.mode, capture.audio.items());
    let mut bytes = Vec::with_capacity(audio.len() * usize::from(bits + 1) / 8 + 2 * HEAD_BYTES);
    bytes.extend_from_slice(MAGIC);
    bytes.push(FORMAT);
    bytes.extend_from_slice(mode.slug().as_bytes());
    bytes.resize(HEAD_BYTES - Thumbnail::BYTES, 0);
    bytes.extend_from_slice(&thumbnail.0);
    bytes.extend_from_slice(&[u8::from(mode.has_layouts_swapped()), u8::from(capture.is_anchored), bits]);
    bytes.extend_from_slice(&capture.jitter_ms.min(MOST_JITTER_MS).to_le_bytes());
    bytes.extend_from_slice(&(audio.len() as u32).to_le_bytes());
    for &ratio in &capture.noise_colour.0 {
        bytes.push(ratio_byte(ratio));
    }
    for line in &capture.lines {
        bytes.push(u8::from(line.is_some()));
        let Some(HeardLine { timing, snr }) = line else { continue };
        for value in [timing.sync_ms, timing.stretch_before, timing.stretch_after] {
            bytes.extend_from_slice(&value.to_le_bytes());
        }
        bytes.extend_from_slice(&timing.offset_hz.to_le_bytes());
        for run in snr.chunk_by(|a, b| a == b) {
            bytes.resize(bytes.len() + run.len(), ratio_byte(run[0]));
        }
    }
    let ranges: Vec<[f32; 2]> = audio.chunks(BLOCK_SAMPLES).map(extremes).collect();
    let peak = ranges.as_flattened().iter().fold(f32::MIN_POSITIVE, |peak, end| peak.max(end.abs()));
    for (block, [low, high]) in audio.chunks(BLOCK_SAMPLES).zip(ranges) {
        let [low_level, high_level] = [low / peak, high / peak];
        bytes.extend_from_slice(&low_level.to_le_bytes());
        bytes.extend_from_slice(&high_level.to_le_bytes());
        if high_level > low_level {
            pack(block, low, most_code(bits) / (high - low), bits, &mut bytes);
        }
    }
    bytes
}

/// The mode and the thumbnail, from the first [`HEAD_BYTES`].
pub fn head(mut bytes: &[u8]) -> Result<(&'static Mode, Thumbnail), Malformed> {
    (take(&mut bytes) == Ok(*MAGIC)).then_some(()).ok_or(Malformed::Foreign)?;
    let [format] = take(&mut bytes)?;
    (format == FORMAT).then_some(()).ok_or(Malformed::Later(format))?;
    let slug: [u8; SLUG_BYTES] = take(&mut bytes)?;
    let slug = slug.split(|&byte| byte == 0).next();
    let mode = Mode::all().iter().find(|mode| Some(mode.slug().as_bytes()) == slug).ok_or(Malformed::Mode)?;
    Ok((mode, Thumbnail(take(&mut bytes)?)))
}

/// Whatever the bytes, the result is no larger than its mode allows, and can be compared and added.
pub fn decode(bytes: &[u8]) -> Result<Capture, Malformed> {
    let (mode, _) = head(bytes)?;
    let bytes = &mut &bytes[HEAD_BYTES..];
    let [is_swapped, is_anchored, bits] = take(bytes)?;
    let mode = if is_swapped == 0 { mode } else { mode.with_layouts_swapped().ok_or(Malformed::Mode)? };
    let bits = within(bits, BITS, "depth")?;
    let jitter_ms = within(f32::from_le_bytes(take(bytes)?), 0.0..=MOST_JITTER_MS, "jitter")?;
    // Lines that lie apart each bring their margins.
    let count = within(u32::from_le_bytes(take(bytes)?) as usize, 1..=2 * Capture::samples_on_clock(mode), "length")?;
    let ratio_of_byte: [f32; 256] =
        std::array::from_fn(
            |byte| if byte == 0 { 0.0 } else { 10_f32.powf((byte as f32 / 2.0 + LOWEST_RATIO_DB) / 10.0) },
        );
    let noise_colour = NoiseColour(take(bytes)?.map(|byte| ratio_of_byte[usize::from(byte)].max(1.0)));
    let mut line = || {
        if take(bytes)? == [0] {
            return Ok(None);
        }
        let mut next = |range, what| within(f64::from_le_bytes(take(bytes)?), range, what);
        let stretches = 1.0 - MOST_CLOCK_ERROR..=1.0 + MOST_CLOCK_ERROR;
        let timing = LineTiming {
            sync_ms: next(0.0..=1000.0 * count as f64 / RATE_HZ, "timing")?,
            stretch_before: next(stretches.clone(), "clock")?,
            stretch_after: next(stretches, "clock")?,
            offset_hz: within(f32::from_le_bytes(take(bytes)?), -MOST_OFFSET_HZ..=MOST_OFFSET_HZ, "tuning")?,
        };
        let snr = bytes.split_off(..Capture::slots(mode)).ok_or(Malformed::Short)?;
        Ok(Some(HeardLine { timing, snr: snr.iter().map(|&byte| ratio_of_byte[usize::from(byte)]).collect() }))
    };
    let lines = (0..mode.lines).map(|_| line()).collect::<Result<_, _>>()?;
    let mut audio = vec![0.0; count];
    for block in audio.chunks_mut(BLOCK_SAMPLES) {
        let mut level = || within(f32::from_le_bytes(take(bytes)?), -MOST_LEVEL..=MOST_LEVEL, "level");
        let (low, high) = (level()?, level()?);
        if high > low {
            let packed = bytes.split_off(..block.len().div_ceil(8) * usize::from(bits)).ok_or(Malformed::Short)?;
            unpack(packed, low, (high - low) / most_code(bits), bits, block);
        } else {
            block.fill(low);
        }
    }
    Ok(Capture { mode, is_anchored: is_anchored != 0, jitter_ms, noise_colour, audio: audio.into(), lines })
}

/// A capture from another station, which must be on the mode's clock. Its noise and its thumbnail are measured afresh, so
/// that the quality that it claims is not trusted.
pub fn decode_untrusted(bytes: &[u8]) -> Result<(Capture, Thumbnail), Malformed> {
    let claimed = Capture { noise_colour: NoiseColour::WHITE, ..decode(bytes)? };
    let marked =
        claimed.is_on_clock().then(|| claimed.to_marked_audio()).flatten().ok_or(Malformed::Range("timing"))?;
    let jitter_ms = claimed.jitter_ms;
    drop(claimed);
    let (picture, capture) = develop_with_capture(&marked, Treatment { levels: None, denoise: false });
    capture.heard().next().ok_or(Malformed::Range("level"))?;
    Ok((Capture { jitter_ms: capture.jitter_ms.max(jitter_ms), ..capture }, Thumbnail::of(&picture)))
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Result<[u8; N], Malformed> {
    bytes.split_off(..N).and_then(|taken| taken.try_into().ok()).ok_or(Malformed::Short)
}

fn within<T: PartialOrd>(value: T, range: RangeInclusive<T>, what: &'static str) -> Result<T, Malformed> {
    range.contains(&value).then_some(value).ok_or(Malformed::Range(what))
}

/// A power ratio in half decibels above [`LOWEST_RATIO_DB`], rounded and saturated to a byte.
fn ratio_byte(ratio: f32) -> u8 {
    (2.0 * (decibels(ratio) - LOWEST_RATIO_DB) + 0.5) as u8
}

fn most_code(bits: u8) -> f32 {
    ((1_u32 << bits) - 1) as f32
}

vectorised! {
    /// The lowest and the highest sample.
    fn extremes(block: &[f32]) -> [f32; 2] {
        let (mut lows, mut highs) = ([block[0]; 8], [block[0]; 8]);
        let (groups, rest) = block.as_chunks::<8>();
        for group in groups {
            for lane in 0..8 {
                (lows[lane], highs[lane]) = (smaller(lows[lane], group[lane]), larger(highs[lane], group[lane]));
            }
        }
        let all = lows.iter().chain(&highs).chain(rest);
        all.fold([block[0]; 2], |[low, high], &value| [smaller(low, value), larger(high, value)])
    }
}

vectorised! {
    /// Each eight samples take `bits` bytes, lowest bit first.
    fn pack(block: &[f32], low: f32, steps_per_unit: f32, bits: u8, bytes: &mut Vec<u8>) {
        // Adding 2^23 leaves the rounded value in the low bits of the mantissa.
        const ROUNDER: f32 = 8_388_608.0;
        let (mut codes, mask) = ([0; BLOCK_SAMPLES], (1 << bits) - 1);
        for (code, sample) in codes.iter_mut().zip(block) {
            *code = ((sample - low) * steps_per_unit + ROUNDER).to_bits() & mask;
        }
        let four = |codes: &[u32]| codes.iter().rev().fold(0, |word, &code| word << bits | u64::from(code));
        for group in &codes.as_chunks::<8>().0[..block.len().div_ceil(8)] {
            let end = bytes.len() + usize::from(bits);
            let word = u128::from(four(&group[4..])) << (4 * bits) | u128::from(four(&group[..4]));
            bytes.extend_from_slice(&word.to_le_bytes());
            bytes.truncate(end);
        }
    }
}

vectorised! {
    fn unpack(packed: &[u8], low: f32, step: f32, bits: u8, block: &mut [f32]) {
        // The padding lets the last group be read as a whole word, even at 16 bits.
        let mut padded = [0; 2 * BLOCK_SAMPLES + 16];
        let (mut codes, mask) = ([[0_i32; 8]; BLOCK_SAMPLES / 8], (1_u64 << bits) - 1);
        padded[..packed.len()].copy_from_slice(packed);
        for (group, codes) in codes.iter_mut().enumerate() {
            let word = u128::from_le_bytes(*padded[group * usize::from(bits)..].first_chunk().expect("it is padded"));
            let halves = [word as u64, (word >> (4 * bits)) as u64];
            for index in 0..8 {
                codes[index] = ((halves[index / 4] >> (index as u8 % 4 * bits)) & mask) as i32;
            }
        }
        for (sample, &code) in block.iter_mut().zip(codes.as_flattened()) {
            *sample = low + step * code as f32;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::dsp::mean;

    fn tone(slug: &str) -> Capture {
        let mode: &Mode = slug.parse().unwrap();
        let audio: Vec<f32> = (0..Capture::samples_on_clock(mode)).map(|at| (at as f64 * 0.9).sin() as f32).collect();
        let snr = |line: usize| (0..Capture::slots(mode)).map(|slot| (slot * line) as f32).collect();
        let line =
            |line| (line != 7).then(|| HeardLine { timing: Capture::timing_on_clock(mode, line), snr: snr(line) });
        Capture {
            mode,
            is_anchored: true,
            jitter_ms: 0.25,
            noise_colour: NoiseColour::WHITE,
            audio: audio.into(),
            lines: (0..mode.lines).map(line).collect(),
        }
    }

    #[test]
    fn each_bit_is_worth_six_decibels_and_the_rest_comes_back_as_it_was() {
        let sent = tone("bw8");
        for bits in BITS {
            let got = decode(&encode(&sent, &Thumbnail([9; Thumbnail::BYTES]), bits)).unwrap();
            let error = mean(sent.audio.items().iter().zip(got.audio.items()).map(|(a, b)| (a - b).powi(2)));
            assert!((decibels(0.5 / error) - 6.02 * f32::from(bits) - 1.76).abs() < 0.7, "{bits} bits: {error}");
            assert!(got.is_on_clock() && got.is_anchored && got.jitter_ms == 0.25 && got.lines[7].is_none());
            assert!((0..120).all(|line| (got.snr(line) - sent.snr(line)).abs() <= 0.06 * sent.snr(line)));
        }
    }

    #[test]
    fn a_pd120_from_the_slowest_clock_takes_under_one_and_a_half_megabytes() {
        let mut capture = tone("pd120");
        capture.audio.extend(capture.audio.items()[..34_000].to_vec());
        capture.lines[7] = capture.lines[6].clone();
        assert!(encode(&capture, &Thumbnail([9; Thumbnail::BYTES]), RECEPTION_BITS).len() < 1_500_000);
    }

    #[test]
    fn what_is_wrong_is_named() {
        let good = encode(&tone("bw8"), &Thumbnail([9; Thumbnail::BYTES]), 7);
        let with = |at: usize, byte: u8| decode(&[&good[..at], &[byte], &good[at + 1..]].concat()).err().unwrap();
        use Malformed::*;
        assert_eq!([with(0, 0), with(7, 2), with(8, b'/')], [Foreign, Later(2), Mode]);
        assert_eq!([with(HEAD_BYTES + 2, 17), with(HEAD_BYTES + 10, 9)], [Range("depth"), Range("length")]);
        assert_eq!(decode(&good[..good.len() - 1]).err(), Some(Short));
    }
}
