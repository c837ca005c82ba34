//! Reads the separator tones that say which colour a line of Robot 36 carries.

use crate::sstv::Mode;
use crate::sstv::marked_audio::Mark;
use crate::sstv::mode::Segment;
use crate::sstv::tone_map::ToneMap;

/// A vote is clear when the lines' mean contrast in purity between the two orders is at least this, beyond what noise
/// gives.
const CLEAR_CONTRAST: f32 = 0.12;
/// About three standard deviations of the noise in one line's contrast.
const NOISE_CONTRAST: f32 = 0.5;

/// What the separators of some consecutive lines say of the first one's layout.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Vote {
    pub first_layout: usize,
    pub is_clear: bool,
}

/// Sums the contrasts of all the lines, as a soft decision.
pub(super) fn vote(map: &ToneMap, mode: &Mode, marks: &[Mark]) -> Vote {
    let (total, count) = (contrasts(map, mode, marks).sum::<f32>(), marks.len() as f32);
    Vote {
        first_layout: usize::from(total < 0.0),
        is_clear: total.abs() > CLEAR_CONTRAST * count + NOISE_CONTRAST * count.sqrt(),
    }
}

/// For each line, how much purer its steady tones are if the first line has the first layout than if it has the second.
/// It is zero in a mode with one layout.
fn contrasts(map: &ToneMap, mode: &Mode, marks: &[Mark]) -> impl Iterator<Item = f32> {
    marks.iter().enumerate().map(move |(index, mark)| {
        let purity = |(start_ms, segment)| match segment {
            Segment::Steady(tone) => map.purity(mark.at_ms - mode.sync_start_ms() + start_ms, tone, mark.offset_hz),
            _ => 0.0,
        };
        let fit = |line: usize| mode.segments(line).map(purity).sum::<f32>();
        fit(index) - fit(index + 1)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::simulate::Transmission;
    use crate::sstv::listen::testing::{mode, noise_map, received, true_marks};

    #[test]
    fn the_separators_give_the_first_lines_layout_and_noise_gives_none() {
        let sent = Transmission::new(mode("robot36"));
        let (map, marks) = (ToneMap::of(&received(&sent, 7000, 6.0)), true_marks(&sent, 0..30));
        for first_layout in [0, 1] {
            assert_eq!(vote(&map, sent.mode, &marks[first_layout..]), Vote { first_layout, is_clear: true });
        }
        assert!(!vote(&noise_map(7000), sent.mode, &marks).is_clear);
    }
}
