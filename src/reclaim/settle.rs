//! Deciding when a version is read often enough to be worth a heavy barrier.
//!
//! Settling saves each later read two fences, and costs the one writer that replaces the version a
//! barrier: tens of microseconds as a rule, and milliseconds when the host has taken a core away.
//! So barriers are timed, and a version settles once it has had about as many reads as recent
//! barriers took nanoseconds. A young read takes several, which keeps barriers to a small share.

use std::cell::Cell;
use std::io;
use std::time::{Duration, Instant};

use super::commons::Commons;
use super::streak::{Sample, Streak};
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicBool, AtomicU32, MODEL, barrier, local};

/// Whether versions settle almost at once, so that tests meet settled ones all the time.
const EAGER: bool = MODEL || cfg!(unlatched_stress);

/// Heat is in units of so many reads.
const UNIT: u32 = 1 << 10;

/// One read in so many units is counted, for all of them. Counting takes the version's cache line
/// from every other reader.
const SAMPLE: u32 = if EAGER { 1 } else { 4 };

/// The mean number of reads from one that is counted to the next.
const GAP: u32 = SAMPLE * UNIT;

/// The heat that settles a version.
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

    /// After a version was kept from settling. Otherwise one slow barrier could prevent all the
    /// later ones that would show it to be an exception.
    fn eased(self) -> Self {
        Self((self.0 - self.0.div_ceil(128)).max(Self::LOWEST.0))
    }
}

/// What a domain has learnt about the barrier. Relaxed, and racing updates may be lost: it only
/// advises. Safety rests on the result of each barrier.
pub(super) struct Settling {
    threshold: AtomicU32,
    is_on: AtomicBool,
}

impl Settling {
    /// Registers for the barrier.
    pub(super) fn new() -> Self {
        barrier::prepare();
        Self { threshold: Threshold::LOWEST.0.into(), is_on: (!barrier::is_off()).into() }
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

    /// Runs a heavy barrier, and learns from how it goes.
    pub(super) fn timed_barrier(&self) -> io::Result<()> {
        let start = Instant::now();
        let result = barrier::heavy().inspect_err(|_| self.stop());
        self.change(|threshold| threshold.after_barrier(start.elapsed()));
        result
    }

    /// Counts a read, and says whether the version should now settle.
    pub(super) fn warm(&self, heat: &Heat, sample: Sample) -> bool {
        if !EAGER {
            wind_up(GAP / 2);
        }
        if !self.is_on.load(Relaxed) || barrier::is_off() {
            return false;
        }
        let units = SAMPLE * if EAGER { 1 } else { add_to_streak(sample) };
        if units == 0 {
            return false;
        }
        let before = heat.0.fetch_add(units, Relaxed);
        let counted = before.saturating_add(units);
        if (before..counted).contains(&(Threshold::LOWEST.0 - 1)) {
            self.change(Threshold::eased);
        }
        counted >= self.threshold().0
    }
}

/// About how often a version has been read. Relaxed: a statistic, which orders nothing.
#[derive(Default)]
pub(crate) struct Heat(AtomicU32);

impl Heat {
    pub(crate) const fn new() -> Self {
        Self(AtomicU32::new(0))
    }

    /// Marks the version as replaced, in a bit that counting never reaches or clears.
    #[inline]
    pub(crate) fn mark_old(&self) {
        self.0.store(1 << 31, Relaxed);
    }

    #[inline]
    pub(crate) fn is_old(&self) -> bool {
        self.0.load(Relaxed) >= 1 << 31
    }

