//! A [`Buffer`], a count of each kind of end, and a signal in each direction.
//!
//! Sending and receiving take effect at the buffer's CAS, and a disconnection when a count reaches
//! zero. A receiver that sees no sender left looks in the buffer once more, so no value is missed.
//!
//! The last receiver drops the values that are left. It must not make room in doing so, or a sender
//! that had just seen it alive would succeed on a channel that was full to the end. So it seals
//! the buffer first.

mod receiver;
mod sender;
#[cfg(feature = "stream")]
mod stream;

pub use receiver::{IntoIter, Iter, Receiver, TryIter};
pub use sender::{SendFuture, SendTimeoutError, Sender};
#[cfg(feature = "stream")]
pub use stream::RecvStream;

use super::signal::Signal;
use crate::Buffer;
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{Arc, AtomicUsize, fence};

/// Makes a first-in, first-out channel for any number of senders and receivers, threads or tasks.
///
/// It holds at most `capacity` values, and allocates room for them now. A thread's first call on
/// either end may allocate too.
///
/// # Panics
///
/// If `capacity` is zero (there is no rendezvous form), or too large to allocate.
///
/// ```
/// let (sender, receiver) = unlatched::blocking::channel(2);
/// std::thread::spawn(move || (1..=10).try_for_each(|n| sender.send(n)));
/// assert_eq!(receiver.iter().sum::<i32>(), 55);
/// ```
#[track_caller]
pub fn channel<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    let channel = Arc::new(Channel {
        buffer: Buffer::new(capacity),
        senders: Side::new(),
        receivers: Side::new(),
    });
    (Sender { channel: Arc::clone(&channel) }, Receiver { channel })
}

struct Channel<T> {
    buffer: Buffer<T>,
    senders: Side,
    receivers: Side,
}

/// The senders, or the receivers.
struct Side {
    ends: AtomicUsize,
    /// Where this side waits for the other.
    signal: Signal,
}

impl Side {
    fn new() -> Self {
        Self { ends: AtomicUsize::new(1), signal: Signal::new() }
    }

    /// The count cannot overflow: each end has cloned the `Arc` first, which aborts long before.
    fn join(&self) {
        // Relaxed: the end that is being cloned keeps the count above zero.
        self.ends.fetch_add(1, Relaxed);
    }

    /// Returns whether this was the last end. If so, the caller must wake the other side.
    fn leave(&self) -> bool {
        // Release: pairs with the Acquire in `is_gone`.
        let last = self.ends.fetch_sub(1, Release) == 1;
        if last {
            // SeqCst: pairs with a waiter's fence.
            fence(SeqCst);
        }
        last
    }

    #[inline]
    fn count(&self) -> usize {
        // Acquire: pairs with the Release in `leave`.
        self.ends.load(Acquire)
    }

    #[inline]
    fn is_gone(&self) -> bool {
        self.count() == 0
    }
}

impl<T> Channel<T> {
    /// The buffer's answer, or `otherwise` if it may have been closed.
    fn ask<R>(&self, question: fn(&Buffer<T>) -> R, otherwise: R) -> R {
        if self.receivers.is_gone() {
            return otherwise;
        }
        let answer = question(&self.buffer);
        if self.receivers.is_gone() { otherwise } else { answer }
    }
}

/// What both ends have in common.
macro_rules! end {
    ($end:ident, $side:ident) => {
        impl<T> $end<T> {
            /// How many values are in the channel at this moment. Lock-free.
            pub fn len(&self) -> usize {
                self.channel.ask(Buffer::len, 0)
            }

            /// Whether the channel is empty at this moment. Lock-free.
            pub fn is_empty(&self) -> bool {
                self.channel.ask(Buffer::is_empty, true)
            }

            /// Whether the channel is full at this moment. Lock-free.
            pub fn is_full(&self) -> bool {
                self.channel.ask(Buffer::is_full, false)
            }

            /// The most values that the channel holds. Wait-free.
            pub fn capacity(&self) -> usize {
                self.channel.buffer.capacity()
            }

            /// How many senders the channel has at this moment. Wait-free.
            pub fn sender_count(&self) -> usize {
                self.channel.senders.count()
            }

            /// How many receivers the channel has at this moment. Wait-free.
            pub fn receiver_count(&self) -> usize {
                self.channel.receivers.count()
            }

            /// Whether both are ends of one channel. Wait-free.
            pub fn same_channel(&self, other: &Self) -> bool {
                Arc::ptr_eq(&self.channel, &other.channel)
            }
        }

        impl<T> Clone for $end<T> {
            /// Another end of the same channel. Wait-free; does not allocate.
            fn clone(&self) -> Self {
                let channel = Arc::clone(&self.channel);
                channel.$side.join();
                Self { channel }
            }
        }

        impl<T> std::fmt::Debug for $end<T> {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.debug_struct(stringify!($end)).finish_non_exhaustive()
            }
        }
    };
}
end!(Sender, senders);
end!(Receiver, receivers);
