//! Waiting in line for a unit of something: a value, a free slot or a permit.
//!
//! A waiter with `n` others ahead of it is asleep only while at most `n` units are available, not
//! counting those whose notification is on its way. It goes to sleep having seen none, or only
//! what is [kept](super::overtaking) for those ahead. Each new unit wakes the first sleeper, and
//! so does a woken waiter that leaves without one. Those in line make their attempts under the
//! list's mutex, so a waiter that is served has left before a second notification can reach it.

use std::sync::Arc;
use std::task::{Poll, Waker};

use super::overtaking::{BULK, LIMIT, PLACES, turn};
use super::signal::{Bell, Locked, Signal, Ticket, without_unwinding};
use crate::sys::Ordering::SeqCst;
use crate::sys::{Deadline, Parker, Spinner, fence};

/// One call's wish for a unit.
pub(super) trait Claim {
    /// It passes through several layers by value, so it must hold no value of the user's: see
    /// [`InPlace`](crate::sys::InPlace).
    type Outcome;

    /// Takes a unit, or finds that none will ever come. It may run under the list's mutex, so it
    /// wakes nobody and runs no user code.
    fn attempt(&mut self) -> Option<Self::Outcome>;

    /// How many attempts would have an outcome now: `usize::MAX` once the other side is gone. It too
    /// may run under the mutex.
    fn available(&self) -> usize;

    /// Whether the units come from a queue with no bound, whose senders never wait.
    fn is_unbounded(&self) -> bool {
        false
    }

    /// Wakes whoever waits for what the attempt did.
    fn notify(&self, _: &Self::Outcome) {}
}

/// Why a newcomer has no outcome.
#[derive(Clone, Copy)]
enum Refusal {
    Nothing,
    /// The overtakes are used up, so it made no attempt.
    Kept,
}

impl Signal {
    /// Blocks until `claim` has an outcome. Returns `None` if the deadline passes first.
    #[inline(always)]
    pub(super) fn wait<C: Claim>(
        &self,
        deadline: impl FnOnce() -> Deadline,
        mut claim: C,
    ) -> Option<C::Outcome> {
        match self.arrive(Caller::Thread, &mut claim) {
            Ok(outcome) => Some(outcome),
            Err(refusal) => {
                // Moved, so that the common case can keep it in registers.
                let mut claim = claim;
                self.wait_slowly(refusal, deadline(), &mut claim)
            }
        }
    }

    /// An attempt that may take even what is kept.
    #[inline(always)]
    pub(super) fn barge<C: Claim>(&self, claim: &mut C) -> Option<C::Outcome> {
        let outcome = claim.attempt()?;
        self.count_barger();
        claim.notify(&outcome);
        Some(outcome)
    }

    /// For a caller that has taken a unit without asking. Otherwise an overtake that was bought with
    /// that unit would be left over, and get the kept one.
    #[inline(always)]
    pub(super) fn count_barger(&self) {
        self.overtakes().inspect(|overtakes| overtakes.count_one());
    }

    /// A newcomer's attempt, without the mutex.
    #[inline(always)]
    fn arrive<C: Claim>(&self, caller: Caller, claim: &mut C) -> Result<C::Outcome, Refusal> {
        let overtakes = self.overtakes();
        if overtakes.is_some_and(|overtakes| !overtakes.are_allowed(caller.most())) {
            return Err(Refusal::Kept);
        }
        let outcome = claim.attempt().ok_or(Refusal::Nothing)?;
        overtakes.inspect(|overtakes| overtakes.count_one());
        claim.notify(&outcome);
        Ok(outcome)
    }

    /// A refused newcomer's attempt at a unit that is not the kept one.
    fn take_spare<C: Claim>(&self, refusal: Refusal, claim: &mut C) -> Option<C::Outcome> {
        match refusal {
            Refusal::Nothing => None,
            Refusal::Kept => self
                .lock(|locked| locked.attempt(Caller::Thread, None, claim))
                .inspect(|done| claim.notify(done)),
        }
    }

