//! How a future or a stream waits.

use std::task::{Poll, Waker};

use super::line::Kind;
use super::place::{Cause, Place, Step};
use super::{Arrival, Request, WaitQueue};
use crate::blocking::wake::{WakeHandle, without_unwinding};

/// What a task keeps between polls. Its owner must `cancel` it.
#[derive(Default)]
pub(in crate::blocking) struct Polling {
    place: Option<Place>,
    handle: Option<WakeHandle>,
}

impl Polling {
    /// Makes an attempt. If it is pending, `waker` will be woken when another is worth making.
    #[inline]
    pub(in crate::blocking) fn poll(
        &mut self,
        queue: &WaitQueue,
        kind: Kind,
        waker: &Waker,
        request: &mut impl Request,
    ) -> Poll<()> {
        let cause = match self.place.is_none().then(|| queue.arrive(kind, request)) {
            Some(Arrival::Done) => return Poll::Ready(()),
            Some(arrival) => Cause::Arrived(arrival),
            None => Cause::Woken,
        };
        self.poll_in_line(queue, kind, waker, request, cause)
    }

    #[inline(never)]
    fn poll_in_line(
        &mut self,
        queue: &WaitQueue,
        kind: Kind,
        waker: &Waker,
        request: &mut dyn Request,
        cause: Cause,
    ) -> Poll<()> {
        if cause == Cause::Arrived(Arrival::Yields) {
            queue.start_turn();
        }
        // Before the attempt, so that a panic in a waker's `clone` or `drop` loses nothing.
        let handle = WakeHandle::renew(&mut self.handle, waker);
        let place = self.place.get_or_insert_with(|| Place::new(kind));
        match place.step(queue, handle, request, cause) {
            Step::Sleep(_) => Poll::Pending,
            Step::Yield => {
                waker.wake_by_ref();
                Poll::Pending
            }
            Step::Done => {
                self.place = None;
                request.notify();
                without_unwinding(|| drop(self.handle.take()));
                Poll::Ready(())
            }
        }
    }

    #[inline]
    pub(in crate::blocking) fn cancel(&mut self, queue: &WaitQueue) {
        if let Some(place) = &mut self.place {
            place.cancel(queue);
        }
    }
}

/// A future's place, which is given up when this is dropped. Its waker is dropped after that, since the
/// destructor may panic, or wait for the next waiter.
pub(in crate::blocking) struct Waiter<'a> {
    queue: &'a WaitQueue,
    polling: Polling,
}

impl<'a> Waiter<'a> {
    #[inline]
    pub(in crate::blocking) fn new(queue: &'a WaitQueue) -> Self {
        Self { queue, polling: Polling::default() }
    }

    #[inline]
    pub(in crate::blocking) fn poll(
        &mut self,
        waker: &Waker,
        request: &mut impl Request,
    ) -> Poll<()> {
        self.polling.poll(self.queue, Kind::Future, waker, request)
    }
}

impl Drop for Waiter<'_> {
    #[inline]
    fn drop(&mut self) {
        self.polling.cancel(self.queue);
    }
}
