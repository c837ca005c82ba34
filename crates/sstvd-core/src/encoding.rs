//! How one value is stored as bytes, and its conversion to `f32` with full scale at ±1.

use crate::dsp::{LANES, dot, vectorised};

/// How one value is stored. Little-endian unless named otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names are those of Rust's numbers")]
pub enum Encoding {
    U8,
    /// An RTL-SDR's bytes as SoapySDR gives them: signed, with zero half way between -1 and 0.
    U8Less128,
    I8,
    U16,
    I16,
    I16BigEndian,
    I24,
    /// Full scale is 2²³.
    I24InI32,
    I32,
    F32,
    F32BigEndian,
    F64,
    /// ITU-T G.711.
    ALaw,
    /// ITU-T G.711.
    MuLaw,
}

impl Encoding {
    /// The size of one value.
    pub fn bytes(self) -> usize {
        match self {
            Self::U8 | Self::U8Less128 | Self::I8 | Self::ALaw | Self::MuLaw => 1,
            Self::U16 | Self::I16 | Self::I16BigEndian => 2,
            Self::I24 => 3,
            Self::I24InI32 | Self::I32 | Self::F32 | Self::F32BigEndian => 4,
            Self::F64 => 8,
        }
    }

    /// Replaces `values` with those that `bytes` hold. Bytes short of a whole value are left out.
    pub fn decode(self, bytes: &[u8], values: &mut Vec<f32>) {
        values.resize(bytes.len() / self.bytes(), 0.0);
        decode(self, bytes, values);
    }

    /// Appends `values` times `gain`. An integer encoding clips them to full scale.
    ///
    /// # Panics
    /// Unless the encoding is `U8`, `I8`, `I16` or `F32`, which are all that is ever written.
    pub fn encode(self, values: &[f32], gain: f32, bytes: &mut Vec<u8>) {
        let values = values.iter().map(|value| value * gain);
        match self {
            Self::U8 => bytes.extend(values.map(|value| (value / I8_STEP + 127.5).round() as u8)),
            Self::I8 => bytes.extend(values.map(|value| (value / I8_STEP).round() as i8 as u8)),
            Self::I16 => bytes.extend(values.flat_map(|value| ((value / I16_STEP).round() as i16).to_le_bytes())),
            Self::F32 => bytes.extend(values.flat_map(f32::to_le_bytes)),
            _ => panic!("{self:?} is only read"),
        }
    }
}

/// Whether what was read as audio is I and Q in turn. Each value of audio is most like the next. In IQ it is like the
/// next but one, and unrelated to the next.
pub fn looks_like_iq(values: &[f32]) -> bool {
    /// Noise comes near this correlation only in a block too short to judge.
    const LEAST_CORRELATION: f32 = 0.15;
    const LEAST_VALUES: usize = 1024;
    /// The correlation with the next value is under this share of that with the next but one.
    const MOST_SHARE: f32 = 0.3;
    if values.len() < LEAST_VALUES {
        return false;
    }
    let [power, next, next_but_one] = [0, 1, 2].map(|lag| autocorrelation(values, lag));
    next_but_one > LEAST_CORRELATION * power && next.abs() < MOST_SHARE * next_but_one
}

vectorised! {
    /// It sums over the same values for each `lag` up to two.
    fn autocorrelation(values: &[f32], lag: usize) -> f32 {
        let count = (values.len() - 2) / LANES * LANES;
        dot(&values[..count], &values[lag..][..count])
    }
}

/// The value of the least significant bit.
const I8_STEP: f32 = 1.0 / 128.0;
const I16_STEP: f32 = 1.0 / 32_768.0;
const I32_STEP: f32 = 1.0 / 2_147_483_648.0;

vectorised! {
    fn decode(encoding: Encoding, bytes: &[u8], values: &mut [f32]) {
        match encoding {
            Encoding::U8 => each(bytes, values, |[byte]| (f32::from(byte) - 127.5) * I8_STEP),
            Encoding::U8Less128 => each(bytes, values, |raw| (f32::from(i8::from_le_bytes(raw)) + 0.5) * I8_STEP),
            Encoding::I8 => each(bytes, values, |raw| f32::from(i8::from_le_bytes(raw)) * I8_STEP),
            Encoding::U16 => each(bytes, values, |raw| (f32::from(u16::from_le_bytes(raw)) - 32_767.5) * I16_STEP),
            Encoding::I16 => each(bytes, values, |raw| f32::from(i16::from_le_bytes(raw)) * I16_STEP),
            Encoding::I16BigEndian => each(bytes, values, |raw| f32::from(i16::from_be_bytes(raw)) * I16_STEP),
            Encoding::I24 => each(bytes, values, |[a, b, c]| i32::from_le_bytes([0, a, b, c]) as f32 * I32_STEP),
            Encoding::I24InI32 => each(bytes, values, |raw| i32::from_le_bytes(raw) as f32 * (256.0 * I32_STEP)),
            Encoding::I32 => each(bytes, values, |raw| i32::from_le_bytes(raw) as f32 * I32_STEP),
            Encoding::F32 => each(bytes, values, f32::from_le_bytes),
            Encoding::F32BigEndian => each(bytes, values, f32::from_be_bytes),
            Encoding::F64 => each(bytes, values, |raw| f64::from_le_bytes(raw) as f32),
            Encoding::ALaw => each(bytes, values, |[byte]| a_law(byte)),
            Encoding::MuLaw => each(bytes, values, |[byte]| mu_law(byte)),
        }
    }
}

