//! Polling for something that nobody will signal: it spins, then yields, then sleeps.

use std::time::Duration;

use crate::sys::{sleep, spin_for_another, yield_now};

#[derive(Default)]
pub(crate) struct SleepingBackoff {
    polls: u32,
}

impl SleepingBackoff {
    const SPINS: u32 = 8;
    const SPIN_NANOS: u32 = 160;
    const YIELDS: u32 = 8;
    const FIRST_SLEEP: Duration = Duration::from_micros(32);
    /// The longest sleep is about a millisecond.
    const DOUBLINGS: u32 = 5;

    pub(crate) fn wait(&mut self) {
        match self.polls.checked_sub(Self::SPINS + Self::YIELDS) {
            Some(sleeps) => sleep(Self::FIRST_SLEEP * (1 << sleeps.min(Self::DOUBLINGS))),
            None if self.polls < Self::SPINS => spin_for_another(Self::SPIN_NANOS),
            None => yield_now(),
        }
        self.polls = self.polls.saturating_add(1);
    }
}
