//! Gives each run of lines its place in the picture, or says that it begins another picture.
//!
//! Pulses show how much of a line was lost, but not how many whole lines. That is decided here, by dynamic programming
//! over every line that each run could start at. Each choice has a cost, which is roughly its negative log-likelihood,
//! and the numbering with the least total wins.
//! The costs were found by trial.

use crate::sstv::listen::separators::Vote;

/// Losses up to this length are the common kind: a failed USB transfer is 68 ms.
pub(super) const SHORT_LOSS_MS: f64 = 105.0;
/// No loss is taken to be longer than this, since a source reports a longer stall.
const LONGEST_LOSS_MS: f64 = 3300.0;
/// What a longer loss than the common kind costs. A clear end outweighs it, and a faded one does not.
const LONG_LOSS_COST: f32 = 3.0;
/// It costs this much more for each factor of e in its length.
const LOSS_LENGTH_COST: f32 = 0.5;
/// On top of that, the cost of supposing that a loss was a whole number of lines by chance.
const IN_STEP_LOSS_COST: f32 = 10.0;
/// The same where the timing has a step, though one too small to prove a loss.
const SMALL_STEP_LOSS_COST: f32 = 3.0;
/// Time that was added costs nothing where just as much silence was heard, up to this length.
const SHORT_STALL_MS: f64 = 1000.0;
/// The map's window blurs each edge of a silence by a few milliseconds.
pub(super) const SILENCE_SLACK_MS: f64 = 10.0;
/// What a longer stall costs.
const LONG_STALL_COST: f32 = 4.0;
/// What it costs that a stall came with a loss, or lasted a whole number of lines.
const SECOND_FAULT_COST: f32 = 2.5;
/// A little time can also be added unseen, in noise or as a repeated buffer.
const UNSEEN_STALL_COST: f32 = 3.5;
/// A sender can pause for other sound, such as telemetry, for up to the length of the longest loss.
const NOISY_PAUSE_COST: f32 = 5.0;
/// What it costs that a jump happened to fall in a fade.
const HIDDEN_JUMP_COST: f32 = 3.0;
/// What it costs that a fade happened to begin just as a line ended.
const CHANCE_END_COST: f32 = 2.0;
/// What it costs that a second picture begins after a long fade, and so soon after the first that one fault could be all.
const NEW_PICTURE_COST: f32 = 5.0;
const ABRUPT_NEW_PICTURE_COST: f32 = 14.0;
/// On top of that, the cost of its keeping step with the first by chance.
const IN_STEP_NEW_PICTURE_COST: f32 = 5.0;
/// Or of the sound between their pulses making just one line by chance, as a stall's does.
const STALL_LIKE_NEW_PICTURE_COST: f32 = 2.5;
/// What it costs that a picture with no header starts at a given line.
const FREE_START_COST: f32 = 4.0;
/// Some senders add lines, such as 256 in place of 240. Up to this share of a picture is taken for that.
const EXTRA_SHARE: f64 = 0.07;
/// What each added line costs, and the most that they cost together.
const EXTRA_LINE_COST: f32 = 3.5;
const MOST_EXTRA_COST: f32 = 10.0;
/// More than that must be a second picture that follows with no gap and in step.
const SEAMLESS_COST: f32 = 30.0;
/// What it costs to go against the separators, where they are clear and where they are not.
const CLEAR_LAYOUT_COST: f32 = 15.0;
const FAINT_LAYOUT_COST: f32 = 0.5;
/// With nothing else to go by, the last line heard goes at the bottom.
const SHORTFALL_COST: f32 = 0.001;
/// A join is doubtful if the next best way to number it costs less than this much more.
const DOUBT_MARGIN: f32 = 2.0;

/// Consecutive lines that were heard, with no jump between them.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub lines: usize,
    pub separators: Vote,
    pub ending: RunEnding,
    /// What parts it from the run before, or the first from its header. `None` where there is neither.
    pub gap: Option<Gap>,
}

/// How much the way that a run ended looks like the end of a picture.
#[derive(Clone, Copy, Debug)]
pub(super) struct RunEnding {
    /// What it costs to suppose that the picture had more lines, for each of them and at most.
    pub cost_per_line: f32,
    pub most_cost: f32,
    /// Whether it ran up to the end of what was reviewed.
    pub is_cut_off: bool,
}

