//! `blocking` under loom, which reports a lost wake-up as a deadlock. Each module is named for the
//! source file that it checks, but for `ordering`; all of them go through `signal.rs` and `waiter.rs`.
//!
//! Models have no clock: a finite timeout ends exactly when its thread would go to sleep.

mod channel;
mod condvar;
mod ordering;
mod overtaking;
mod semaphore;
mod store;

use std::pin::Pin;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

const FINITE: Duration = Duration::from_secs(1);

/// A future that has joined the line.
fn pending<F: Future>(future: F) -> Pin<Box<F>> {
    let mut future = Box::pin(future);
    assert!(poll(&mut future).is_pending());
    future
}

/// Polls once, with a waker that leads nowhere.
fn poll<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}
