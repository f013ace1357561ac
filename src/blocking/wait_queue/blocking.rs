//! How a thread waits: for one request, or in a `select!` for the first of several.
//!
//! It has a place in each queue, and all of them wake the one thread. It makes one attempt at a time and
//! stops at the first outcome, and a rendezvous can claim it only while it makes none. So exactly one
//! request takes effect.

use std::sync::Arc;

use super::line::Kind;
use super::place::{Cause, Place, Step};
use super::{Arrival, Request, WaitQueue, try_request};
use crate::blocking::wake::{ThreadWaker, Unblocked, WakeHandle, without_unwinding};
use crate::sys::{Deadline, yield_now};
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

/// The index of a request that has an outcome at once.
#[inline]
pub(in crate::blocking) fn try_any(requests: &mut [AnyRequest<'_>]) -> Option<usize> {
    in_any_order(requests.len()).find(|&index| try_request(requests[index].request))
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
    served.inspect(|&index| requests[index].request.notify())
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
    use std::time::Duration;

    use super::*;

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
