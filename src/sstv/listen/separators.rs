//! Reads the separator tones that say which colour a line of Robot 36 carries.

use super::presence::likeliest_states;
use crate::sstv::Mode;
use crate::sstv::capture::Mark;
use crate::sstv::mode::Segment;
use crate::sstv::tone_map::ToneMap;

/// A vote is clear when its mean lean is at least this, beyond about three deviations of the noise in it.
const CLEAR_LEAN: f32 = 0.12;
const NOISE_LEAN: f32 = 0.5;
/// A lean as a log-likelihood ratio. The cap makes a change of order need several lines.
const SCORE_PER_LEAN: f32 = 4.0;
const MOST_SCORE: f32 = 2.0;

/// What the separators of some consecutive lines say of the first one's layout.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Vote {
    pub first_layout: usize,
    pub is_clear: bool,
}

pub(super) fn vote(map: &ToneMap, mode: &Mode, marks: &[Mark]) -> Vote {
    let (total, count) = (leans(map, mode, marks).sum::<f32>(), marks.len() as f32);
    Vote {
        first_layout: usize::from(total < 0.0),
        is_clear: total.abs() > CLEAR_LEAN * count + NOISE_LEAN * count.sqrt(),
    }
}

/// The marks at which the layouts stop taking turns, because an odd number of whole lines was lost.
pub(super) fn slips(map: &ToneMap, mode: &Mode, marks: &[Mark]) -> Vec<usize> {
    let scores = leans(map, mode, marks).map(|lean| (SCORE_PER_LEAN * lean).clamp(-MOST_SCORE, MOST_SCORE));
    let states = likeliest_states(scores, None, None);
    (1..states.len()).filter(|&index| states[index] != states[index - 1]).collect()
}

/// For each line, how much purer its steady tones are if the first line has the first layout than if it has the second.
/// It is zero in a mode with one layout.
fn leans(map: &ToneMap, mode: &Mode, marks: &[Mark]) -> impl Iterator<Item = f32> {
    marks.iter().enumerate().map(move |(index, mark)| {
        let purity = |(start_ms, segment)| match segment {
            Segment::Steady(tone) => map.purity(mark.at_ms - mode.sync_start_ms() + start_ms, tone, mark.offset_hz),
            _ => 0.0,
        };
        let fit = |line: usize| mode.segments(line).map(purity).sum::<f32>();
        fit(index) - fit(index + 1)
    })
}
