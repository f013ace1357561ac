//! Waiting without spinning: a bounded [`channel`], an [`unbounded`] one, a [`Semaphore`] and a [`Condvar`].
//!
//! Threads and tasks can wait on the same channel or semaphore, with any async runtime or none. A
//! sleeping waiter uses no CPU. Every timeout is valid: zero tries without sleeping, and one too long
//! for the clock, such as `Duration::MAX`, never ends.
//!
//! # Who is served first
//!
//! A *waiter* is a thread that has stopped polling to sleep, or a pending future. Waiters stand in
//! line, and keep their places until they are served. Other blocking, timed and async calls may go
//! ahead of the first in line at most 32 times. After that a value, a slot or a permit is kept for it,
//! and they get only what is there besides. No clock is involved. Tasks that keep a line going take
//! turns, and get about equal shares: once one of them has been served, keeping may begin at once,
//! and an async call leaves a unit for each of up to 32 waiters ahead of it.
//!
//! The `try_` calls and [`Sender::force_send`] count towards the 32, but take even what is kept.
//! So their answers are exact, and a loop of them can starve a waiter.
//!
//! What is kept for a future stays kept until the future is polled or dropped. A future that finds
//! what it wants is ready at once, and does not yield to its runtime, unless units are being kept:
//! then it may yield once.
//!
//! # Which calls are lock-free
//!
//! While no waiter is asleep, `try_send`, `try_recv`, releasing a permit and notifying take no lock.
//! When one is, the call still has its effect without a lock, but then takes a mutex, briefly, to wake
//! it. `try_acquire`, and any `try_` call that fails, never take one.

mod channel;
mod condvar;
mod overtaking;
mod semaphore;
mod signal;
mod waiter;

pub use std::sync::mpsc::{RecvError, RecvTimeoutError, SendError, TryRecvError, TrySendError};

#[cfg(feature = "stream")]
pub use channel::RecvStream;
pub use channel::{
    IntoIter, Iter, Receiver, SendFuture, SendTimeoutError, Sender, TryIter, channel, unbounded,
};
pub use condvar::{Condvar, WaitTimeoutResult};
pub use semaphore::{Permit, Semaphore};
