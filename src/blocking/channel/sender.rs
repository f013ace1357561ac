//! The sending end.

use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::sync::mpsc::{SendError, TrySendError};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::Channel;
use crate::blocking::waiter::{Claim, Waiter};
use crate::sys::{Arc, Deadline, InPlace, fence_after_rmw};

/// The sending end of a [`channel`](super::channel). Dropping the last one disconnects it.
///
/// ```
/// use unlatched::blocking::{TrySendError, channel};
///
/// let (sender, receiver) = channel(1);
/// assert_eq!(sender.try_send('a'), Ok(()));
/// assert_eq!(sender.try_send('b'), Err(TrySendError::Full('b')));
/// drop(receiver);
/// assert_eq!(sender.try_send('c'), Err(TrySendError::Disconnected('c')));
/// ```
pub struct Sender<T> {
    pub(super) channel: Arc<Channel<T>>,
}

impl<T> Sender<T> {
    /// Sends `value` if there is room and a receiver, or else returns it. It takes even a slot that
    /// is kept for a waiter.
    ///
    /// Lock-free, unless it has a waiting receiver to wake. On an unbounded channel it may allocate.
    #[inline]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        let mut unsent = InPlace::new(value);
        let error = match self.channel.senders.signal.barge(&mut self.sending(&mut unsent)) {
            Some(Ok(())) => return Ok(()),
            Some(Err(Disconnected)) => TrySendError::Disconnected,
            None => TrySendError::Full,
        };
        Err(error(unsent.take()))
    }

    /// Sends `value` at once. If the channel is full, takes the oldest value out in the same step,
    /// and returns it.
    ///
    /// Lock-free, unless it has a waiting receiver to wake. On an unbounded channel it may allocate.
    ///
    /// # Errors
    ///
    /// The value, if every receiver is gone.
    ///
    /// ```
    /// let (sender, receiver) = unlatched::blocking::channel(1);
    /// assert_eq!(sender.force_send("stale"), Ok(None));
    /// assert_eq!(sender.force_send("fresh"), Ok(Some("stale")));
    /// assert_eq!(receiver.recv(), Ok("fresh"));
    /// ```
    pub fn force_send(&self, value: T) -> Result<Option<T>, SendError<T>> {
        let Channel { store, senders, receivers, .. } = &*self.channel;
        let mut value = InPlace::new(value);
        if receivers.is_gone() || !store.force_push(&mut value) {
            return refuse(&mut value);
        }
        // If it displaced one, there are no more values than before.
        if value.is_full() {
            return Ok(value.take_if_full());
        }
        senders.signal.count_barger();
        self.channel.notify_of_value();
        Ok(None)
    }

    /// Waits for room and sends `value`, or returns it if every receiver is gone.
    ///
    /// Blocking; allocates to sleep.
    #[inline]
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        let mut unsent = InPlace::new(value);
        match self.channel.senders.signal.wait(|| Deadline::Never, self.sending(&mut unsent)) {
            Some(Ok(())) => Ok(()),
            _ => refuse(&mut unsent),
        }
    }

    /// As [`send`](Self::send), waiting for at most `timeout`.
    pub fn send_timeout(&self, value: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        let mut unsent = InPlace::new(value);
        let signal = &self.channel.senders.signal;
        let error = match signal.wait(|| Deadline::after(timeout), self.sending(&mut unsent)) {
            Some(Ok(())) => return Ok(()),
            Some(Err(Disconnected)) => SendTimeoutError::Disconnected,
            None => SendTimeoutError::Timeout,
        };
        Err(error(unsent.take()))
    }

    /// As [`send`](Self::send), without blocking the thread. To wait, it allocates and takes a mutex.
    pub fn send_async(&self, value: T) -> SendFuture<'_, T> {
        let waiter = self.channel.senders.signal.waiter();
        SendFuture { waiter, sender: self, unsent: InPlace::new(value) }
    }

    #[inline(always)]
    fn sending<'a>(&'a self, unsent: &'a mut InPlace<T>) -> Sending<'a, T> {
        Sending { channel: &self.channel, unsent }
    }
}

/// Gives a value back to a caller whose channel has no receiver.
#[inline]
fn refuse<R, T>(unsent: &mut InPlace<T>) -> Result<R, SendError<T>> {
    Err(SendError(unsent.take()))
}

/// A wish for a slot, and the value to put there. Unless it is sent, the value stays with the caller.
struct Sending<'a, T> {
    channel: &'a Channel<T>,
    unsent: &'a mut InPlace<T>,
}

