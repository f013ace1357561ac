//! Polling before going to sleep, for as long as that pays.
//!
//! It never yields: beside a busy thread, a yield gives away a whole time slice, whereas a sleeper
//! runs as soon as it is woken.

use super::Backoff;
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicU8, Deadline, cpus};

/// What polling has lately achieved at one place of waiting.
///
/// Relaxed, and updated in two steps: a lost update only changes how long somebody polls.
pub(crate) struct Spinner {
    /// How many spells of polling in a row have ended in sleep.
    misses: AtomicU8,
    /// How many more waits go straight to sleep.
    rests: AtomicU8,
}

impl Spinner {
    /// About 10 microseconds, to save going to sleep and being woken.
    const ROUNDS: u32 = 4;
    /// After a rest the other thread may be asleep too, so a spell must outlast its waking.
    const ROUNDS_AFTER_A_REST: u32 = 10;
    /// Each miss beyond these doubles the rest, up to 255 waits.
    const FORGIVEN: u8 = 2;

    pub(crate) const fn new() -> Self {
        Self { misses: AtomicU8::new(0), rests: AtomicU8::new(0) }
    }

    /// Repeats `attempt` for a while, or not at all.
    ///
    /// The pauses grow, so that the thread being waited for keeps the cache line and runs at full speed.
    #[inline]
    pub(crate) fn poll<R>(
        &self,
        deadline: Deadline,
        mut attempt: impl FnMut() -> Option<R>,
    ) -> Option<R> {
        self.repeat(deadline, |backoff| {
            backoff.pause();
            attempt()
        })
    }

    /// As `poll`, with shorter pauses, for a caller that the other thread will be waiting for in turn.
    #[cfg(feature = "blocking")]
    pub(crate) fn poll_closely(&self, deadline: Deadline, is_over: impl Fn() -> bool) -> bool {
        self.repeat(deadline, |backoff| backoff.pause_until(&is_over).then_some(())).is_some()
    }

    #[inline]
    fn repeat<R>(
        &self,
        deadline: Deadline,
        mut round: impl FnMut(&mut Backoff) -> Option<R>,
    ) -> Option<R> {
        if !cpus::are_several() {
            return None;
        }
        self.learn_from(|rounds| {
            let mut backoff = Backoff::new();
            for _ in 0..rounds {
                if deadline.has_passed() {
                    return Err(Gave::Up);
                }
                if let Some(done) = round(&mut backoff) {
                    return Ok(done);
                }
            }
            Err(Gave::Nothing)
        })
    }

    /// Runs `spell` for some number of rounds, unless this wait is one of a rest.
    #[inline]
    fn learn_from<R>(&self, spell: impl FnOnce(u32) -> Result<R, Gave>) -> Option<R> {
        if let Some(rests) = self.rests.load(Relaxed).checked_sub(1) {
            self.rests.store(rests, Relaxed);
            return None;
        }
        let misses = self.misses.load(Relaxed);
        let doublings = misses.saturating_sub(Self::FORGIVEN);
        let outcome = spell(if doublings < 6 { Self::ROUNDS } else { Self::ROUNDS_AFTER_A_REST });
        match outcome {
            Ok(_) if misses > 0 => self.misses.store(0, Relaxed),
            Err(Gave::Nothing) => {
                self.misses.store(misses.saturating_add(1), Relaxed);
                self.rests.store(1_u8.unbounded_shl(doublings.into()).wrapping_sub(1), Relaxed);
            }
            _ => {}
        }
        outcome.ok()
    }
}

enum Gave {
    Nothing,
    /// The deadline came first, which says nothing about polling.
    Up,
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    /// How many of `waits` poll, if each spell ends in `outcome`.
    fn spells(spinner: &Spinner, waits: usize, outcome: fn() -> Result<(), Gave>) -> usize {
        let mut spells = 0;
        for _ in 0..waits {
            spinner.learn_from(|_| {
                spells += 1;
                outcome()
            });
        }
        spells
    }

    #[test]
    fn polling_stops_while_it_fails_and_comes_back_when_it_pays() {
        let spinner = Spinner::new();
        assert_eq!(spells(&spinner, 100, || Err(Gave::Up)), 100);
        assert!(spells(&spinner, 256, || Err(Gave::Nothing)) <= 12);
        assert_eq!(spells(&spinner, 256 * 300, || Err(Gave::Nothing)), 300);
        assert!(spells(&spinner, 256, || Ok(())) > 0);
        assert_eq!(spells(&spinner, 100, || Ok(())), 100);
    }
}