    /// For a cell that keeps one count for all its versions.
    #[inline]
    pub(crate) fn reset(&self) {
        if self.0.load(Relaxed) != 0 {
            self.0.store(0, Relaxed);
        }
    }
}

local! {
    static DICE: Cell<u32> = Cell::new(0);
}

local! {
    /// Young reads until one is due to be counted.
    static COUNTDOWN: Cell<i32> = Cell::new(0);
}

local! {
    static STREAK: Cell<Streak> = Cell::new(Streak::NONE);
}

/// Returns how many samples to count now.
fn add_to_streak(sample: Sample) -> u32 {
    let add = |kept: &Cell<Streak>| {
        let mut streak = kept.get();
        let due = streak.add(sample, Instant::now);
        kept.set(streak);
        due
    };
    STREAK.try_with(add).unwrap_or(1)
}

/// The linear congruential generator of Numerical Recipes. Its high bits are the good ones.
#[inline]
pub(super) fn random() -> u32 {
    let next = |dice: &Cell<u32>| {
        dice.update(|n| n.wrapping_mul(1_664_525).wrapping_add(1_013_904_223));
        dice.get()
    };
    DICE.try_with(next).unwrap_or(0)
}

/// Counts a read after `least` more, and up to a whole gap on top of that.
fn wind_up(least: u32) {
    let reads = least + (random() >> (u32::BITS - GAP.ilog2()));
    let _ = COUNTDOWN.try_with(|left| left.set(reads as i32));
}

/// Keeps threads that follow one another from rolling the same numbers. It also starts the thread
/// anywhere in a gap, so that the reads of short-lived ones count like any others.
pub(super) fn stir(seed: usize) {
    let _ = DICE.try_with(|dice| dice.update(|n| n ^ (seed as u32).wrapping_mul(0x9E37_79B9)));
    if !EAGER {
        wind_up(0);
    }
}

/// Whether to count this read. If so it says the same until [`Settling::warm`] has counted one.
///
/// Equal gaps would never settle one of two cells that are read in turn. With independent chances,
/// one version in eight that has 20,000 reads would settle by luck, too late to pay for its barrier.
#[inline]
pub(super) fn roll() -> bool {
    let count_down = |left: &Cell<i32>| {
        left.set(left.get().wrapping_sub(1));
        left.get() < 0
    };
    EAGER || COUNTDOWN.try_with(count_down).unwrap_or(false)
}

/// Keeps this process from using the heavy barrier (`membarrier`, `FlushProcessWriteBuffers`).
///
/// Call it before the first [`Rcu`](crate::Rcu) is made, in a sandbox that would kill the process
/// for that system call or that will begin to refuse it later. Reads then keep their fences, and all
/// else is the same. Called later, it stops more versions from settling, but one that has settled
/// still needs the barrier when it is replaced. Wait-free.
///
/// A plug-in with its own copy of the crate must call it too, for the cells that it makes.
///
/// ```
/// unlatched::rcu::disable_heavy_barrier();
/// assert_eq!(*unlatched::Rcu::new(1).read(), 1);
/// ```
pub fn disable_heavy_barrier() {
    barrier::turn_off();
    Commons::stop_all_settling();
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use super::*;

    /// Which of so many reads are counted.
    fn count(settling: &Settling, reads: u32) -> Vec<u32> {
        let warm = |_: &u32| _ = settling.warm(&Heat::new(), Sample { cell: 1, version: 1 });
        Vec::from_iter((0..reads).filter(|_| roll()).inspect(warm))
    }

    #[test]
    fn counted_reads_are_nearly_evenly_spaced_and_favour_no_cell() {
        let counted = count(&Settling::new(), 1000 * GAP);
        assert!((950..1050).contains(&counted.len()), "{}", counted.len());
        assert!(counted.windows(2).all(|two| (GAP / 2..=GAP * 3 / 2).contains(&(two[1] - two[0]))));
        let of_the_second_cell = counted.iter().filter(|&read| read % 2 == 1).count();
        assert!((400..600).contains(&of_the_second_cell), "{of_the_second_cell}");
    }

    #[test]
    fn the_reads_of_short_lived_threads_count_like_any_others() {
        let settling = Settling::new();
        let thread = |seed| {
            stir(seed);
            count(&settling, GAP / 16).len()
        };
        let counted: usize = (0..16_000).map(thread).sum();
        assert!((850..1150).contains(&counted), "{counted}");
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