    #[cold]
    #[inline(never)]
    fn wait_slowly<C: Claim>(
        &self,
        refusal: Refusal,
        deadline: Deadline,
        claim: &mut C,
    ) -> Option<C::Outcome> {
        if matches!(refusal, Refusal::Kept) && claim.is_unbounded() {
            // Right behind a sender, it would buy a few overtakes at a time, and slow both down.
            Spinner::give_head_start();
        }
        let polled = self.take_spare(refusal, claim).or_else(|| {
            self.spinner.poll(deadline, || match self.arrive(Caller::Thread, claim) {
                Ok(outcome) => Some(outcome),
                Err(refusal) => self.take_spare(refusal, claim),
            })
        });
        if polled.is_some() || deadline.has_passed() {
            return polled;
        }
        let parker = Arc::<Parker>::default();
        let mut waiter = self.waiter();
        waiter.place.bell = Some(Bell::Thread(Arc::clone(&parker)));
        let mut in_time = true;
        loop {
            // Also after the deadline: a thread that was woken in time may not have run until now.
            let outcome = waiter.place.attempt(self, claim);
            if outcome.is_some() || !in_time {
                return outcome;
            }
            in_time = parker.park(deadline);
        }
    }

    /// A waiter that is not in line yet.
    pub(super) fn waiter(&self) -> Waiter<'_> {
        Waiter { signal: self, place: Place::default() }
    }
}

#[derive(Clone, Copy)]
enum Caller {
    Thread,
    Task,
}

impl Caller {
    /// How many overtakes it may buy at once.
    #[inline(always)]
    fn most(self) -> usize {
        match self {
            Self::Thread => BULK,
            Self::Task => LIMIT,
        }
    }
}

impl Locked<'_> {
    /// An attempt by the holder of `ticket`, or by a newcomer, unless all that there is is kept.
    fn attempt<C: Claim>(
        &mut self,
        caller: Caller,
        ticket: Option<Ticket>,
        claim: &mut C,
    ) -> Option<C::Outcome> {
        if self.list.first() == ticket {
            let outcome = claim.attempt();
            if outcome.is_none() {
                self.overtakes.disappoint(&mut self.list.standing);
            }
            return outcome;
        }
        let most = caller.most();
        if !self.overtakes.are_allowed(most) {
            let (before, spare) = (self.overtakes.read(), self.spare(caller, ticket, claim)?);
            self.overtakes.allow(&mut self.list.standing, before, spare.min(most));
        }
        claim.attempt().inspect(|_| self.overtakes.count_one())
    }

    /// How many units are not kept from this caller, if any.
    fn spare(&self, caller: Caller, ticket: Option<Ticket>, claim: &impl Claim) -> Option<usize> {
        let places = match caller {
            Caller::Thread => 1,
            Caller::Task => PLACES,
        };
        claim.available().checked_sub(self.list.ahead_of(ticket, places)).filter(|&spare| spare > 0)
    }

    /// Leaves with an outcome.
    fn finish(&mut self, caller: Caller, ticket: Ticket, claim: &impl Claim) {
        self.leave(ticket);
        if let (Caller::Task, waiters @ 1..) = (caller, self.list.len()) {
            let (before, turn) = (self.overtakes.read(), turn(claim.available(), waiters));
            self.overtakes.allow(&mut self.list.standing, before, turn);
        }
    }
}

/// A place in a signal's line, or none yet. Its owner must `leave`.
#[derive(Default)]
pub(super) struct Place {
    ticket: Option<Ticket>,
    bell: Option<Bell>,
    /// It has joined the line only to let those ahead run, and has not been polled since.
    is_yielding: bool,
}