/// From the last pulse of one run to the first of the next.
#[derive(Clone, Debug)]
pub(super) struct Gap {
    pub ms: f64,
    /// Whether the pulses are a whole number of lines apart.
    pub is_in_step: bool,
    /// Whether they are, but for a slight step.
    pub has_small_step: bool,
    /// How much of it was far quieter than the lines.
    pub silent_ms: f64,
    /// For each number of lines from 1 up, the log-likelihood ratio that the picture content gives it.
    pub lag_scores: Vec<f32>,
}

/// The picture that runs are fitted into.
#[derive(Clone, Copy, Debug)]
pub(super) struct PictureFrame {
    pub lines: usize,
    pub period_ms: f64,
    /// How many layouts take turns, and which of them the first line has.
    pub layouts: usize,
    pub first_layout: usize,
    /// With no header, the first run is known to start at this line at the latest, and what it costs to doubt that.
    pub latest_start: usize,
    pub late_start_cost: f32,
}

/// Where the runs of the first picture lie. Any runs after them are another's.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Numbering {
    pub cost: f32,
    pub places: Vec<RunPlacement>,
}

/// Where one run lies in the picture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct RunPlacement {
    pub first_line: usize,
    /// Whether samples were lost or added before the run.
    pub after_jump: bool,
    pub is_doubtful: bool,
}

impl PictureFrame {
    /// How many lines a picture may run to before the rest must be another's.
    pub fn most_lines(self) -> usize {
        self.lines + (EXTRA_SHARE * self.lines as f64) as usize
    }

    /// What it costs that `run` starts at `line`, going by its separators.
    fn layout_cost(self, run: &Run, line: usize) -> f32 {
        match (line + self.first_layout) % self.layouts == run.separators.first_layout {
            true => 0.0,
            false if run.separators.is_clear => CLEAR_LAYOUT_COST,
            false => FAINT_LAYOUT_COST,
        }
    }

    /// What it costs that the picture ends with `run`, if that starts at `line`.
    fn end_cost(self, run: &Run, line: usize) -> f32 {
        let end = line + run.lines;
        match self.lines.checked_sub(end) {
            Some(short) => {
                (short as f32 * run.ending.cost_per_line).min(run.ending.most_cost) + SHORTFALL_COST * short as f32
            }
            None if end <= self.most_lines() => (EXTRA_LINE_COST * (end - self.lines) as f32).min(MOST_EXTRA_COST),
            None => SEAMLESS_COST + SHORTFALL_COST * end as f32,
        }
    }
}

impl Gap {
    /// Whether more time passed than a torn line and a lost pulse explain.
    pub fn is_fade(&self, period_ms: f64) -> bool {
        self.ms > 2.0 * period_ms + 2.0 * SHORT_LOSS_MS
    }

    pub fn keeps_step_over(&self, lines: usize, period_ms: f64) -> bool {
        self.is_in_step && (self.ms / period_ms).round() as usize == lines
    }

    /// Each number of lines that the gap could span, from the least up, with its cost.
    fn spans(&self, period_ms: f64) -> Vec<(usize, f32)> {
        let most = ((self.ms + LONGEST_LOSS_MS) / period_ms) as usize;
        (1..=most).filter_map(|lines| Some((lines, self.span_cost(lines, period_ms)?))).collect()
    }

    /// The cost of the likeliest fault that makes the gap span this many lines: none, a loss, a stall, or both. `None`
    /// if no fault does.
    fn span_cost(&self, lines: usize, period_ms: f64) -> Option<f32> {
        let lag_scores = self.lag_scores.get(lines - 1).copied().unwrap_or_default();
        if self.keeps_step_over(lines, period_ms) {
            return Some(-lag_scores);
        }
        let lost_ms = lines as f64 * period_ms - self.ms;
        let hidden = if self.is_fade(period_ms) { HIDDEN_JUMP_COST } else { 0.0 };
        let in_step_cost = if self.has_small_step { SMALL_STEP_LOSS_COST } else { IN_STEP_LOSS_COST };
        let out_of_step = hidden + if self.is_in_step { in_step_cost } else { 0.0 };
        let stall_cost = if -lost_ms < SHORT_STALL_MS { 0.0 } else { LONG_STALL_COST };
        // What was lost, if all the silence was added.
        let rest_ms = self.silent_ms + lost_ms;
        let cost = if lost_ms > SHORT_LOSS_MS {
            out_of_step + LONG_LOSS_COST + LOSS_LENGTH_COST * (lost_ms / SHORT_LOSS_MS).ln() as f32
        } else if lost_ms >= 0.0 {
            out_of_step
        } else if rest_ms.abs() < SILENCE_SLACK_MS {
            stall_cost + if self.is_in_step { SECOND_FAULT_COST } else { 0.0 }
        } else if -lost_ms < SHORT_LOSS_MS {
            // A loss that the source reported was filled with silence, whose length may be a little off.
            out_of_step + if rest_ms > 0.0 { 0.0 } else { UNSEEN_STALL_COST }
        } else if rest_ms.abs() < SHORT_LOSS_MS {
            let unseen_share = (-rest_ms / SHORT_LOSS_MS).max(0.0) as f32;
            stall_cost + out_of_step + SECOND_FAULT_COST + unseen_share * UNSEEN_STALL_COST
        } else if rest_ms < 0.0 && -lost_ms < LONGEST_LOSS_MS {
            out_of_step + NOISY_PAUSE_COST
        } else if rest_ms > 0.0 && -lost_ms < SHORT_STALL_MS {
            // Some of the silence took the place of lines, and some was added.
            out_of_step + SECOND_FAULT_COST
        } else {
            return None;
        };
        Some(cost - lag_scores)
    }

