//! Deciding when a cell's object is read often enough to be worth a heavy fence, and making that fence.
//!
//! Settling saves each later read two locked instructions, and costs the one writer that replaces the
//! object a system call: tens of microseconds as a rule, and milliseconds when the host has taken a core
//! away. So heavy fences are timed, and an object settles once it has had about as many reads as recent
//! ones took nanoseconds. A read with a fence takes several, which keeps the cost to a small share.
//!
//! Nothing here but the [`Generation`] bears on safety.

use std::cell::Cell;
use std::io;
use std::time::{Duration, Instant};

use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicBool, AtomicU32, AtomicU64, CachePadded, MODEL, barrier};
use crate::thread;

/// Whether objects settle almost at once, so that tests meet settled ones all the time.
const EAGER: bool = MODEL || cfg!(unlatched_stress);

/// Heat is in units of so many reads.
const UNIT: u32 = 1 << 10;

/// One read in so many units is counted, for all of them. Counting takes the cell's cache line from
/// every other reader.
const SAMPLE: u32 = if EAGER { 1 } else { 4 };

/// The mean number of reads from one that is counted to the next.
const GAP: u32 = SAMPLE * UNIT;

/// Tells a reader whether a writer with a heavy fence has been at work during its read.
///
/// The low bits count the writers that are between raising it and the end of their scans. The high bits
/// count those that have finished.
#[derive(Default)]
pub(super) struct Generation(AtomicU64);

/// What the generation would be with no writer at work. It will never be that again if there is one.
#[derive(Clone, Copy)]
pub(super) struct Quiet(u64);

impl Generation {
    const AT_WORK: u64 = 1;
    const FINISHED: u64 = 1 << 24;

    /// For a reader, before it publishes its hazard.
    #[inline(always)]
    pub(super) fn note(&self) -> Quiet {
        // Acquire: pairs with the end of `with_heavy_fence`. A writer that counts as finished must not
        // see our hazard.
        Quiet(self.0.load(Acquire) & !(Self::FINISHED - 1))
    }

    /// For a reader, after the light fence of its release.
    #[inline(always)]
    pub(super) fn is_still(&self, noted: Quiet) -> bool {
        // Relaxed: that fence and the writer's heavy one order it.
        self.0.load(Relaxed) == noted.0
    }
}

/// The heat that settles an object.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Threshold(u32);

impl Threshold {
    const LOWEST: Self = Self(if EAGER { 2 } else { 32 });
    const HIGHEST: Self = Self(4096);

    /// A moving average of the cost of barriers.
    fn after_barrier(self, took: Duration) -> Self {
        let average = (7 * u128::from(self.0) + took.as_nanos() / u128::from(UNIT)) / 8;
        Self(average.clamp(Self::LOWEST.0.into(), Self::HIGHEST.0.into()) as u32)
    }

    /// After an object was kept from settling. Otherwise one slow barrier could prevent all the
    /// later ones that would show it to be an exception.
    fn eased(self) -> Self {
        Self((self.0 - self.0.div_ceil(128)).max(Self::LOWEST.0))
    }
}

/// What a registry has for its cells.
pub(super) struct Settling {
    pub(super) generation: CachePadded<Generation>,
    /// This and `is_on` are Relaxed, and racing updates may be lost: they only advise.
    threshold: AtomicU32,
    is_on: AtomicBool,
}

impl Settling {
    pub(super) fn new() -> Self {
        let threshold = Threshold::LOWEST.0.into();
        Self { generation: CachePadded::default(), threshold, is_on: true.into() }
    }

    pub(super) fn stop(&self) {
        self.is_on.store(false, Relaxed);
    }

    fn threshold(&self) -> Threshold {
        if EAGER { Threshold::LOWEST } else { Threshold(self.threshold.load(Relaxed)) }
    }

    fn change(&self, how: impl FnOnce(Threshold) -> Threshold) {
        let old = self.threshold();
        let new = how(old);
        if !EAGER && new != old {
            self.threshold.store(new.0, Relaxed);
        }
    }

    /// Makes the heavy fence and then calls `scan`, with the generation raised throughout. After an error
    /// nothing has been ordered, `scan` has not been called, and no more objects settle.
    pub(super) fn with_heavy_fence(&self, scan: impl FnOnce()) -> io::Result<()> {
        // Relaxed: the heavy fence orders it.
        self.generation.0.fetch_add(Generation::AT_WORK, Relaxed);
        let start = Instant::now();
        let fenced = barrier::heavy().inspect_err(|_| self.stop());
        self.change(|threshold| threshold.after_barrier(start.elapsed()));
        let scanned = fenced.map(|()| scan());
        // Release: pairs with `note`.
        self.generation.0.fetch_add(Generation::FINISHED - Generation::AT_WORK, Release);
        scanned
    }

    /// Counts a sampled read, and says whether the cell's object should now settle.
    #[cold]
    pub(super) fn should_settle(&self, heat: &Heat) -> bool {
        if !self.is_on.load(Relaxed) || barrier::is_off() {
            return false;
        }
        let before = heat.0.fetch_add(SAMPLE, Relaxed);
        let counted = before.saturating_add(SAMPLE);
        if (before..counted).contains(&(Threshold::LOWEST.0 - 1)) {
            self.change(Threshold::eased);
        }
        counted >= self.threshold().0
    }
}

/// About how often a cell has been read since its last write. Relaxed: a statistic, which orders nothing.
pub(super) struct Heat(AtomicU32);

impl Heat {
    pub(super) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    #[inline]
    pub(super) fn reset(&self) {
        if self.0.load(Relaxed) != 0 {
            self.0.store(0, Relaxed);
        }
    }

    /// Whether to count this read, by a record's count of those that are left until the next.
    ///
    /// Equal gaps would never settle one of two cells that are read in turn. With independent chances,
    /// one object in eight that has 20,000 reads would settle by luck, too late to pay for its fence.
    #[inline(always)]
    pub(super) fn is_sampled(until_sample: &Cell<u32>) -> bool {
        let left = until_sample.get().checked_sub(1).filter(|_| !EAGER);
        until_sample.set(left.unwrap_or_else(next_gap));
        left.is_none()
    }
}

#[cold]
fn next_gap() -> u32 {
    if EAGER { 0 } else { GAP / 2 + thread::random(GAP) }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use super::*;

    #[test]
    fn counted_reads_are_nearly_evenly_spaced_and_favour_no_cell() {
        let until_sample = Cell::new(0);
        let counted = Vec::from_iter((0..1000 * GAP).filter(|_| Heat::is_sampled(&until_sample)));
        assert!((950..1050).contains(&counted.len()), "{}", counted.len());
        assert!(counted.windows(2).all(|two| (GAP / 2..=GAP * 3 / 2).contains(&(two[1] - two[0]))));
        let of_the_second_cell = counted.iter().filter(|&read| read % 2 == 1).count();
        assert!((400..600).contains(&of_the_second_cell), "{of_the_second_cell}");
    }

    #[test]
    fn slow_barriers_raise_the_threshold_and_it_comes_down_again() {
        let after = |took| Threshold::LOWEST.after_barrier(took);
        assert_eq!(after(Duration::from_micros(12)), Threshold::LOWEST);
        assert_eq!(after(Duration::from_millis(8)), Threshold(1004));
        assert_eq!(after(Duration::MAX), Threshold::HIGHEST);
        let eased = |times| (0..times).fold(Threshold::HIGHEST, |threshold, _| threshold.eased());
        assert!(eased(100).0 > 1024);
        assert_eq!(eased(1000), Threshold::LOWEST);
    }
}
