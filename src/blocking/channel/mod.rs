//! A store of values, a count of each kind of end, and a wait queue in each direction.
//!
//! Sending and receiving take effect in the store, and a disconnection when a count reaches zero. A
//! receiver that sees no sender left looks in the store once more, so no value is missed. The last
//! receiver drops the values that are left.
//!
//! `close` raises a flag and then closes the store, where it takes effect. Whoever sees the flag closes the
//! store too before it says so, in case the closer has stalled in between. So no send succeeds after any
//! call has seen the end, and a push that fails while the flag is down has found the store full.

mod receiver;
mod rendezvous;
mod sender;
mod store;
#[cfg(feature = "stream")]
mod stream;

pub(super) use receiver::Receiving;
pub use receiver::{IntoIter, Iter, Receiver, TryIter};
pub use sender::{SendFuture, SendTimeoutError, Sender};
#[cfg(feature = "stream")]
pub use stream::RecvStream;

use self::rendezvous::Rendezvous;
use self::store::Store;
use super::wait_queue::WaitQueue;
use super::wake::wake_each;
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{Arc, AtomicBool, AtomicUsize, fence};
use crate::{Buffer, Queue};

/// Makes a first-in, first-out channel for any number of senders and receivers, threads or tasks.
///
/// It holds at most `capacity` values, and allocates room for them now. A thread's first call on
/// either end may allocate too.
///
/// A capacity of zero makes a *rendezvous*: a send succeeds only when a receiver takes the value. There
/// `try_send` succeeds only to a thread that is asleep in a receive or a [`select!`](super::select), since
/// a task might be cancelled. Each value is boxed, and passes under a mutex.
///
/// # Panics
///
/// If `capacity` is too large to allocate.
///
/// ```
/// let (sender, receiver) = unlatched::blocking::channel(2);
/// std::thread::spawn(move || (1..=10).try_for_each(|n| sender.send(n)));
/// assert_eq!(receiver.iter().sum::<i32>(), 55);
/// ```
#[doc(alias = "sync_channel")]
#[track_caller]
pub fn channel<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    ends_of(match capacity {
        0 => Store::Rendezvous(Rendezvous::new()),
        _ => Store::Bounded(Buffer::for_a_channel(capacity)),
    })
}

/// Another name for [`channel`], as in crossbeam-channel, flume and async-channel.
#[track_caller]
pub fn bounded<T>(capacity: usize) -> (Sender<T>, Receiver<T>) {
    channel(capacity)
}

/// Makes a [`channel`] with no limit, whose sends never wait. Its capacity is `usize::MAX`.
///
/// Its memory follows its length, as that of a [`Queue`](crate::Queue) does, so any send may allocate.
///
/// If the last receiver is dropped before the senders, it pops the values as a receive would. So on a
/// thread that has never used this library, that drop may allocate.
///
/// ```
/// let (sender, receiver) = unlatched::blocking::unbounded();
/// (1..=1000).for_each(|n| sender.send(n).unwrap());
/// drop(sender);
/// assert_eq!(receiver.iter().sum::<i32>(), 500_500);
/// ```
#[doc(alias = "unbounded_channel")]
pub fn unbounded<T>() -> (Sender<T>, Receiver<T>) {
    ends_of(Store::Unbounded(Queue::new()))
}

fn ends_of<T>(store: Store<T>) -> (Sender<T>, Receiver<T>) {
    let (senders, receivers) = (Side::new(), Side::new());
    let channel = Arc::new(Channel { store, is_closing: false.into(), senders, receivers });
    (Sender { channel: Arc::clone(&channel) }, Receiver { channel })
}

struct Channel<T> {
    store: Store<T>,
    /// Whether `close` has been called. SeqCst: as the counts of ends.
    is_closing: AtomicBool,
    senders: Side,
    receivers: Side,
}

/// The senders, or the receivers.
struct Side {
    ends: AtomicUsize,
    /// Where this side waits for the other.
    queue: WaitQueue,
}

impl Side {
    fn new() -> Self {
        Self { ends: AtomicUsize::new(1), queue: WaitQueue::new() }
    }