    /// What it costs that the run after the gap begins another picture.
    fn new_picture_cost(&self, period_ms: f64) -> f32 {
        let cost = if self.ms > period_ms + LONGEST_LOSS_MS { NEW_PICTURE_COST } else { ABRUPT_NEW_PICTURE_COST };
        let is_one_line_and_silence = (self.ms - self.silent_ms - period_ms).abs() < SILENCE_SLACK_MS;
        match (self.is_in_step, is_one_line_and_silence) {
            (true, _) => cost + IN_STEP_NEW_PICTURE_COST,
            (false, true) => cost + STALL_LIKE_NEW_PICTURE_COST,
            (false, false) => cost,
        }
    }
}

/// Whether all of `runs` could be one picture that has yet to reach its end.
pub(super) fn could_be_unfinished(runs: &[Run], frame: PictureFrame) -> bool {
    let fewest = |gap: &Gap| gap.spans(frame.period_ms).first().map_or(frame.lines, |&(lines, _)| lines - 1);
    runs.iter().map(|run| run.lines + run.gap.as_ref().map_or(0, fewest)).sum::<usize>() <= frame.most_lines()
}

/// The cheapest numbering of `runs`, of which there must be at least one. `None` if the first cannot lie in the frame.
pub(super) fn number(runs: &[Run], frame: PictureFrame) -> Option<Numbering> {
    let table = CostTable::new(runs, frame);
    let (mut choice, mut margin) = cheapest(table.starts())?;
    let (cost, mut places) = (choice.cost, Vec::new());
    while let Some(first_line) = choice.next_line {
        places.push(RunPlacement {
            first_line,
            after_jump: choice.is_jump,
            is_doubtful: choice.is_jump && margin < DOUBT_MARGIN,
        });
        (choice, margin) = cheapest(table.choices_after(places.len() - 1, first_line))?;
    }
    // Only a picture whose both ends are in place proves that what came after a fade out of step is its own. And one
    // with too many lines may have had time added at any of its jumps.
    let end_line = places[places.len() - 1].first_line + runs[places.len() - 1].lines;
    let is_pinned = runs[0].gap.is_some() && end_line == frame.lines;
    for (place, run) in places.iter_mut().zip(runs).filter(|(place, _)| place.after_jump && !is_pinned) {
        place.is_doubtful |= end_line > frame.lines || run.gap.as_ref().is_some_and(|gap| gap.is_fade(frame.period_ms));
    }
    Some(Numbering { cost, places })
}

/// One way to go on, with the least total that it leads to.
#[derive(Clone, Copy)]
struct Choice {
    cost: f32,
    /// Where the next run starts, or `None` if the picture ends here.
    next_line: Option<usize>,
    is_jump: bool,
}

/// The cheapest choice, and how much more the next cheapest costs.
fn cheapest(choices: impl Iterator<Item = Choice>) -> Option<(Choice, f32)> {
    choices.fold(None, |best, choice| match best {
        None => Some((choice, f32::MAX)),
        Some((best, _)) if choice.cost < best.cost => Some((choice, best.cost - choice.cost)),
        Some((best, margin)) => Some((best, margin.min(choice.cost - best.cost))),
    })
}

/// The dynamic programme's table of costs to go, filled from the last run back to the first.
struct CostTable<'a> {
    runs: &'a [Run],
    frame: PictureFrame,
    /// For each run, what its gap could span.
    spans: Vec<Vec<(usize, f32)>>,
    /// For each run and each line that it could start at, the least cost of it and of all that follows.
    costs: Vec<Vec<f32>>,
    /// For each run, the same if it begins a picture.
    fresh_costs: Vec<f32>,
}

