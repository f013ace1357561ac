//! One waiter's place in line, and its attempts from there.
//!
//! An attempt is made under the mutex, so a waiter that fails is asleep before any notifier can look, and
//! one that succeeds has left before a wake-up can be wasted on it.

use super::line::{Kind, Line};
use super::starvation::{Deferral, Losses};
use super::{Arrival, ENDED, Request, WaitQueue};
use crate::blocking::wake::{Chosen, Ticket, WakeHandle, without_unwinding};
use crate::sys::Deadline;

/// Its owner must `cancel` it, unless a step was `Done`.
pub(super) struct Place {
    kind: Kind,
    /// `None` before the first step, and after the last.
    ticket: Option<Ticket>,
    losses: Losses,
    /// How many steps in a row have deferred to a starving waiter.
    deferrals: u32,
    /// The woken task to which it last yielded.
    yielded_to: Option<Ticket>,
}

/// Why a waiter takes a step.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Cause {
    Arrived(Arrival),
    Woken,
    /// A thread has slept until the end of a moment.
    MomentOver,
    /// A thread's own deadline has passed, so it takes what is there.
    TimedOut,
}

/// What a waiter does next.
pub(super) enum Step {
    /// The attempt had an outcome, and the waiter has left. It must still call the request's `notify`.
    Done,
    /// It will be woken. A thread that defers steps again at the deadline in any case.
    Sleep(Deadline),
    /// Nobody will wake it: it must let others run, and step again.
    Yield,
}

impl Place {
    pub(super) fn new(kind: Kind) -> Self {
        Self { kind, ticket: None, losses: Losses::default(), deferrals: 0, yielded_to: None }
    }

    /// Makes an attempt, or lets another waiter go first. It does not unwind.
    pub(super) fn step(
        &mut self,
        queue: &WaitQueue,
        handle: &WakeHandle,
        request: &mut dyn Request,
        cause: Cause,
    ) -> Step {
        let (kind, mut chosen, mut old_handle) = (self.kind, Chosen::default(), None);
        let step = queue.change(|line| {
            old_handle = self.ticket.and_then(|ticket| line.remove(kind, ticket));
            let was_woken = self.ticket.is_some() && old_handle.is_none();
            let ticket = *self.ticket.get_or_insert_with(|| line.latest.issue());
            queue.prepare_to_sleep();
            let step = (self.defer(line, ticket, request, cause, &mut chosen))
                .or_else(|| self.yield_in_turn(line, ticket, request, cause))
                .unwrap_or_else(|| {
                    if request.attempt() {
                        return Step::Done;
                    } else if was_woken {
                        self.losses.add(line, kind, ticket);
                    }
                    Step::Sleep(Deadline::Never)
                });
            match step {
                Step::Sleep(_) => _ = line.of(kind).asleep.insert(ticket, handle.clone()),
                Step::Yield => _ = line.of(kind).woken.insert(ticket),
                Step::Done => {
                    self.ticket = None;
                    line.forget(ticket);
                    line.pass_on(|| request.available(), &mut chosen);
                    if kind != Kind::Thread {
                        queue.start_turn();
                    }
                }
            }
            step
        });
        without_unwinding(|| chosen.wake());
        without_unwinding(|| drop(old_handle));
        step
    }

    /// The step that leaves a unit to an earlier waiter which is starving, if there is one.
    fn defer(
        &mut self,
        line: &mut Line,
        ticket: Ticket,
        request: &dyn Request,
        cause: Cause,
        chosen: &mut Chosen,
    ) -> Option<Step> {
        let deferrals = std::mem::take(&mut self.deferrals);
        let starving = line.starving.as_mut().filter(|starving| starving.ticket < ticket)?;
        match request.available() {
            _ if cause == Cause::TimedOut => return None,
            ENDED => return None,
            // With no attempt, which could take a unit that has come since. That one will notify.
            0 => return Some(Step::Sleep(Deadline::Never)),
            _ => {}
        }
        let Some(deferral) = starving.deferral(self.kind, deferrals, cause == Cause::MomentOver)
        else {
            line.starving = None;
            return None;
        };
        // The unit may have woken us in its stead.
        let (kind, starving) = (starving.kind, starving.ticket);
        line.wake(kind, starving, chosen);
        self.deferrals = deferrals.saturating_add(1);
        Some(match deferral {
            Deferral::Sleep(end) => Step::Sleep(end),
            Deferral::Yield => Step::Yield,
        })
    }

    /// A task yields if its turn is over, or if it is polled ahead of an earlier one that has been woken. Those
    /// may need this very thread in order to run, and nothing else makes tasks share. It yields only once to
    /// each, since that one may never run.
    fn yield_in_turn(
        &mut self,
        line: &mut Line,
        ticket: Ticket,
        request: &dyn Request,
        cause: Cause,
    ) -> Option<Step> {
        let earlier = line.of(self.kind).woken.first().copied().filter(|&first| first < ticket);
        let is_early = line.in_order_for > 0 && earlier.is_some() && earlier != self.yielded_to;
        let yields = self.kind != Kind::Thread
            && (is_early || cause == Cause::Arrived(Arrival::Yields))
            && !matches!(request.available(), 0 | ENDED);
        self.yielded_to = earlier.filter(|_| yields);
        yields.then_some(Step::Yield)
    }

    /// Gives the place up, if there is one, and passes on a wake-up that it has not used.
    pub(super) fn cancel(&mut self, queue: &WaitQueue) {
        let Some(ticket) = self.ticket.take() else { return };
        let mut chosen = Chosen::default();
        let _old_handle = queue.change(|line| {
            let old_handle = line.remove(self.kind, ticket);
            line.forget(ticket);
            if self.deferrals > 0 && self.kind != Kind::Thread {
                // A caller that polls each future only once would never see the end of the moment.
                line.starving = None;
            }
            if old_handle.is_none() || self.deferrals > 0 {
                line.pass_on(|| 1, &mut chosen);
            }
            old_handle
        });
        chosen.wake();
    }
}