    /// The count cannot overflow: each end has cloned the `Arc` first, which aborts long before.
    fn join(&self) {
        // Relaxed: the end that is being cloned keeps the count above zero.
        self.ends.fetch_add(1, Relaxed);
    }

    /// Returns whether this was the last end. If so, the caller must wake the other side.
    fn leave(&self) -> bool {
        // SeqCst: pairs with the load in `count`, which then sees all that this end has done.
        let last = self.ends.fetch_sub(1, SeqCst) == 1;
        if last {
            // SeqCst: pairs with a waiter's fence.
            fence(SeqCst);
        }
        last
    }

    #[inline]
    fn count(&self) -> usize {
        // Its Acquire half pairs with the write in `leave`. SeqCst: Empty and Full also say that the
        // other side is still there, so this load must not pass the caller's earlier stores.
        self.ends.load(SeqCst)
    }

    #[inline]
    fn is_gone(&self) -> bool {
        self.count() == 0
    }
}

impl<T> Channel<T> {
    /// Whether it has been closed, or `side` is gone. If so, no send succeeds any more.
    #[inline]
    fn has_ended(&self, side: &Side) -> bool {
        let is_closing = self.is_closing.load(SeqCst);
        if is_closing {
            self.store.close();
        }
        is_closing || side.is_gone()
    }

    fn is_closed(&self) -> bool {
        self.has_ended(&self.senders) || self.receivers.is_gone()
    }

    fn close(&self) -> bool {
        if self.is_closed() {
            return false;
        }
        let is_first = !self.is_closing.swap(true, SeqCst);
        self.store.close();
        // SeqCst: pairs with a waiter's fence.
        fence(SeqCst);
        self.wake_all();
        is_first
    }

    /// For a channel that has just ended, after a `SeqCst` fence. It does not allocate.
    fn wake_all(&self) {
        let may_have_waiters = self.senders.queue.is_used() || self.receivers.queue.is_used();
        if !may_have_waiters && self.store.rendezvous().is_none() {
            return;
        }
        let offering = self.store.rendezvous().map(Rendezvous::take_senders).into_iter().flatten();
        let waiting = self.receivers.queue.take_all().chain(self.senders.queue.take_all());
        wake_each(waiting.chain(offering));
    }

    /// The store's answer, or `otherwise` if its values may have been discarded.
    fn ask<R>(&self, question: fn(&Store<T>) -> R, otherwise: R) -> R {
        if self.receivers.is_gone() {
            return otherwise;
        }
        let answer = question(&self.store);
        if self.receivers.is_gone() { otherwise } else { answer }
    }
}

/// What both ends have in common.
macro_rules! end {
    ($end:ident, $side:ident) => {
        impl<T> $end<T> {
            /// How many values are in the channel at this moment. Lock-free.
            ///
            /// An unbounded channel may leave out those of calls that overlap this one.
            pub fn len(&self) -> usize {
                self.channel.ask(Store::len, 0)
            }

            /// Whether the channel is empty at this moment. Lock-free.
            pub fn is_empty(&self) -> bool {
                self.channel.ask(Store::is_empty, true)
            }

            /// Whether the channel is full at this moment. Lock-free.
            pub fn is_full(&self) -> bool {
                self.channel.ask(Store::is_full, self.capacity() == 0)
            }

            /// The most values that the channel holds, or `usize::MAX` if it is unbounded. Wait-free.
            pub fn capacity(&self) -> usize {
                self.channel.store.capacity()
            }

            /// How many senders the channel has at this moment. Wait-free.
            pub fn sender_count(&self) -> usize {
                self.channel.senders.count()
            }

            /// How many receivers the channel has at this moment. Wait-free.
            pub fn receiver_count(&self) -> usize {
                self.channel.receivers.count()
            }

            /// Ends the channel for both sides, and wakes all who wait. Later sends fail, and what has been
            /// sent is still received. Returns false if it was closed already, or one side is gone.
            ///
            /// Lock-free, unless it has a waiter to wake.
            pub fn close(&self) -> bool {
                self.channel.close()
            }

            /// Whether the channel has been closed, or one side is gone. It may still have values. Lock-free.
            #[doc(alias = "is_disconnected")]
            pub fn is_closed(&self) -> bool {
                self.channel.is_closed()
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
