//! The receiving end, and its iterators.

use std::future::poll_fn;
use std::iter::FusedIterator;
use std::sync::mpsc::{RecvError, RecvTimeoutError, TryRecvError};
use std::task::{Poll, ready};
use std::time::Duration;

use super::Channel;
use super::store::Store;
use crate::blocking::waiter::Claim;
use crate::sys::{Arc, Deadline, InPlace, fence_after_rmw};

/// The receiving end of a [`channel`](super::channel). Each value goes to exactly one receiver.
///
/// Dropping the last one disconnects the channel, and drops the values that are still in it.
///
/// ```
/// use unlatched::blocking::{RecvError, channel};
///
/// let (sender, receiver) = channel(4);
/// sender.send("sent before the disconnection").unwrap();
/// drop(sender);
/// assert!(receiver.recv().is_ok());
/// assert_eq!(receiver.recv(), Err(RecvError));
/// ```
pub struct Receiver<T> {
    pub(super) channel: Arc<Channel<T>>,
}

impl<T> Receiver<T> {
    /// Takes the oldest value, if there is one, even one kept for a waiter.
    ///
    /// Lock-free, unless it has a waiting sender to wake.
    #[inline]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        let mut room = InPlace::empty();
        let outcome = self.channel.receivers.signal.barge(&mut self.receiving(&mut room));
        outcome.ok_or(TryRecvError::Empty)??;
        Ok(room.take())
    }

    /// Waits for a value. Fails once the channel is empty and every sender is gone.
    ///
    /// Blocking; allocates to sleep.
    #[inline]
    pub fn recv(&self) -> Result<T, RecvError> {
        let mut room = InPlace::empty();
        self.recv_before(|| Deadline::Never, &mut room).map_err(|_| RecvError)?;
        Ok(room.take())
    }

    /// As [`recv`](Self::recv), waiting for at most `timeout`.
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let mut room = InPlace::empty();
        self.recv_before(|| Deadline::after(timeout), &mut room)?;
        Ok(room.take())
    }

    /// As [`recv`](Self::recv), without blocking the thread. To wait, it allocates and takes a mutex.
    ///
    /// Dropping the future takes no value, and passes one that was kept for it to the next receiver.
    pub async fn recv_async(&self) -> Result<T, RecvError> {
        let mut waiter = self.channel.receivers.signal.waiter();
        poll_fn(|context| {
            // Each poll has its own, so that the future is small whatever `T` is.
            let mut room = InPlace::empty();
            ready!(waiter.poll(context.waker(), &mut self.receiving(&mut room)))?;
            Poll::Ready(Ok(room.take()))
        })
        .await
    }

    /// Calls [`recv`](Self::recv) until it fails.
    pub fn iter(&self) -> Iter<'_, T> {
        Iter(self)
    }

    /// Calls [`try_recv`](Self::try_recv) until it fails.
    pub fn try_iter(&self) -> TryIter<'_, T> {
        TryIter(self)
    }

    #[inline]
    fn recv_before(
        &self,
        deadline: impl FnOnce() -> Deadline,
        room: &mut InPlace<T>,
    ) -> Result<(), RecvTimeoutError> {
        let outcome = self.channel.receivers.signal.wait(deadline, self.receiving(room));
        Ok(outcome.ok_or(RecvTimeoutError::Timeout)??)
    }

    #[inline(always)]
    pub(super) fn receiving<'a>(&'a self, room: &'a mut InPlace<T>) -> Receiving<'a, T> {
        Receiving { channel: &self.channel, room }
    }
}

/// A wish for the oldest value, and the caller's room for it, which an outcome of `Ok` has filled.
pub(super) struct Receiving<'a, T> {
    channel: &'a Channel<T>,
    room: &'a mut InPlace<T>,
}

impl<T> Claim for Receiving<'_, T> {
    type Outcome = Result<(), RecvError>;

    #[inline(always)]
    fn attempt(&mut self) -> Option<Self::Outcome> {
        if self.channel.store.pop(self.room) {
            return Some(Ok(()));
        }
        self.channel.senders.is_gone().then(|| self.channel.last_look(self.room))
    }

    fn available(&self) -> usize {
        if self.channel.senders.is_gone() { usize::MAX } else { self.channel.store.len() }
    }

    fn is_unbounded(&self) -> bool {
        matches!(self.channel.store, Store::Unbounded { .. })
    }

    #[inline(always)]
    fn notify(&self, outcome: &Self::Outcome) {
        if outcome.is_ok() {
            // Pairs with a waiting sender's fence. A queue has no such sender.
            fence_after_rmw();
            self.channel.senders.signal.notify_one_without_unwinding();
        }
    }
}

impl<T> Channel<T> {
    #[cold]
    fn last_look(&self, room: &mut InPlace<T>) -> Result<(), RecvError> {
        self.store.pop(room).then_some(()).ok_or(RecvError)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        /// Discards the values even if a sender's waker panics.
        struct Discard<'a, T>(&'a Channel<T>);

        impl<T> Drop for Discard<'_, T> {
            fn drop(&mut self) {
                // A value may own something that another thread waits for, or a sender of this
                // very channel. With no sender, the store itself is about to be dropped, though
                // perhaps by a sender that is still leaving.
                if std::mem::needs_drop::<T>() || !self.0.senders.is_gone() {
                    // SAFETY: only receivers pop, and the last one is gone.
                    unsafe { self.0.store.close() };
                }
            }
        }

        if self.channel.receivers.leave() {
            // Senders first: a value's destructor may panic, or wait for one of them.
            // The last owner leaves the values to the store's own drop, which follows at once. That has
            // exclusive access, so it needs no hazard record, which this thread might have to allocate.
            let is_shared = Arc::strong_count(&self.channel) > 1;
            let _afterwards = is_shared.then(|| Discard(&self.channel));
            self.channel.senders.signal.notify(usize::MAX);
        }
    }
}

/// Values as they arrive, until the channel is disconnected. Blocking.
///
/// ```
/// let (sender, receiver) = unlatched::blocking::channel(1);
/// std::thread::spawn(move || sender.send(7));
/// assert!(receiver.iter().eq([7]));
/// ```
#[derive(Debug)]
pub struct Iter<'a, T>(&'a Receiver<T>);

/// The values that are there already. It never waits for one.
///
/// ```
/// let (sender, receiver) = unlatched::blocking::channel(4);
/// sender.send(7).unwrap();
/// assert!(receiver.try_iter().eq([7]));
/// ```
#[derive(Debug)]
pub struct TryIter<'a, T>(&'a Receiver<T>);

/// An [`Iter`] that owns its receiver.
///
/// ```
/// let (sender, receiver) = unlatched::blocking::channel(1);
/// std::thread::spawn(move || sender.send(7));
/// assert!(receiver.into_iter().eq([7]));
/// ```
#[derive(Debug)]
pub struct IntoIter<T>(Receiver<T>);

impl<T> Iterator for Iter<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.recv().ok()
    }
}

impl<T> Iterator for TryIter<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.try_recv().ok()
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.recv().ok()
    }
}

impl<T> FusedIterator for Iter<'_, T> {}
impl<T> FusedIterator for IntoIter<T> {}

impl<'a, T> IntoIterator for &'a Receiver<T> {
    type Item = T;
    type IntoIter = Iter<'a, T>;

    fn into_iter(self) -> Iter<'a, T> {
        self.iter()
    }
}

impl<T> IntoIterator for Receiver<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}