/// Every receiver is gone.
struct Disconnected;

impl<T> Claim for Sending<'_, T> {
    type Outcome = Result<(), Disconnected>;

    #[inline(always)]
    fn attempt(&mut self) -> Option<Self::Outcome> {
        let Channel { store, receivers, .. } = self.channel;
        if receivers.is_gone() {
            return Some(Err(Disconnected));
        }
        if store.push(self.unsent) {
            return Some(Ok(()));
        }
        receivers.is_gone().then_some(Err(Disconnected))
    }

    fn available(&self) -> usize {
        self.channel.ask(|store| store.capacity().saturating_sub(store.len()), usize::MAX)
    }

    #[inline(always)]
    fn notify(&self, outcome: &Self::Outcome) {
        if outcome.is_ok() {
            self.channel.notify_of_value();
        }
    }
}

impl<T> Channel<T> {
    /// Follows a push.
    #[inline(always)]
    fn notify_of_value(&self) {
        // Pairs with the fence of a waiting receiver, and of the last one.
        fence_after_rmw();
        self.store.sweep();
        self.receivers.signal.notify_one();
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        if self.channel.senders.leave() {
            self.channel.receivers.signal.notify(usize::MAX);
        }
    }
}

/// The future of [`Sender::send_async`].
///
/// Until it completes, nothing has been sent. Dropping it drops the value and passes a slot that
/// was kept for it to the next sender. To cancel it and keep the value, poll it by reference:
///
/// ```
/// use futures_lite::future::{block_on, poll_once};
///
/// let (sender, _receiver) = unlatched::blocking::channel(1);
/// sender.send("first").unwrap();
/// let mut sending = sender.send_async("second");
/// assert!(block_on(poll_once(&mut sending)).is_none());
/// assert_eq!(sending.into_inner(), Some("second"));
/// ```
#[must_use = "a future sends nothing unless it is awaited"]
pub struct SendFuture<'a, T> {
    /// Dropped before the value, whose destructor may wait for the sender that is woken next.
    waiter: Waiter<'a>,
    sender: &'a Sender<T>,
    unsent: InPlace<T>,
}

impl<T> SendFuture<'_, T> {
    /// Cancels the send and returns the value, or `None` if the future has completed.
    ///
    /// Takes a mutex if the future is waiting.
    pub fn into_inner(mut self) -> Option<T> {
        // First, since it may run a waker, whose panic must find the value here to drop it.
        drop(self.waiter);
        self.unsent.take_if_full()
    }
}

// The value is only ever moved, never pinned.
impl<T> Unpin for SendFuture<'_, T> {}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { waiter, sender, unsent } = self.get_mut();
        assert!(unsent.is_full(), "`SendFuture` polled after completion");
        match ready!(waiter.poll(context.waker(), &mut sender.sending(unsent))) {
            Ok(()) => Poll::Ready(Ok(())),
            Err(Disconnected) => Poll::Ready(refuse(unsent)),
        }
    }
}

impl<T> fmt::Debug for SendFuture<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendFuture").finish_non_exhaustive()
    }
}

/// Why [`Sender::send_timeout`] failed, with the value that was not sent.
///
/// ```
/// use std::time::Duration;
/// use unlatched::blocking::{SendTimeoutError, channel};
///
/// let (sender, _receiver) = channel(1);
/// sender.send(1).unwrap();
/// assert_eq!(sender.send_timeout(2, Duration::ZERO), Err(SendTimeoutError::Timeout(2)));
/// ```
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SendTimeoutError<T> {
    /// The channel stayed full.
    Timeout(T),
    /// Every receiver is gone.
    Disconnected(T),
}

impl<T> SendTimeoutError<T> {
    /// The value that was not sent.
    pub fn into_inner(self) -> T {
        let (Self::Timeout(value) | Self::Disconnected(value)) = self;
        value
    }
}

impl<T> From<SendError<T>> for SendTimeoutError<T> {
    fn from(SendError(value): SendError<T>) -> Self {
        Self::Disconnected(value)
    }
}

impl<T> fmt::Debug for SendTimeoutError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timeout(_) => "Timeout(..)",
            Self::Disconnected(_) => "Disconnected(..)",
        })
    }
}

impl<T> fmt::Display for SendTimeoutError<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Timeout(_) => "the channel stayed full until the timeout",
            Self::Disconnected(_) => "the channel has no receiver",
        })
    }
}

impl<T> Error for SendTimeoutError<T> {}
