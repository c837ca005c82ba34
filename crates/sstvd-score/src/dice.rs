//! The random choices of one trial.

use std::ops::Range;

pub struct Dice(fastrand::Rng);

impl Dice {
    /// A trial's choices depend on nothing but these, so a new group or trial leaves the others as they were.
    pub fn new(seed: u64, group: &str, trial: u64) -> Self {
        let parts = group.bytes().map(u64::from).chain([trial]);
        Self(fastrand::Rng::with_seed(parts.fold(seed, |mixed, part| fastrand::Rng::with_seed(mixed ^ part).u64(..))))
    }

    pub fn between(&mut self, range: Range<f64>) -> f64 {
        range.start + (range.end - range.start) * self.0.f64()
    }

    pub fn whole(&mut self, range: Range<usize>) -> usize {
        self.0.usize(range)
    }

    pub fn chance(&mut self, probability: f64) -> bool {
        self.0.f64() < probability
    }

    /// A value in `range` with the given probability.
    pub fn perhaps(&mut self, probability: f64, range: Range<f64>) -> Option<f64> {
        self.chance(probability).then(|| self.between(range))
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.whole(0..choices.len())]
    }

    pub fn seed(&mut self) -> u64 {
        self.0.u64(..)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_seed_the_group_and_the_trial_each_change_the_choices_and_nothing_else_does() {
        let first = |seed, group, trial| Dice::new(seed, group, trial).seed();
        assert_eq!(first(1, "weak", 0), first(1, "weak", 0));
        assert!(![first(2, "weak", 0), first(1, "faint", 0), first(1, "weak", 1)].contains(&first(1, "weak", 0)));
    }
}
