//! Holding back a thread's samples of a cell that it reads flat out.
//!
//! Counting a sample takes the version's cache line from every other reader, which is wasted on a
//! version that will be replaced long before it could settle. A thread that samples one cell again and
//! again sees for itself which versions last, so it counts a few samples at once, and drops those of a
//! version that has gone. A thread that samples seldom cannot tell, and counts its first of each version.

use std::time::{Duration, Instant};

/// How many samples are counted at once.
const BATCH: u32 = 4;

/// A thread that meets a cell's versions at longer gaps than this is not reading flat out.
const SOON: Duration = Duration::from_micros(200);

/// The addresses of a cell and of its version. They are only compared, and a reused one does no harm.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Sample {
    pub(super) cell: usize,
    pub(super) version: usize,
}

/// One thread's latest samples, which are all alike.
#[derive(Clone, Copy)]
pub(super) struct Streak {
    of: Sample,
    began: Option<Instant>,
    held: u32,
}

impl Streak {
    pub(super) const NONE: Self = Self { of: Sample { cell: 0, version: 0 }, began: None, held: 0 };

    /// Returns how many samples to count now.
    pub(super) fn add(&mut self, sample: Sample, now: impl FnOnce() -> Instant) -> u32 {
        if sample == self.of {
            self.held = (self.held + 1) % BATCH;
            return if self.held == 0 { BATCH } else { 0 };
        }
        let now = now();
        let is_brief =
            sample.cell == self.of.cell && self.began.is_some_and(|began| now - began < SOON);
        *self = Self { of: sample, began: Some(now), held: is_brief.into() };
        (!is_brief).into()
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    /// What is counted at each of these cells and versions, which are sampled `gap` apart.
    fn counted(gap: Duration, samples: &[(usize, usize)]) -> Vec<u32> {
        let (mut streak, start) = (Streak::NONE, Instant::now());
        let add = |(index, &(cell, version))| {
            streak.add(Sample { cell, version }, || start + gap * index)
        };
        (0..).zip(samples).map(add).collect()
    }

    #[test]
    fn brief_versions_are_not_counted_and_one_that_lasts_is_counted_in_full() {
        let samples = [1, 2, 2, 3, 4, 4, 4, 4, 4, 4, 4, 4].map(|version| (1, version));
        assert_eq!(counted(SOON / 10, &samples), [1, 0, 0, 0, 0, 0, 0, 4, 0, 0, 0, 4]);
    }

    #[test]
    fn a_slow_reader_counts_every_version_and_so_does_one_of_several_cells() {
        assert_eq!(counted(SOON, &[(1, 1), (1, 2), (1, 3)]), [1; 3]);
        assert_eq!(counted(SOON / 10, &[(1, 1), (2, 2), (1, 1), (2, 2)]), [1; 4]);
    }
}