impl<'a> CostTable<'a> {
    fn new(runs: &'a [Run], frame: PictureFrame) -> Self {
        let spans =
            runs.iter().map(|run| run.gap.as_ref().map_or(Vec::new(), |gap| gap.spans(frame.period_ms))).collect();
        let mut table =
            Self { runs, frame, spans, costs: vec![Vec::new(); runs.len()], fresh_costs: vec![0.0; runs.len()] };
        for (index, run) in runs.iter().enumerate().rev() {
            let onward = |line| table.choices_after(index, line).map(|choice| choice.cost).fold(f32::MAX, f32::min);
            let costs: Vec<f32> = (0..frame.lines).map(|line| frame.layout_cost(run, line) + onward(line)).collect();
            table.fresh_costs[index] = FREE_START_COST + costs.iter().copied().fold(f32::MAX, f32::min);
            table.costs[index] = costs;
        }
        table
    }

    /// The lines that the first run could start at.
    fn starts(&self) -> impl Iterator<Item = Choice> {
        let free_lines = if self.runs[0].gap.is_none() { self.frame.lines } else { 0 };
        let free = (0..free_lines).map(|line| {
            let lateness =
                if line < self.frame.latest_start + self.frame.layouts { 0.0 } else { self.frame.late_start_cost };
            Choice { cost: FREE_START_COST + lateness + self.costs[0][line], next_line: Some(line), is_jump: false }
        });
        // A header stands for a pulse one line before the first.
        self.joins(0, 0, 0.0).chain(free)
    }

    /// The ways to go on after run `index`, if it starts at `line`.
    fn choices_after(&self, index: usize, line: usize) -> impl Iterator<Item = Choice> {
        let (run, period_ms) = (&self.runs[index], self.frame.period_ms);
        let gap = self.runs.get(index + 1).and_then(|next| next.gap.as_ref());
        let rest = gap.map_or(0.0, |gap| gap.new_picture_cost(period_ms) + self.fresh_costs[index + 1]);
        let end = Choice { cost: self.frame.end_cost(run, line) + rest, next_line: None, is_jump: false };
        // If the picture goes on after a fade, the signal went where the picture did not end, as it did if it ends
        // short. With no header it can be made to end anywhere, and only the chance of stopping just as a line ends is
        // left.
        let early_cost = run.ending.most_cost.min(if self.runs[0].gap.is_some() { f32::MAX } else { CHANCE_END_COST });
        let fade_cost = gap.map(|gap| if gap.is_fade(period_ms) { early_cost } else { 0.0 });
        fade_cost.into_iter().flat_map(move |cost| self.joins(index + 1, line + run.lines, cost)).chain([end])
    }

