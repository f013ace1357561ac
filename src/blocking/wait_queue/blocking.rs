//! How a thread waits: for one request, or in a `select!` for the first of several.
//!
//! It has a place in each queue, and all of them wake the one thread. It makes one attempt at a time and
//! stops at the first outcome, and a rendezvous can claim it only while it makes none. So exactly one
//! request takes effect.

use super::line::Kind;
use super::place::{Cause, Place, Step};
use super::{Arrival, Request, WaitQueue, try_request};
use crate::blocking::wake::{ThreadWaker, Unblocked, WakeHandle, without_unwinding};
use crate::sys::{Arc, Deadline, yield_now};
use crate::thread;

/// A request of any type, and where it waits.
#[allow(missing_debug_implementations, reason = "it is public only for `select!`")]
pub struct AnyRequest<'a> {
    queue: &'a WaitQueue,
    request: &'a mut dyn Request,
}

impl WaitQueue {
    /// Blocks until `request` has an outcome. Returns false if the deadline passes first.
    #[inline(always)]
    pub(in crate::blocking) fn wait(
        &self,
        deadline: impl FnOnce() -> Deadline,
        mut request: impl Request,
    ) -> bool {
        self.arrive(Kind::Thread, &mut request) == Arrival::Done || {
            // Moved, so that the common case can keep it in registers.
            let mut request = request;
            wait_slowly(&mut [self.any(&mut request)], deadline()).is_some()
        }
    }

    #[inline]
    pub(in crate::blocking) fn any<'a>(&'a self, request: &'a mut dyn Request) -> AnyRequest<'a> {
        AnyRequest { queue: self, request }
    }
}

/// The indices below `len`, from a random one round, so that no request is always passed by another.
#[inline]
fn in_any_order(len: usize) -> impl Iterator<Item = usize> {
    let first = if len > 1 { thread::random(len as u32) as usize } else { 0 };
    (first..len).chain(0..first)
}

