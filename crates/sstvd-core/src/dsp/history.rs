//! The recent part of an endless stream, addressed by position in the whole stream.

use std::ops::Range;

/// Released items go once they are one part in this many of the whole, so that each item is moved only a few times.
const RELEASE_PARTS: usize = 8;
/// Room for this many items is never given back, since the steady state soon needs it again.
const LEAST_CAPACITY: usize = 1 << 15;

/// A stream's items from some position up to the newest.
#[derive(Clone, Default)]
pub(crate) struct History<T> {
    items: Vec<T>,
    start: i64,
}

/// A whole stream.
impl<T> From<Vec<T>> for History<T> {
    fn from(items: Vec<T>) -> Self {
        Self { items, start: 0 }
    }
}

impl<T: Copy> History<T> {
    pub fn new() -> Self {
        Self { items: Vec::new(), start: 0 }
    }

    /// The position of the oldest item kept.
    pub fn start(&self) -> i64 {
        self.start
    }

    /// The position that the next item will have.
    pub fn end(&self) -> i64 {
        self.start + self.items.len() as i64
    }

    pub fn extend(&mut self, items: impl IntoIterator<Item = T>) {
        self.items.extend(items);
    }

    /// The part of `range` that is kept.
    pub fn get(&self, range: Range<i64>) -> &[T] {
        let index = |position: i64| (position.clamp(self.start, self.end()) - self.start) as usize;
        &self.items[index(range.start)..index(range.end.max(range.start))]
    }

    /// A copy of the part of `range` that is kept.
    pub fn part(&self, range: Range<i64>) -> Self {
        Self { start: range.start.clamp(self.start, self.end()), items: self.get(range).to_vec() }
    }

    /// Fills `out` from `start` on, with the default value where nothing is kept.
    pub fn copy_to(&self, start: i64, out: &mut [T])
    where
        T: Default,
    {
        let kept = self.get(start..start + out.len() as i64);
        let missing = ((self.start - start).max(0) as usize).min(out.len());
        out[..missing].fill(T::default());
        out[missing..missing + kept.len()].copy_from_slice(kept);
        out[missing + kept.len()..].fill(T::default());
    }

    /// Takes out the part of `range` that is kept, without copying it. What lies from `keep_from` on also stays.
    pub fn take(&mut self, range: Range<i64>, keep_from: i64) -> Self {
        let rest =
            Self { start: keep_from.clamp(self.start, self.end()), items: self.get(keep_from..self.end()).to_vec() };
        let mut taken = std::mem::replace(self, rest);
        let (start, count) = (range.start.clamp(taken.start, taken.end()), taken.get(range).len());
        taken.items.drain(..(start - taken.start) as usize);
        taken.items.truncate(count);
        taken.items.shrink_to_fit();
        Self { start, ..taken }
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    pub fn items_mut(&mut self) -> &mut [T] {
        &mut self.items
    }

    /// Allows the items before `position` to go.
    pub fn release_before(&mut self, position: i64) {
        let count = (position.clamp(self.start, self.end()) - self.start) as usize;
        if count > self.items.len() / RELEASE_PARTS {
            self.items.drain(..count);
            self.start += count as i64;
            // Give back what a long stretch took, but leave a quarter to grow into.
            self.items.shrink_to((self.items.len() * 5 / 4).max(LEAST_CAPACITY));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn positions_survive_a_release_and_missing_items_read_as_zero() {
        let mut history = History::new();
        history.extend(1..=10);
        history.release_before(4);
        assert_eq!((history.start(), history.end()), (4, 10));
        assert_eq!(history.get(2..6), [5, 6]);
        let mut window = [9; 9];
        history.copy_to(2, &mut window);
        assert_eq!(window, [0, 0, 5, 6, 7, 8, 9, 10, 0]);
        history.copy_to(-50, &mut window);
        assert_eq!(window, [0; 9]);
        let taken = history.take(5..8, 7);
        assert_eq!(
            (taken.start(), taken.items(), history.start(), history.items()),
            (5, &[6, 7, 8][..], 7, &[8, 9, 10][..])
        );
    }
}
