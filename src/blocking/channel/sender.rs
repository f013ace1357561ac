//! The sending end.

use std::error::Error;
use std::fmt;
use std::pin::Pin;
use std::sync::mpsc::{SendError, TrySendError};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

use super::Channel;
use super::rendezvous::{Offer, Rendezvous};
use crate::blocking::wait_queue::{ENDED, Request, Waiter, try_request};
use crate::blocking::wake::{WakeHandle, without_unwinding};
use crate::memory::InPlace;
use crate::sys::Ordering::SeqCst;
use crate::sys::{Arc, Deadline, fence, fence_after_rmw};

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
    /// Sends `value` if there is room and a receiver, or else returns it.
    ///
    /// Lock-free, unless it has a waiting receiver to wake. On an unbounded channel it may allocate.
    #[inline]
    pub fn try_send(&self, value: T) -> Result<(), TrySendError<T>> {
        let mut unsent = InPlace::new(value);
        let error = match try_request(&mut self.sending(&mut unsent)) {
            true if !unsent.is_full() => return Ok(()),
            true => TrySendError::Disconnected,
            false => TrySendError::Full,
        };
        Err(error(unsent.take()))
    }

    /// Sends `value` at once. If the channel is full, takes the oldest value out in the same step,
    /// and returns it. A rendezvous with no thread asleep in a receive returns `value` itself.
    ///
    /// Lock-free, unless it has a waiting receiver to wake. On an unbounded channel it may allocate.
    ///
    /// # Errors
    ///
    /// The value, if the channel is closed or every receiver is gone.
    ///
    /// ```
    /// let (sender, receiver) = unlatched::blocking::channel(1);
    /// assert_eq!(sender.force_send("stale"), Ok(None));
    /// assert_eq!(sender.force_send("fresh"), Ok(Some("stale")));
    /// assert_eq!(receiver.recv(), Ok("fresh"));
    /// ```
    pub fn force_send(&self, value: T) -> Result<Option<T>, SendError<T>> {
        let (channel, receivers) = (&*self.channel, &self.channel.receivers);
        let mut value = InPlace::new(value);
        if receivers.is_gone()
            || !channel.store.force_push(&mut value) && channel.has_ended(receivers)
        {
            return refuse(&mut value);
        }
        // If it displaced one, there are no more values than before.
        if value.is_full() {
            return Ok(value.take_if_full());
        }
        channel.notify_of_value();
        Ok(None)
    }

    /// **Blocks the thread** until `value` is sent. A task wants [`send_async`](Self::send_async).
    ///
    /// Returns the value if the channel is closed or every receiver is gone. It allocates to sleep.
    #[doc(alias = "send_blocking", alias = "blocking_send")]
    #[inline]
    pub fn send(&self, value: T) -> Result<(), SendError<T>> {
        let mut unsent = InPlace::new(value);
        self.send_before(|| Deadline::Never, &mut unsent);
        if unsent.is_full() { refuse(&mut unsent) } else { Ok(()) }
    }

    /// As [`send`](Self::send), waiting for at most `timeout`.
    #[doc(alias = "send_deadline")]
    pub fn send_timeout(&self, value: T, timeout: Duration) -> Result<(), SendTimeoutError<T>> {
        let mut unsent = InPlace::new(value);
        let error = match self.send_before(|| Deadline::after(timeout), &mut unsent) {
            true if !unsent.is_full() => return Ok(()),
            true => SendTimeoutError::Disconnected,
            false => SendTimeoutError::Timeout,
        };
        Err(error(unsent.take()))
    }

    /// As [`send`](Self::send), without blocking the thread. It is what async-channel and tokio call `send`.
    ///
    /// To wait, it allocates and takes a mutex.
    #[doc(alias = "send")]
    pub fn send_async(&self, value: T) -> SendFuture<'_, T> {
        let waiter = Waiter::new(&self.channel.senders.queue);
        SendFuture { waiter, offer: None, sender: self, unsent: InPlace::new(value) }
    }

    /// Returns false if the deadline passed first. Otherwise a value that is left has met the channel's end.
    #[inline(always)]
    fn send_before(&self, deadline: impl FnOnce() -> Deadline, unsent: &mut InPlace<T>) -> bool {
        match self.channel.store.rendezvous() {
            None => self.channel.senders.queue.wait(deadline, self.sending(unsent)),
            Some(rendezvous) => self.offer_before(rendezvous, deadline(), unsent),
        }
    }

    #[inline(never)]
    fn offer_before(
        &self,
        to: &Rendezvous<T>,
        deadline: Deadline,
        unsent: &mut InPlace<T>,
    ) -> bool {
        // With no time for an offer to be taken, it defers to no task, as `try_send` does not.
        if deadline.has_passed() && to.hand_over(unsent) {
            return true;
        }
        if let Some(mut offer) = self.offer(to, unsent) {
            offer.wait(deadline);
            offer.withdraw(unsent);
        }
        !unsent.is_full() || self.channel.has_ended(&self.channel.receivers)
    }

    /// Begins a send on a rendezvous. There is no offer if that send is over already.
    fn offer<'a>(&self, to: &'a Rendezvous<T>, unsent: &mut InPlace<T>) -> Option<Offer<'a, T>> {
        let receivers = &self.channel.receivers;
        if receivers.is_gone() {
            return None;
        }
        let offer = to.offer(unsent, receivers.queue.has_sleeping_tasks())?;
        // SeqCst: pairs with a waiting receiver's fence.
        fence(SeqCst);
        receivers.queue.notify_without_unwinding();
        Some(offer)
    }

    #[inline(always)]
    fn sending<'a>(&'a self, unsent: &'a mut InPlace<T>) -> Sending<'a, T> {
        Sending { channel: &self.channel, unsent }
    }
}