    /// The ways that run `index` can follow a run that ends before `end_line`.
    fn joins(&self, index: usize, end_line: usize, extra_cost: f32) -> impl Iterator<Item = Choice> {
        self.spans[index].iter().filter_map(move |&(lines, cost)| {
            let (line, gap) = (end_line + lines - 1, self.runs[index].gap.as_ref()?);
            Some(Choice {
                cost: extra_cost + cost + self.costs[index].get(line)?,
                next_line: Some(line),
                is_jump: !gap.keeps_step_over(lines, self.frame.period_ms),
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PERIOD_MS: f64 = 500.0;
    const FRAME: PictureFrame = PictureFrame {
        lines: 248,
        period_ms: PERIOD_MS,
        layouts: 1,
        first_layout: 0,
        latest_start: 0,
        late_start_cost: 0.0,
    };
    const CLEAR: RunEnding = RunEnding { cost_per_line: 9.0, most_cost: 9.0, is_cut_off: false };
    const TRIMMED: RunEnding = RunEnding { cost_per_line: 9.0, most_cost: 7.0, is_cut_off: true };
    const FADED: RunEnding = RunEnding { cost_per_line: 1.0, most_cost: 2.5, is_cut_off: false };
    const CUT: RunEnding = RunEnding { cost_per_line: 0.0, most_cost: 0.0, is_cut_off: true };

    fn gap(ms: f64, silent_ms: f64) -> Option<Gap> {
        Some(Gap { ms, is_in_step: ms % PERIOD_MS == 0.0, silent_ms, has_small_step: false, lag_scores: Vec::new() })
    }

    fn run(gap: Option<Gap>, lines: usize, ending: RunEnding) -> Run {
        Run { lines, separators: Vote { first_layout: 0, is_clear: false }, ending, gap }
    }

    #[test]
    fn each_kind_of_break_gets_its_likeliest_account() {
        let header = || gap(PERIOD_MS, 0.0);
        let like_neighbours = Gap { lag_scores: vec![3.0], ..gap(432.0, 0.0).unwrap() };
        #[rustfmt::skip]
        let cases = [
            // After 100 lines: the gap and the run after it; then that run's first line and doubt, if it is joined.
            ("a short loss",                 header(), gap(432.0, 0.0),         148, CLEAR, Some((100, false))),
            ("one that takes a pulse",       header(), gap(932.0, 0.0),         147, CLEAR, Some((101, false))),
            ("a long loss",                  header(), gap(432.0, 0.0),         143, CLEAR, Some((105, false))),
            ("a short one, then a fade",     header(), gap(432.0, 0.0),         147, FADED, Some((100, false))),
            ("like rows, but a clear end",   header(), Some(like_neighbours),   143, CLEAR, Some((105, true))),
            ("a short one, then a cut",      header(), gap(432.0, 0.0),         143, CUT,   Some((100, false))),
            ("added silence",                header(), gap(560.0, 58.0),        100, CUT,   Some((100, false))),
            ("a long stall",                 header(), gap(7730.0, 7228.0),     148, CLEAR, Some((100, false))),
            ("one, and a line short",        header(), gap(7730.0, 7228.0),     147, TRIMMED, Some((100, true))),
            ("one that is in step",          header(), gap(2500.0, 1999.0),     148, CLEAR, Some((100, false))),
            ("a pause for other sound",      header(), gap(2730.0, 0.0),        148, CLEAR, Some((100, false))),
            ("with no end, a fade",          header(), gap(2730.0, 0.0),        100, CUT,   Some((105, true))),
            ("a fade",                       header(), gap(10_500.0, 0.0),      50,  CLEAR, Some((120, false))),
            ("a loss in a fade",             header(), gap(10_430.0, 0.0),      128, CLEAR, Some((120, false))),
            ("the same, with no end",        header(), gap(10_430.0, 0.0),      50,  CUT,   Some((120, true))),
            ("an end in the wrong place",    header(), gap(10_430.0, 0.0),      50,  CLEAR, None),
            ("too many lines",               header(), gap(10_430.0, 0.0),      220, CUT,   None),
            ("too many, though in step",     header(), gap(10_500.0, 0.0),      220, CLEAR, None),
            ("no header: it hangs from the end", None, gap(432.0, 0.0),         50,  CLEAR, Some((198, false))),
        ];
        for (name, first_gap, second_gap, lines, ending, expected) in cases {
            let places = number(&[run(first_gap, 100, CUT), run(second_gap, lines, ending)], FRAME).unwrap().places;
            assert_eq!(places.get(1).map(|place| (place.first_line, place.is_doubtful)), expected, "{name}");
        }
    }

    #[test]
    fn a_stall_costs_more_the_less_of_its_silence_was_heard() {
        let costs =
            [200.0, 180.0, 100.0].map(|silent_ms| gap(700.0, silent_ms).unwrap().span_cost(1, PERIOD_MS).unwrap());
        assert!(costs[0] == 0.0 && costs[1] < EXTRA_LINE_COST && costs[2] > EXTRA_LINE_COST, "{costs:?}");
    }

    #[test]
    fn the_lines_that_went_are_given_to_the_join_whose_rows_are_unlike() {
        let join = |lag_scores: f32| Some(Gap { lag_scores: vec![lag_scores], ..gap(432.0, 0.0).unwrap() });
        for (first, second, expected) in [(2.0, -2.0, [0, 80, 164]), (-2.0, 2.0, [0, 84, 164])] {
            let runs = [run(gap(PERIOD_MS, 0.0), 80, CUT), run(join(first), 80, CUT), run(join(second), 84, CLEAR)];
            assert!(number(&runs, FRAME).unwrap().places.iter().map(|place| place.first_line).eq(expected));
        }
    }

    #[test]
    fn clear_separators_add_the_line_that_keeps_the_colours_in_turn() {
        let with_layout = |first_layout, run| Run { separators: Vote { first_layout, is_clear: true }, ..run };
        let runs = [with_layout(0, run(gap(PERIOD_MS, 0.0), 100, CUT)), with_layout(1, run(gap(432.0, 0.0), 50, CUT))];
        assert_eq!(number(&runs, PictureFrame { layouts: 2, ..FRAME }).unwrap().places[1].first_line, 101);
    }
}
