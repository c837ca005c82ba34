//! The FSK ID that may follow a picture: an opening symbol, the characters, a closing symbol and a checksum.

use super::mode::{FSK_BIT_MS, FSK_GUARD, FSK_ONE_HZ, FSK_SYMBOL_BITS, FSK_ZERO_HZ, Tone, fsk_symbols};
use super::tone_map::ToneMap;
use crate::dsp::argmax;

pub(crate) const MAX_CHARACTERS: usize = 16;
const OPENING: u8 = 0x2A;
const CLOSING: u8 = 0x01;
/// A character's symbol is its distance from the space in ASCII.
const FIRST_CHARACTER: u8 = b' ';
/// Where the guard tone may start, from the end of the picture. Senders put 0 to 300 ms of tone between.
const SEARCH_MS: std::ops::Range<i32> = -60..900;
/// The longest that an ID can go on after its picture: its guard tone, its start bit, and three symbols beside the text.
pub(super) const LONGEST_MS: f64 =
    SEARCH_MS.end as f64 + FSK_GUARD.ms + (1 + (MAX_CHARACTERS + 3) * FSK_SYMBOL_BITS) as f64 * FSK_BIT_MS;
/// Every bit must differ this much in purity between its two tones: little with a checksum, much without.
const CHECKED_MARGIN: f32 = 0.02;
const UNCHECKED_MARGIN: f32 = 0.5;

/// The symbols of the ID for `text`, if an ID can carry it.
pub(crate) fn symbols(text: &str) -> Option<Vec<u8>> {
    let symbol = |byte: u8| {
        byte.checked_sub(FIRST_CHARACTER).filter(|&symbol| symbol >> FSK_SYMBOL_BITS == 0 && symbol != CLOSING)
    };
    let characters: Vec<u8> = text.bytes().map(symbol).collect::<Option<_>>()?;
    (1..=MAX_CHARACTERS)
        .contains(&characters.len())
        .then(|| [&[OPENING], &characters[..], &[CLOSING, checksum(&characters)]].concat())
}

fn checksum(characters: &[u8]) -> u8 {
    characters.iter().fold(0, |sum, character| sum ^ character)
}

/// Reads the ID after a picture that ended at `end_ms`. The sender's tones last `stretch` times their due.
pub(super) fn read(map: &ToneMap, end_ms: f64, offset_hz: f32, stretch: f64) -> Option<String> {
    // A noncoherent FSK detector: the purity at one tone, less that at the other.
    let lean_to_one = |start_ms: f64, ms: f64| {
        let [one, zero] = [FSK_ONE_HZ, FSK_ZERO_HZ].map(|hz| map.purity(start_ms, Tone { hz, ms }, offset_hz));
        one - zero
    };
    let opening = fsk_symbols(&[OPENING]);
    let opening_fit = |mut at_ms: f64| {
        let fit = |tone: &Tone| {
            at_ms += tone.ms;
            lean_to_one(at_ms - tone.ms, tone.ms) * if tone.hz == FSK_ONE_HZ { 1.0 } else { -1.0 }
        };
        opening.iter().map(fit).sum()
    };
    let (start_ms, _) = argmax(SEARCH_MS.map(|ms| end_ms + f64::from(ms)), opening_fit)?;
    let symbol_ms = FSK_SYMBOL_BITS as f64 * FSK_BIT_MS;
    let first_ms = start_ms + opening.iter().map(|tone| tone.ms).sum::<f64>() - symbol_ms;

    // Each symbol, with the margin of its least certain bit.
    let mut symbols = (0..).map(|symbol: usize| {
        (0..FSK_SYMBOL_BITS).fold((0, f32::MAX), |(value, margin), bit| {
            let lean =
                lean_to_one(first_ms + (symbol * FSK_SYMBOL_BITS + bit) as f64 * FSK_BIT_MS * stretch, FSK_BIT_MS);
            (value | u8::from(lean > 0.0) << bit, margin.min(lean.abs()))
        })
    });
    let (_, mut margin) = symbols.next().filter(|&(symbol, _)| symbol == OPENING)?;
    let mut characters = Vec::new();
    loop {
        let (symbol, symbol_margin) = symbols.next()?;
        margin = margin.min(symbol_margin);
        match symbol {
            CLOSING => break,
            _ if characters.len() == MAX_CHARACTERS => return None,
            _ => characters.push(symbol),
        }
    }
    let (sum, sum_margin) = symbols.next()?;
    let checked = sum == checksum(&characters) && margin.min(sum_margin) > CHECKED_MARGIN;
    // pySSTV sends no checksum.
    let unchecked = margin > UNCHECKED_MARGIN && sum_margin < UNCHECKED_MARGIN / 2.0;
    let text: String = characters.iter().map(|symbol| char::from(symbol + FIRST_CHARACTER)).collect();
    Some(text.trim().to_owned()).filter(|text| (checked || unchecked) && !text.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::sstv::testing::tone;

    fn read_back(symbols: &[u8], snr: f32) -> Option<String> {
        let tones = fsk_symbols(symbols);
        let hz = |mut ms: f64| {
            let sounding = tones.iter().find(|tone| {
                ms -= tone.ms;
                ms < 0.0
            });
            sounding.map_or(1000.0, |tone| tone.hz)
        };
        read(&ToneMap::of(tone(LONGEST_MS, hz, snr).items()), 0.0, 0.0, 1.0)
    }

    #[test]
    fn an_id_is_read_at_zero_decibels_and_one_with_a_wrong_checksum_is_not() {
        let mut symbols = symbols("RS0ISS").unwrap();
        assert_eq!(read_back(&symbols, 1.0).as_deref(), Some("RS0ISS"));
        symbols[2] ^= 1;
        assert_eq!(read_back(&symbols, 100.0), None);
    }
}