impl Place {
    /// Makes an attempt. If it fails, `waker` will be woken when another is worth making.
    #[inline]
    pub(super) fn poll<C: Claim>(
        &mut self,
        signal: &Signal,
        waker: &Waker,
        claim: &mut C,
    ) -> Poll<C::Outcome> {
        let refusal = match self.ticket.is_none().then(|| signal.arrive(Caller::Task, claim)) {
            Some(Ok(outcome)) => return Poll::Ready(outcome),
            refused => refused.and_then(Result::err),
        };
        self.poll_in_line(signal, refusal, waker, claim).map_or(Poll::Pending, Poll::Ready)
    }

    #[inline(never)]
    fn poll_in_line<C: Claim>(
        &mut self,
        signal: &Signal,
        refusal: Option<Refusal>,
        waker: &Waker,
        claim: &mut C,
    ) -> Option<C::Outcome> {
        // Before the attempt, so that a panic in a waker's `clone` or `drop` loses nothing.
        if !matches!(&self.bell, Some(Bell::Task(known)) if known.will_wake(waker)) {
            self.bell = Some(Bell::Task(Arc::new(waker.clone())));
        }
        if let Some(Refusal::Kept) = refusal {
            // Those ahead may need this very thread in order to run. So a task that has used up the
            // overtakes yields once even if there are units to spare, and tasks share them evenly.
            self.ticket = signal.lock(|locked| {
                let yields = !locked.list.yields_are_vain && claim.available() != usize::MAX;
                locked.spare(Caller::Task, None, claim).filter(|_| yields).map(|_| locked.join())
            });
            if self.ticket.is_some() {
                self.is_yielding = true;
                waker.wake_by_ref();
                return None;
            }
        }
        self.is_yielding = false;
        self.attempt(signal, claim)
    }

    /// Makes an attempt from this place, taking one if need be. Afterwards it is asleep, or has left.
    fn attempt<C: Claim>(&mut self, signal: &Signal, claim: &mut C) -> Option<C::Outcome> {
        let bell = self.bell.as_ref().expect("a waiter has its bell before it joins");
        let caller = if let Bell::Task(_) = bell { Caller::Task } else { Caller::Thread };
        // Outlives the mutex, even in a panic.
        let mut previous = None;
        let outcome = signal.lock(|locked| {
            let ticket = *self.ticket.get_or_insert_with(|| locked.join());
            previous = locked.sleep(ticket, bell);
            // SeqCst: pairs with the notifier's fence.
            fence(SeqCst);
            locked
                .attempt(caller, Some(ticket), claim)
                .inspect(|_| locked.finish(caller, ticket, claim))
        })?;
        self.ticket = None;
        claim.notify(&outcome);
        without_unwinding(|| drop((previous, self.bell.take())));
        Some(outcome)
    }

    /// Gives the place up, and passes on a wake-up that it has not used.
    #[inline]
    pub(super) fn leave(&mut self, signal: &Signal) {
        if let Some(ticket) = self.ticket.take() {
            signal.cancel(ticket, self.is_yielding);
        }
    }
}

/// A place that is given up when this is dropped. Its waker is dropped after that, since the
/// destructor may panic, or wait for the next waiter.
pub(super) struct Waiter<'a> {
    signal: &'a Signal,
    place: Place,
}

impl Waiter<'_> {
    #[inline]
    pub(super) fn poll<C: Claim>(&mut self, waker: &Waker, claim: &mut C) -> Poll<C::Outcome> {
        self.place.poll(self.signal, waker, claim)
    }
}

impl Drop for Waiter<'_> {
    #[inline]
    fn drop(&mut self) {
        self.place.leave(self.signal);
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use std::time::Duration;

    use super::*;

    /// Has an outcome from this moment on, and nobody says so.
    impl Claim for Deadline {
        type Outcome = ();

        fn attempt(&mut self) -> Option<()> {
            self.has_passed().then_some(())
        }

        fn available(&self) -> usize {
            self.has_passed().into()
        }
    }

    #[test]
    fn a_timed_wait_looks_once_more_before_it_gives_up() {
        let deadline = Deadline::after(Duration::from_millis(50));
        assert_eq!(Signal::new().wait(|| deadline, deadline), Some(()));
    }
}
