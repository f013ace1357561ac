//! A value that says when it has changed, for threads and tasks: see [`watch()`].

// Each version carries a number that no other has, so a receiver tells a change by one read of the cell,
// and a send takes effect at the cell's own write. A waiter joins the list, fences and reads the cell. A
// sender writes the cell, fences and reads the list. So the waiter sees the version, or is woken.

use std::fmt;
use std::future::poll_fn;
use std::ops::Deref;
use std::sync::mpsc::{RecvError, RecvTimeoutError};
use std::task::Poll;
use std::time::Duration;

use super::wait_list::{Listed, WaitList};
use super::wake::{ThreadWaker, WakeHandle};
use crate::backoff::Spinner;
use crate::rcu::{self, Rcu};
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{Arc, AtomicU64, AtomicUsize, Deadline, fence};

/// Makes an [`Rcu`] that says when it has changed, with a first value that counts as seen.
///
/// Receivers see only the latest value, and may miss earlier ones. Unlike in tokio's `watch`, a guard
/// never holds up a sender, and can be kept across an `await`.
///
/// ```
/// let (sender, mut receiver) = unlatched::blocking::watch("first");
/// let reader = std::thread::spawn(move || {
///     receiver.changed().unwrap();
///     assert_eq!(*receiver.read(), "second");
/// });
/// sender.send("second");
/// reader.join().unwrap();
/// ```
pub fn watch<T>(value: T) -> (Sender<T>, Receiver<T>) {
    let shared = Arc::new(Shared {
        cell: Rcu::new(Version { number: 0, value }),
        numbers: 1.into(),
        senders: 1.into(),
        receivers: 0.into(),
        spinner: Spinner::new(),
        waiters: WaitList::new(),
    });
    let receiver = Receiver::new(&shared, 0);
    (Sender { shared }, receiver)
}

struct Version<T> {
    number: u64,
    value: T,
}

struct Shared<T> {
    cell: Rcu<Version<T>>,
    /// The next version's. Relaxed: numbers need only differ.
    numbers: AtomicU64,
    /// Neither count can overflow: each end has cloned the `Arc` first, which aborts long before.
    senders: AtomicUsize,
    /// Relaxed: nothing depends on it.
    receivers: AtomicUsize,
    spinner: Spinner,
    waiters: WaitList,
}

impl<T> Shared<T> {
    fn version(&self, value: T) -> Version<T> {
        Version { number: self.numbers.fetch_add(1, Relaxed), value }
    }

    fn notify(&self) {
        // SeqCst: pairs with the fence in `join`.
        fence(SeqCst);
        self.waiters.wake_all();
    }

    /// The caller must look for a change after this.
    fn join(&self, handle: WakeHandle) -> Listed<'_> {
        let listed = self.waiters.join(handle);
        // SeqCst: pairs with the fence in `notify`.
        fence(SeqCst);
        listed
    }

    /// What `changed` would return now, for a receiver that has `seen` that version.
    fn report(&self, seen: &mut u64) -> Option<Result<(), RecvError>> {
        // Before the cell, so that the last sender's value is not missed. SeqCst: its Acquire half pairs
        // with a sender's drop, and a timeout must not pass the caller's earlier stores.
        let has_senders = self.senders.load(SeqCst) > 0;
        let current = self.cell.read().number;
        if std::mem::replace(seen, current) != current {
            return Some(Ok(()));
        }
        (!has_senders).then_some(Err(RecvError))
    }
}

/// Writes the value of a [`watch()`]. Once the last one is dropped, `changed` fails.
pub struct Sender<T> {
    shared: Arc<Shared<T>>,
}

impl<T> Sender<T> {
    /// Replaces the value, and wakes the receivers that wait. It needs no receiver: a later
    /// [`subscribe`](Self::subscribe) sees the value.
    ///
    /// Lock-free, unless it has a receiver to wake; allocates.
    #[doc(alias = "send_replace")]
    pub fn send(&self, value: T) {
        // Kept until they are woken, since its destructor may panic or take long.
        let _old = self.shared.cell.swap(self.shared.version(value));
        self.shared.notify();
    }

    /// Sends `f` of the value. As in [`Rcu::update`], `f` runs again if another sender comes between.
    ///
    /// Lock-free, unless it has a receiver to wake; allocates.
    #[doc(alias = "send_modify")]
    pub fn update(&self, mut f: impl FnMut(&T) -> T) {
        // `f` is only lent, so that its destructor runs after the wake-ups too.
        let _old = self.shared.cell.update(|old| self.shared.version(f(&old.value)));
        self.shared.notify();
    }

