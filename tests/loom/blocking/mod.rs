//! `blocking` under loom, which reports a lost wake-up as a deadlock. Each module is named for the
//! source file that it checks, but for `close` and `ordering`.
//!
//! Models have no clock: a finite timeout ends exactly when its thread would go to sleep.

mod channel;
mod close;
mod condvar;
mod ordering;
mod rendezvous;
mod select;
mod semaphore;
mod starvation;
mod store;
mod wait_queue;
mod watch;

use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

const FINITE: Duration = Duration::from_secs(1);

/// A future that is polled by hand, so that it costs the model no thread.
struct Task<F> {
    future: Pin<Box<F>>,
    /// That of the latest poll. Each has its own, so a wake-up through an older waker is lost.
    woken: Arc<Woken>,
}

/// std's atomic, which orders nothing for loom.
#[derive(Default)]
struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, Relaxed);
    }
}

impl<F: Future> Task<F> {
    fn new(future: F) -> Self {
        Self { future: Box::pin(future), woken: Arc::default() }
    }

    /// One whose first poll had no result.
    #[track_caller]
    fn pending(future: F) -> Self {
        let mut task = Self::new(future);
        assert!(task.poll().is_pending(), "the task did not wait");
        task
    }

    fn poll(&mut self) -> Poll<F::Output> {
        self.woken = Arc::default();
        self.future.as_mut().poll(&mut Context::from_waker(&Waker::from(Arc::clone(&self.woken))))
    }

    fn is_woken(&self) -> bool {
        self.woken.0.load(Relaxed)
    }

    /// The result of a task that must have been woken, and needs only one more poll.
    #[track_caller]
    fn finish(&mut self) -> F::Output {
        assert!(self.is_woken(), "the task was not woken");
        let Poll::Ready(output) = self.poll() else { panic!("the task is still pending") };
        output
    }
}
