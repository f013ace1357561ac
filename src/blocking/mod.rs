//! Waiting without spinning: a bounded [`channel`], an [`unbounded`] one, [`select!`], a [`watch()`], a
//! [`Semaphore`] and a [`Condvar`].
//!
//! **`send`, `recv` and `acquire` block the thread.** A task wants [`send_async`](Sender::send_async),
//! [`recv_async`](Receiver::recv_async) and [`acquire_async`](Semaphore::acquire_async). Threads and tasks
//! can share one channel or semaphore, with any async runtime or none. A sleeping waiter uses no CPU. Every
//! timeout is valid: zero tries without sleeping, and one too long for the clock, such as `Duration::MAX`,
//! never ends.
//!
//! # Who is served first
//!
//! Whoever is running takes a value, a slot or a permit: nothing is set aside for a waiter. Waiters are woken
//! in order. Once the first in line has been woken in vain four times, later calls sleep or yield for a
//! moment, so that it is served. If it does not come, they go on without it, and if it was only slow, its
//! next moment is twice as long, up to about a second. So nobody starves who runs within that of being woken.
//! While a woken task has not run, about one async call in 128 yields, so tasks get about equal shares. The
//! `try_` calls, and timed ones whose time is up, defer to nobody: their answers are exact, and a loop of
//! them can starve a waiter. Nothing defers to a stream.
//!
//! A future that was polled and is then left alone uses up one wake-up. So a *task* that waits behind it is
//! woken only by the next value, as in other crates. Threads and streams are woken in any case.
//!
//! # Which calls are lock-free
//!
//! While no waiter is asleep, `try_send`, `try_recv`, releasing a permit and notifying take no lock.
//! When one is, the call still has its effect without a lock, but then takes a mutex, briefly, to wake
//! it. `try_acquire`, and any `try_` call that fails, never take one. A rendezvous is the exception: its
//! values pass under a mutex.

mod channel;
mod condvar;
mod select;
mod semaphore;
mod wait_list;
mod wait_queue;
mod wake;
pub mod watch;

pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};

#[cfg(feature = "stream")]
pub use channel::RecvStream;
pub use channel::{
    IntoIter, Iter, Receiver, SendFuture, SendTimeoutError, Sender, TryIter, bounded, channel,
    unbounded,
};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use semaphore::{OwnedPermit, Permit, Semaphore};
#[doc(inline)]
pub use {crate::__select as select, watch::watch};

/// For the code that `select!` expands to.
#[doc(hidden)]
pub mod __private {
    pub use super::select::{Room, select};
}