    /// As [`Receiver::read`].
    #[doc(alias = "borrow")]
    pub fn read(&self) -> Guard<'_, T> {
        Guard(self.shared.cell.read())
    }

    /// A new receiver, for which the present value counts as seen. Lock-free.
    pub fn subscribe(&self) -> Receiver<T> {
        let seen = self.shared.cell.read().number;
        Receiver::new(&self.shared, seen)
    }

    /// How many receivers there are, so that a sender can stop when nobody listens. It may leave out a
    /// `subscribe` that overlaps this call. Wait-free.
    #[doc(alias = "is_closed")]
    pub fn receiver_count(&self) -> usize {
        self.shared.receivers.load(Relaxed)
    }
}

impl<T> Clone for Sender<T> {
    fn clone(&self) -> Self {
        let shared = Arc::clone(&self.shared);
        // Relaxed: the sender that is being cloned keeps the count above zero.
        shared.senders.fetch_add(1, Relaxed);
        Self { shared }
    }
}

impl<T> Drop for Sender<T> {
    fn drop(&mut self) {
        // SeqCst: pairs with the load in `report`, which then sees all that this sender has sent.
        if self.shared.senders.fetch_sub(1, SeqCst) == 1 {
            self.shared.notify();
        }
    }
}

/// Reads the value of a [`watch()`], and waits for it to change. A clone has seen what this one has.
pub struct Receiver<T> {
    shared: Arc<Shared<T>>,
    /// The number of the version that `changed` last reported.
    seen: u64,
}

impl<T> Receiver<T> {
    fn new(shared: &Arc<Shared<T>>, seen: u64) -> Self {
        let shared = Arc::clone(shared);
        shared.receivers.fetch_add(1, Relaxed);
        Self { shared, seen }
    }

    /// The latest value. It does not count as seen: only `changed` does that. Lock-free, as [`Rcu::read`] is.
    #[doc(alias = "borrow", alias = "borrow_and_update")]
    #[inline]
    pub fn read(&self) -> Guard<'_, T> {
        Guard(self.shared.cell.read())
    }

    /// Blocks the thread until there is a value that this receiver has not seen, and counts that as seen.
    /// A task wants [`changed_async`](Self::changed_async). It allocates to sleep.
    ///
    /// # Errors
    ///
    /// Once every sender is gone, and the last value has been reported.
    pub fn changed(&mut self) -> Result<(), RecvError> {
        self.changed_before(Deadline::Never)
            .expect("a wait with no deadline ends only with a result")
    }

    /// As [`changed`](Self::changed), waiting for at most `timeout`.
    #[doc(alias = "has_changed")]
    pub fn changed_timeout(&mut self, timeout: Duration) -> Result<(), RecvTimeoutError> {
        Ok(self.changed_before(Deadline::after(timeout)).ok_or(RecvTimeoutError::Timeout)??)
    }

    /// As [`changed`](Self::changed), without blocking the thread. To wait, it allocates and takes a mutex.
    ///
    /// Dropping the future loses nothing: a change that it has not reported is still unseen.
    pub async fn changed_async(&mut self) -> Result<(), RecvError> {
        let (shared, seen) = (&*self.shared, &mut self.seen);
        let mut listed = None;
        poll_fn(|context| {
            // Before the report, so that a panic in a waker's `drop` loses no change.
            listed = None;
            let mut reported = *seen;
            if shared.report(&mut reported).is_none() {
                listed = Some(shared.join(WakeHandle::Task(context.waker().clone().into())));
                if shared.report(&mut reported).is_none() {
                    return Poll::Pending;
                }
                listed = None;
            }
            let has_changed = std::mem::replace(seen, reported) != reported;
            Poll::Ready(if has_changed { Ok(()) } else { Err(RecvError) })
        })
        .await
    }

    fn changed_before(&mut self, deadline: Deadline) -> Option<Result<(), RecvError>> {
        let shared = &*self.shared;
        let mut report = || shared.report(&mut self.seen);
        let mut outcome = report().or_else(|| shared.spinner.poll(deadline, &mut report));
        let mut is_in_time = !deadline.has_passed();
        while outcome.is_none() && is_in_time {
            let thread = Arc::<ThreadWaker>::default();
            let _listed = shared.join(WakeHandle::Thread(Arc::clone(&thread)));
            outcome = report().or_else(|| {
                is_in_time = thread.parker.park(deadline);
                report()
            });
        }
        outcome
    }
}

impl<T> Clone for Receiver<T> {
    fn clone(&self) -> Self {
        Self::new(&self.shared, self.seen)
    }
}

impl<T> Drop for Receiver<T> {
    fn drop(&mut self) {
        self.shared.receivers.fetch_sub(1, Relaxed);
    }
}

/// Read access to one value of a [`watch()`]. As an [`rcu::Guard`], it holds nobody up, and keeps only
/// that value alive.
#[must_use = "a guard that is dropped at once reads nothing"]
pub struct Guard<'a, T>(rcu::Guard<'a, Version<T>>);

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0.value
    }
}

impl<T: fmt::Debug> fmt::Debug for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T> fmt::Debug for Sender<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sender").finish_non_exhaustive()
    }
}

impl<T> fmt::Debug for Receiver<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receiver").finish_non_exhaustive()
    }
}
