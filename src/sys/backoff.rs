//! Pausing between attempts.

use super::{MODEL, spin_loop};

/// How long a consumer that has caught up with a stream stays away, in spins. Right behind the
/// producer, it would take each cache line from it several times, and slow both down.
#[cfg(feature = "std")]
pub(crate) const HEAD_START: u32 = 64;

/// Stays away from shared memory for `times` spin hints.
pub(crate) fn spin(times: u32) {
    // To a model checker a spin hint means "I wait for another thread", which this does not.
    if !MODEL {
        (0..times).for_each(|_| spin_loop());
    }
}

/// Exponential back-off after a lost CAS. It never yields or sleeps, so it is bounded in steps.
///
/// The loser stays away from the cache line, and the winner runs on at uncontended speed.
pub(crate) struct Backoff {
    spins: u32,
}

impl Backoff {
    const FIRST: u32 = 32;
    const LONGEST: u32 = 256;

    #[inline]
    pub(crate) const fn new() -> Self {
        Self { spins: Self::FIRST }
    }

    /// In spin hints.
    #[inline]
    pub(crate) fn next_pause(&self) -> u32 {
        self.spins
    }

    #[inline]
    pub(crate) fn pause(&mut self) {
        self.spins = Self::spin_and_double(self.spins);
    }

    /// Takes and returns the count by value, so that a first attempt need not store it.
    #[cold]
    #[inline(never)]
    fn spin_and_double(spins: u32) -> u32 {
        spin(spins);
        (spins * 2).min(Self::LONGEST)
    }
}

/// Polling for something that nobody will signal: spins, then yields, then sleeps.
#[cfg(feature = "std")]
#[derive(Default)]
pub(crate) struct Patience {
    polls: u32,
}

#[cfg(feature = "std")]
impl Patience {
    const SPINS: u32 = 64;
    const YIELDS: u32 = 8;
    const FIRST_SLEEP: std::time::Duration = std::time::Duration::from_micros(32);
    /// The longest sleep is about a millisecond.
    const DOUBLINGS: u32 = 5;

    pub(crate) fn wait(&mut self) {
        match self.polls.checked_sub(Self::SPINS + Self::YIELDS) {
            Some(sleeps) => super::sleep(Self::FIRST_SLEEP * (1 << sleeps.min(Self::DOUBLINGS))),
            None if self.polls < Self::SPINS => spin_loop(),
            None => super::yield_now(),
        }
        self.polls = self.polls.saturating_add(1);
    }
}
