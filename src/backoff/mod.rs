//! Pausing between attempts. No result depends on a pause.
//!
//! | type | is for |
//! | --- | --- |
//! | [`Backoff`] | a lost CAS. It only spins, so it is bounded in steps |
//! | `Spinner` | polling before going to sleep |
//! | `SleepingBackoff` | polling for something that nobody will signal |

// Which of them are in use depends on the features.
#![cfg_attr(not(feature = "std"), allow(dead_code))]

mod random;
#[cfg(feature = "std")]
mod sleeping;
#[cfg(feature = "std")]
mod spinner;

pub(crate) use random::Random;
#[cfg(feature = "std")]
pub(crate) use {sleeping::SleepingBackoff, spinner::Spinner};

use crate::sys::{MODEL, spin};

/// Exponential back-off. The loser stays away from the cache line, and the winner runs on at uncontended
/// speed. Lengths are in nanoseconds, as [`spin`] counts them.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    next_pause: u32,
}

impl Backoff {
    const FIRST: u32 = 640;
    const LONGEST: u32 = 8 * Self::FIRST;
    /// A rival that takes less than this for an operation is running flat out.
    const FLAT_OUT: u32 = 40;
    /// How much longer a thread stays away from such a one.
    const RIVALS_TURN: u32 = 10_000;

    #[inline]
    pub(crate) const fn new() -> Self {
        Self { next_pause: Self::FIRST }
    }

    #[inline]
    pub(crate) fn pause(&mut self) {
        *self = self.spin_and_double();
    }

    /// By value, so that a first attempt need not store it.
    #[cold]
    #[inline(never)]
    fn spin_and_double(self) -> Self {
        spin(self.next_pause);
        self.doubled()
    }

    fn doubled(self) -> Self {
        Self { next_pause: (2 * self.next_pause).min(Self::LONGEST) }
    }

    /// As `pause`, but it looks often meanwhile, and stops if the wait `is_over`.
    #[cfg(feature = "blocking")]
    fn pause_until(&mut self, is_over: impl Fn() -> bool) -> bool {
        const LOOKS: u32 = 4;
        let between = self.next_pause / LOOKS;
        *self = self.doubled();
        (0..LOOKS).any(|_| {
            spin(between);
            is_over()
        })
    }

    /// Pauses, and for much longer if a rival runs flat out meanwhile. Each return to such a one costs
    /// several cache lines, so the two would otherwise spend their time on taking lines from each other.
    ///
    /// `have_made` says whether the others have made so many operations since the caller lost.
    #[inline]
    pub(crate) fn stand_back(&mut self, have_made: impl FnOnce(usize) -> bool) {
        let flat_out = (self.next_pause / Self::FLAT_OUT) as usize;
        self.pause();
        // To a model the look would only be one more step to interleave.
        if !MODEL && have_made(flat_out) {
            spin(Self::RIVALS_TURN);
        }
    }
}