/// Always inlined, so that the loop is compiled with its caller's vector instructions.
#[inline(always)]
fn each<const BYTES: usize>(bytes: &[u8], values: &mut [f32], convert: impl Fn([u8; BYTES]) -> f32) {
    for (value, raw) in values.iter_mut().zip(bytes.as_chunks().0) {
        *value = convert(*raw);
    }
}

/// G.711 codes are a sign, a three-bit exponent and a four-bit mantissa. A-law inverts every other bit, and mu-law all of them.
fn a_law(byte: u8) -> f32 {
    let code = byte ^ 0x55;
    let (exponent, mantissa) = (code >> 4 & 7, i32::from(code & 15) << 4);
    let magnitude = if exponent == 0 { mantissa + 8 } else { (mantissa + 0x108) << (exponent - 1) };
    magnitude as f32 * if code & 0x80 == 0 { -I16_STEP } else { I16_STEP }
}

fn mu_law(byte: u8) -> f32 {
    const BIAS: i32 = 0x84;
    let code = !byte;
    let magnitude = (((i32::from(code & 15) << 3) + BIAS) << (code >> 4 & 7)) - BIAS;
    magnitude as f32 * if code & 0x80 == 0 { I16_STEP } else { -I16_STEP }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_encoding_reads_minus_a_half() {
        let cases: [(Encoding, &[u8]); 13] = [
            (Encoding::U8, &[64]),
            (Encoding::U8Less128, &[0xC0]),
            (Encoding::I8, &[0xC0]),
            (Encoding::U16, &[0, 0x40]),
            (Encoding::I16, &[0, 0xC0]),
            (Encoding::I16BigEndian, &[0xC0, 0]),
            (Encoding::I24, &[0, 0, 0xC0]),
            (Encoding::I32, &[0, 0, 0, 0xC0]),
            (Encoding::F32, &[0, 0, 0, 0xBF]),
            (Encoding::F32BigEndian, &[0xBF, 0, 0, 0]),
            (Encoding::F64, &[0, 0, 0, 0, 0, 0, 0xE0, 0xBF]),
            (Encoding::ALaw, &[0x25]),
            (Encoding::MuLaw, &[0x0F]),
        ];
        for (encoding, bytes) in cases {
            let mut values = Vec::new();
            encoding.decode(&bytes.repeat(37), &mut values);
            assert_eq!(values.len(), 37, "{encoding:?}");
            assert!(values.iter().all(|value| (value + 0.5).abs() < 0.02), "{encoding:?}: {}", values[0]);
        }
    }

    #[test]
    fn a_dongles_bytes_are_the_same_values_signed_or_not() {
        let (bytes, mut unsigned, mut signed) = (Vec::from_iter(0..=u8::MAX), Vec::new(), Vec::new());
        Encoding::U8.decode(&bytes, &mut unsigned);
        Encoding::U8Less128.decode(&Vec::from_iter(bytes.iter().map(|byte| byte.wrapping_sub(128))), &mut signed);
        assert_eq!(signed, unsigned);
    }

    #[test]
    fn iq_is_told_from_audio_at_any_rate() {
        use crate::simulate::{Link, Transmission, recording, test_card};
        let (mode, mut random) = (crate::Mode::ROBOT36, fastrand::Rng::with_seed(1));
        let sent = |rate_hz| Transmission::new(mode).audio(&test_card(mode, 1), rate_hz);
        let share = |values: Vec<f32>| crate::dsp::mean(values.chunks(8192).map(|block| looks_like_iq(block).into()));
        for rate_hz in [6000.0, 8000.0, 11_025.0, 48_000.0] {
            assert_eq!(share(recording(sent(rate_hz), rate_hz, 1.0, 30.0 * random.f64(), 1).block(400_000)), 0.0);
            let (cnr_db, offset_hz) = (6.0 + 20.0 * random.f64(), 4000.0 * random.f64() - 2000.0);
            let link = Link { cnr_db, offset_hz, quiet_seconds: 0.0, ..Link::default() };
            assert!(share(link.iq(sent(48e3)).values().block(400_000)) > 0.8, "{link:?}");
        }
    }
}