/// The index of a request that has an outcome at once, or `None` if at one moment none had.
#[inline]
pub(in crate::blocking) fn try_any(requests: &mut [AnyRequest<'_>]) -> Option<usize> {
    try_each(requests).or_else(|| confirm_none(requests))
}

#[inline]
fn try_each(requests: &mut [AnyRequest<'_>]) -> Option<usize> {
    in_any_order(requests.len()).find(|&index| try_request(requests[index].request))
}

/// For requests that have each failed, but at different moments: a unit may have come to one that had
/// been tried, while a rival took the unit of the next.
///
/// If no unit goes during a round of attempts that all fail, there was none when the round began. A
/// round is repeated only because another call has removed one, so this is lock-free.
fn confirm_none(requests: &mut [AnyRequest<'_>]) -> Option<usize> {
    if requests.len() < 2 {
        return None;
    }
    let removals = |requests: &[AnyRequest<'_>]| {
        requests.iter().map(|any| any.request.removals()).fold(0, u64::wrapping_add)
    };
    let mut before = removals(requests);
    loop {
        if let Some(index) = try_each(requests) {
            return Some(index);
        }
        let after = removals(requests);
        if after == before {
            return None;
        }
        before = after;
    }
}

/// Blocks until a request has an outcome, and returns its index, unless the deadline passes first.
#[inline]
pub(in crate::blocking) fn wait_for_any(
    requests: &mut [AnyRequest<'_>],
    deadline: impl FnOnce() -> Deadline,
) -> Option<usize> {
    match look(requests) {
        Some(Found::Outcome(index)) => Some(index),
        Some(Found::Starving) => sleep(requests, deadline()),
        None => wait_slowly(requests, deadline()),
    }
}

enum Found {
    Outcome(usize),
    /// There is a unit, which it must leave for a moment.
    Starving,
}

/// Tries each request without the mutex.
#[inline]
fn look(requests: &mut [AnyRequest<'_>]) -> Option<Found> {
    in_any_order(requests.len()).find_map(|index| {
        let AnyRequest { queue, request } = &mut requests[index];
        match queue.arrive(Kind::Thread, *request) {
            Arrival::Done => Some(Found::Outcome(index)),
            Arrival::Defers if request.available() > 0 => Some(Found::Starving),
            _ => None,
        }
    })
}

#[cold]
#[inline(never)]
fn wait_slowly(requests: &mut [AnyRequest<'_>], deadline: Deadline) -> Option<usize> {
    let spinner = requests.first().map(|first| &first.queue.spinner);
    match spinner.and_then(|spinner| spinner.poll(deadline, || look(requests))) {
        Some(Found::Outcome(index)) => Some(index),
        _ => sleep(requests, deadline),
    }
}

#[cold]
fn sleep(requests: &mut [AnyRequest<'_>], deadline: Deadline) -> Option<usize> {
    if deadline.has_passed() {
        return try_any(requests);
    }
    let thread = Arc::<ThreadWaker>::default();
    let mut places = Vec::from_iter(requests.iter().map(|_| Place::new(Kind::Thread)));
    let enlisted = Vec::from_iter(requests.iter().map(|any| any.request.enlist(&thread)));
    // Nothing unwinds from here until every place has been given up.
    let mut served = step_until_done(requests, &mut places, &thread, deadline);
    for (index, any) in requests.iter_mut().enumerate() {
        without_unwinding(|| places[index].cancel(any.queue));
        if enlisted[index].is_some_and(|ticket| any.request.delist(ticket)) {
            served = Some(index);
        }
    }
    served.inspect(|&index| requests[index].request.notify()).or_else(|| confirm_none(requests))
}

/// Returns `None` if the deadline has passed, or a rendezvous has claimed the thread.
fn step_until_done(
    requests: &mut [AnyRequest<'_>],
    places: &mut [Place],
    thread: &Arc<ThreadWaker>,
    deadline: Deadline,
) -> Option<usize> {
    let (handle, mut cause) = (WakeHandle::Thread(Arc::clone(thread)), Cause::Woken);
    loop {
        let (mut moment, mut must_yield) = (Deadline::Never, false);
        for index in in_any_order(requests.len()) {
            let AnyRequest { queue, request } = &mut requests[index];
            match places[index].step(queue, &handle, *request, cause) {
                Step::Done => return Some(index),
                Step::Sleep(end) => moment = moment.min(end),
                Step::Yield => must_yield = true,
            }
        }
        if cause == Cause::TimedOut {
            return None;
        } else if must_yield {
            yield_now();
            continue;
        }
        cause = match thread.block(deadline.min(moment)) {
            Unblocked::Claimed => return None,
            Unblocked::Woken => Cause::Woken,
            // It looks once more: a thread that was woken in time may not have run until now.
            Unblocked::TimedOut if matches!(moment, Deadline::Never) || deadline.has_passed() => {
                Cause::TimedOut
            }
            Unblocked::TimedOut => Cause::MomentOver,
        };
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use std::cell::{Cell, RefCell};
    use std::pin::Pin;
    use std::task::{Context, Waker};
    use std::time::Duration;

    use super::*;
    use crate::blocking::channel::Receiving;
    use crate::blocking::{channel, unbounded};
    use crate::memory::InPlace;

    /// A receive that lets a rival run before each attempt.
    struct Raced<'a, F>(Receiving<'a, ()>, F);

    impl<F: Fn()> Request for Raced<'_, F> {
        fn attempt(&mut self) -> bool {
            self.1();
            self.0.attempt()
        }

        fn available(&self) -> usize {
            self.0.available()
        }

        fn removals(&self) -> u64 {
            self.0.removals()
        }
    }

    #[test]
    fn a_value_that_keeps_moving_to_the_other_channel_is_found() {
        for make in [|| channel(0), || channel(1), || channel(3), unbounded::<()>] {
            let ends = [make(), make()];
            let send = |to: usize| {
                let mut sending = ends[to].0.send_async(());
                _ = Pin::new(&mut sending).poll(&mut Context::from_waker(Waker::noop()));
                sending
            };
            let (holder, moves, sending) = (Cell::new(0), Cell::new(0), RefCell::new(send(0)));
            // It sends before it takes, so there is never a moment with no value.
            let move_from = |arm: usize| {
                if holder.get() == arm && moves.replace(moves.get() + 1) < 100 {
                    let earlier = sending.replace(send(1 - arm));
                    // A rendezvous also loses a value when its sender gives up.
                    if moves.get() < 50 || earlier.into_inner().is_none() {
                        ends[arm].1.try_recv().unwrap();
                    }
                    holder.set(1 - arm);
                }
            };
            let (mut first, mut second) = (InPlace::empty(), InPlace::empty());
            let mut first = Raced(ends[0].1.receiving(&mut first), || move_from(0));
            let mut second = Raced(ends[1].1.receiving(&mut second), || move_from(1));
            let arms = &mut [first.0.queue().any(&mut first), second.0.queue().any(&mut second)];
            assert_eq!(try_any(arms), Some(holder.get()));
        }
    }

    /// Has an outcome from this moment on, and nobody says so.
    impl Request for Deadline {
        fn attempt(&mut self) -> bool {
            self.has_passed()
        }

        fn available(&self) -> usize {
            self.has_passed().into()
        }
    }

    #[test]
    fn a_timed_wait_looks_once_more_before_it_gives_up() {
        let deadline = Deadline::after(Duration::from_millis(50));
        assert!(WaitQueue::new().wait(|| deadline, deadline));
    }
}