/// Gives a value back to a caller whose channel has ended.
#[inline]
fn refuse<R, T>(unsent: &mut InPlace<T>) -> Result<R, SendError<T>> {
    Err(SendError(unsent.take()))
}

/// A wish for a slot, and the value to put there. An outcome that leaves the value is the channel's end.
struct Sending<'a, T> {
    channel: &'a Channel<T>,
    unsent: &'a mut InPlace<T>,
}

impl<T> Request for Sending<'_, T> {
    #[inline(always)]
    fn attempt(&mut self) -> bool {
        let Self { channel, unsent } = self;
        channel.receivers.is_gone()
            || channel.store.push(unsent)
            || channel.has_ended(&channel.receivers)
    }

    fn available(&self) -> usize {
        let Self { channel, .. } = self;
        let room = channel.store.capacity() - channel.store.len();
        if channel.has_ended(&channel.receivers) { ENDED } else { room }
    }

    #[inline(always)]
    fn notify(&mut self) {
        if !self.unsent.is_full() {
            self.channel.notify_of_value();
        }
    }
}

impl<T> Channel<T> {
    /// Follows a push. One to a rendezvous has woken its receiver already.
    #[inline(always)]
    fn notify_of_value(&self) {
        if self.store.rendezvous().is_none() {
            // Pairs with a waiting receiver's fence.
            fence_after_rmw();
            self.receivers.queue.notify(1);
        }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        if self.channel.senders.leave() {
            self.channel.wake_all();
        }
    }
}

/// The future of [`Sender::send_async`].
///
/// Until it completes, nothing has been sent, except on a rendezvous: there a receiver may take the value
/// at any time after the first poll. Dropping it drops a value that has not been sent, and passes its
/// wake-up to the next sender. To cancel it and keep the value, poll it by reference:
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
    /// On a rendezvous, this has the value while the future is pending.
    offer: Option<Offer<'a, T>>,
    sender: &'a Sender<T>,
    unsent: InPlace<T>,
}

impl<T> SendFuture<'_, T> {
    /// Cancels the send and returns the value, or `None` if it has been sent or the future has completed.
    ///
    /// Takes a mutex if the future is waiting.
    pub fn into_inner(mut self) -> Option<T> {
        // First, since it may run a waker, whose panic must find the value here to drop it.
        drop(self.waiter);
        if let Some(mut offer) = self.offer {
            offer.withdraw(&mut self.unsent);
        }
        self.unsent.take_if_full()
    }
}

// The value is only ever moved, never pinned.
impl<T> Unpin for SendFuture<'_, T> {}

impl<T> Future for SendFuture<'_, T> {
    type Output = Result<(), SendError<T>>;

    fn poll(self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        let this = self.get_mut();
        assert!(
            this.unsent.is_full() || this.offer.is_some(),
            "`SendFuture` polled after completion"
        );
        ready!(match this.sender.channel.store.rendezvous() {
            None => this.waiter.poll(context.waker(), &mut this.sender.sending(&mut this.unsent)),
            Some(rendezvous) => this.poll_offer(rendezvous, context.waker()),
        });
        Poll::Ready(if this.unsent.is_full() { refuse(&mut this.unsent) } else { Ok(()) })
    }
}

impl<'a, T> SendFuture<'a, T> {
    #[inline(never)]
    fn poll_offer(&mut self, rendezvous: &'a Rendezvous<T>, waker: &Waker) -> Poll<()> {
        if self.offer.is_none() {
            self.offer = self.sender.offer(rendezvous, &mut self.unsent);
        }
        if let Some(offer) = &mut self.offer {
            let handle = WakeHandle::renew(&mut offer.handle, waker).clone();
            if offer.is_pending(handle) {
                return Poll::Pending;
            }
            offer.withdraw(&mut self.unsent);
            without_unwinding(|| drop(self.offer.take()));
        }
        Poll::Ready(())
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
    /// The channel is closed, or every receiver is gone.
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
            Self::Disconnected(_) => "the channel is closed or has no receiver",
        })
    }
}

impl<T> Error for SendTimeoutError<T> {}
