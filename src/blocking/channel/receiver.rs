//! The receiving end, and its iterators.

use std::future::poll_fn;
use std::iter::FusedIterator;
use std::sync::mpsc::{RecvError, RecvTimeoutError, TryRecvError};
use std::task::{Poll, ready};
use std::time::Duration;

use super::Channel;
use crate::blocking::wait_queue::{ENDED, Request, WaitQueue, Waiter, try_request};
use crate::blocking::wake::{ThreadWaker, Ticket, WakeHandle, without_unwinding};
use crate::memory::InPlace;
use crate::sys::{Arc, Deadline, fence_after_rmw};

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
    /// Takes the oldest value, if there is one.
    ///
    /// Lock-free, unless it has a waiting sender to wake.
    #[inline]
    pub fn try_recv(&self) -> Result<T, TryRecvError> {
        let mut room = InPlace::empty();
        if !try_request(&mut self.receiving(&mut room)) {
            return Err(TryRecvError::Empty);
        }
        if room.is_full() { Ok(room.take()) } else { Err(TryRecvError::Disconnected) }
    }

    /// **Blocks the thread** until there is a value. A task wants [`recv_async`](Self::recv_async).
    ///
    /// Fails once the channel is empty, and is closed or has no sender. It allocates to sleep.
    #[doc(alias = "recv_blocking", alias = "blocking_recv")]
    #[inline]
    pub fn recv(&self) -> Result<T, RecvError> {
        let mut room = InPlace::empty();
        self.channel.receivers.queue.wait(|| Deadline::Never, self.receiving(&mut room));
        if room.is_full() { Ok(room.take()) } else { Err(RecvError) }
    }

    /// As [`recv`](Self::recv), waiting for at most `timeout`.
    #[doc(alias = "recv_deadline")]
    pub fn recv_timeout(&self, timeout: Duration) -> Result<T, RecvTimeoutError> {
        let queue = &self.channel.receivers.queue;
        let mut room = InPlace::empty();
        if !queue.wait(|| Deadline::after(timeout), self.receiving(&mut room)) {
            return Err(RecvTimeoutError::Timeout);
        }
        if room.is_full() { Ok(room.take()) } else { Err(RecvTimeoutError::Disconnected) }
    }

    /// As [`recv`](Self::recv), without blocking the thread. It is what async-channel and tokio call `recv`.
    ///
    /// To wait, it allocates and takes a mutex. Dropping the future takes no value, and passes its wake-up
    /// to the next receiver.
    #[doc(alias = "recv")]
    pub async fn recv_async(&self) -> Result<T, RecvError> {
        let mut waiter = Waiter::new(&self.channel.receivers.queue);
        poll_fn(|context| {
            // Each poll has its own, so that the future is small whatever `T` is.
            let mut room = InPlace::empty();
            ready!(waiter.poll(context.waker(), &mut self.receiving(&mut room)));
            Poll::Ready(if room.is_full() { Ok(room.take()) } else { Err(RecvError) })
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

    #[inline(always)]
    pub(in crate::blocking) fn receiving<'a>(
        &'a self,
        room: &'a mut InPlace<T>,
    ) -> Receiving<'a, T> {
        Receiving { channel: &self.channel, room, sender: None }
    }
}

/// A wish for the oldest value. An outcome that leaves the caller's room empty is the channel's end.
pub(in crate::blocking) struct Receiving<'a, T> {
    channel: &'a Channel<T>,
    room: &'a mut InPlace<T>,
    /// The sleeping sender whose offer it has taken, in a rendezvous.
    sender: Option<WakeHandle>,
}

impl<'a, T> Receiving<'a, T> {
    #[inline]
    pub(in crate::blocking) fn queue(&self) -> &'a WaitQueue {
        &self.channel.receivers.queue
    }
}

impl<T> Request for Receiving<'_, T> {
    #[inline(always)]
    fn attempt(&mut self) -> bool {
        let Self { channel, room, sender } = self;
        channel.store.pop(room, sender) || channel.last_look(room, sender)
    }

    fn available(&self) -> usize {
        let Self { channel, .. } = self;
        if channel.has_ended(&channel.senders) { ENDED } else { channel.store.available() }
    }

    fn removals(&self) -> u64 {
        self.channel.store.removals()
    }

    #[inline(always)]
    fn notify(&mut self) {
        if let Some(sender) = self.sender.take() {
            without_unwinding(|| sender.wake());
        } else if self.room.is_full() {
            // Pairs with a waiting sender's fence. Only a buffer has such senders.
            fence_after_rmw();
            self.channel.senders.queue.notify_without_unwinding();
        }
    }

    fn enlist(&self, thread: &Arc<ThreadWaker>) -> Option<Ticket> {
        Some(self.channel.store.rendezvous()?.enlist(thread))
    }

    fn delist(&mut self, ticket: Ticket) -> bool {
        self.channel.store.rendezvous().is_some_and(|store| store.delist(ticket, self.room))
    }
}

impl<T> Channel<T> {
    /// For a receiver that has found nothing. If the channel has ended, looks once more and returns true.
    #[inline(never)]
    fn last_look(&self, room: &mut InPlace<T>, sender: &mut Option<WakeHandle>) -> bool {
        let has_ended = self.has_ended(&self.senders);
        if has_ended {
            self.store.pop(room, sender);
        }
        has_ended
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        /// Discards the values even if a sender's waker panics.
        struct Discard<'a, T>(&'a Channel<T>);

        impl<T> Drop for Discard<'_, T> {
            fn drop(&mut self) {
                // SAFETY: it is closed. Only receivers pop, and the last one is gone.
                unsafe { self.0.store.discard() };
            }
        }

        // The channel's last owner leaves the values to the store's own drop, which follows at once. That
        // has exclusive access, so it needs no hazard record, which this thread might have to allocate.
        if self.channel.receivers.leave() && Arc::strong_count(&self.channel) > 1 {
            // Before there is room, or a sender that has just seen a receiver could succeed on a channel
            // that was full to the end.
            self.channel.store.close();
            // A value may own something that another thread waits for, or a sender of this very channel.
            // But senders come first: its destructor may panic, or wait for one of them.
            let _afterwards = Discard(&self.channel);
            self.channel.wake_all();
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
