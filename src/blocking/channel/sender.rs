//! The sending end.

use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::sync::mpsc::{SendError, TrySendError};
use std::task::{Context, Poll};
use std::time::Duration;

use super::Channel;
use crate::blocking::waiter::{Claim, Waiter};
use crate::sys::{Arc, Deadline, fence_after_rmw};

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
        let mut sending = self.sending(value);
        match self.channel.senders.signal.barge(&mut sending) {
            Some(done) => Ok(done?),
            None => Err(TrySendError::Full(sending.into_value())),
        }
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
        if receivers.is_gone() {
            return Err(SendError(value));
        }
        let displaced = store.force_push(value).map_err(SendError)?;
        // Otherwise there are no more values than before.
        if displaced.is_none() {
            senders.signal.count_barger();
            self.channel.announce_value();
        }
        Ok(displaced)
    }

    /// Waits for room and sends `value`, or returns it if every receiver is gone.
    ///
    /// Blocking; allocates to sleep.
    #[inline]
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        self.send_before(value, || Deadline::Never).map_err(|error| SendError(error.into_inner()))
    }

    /// As [`send`](Self::send), waiting for at most `timeout`.
    pub fn send_timeout(&self, value: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        self.send_before(value, || Deadline::after(timeout))
    }

    /// As [`send`](Self::send), without blocking the thread. To wait, it allocates and takes a mutex.
    pub fn send_async(&self, value: T) -> SendFuture<'_, T> {
        SendFuture { waiter: self.channel.senders.signal.waiter(), sending: self.sending(value) }
    }

    #[inline]
    fn send_before(
        &self,
        value: T,
        deadline: impl FnOnce() -> Deadline,
    ) -> Result<(), SendTimeoutError<T>> {
        match self.channel.senders.signal.wait(deadline, self.sending(value)) {
            Ok(done) => Ok(done?),
            Err(sending) => Err(SendTimeoutError::Timeout(sending.into_value())),
        }
    }

    #[inline(always)]
    fn sending(&self, value: T) -> Sending<'_, T> {
        Sending { channel: &self.channel, unsent: Some(value) }
    }
}

/// A wish for a slot, and the value to put there.
struct Sending<'a, T> {
    channel: &'a Channel<T>,
    unsent: Option<T>,
}

impl<T> Sending<'_, T> {
    #[inline]
    fn into_value(self) -> T {
        self.unsent.expect("a full channel returns the value")
    }
}

impl<T> Claim for Sending<'_, T> {
    type Outcome = Result<(), SendError<T>>;

    #[inline(always)]
    fn attempt(&mut self) -> Option<Self::Outcome> {
        let value = self.unsent.take().expect("`SendFuture` polled after completion");
        let Channel { store, receivers, .. } = self.channel;
        if receivers.is_gone() {
            return Some(Err(SendError(value)));
        }
        match store.push(value) {
            Ok(()) => Some(Ok(())),
            Err(value) if receivers.is_gone() => Some(Err(SendError(value))),
            Err(value) => {
                self.unsent = Some(value);
                None
            }
        }
    }

    fn available(&self) -> usize {
        self.channel.ask(|store| store.capacity().saturating_sub(store.len()), usize::MAX)
    }

    #[inline(always)]
    fn announce(&self, outcome: &Self::Outcome) {
        if outcome.is_ok() {
            self.channel.announce_value();
        }
    }
}

impl<T> Channel<T> {
    /// Follows a push.
    #[inline(always)]
    fn announce_value(&self) {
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
    sending: Sending<'a, T>,
}

impl<T> SendFuture<'_, T> {
    /// Cancels the send and returns the value, or `None` if the future has completed.
    ///
    /// Takes a mutex if the future is waiting.
    pub fn into_inner(self) -> Option<T> {
        self.sending.unsent
    }
}

// The value is only ever moved, never pinned.
impl<T> Unpin for SendFuture<'_, T> {}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let Self { waiter, sending } = self.get_mut();
        waiter.poll(context.waker(), sending)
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
