//! The tones that announce a mode, and the FSK that narrow headers share with call signs.

use super::Tone;

pub(crate) const LEADER_HZ: f64 = 1900.0;
const LEADER: Tone = Tone { hz: LEADER_HZ, ms: 300.0 };

/// The length of a whole 8-bit VIS header.
pub(crate) const VIS_MS: f64 = 910.0;
const VIS_BREAK: Tone = Tone { hz: 1200.0, ms: 10.0 };
/// The start and stop bits.
pub(crate) const VIS_FRAME: Tone = Tone { hz: 1200.0, ms: 30.0 };
const VIS_ONE_HZ: f64 = 1100.0;
const VIS_ZERO_HZ: f64 = 1300.0;
/// The first byte of every 16-bit VIS.
const VIS_EXTENSION: u16 = 0x23;

pub(crate) const FSK_ONE_HZ: f64 = 1900.0;
pub(crate) const FSK_ZERO_HZ: f64 = 2100.0;
pub(crate) const FSK_BIT_MS: f64 = 22.0;
pub(crate) const FSK_SYMBOL_BITS: usize = 6;
/// The tone before the start bit.
pub(crate) const FSK_GUARD: Tone = Tone { hz: FSK_ZERO_HZ, ms: 100.0 };

/// The two symbols before a narrow mode's code. The second is part of the checksum.
const NARROW_OPENING: u8 = 0x2D;
const NARROW_MARK: u8 = 0x15;

pub(crate) const AVT_VIS_REPEATS: usize = 3;
pub(crate) const AVT_FRAMES: usize = 32;
const AVT_SLOT_MS: f64 = 9.7646;
const AVT_ONE_HZ: f64 = 2200.0;
const AVT_ZERO_HZ: f64 = 1600.0;
/// A marker and sixteen bits.
pub(crate) const AVT_FRAME_MS: f64 = 17.0 * AVT_SLOT_MS;
/// MMSSTV waits this long between the countdown and the first line.
const AVT_PAUSE_MS: f64 = 0.305;

/// How a mode is announced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Header {
    /// Standard VIS. The byte includes its parity as bit 7.
    Vis(u8),
    /// 16-bit VIS, with this second byte.
    ExtendedVis(u8),
    /// The narrow modes' FSK header, with this 6-bit code.
    NarrowFsk(u8),
    /// The VIS byte three times, then a countdown that carries three mode bits.
    Avt { vis: u8, countdown_bits: u8 },
}

impl Header {
    /// A standard VIS with even parity added to its 7-bit code.
    pub const fn vis(code: u8) -> Self {
        Self::Vis(code | ((code.count_ones() as u8 & 1) << 7))
    }

    /// The tones from the end of the leader to the end of the code. For AVT, those of one VIS.
    pub fn code_tones(self) -> Vec<Tone> {
        match self {
            Self::Vis(byte) | Self::Avt { vis: byte, .. } => vis_bits(byte.into(), 8),
            Self::ExtendedVis(byte) => vis_bits(u16::from(byte) << 8 | VIS_EXTENSION, 16),
            Self::NarrowFsk(code) => fsk_symbols(&[NARROW_OPENING, NARROW_MARK, code, code ^ NARROW_MARK]),
        }
    }

    /// How long the whole header lasts.
    pub fn ms(self) -> f64 {
        self.tones().iter().map(|tone| tone.ms).sum()
    }

    /// The whole header, as sent.
    pub fn tones(self) -> Vec<Tone> {
        let vis = || [vec![LEADER, VIS_BREAK, LEADER], self.code_tones()].concat();
        match self {
            Self::Vis(_) | Self::ExtendedVis(_) => vis(),
            Self::NarrowFsk(_) => [vec![LEADER], self.code_tones()].concat(),
            Self::Avt { countdown_bits, .. } => [vis().repeat(AVT_VIS_REPEATS), avt_countdown(countdown_bits)].concat(),
        }
    }
}

/// Start bit, data from the least significant bit up, stop bit.
fn vis_bits(word: u16, count: usize) -> Vec<Tone> {
    let data =
        (0..count).map(|bit| Tone { hz: if word >> bit & 1 == 1 { VIS_ONE_HZ } else { VIS_ZERO_HZ }, ..VIS_FRAME });
    [VIS_FRAME].into_iter().chain(data).chain([VIS_FRAME]).collect()
}

/// Guard tone, start bit, then each symbol from its least significant bit up.
pub(crate) fn fsk_symbols(symbols: &[u8]) -> Vec<Tone> {
    let tone = |one: bool| Tone { hz: if one { FSK_ONE_HZ } else { FSK_ZERO_HZ }, ms: FSK_BIT_MS };
    let data = symbols.iter().flat_map(|symbol| (0..FSK_SYMBOL_BITS).map(move |bit| tone(symbol >> bit & 1 == 1)));
    [FSK_GUARD, tone(true)].into_iter().chain(data).collect()
}

/// Everything between AVT's last VIS and its first line. Each frame is a marker, then the mode bits
/// and the frame's number from the most significant bit down, then those eight bits inverted.
pub(crate) fn avt_countdown(mode_bits: u8) -> Vec<Tone> {
    let slot = |hz| Tone { hz, ms: AVT_SLOT_MS };
    let mut tones = Vec::new();
    for frame in 0..AVT_FRAMES as u8 {
        let byte = mode_bits << 5 | frame;
        let word = u16::from_be_bytes([byte, !byte]);
        tones.push(slot(LEADER_HZ));
        for bit in (0..16).rev() {
            tones.push(slot(if word >> bit & 1 == 1 { AVT_ONE_HZ } else { AVT_ZERO_HZ }));
        }
    }
    tones.push(Tone { hz: LEADER_HZ, ms: AVT_PAUSE_MS });
    tones
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn headers_have_their_published_lengths() {
        assert_eq!(Header::vis(0x5F).ms(), VIS_MS);
        assert_eq!(Header::ExtendedVis(0x25).ms(), 1150.0);
        assert_eq!(Header::NarrowFsk(2).ms(), 950.0);
        assert!((Header::Avt { vis: 0x44, countdown_bits: 5 }.ms() - 8042.25).abs() < 0.01);
    }

    #[test]
    fn vis_parity_is_even() {
        assert_eq!(Header::vis(0x08), Header::Vis(0x88));
        assert_eq!(Header::vis(0x5F), Header::Vis(0x5F));
    }
}
