//! A channel with no room: a value goes from a sender straight to a receiver.
//!
//! A send takes effect, under the mutex, in one of two ways. Either way a receiver then returns the value.
//!
//! - The sender leaves an *offer*, and waits. To the receivers an offer is a unit like any other, and the
//!   one that takes it commits both sides. So a cancelled receive has taken nothing, and a sender can
//!   withdraw its offer until then.
//! - The sender *claims* a blocked thread, and hands it the value. It cannot do that to a task, which might
//!   be cancelled. This is the only way for `try_send`, and for `send` it saves waking the sender.
//!
//! A receiver takes this mutex inside its wait queue's, so nobody notifies while holding this one.

use std::collections::BTreeMap;
use std::mem::{swap, take};

use crate::backoff::Spinner;
use crate::blocking::wake::{ThreadWaker, Ticket, WakeHandle};
use crate::memory::InPlace;
use crate::sys::Ordering::{Acquire, Release, SeqCst};
use crate::sys::{Arc, AtomicU64, AtomicUsize, Deadline, SystemMutex};

pub(super) struct Rendezvous<T> {
    /// How many offers can be taken. Written under the mutex. SeqCst: an Empty rests on it alone.
    offered: AtomicUsize,
    /// The ticket of the latest offer to be taken. They are taken in order, so the sender of an offer
    /// that has not been withdrawn can poll this.
    taken: AtomicU64,
    /// How many offers have been taken or withdrawn. Written under the mutex. SeqCst, and before
    /// `offered`: whoever finds that an offer has gone then sees it counted here.
    removals: AtomicU64,
    spinner: Spinner,
    state: SystemMutex<State<T>>,
}

/// Boxed, so that a large value is not moved about within a map.
type Value<T> = Box<InPlace<T>>;

struct State<T> {
    latest: Ticket,
    /// No offer is made or taken any more, and no thread is claimed.
    is_closed: bool,
    offers: BTreeMap<Ticket, Value<T>>,
    /// The senders of offers, once they have stopped polling.
    senders: BTreeMap<Ticket, WakeHandle>,
    /// Receiving threads that are blocked, or soon will be.
    threads: BTreeMap<Ticket, Arc<ThreadWaker>>,
    /// What has been handed to those that were claimed.
    handed: BTreeMap<Ticket, Value<T>>,
}

impl<T> Default for State<T> {
    fn default() -> Self {
        Self {
            latest: Ticket::default(),
            is_closed: false,
            offers: BTreeMap::new(),
            senders: BTreeMap::new(),
            threads: BTreeMap::new(),
            handed: BTreeMap::new(),
        }
    }
}

fn boxed<T>(value: &mut InPlace<T>) -> Value<T> {
    let mut boxed = Box::new(InPlace::empty());
    swap(value, &mut boxed);
    boxed
}

impl<T> State<T> {
    /// Hands `value` to the thread that has been blocked longest, which the caller must wake.
    fn hand_over(&mut self, value: &mut InPlace<T>) -> Option<Arc<ThreadWaker>> {
        let (&ticket, _) =
            self.threads.iter().find(|(_, thread)| !self.is_closed && thread.claim())?;
        self.handed.insert(ticket, boxed(value));
        self.threads.remove(&ticket)
    }
}

impl<T> Rendezvous<T> {
    pub(super) fn new() -> Self {
        let (spinner, state) = (Spinner::new(), SystemMutex::new());
        Self { offered: 0.into(), taken: 0.into(), removals: 0.into(), spinner, state }
    }

    fn count(&self, state: &State<T>) {
        self.offered.store(if state.is_closed { 0 } else { state.offers.len() }, SeqCst);
    }

    fn count_removal(&self, state: &State<T>) {
        self.removals.fetch_add(1, SeqCst);
        self.count(state);
    }

    pub(super) fn removals(&self) -> u64 {
        self.removals.load(SeqCst)
    }

    pub(super) fn offered(&self) -> usize {
        self.offered.load(SeqCst)
    }

    /// Sends to a blocked thread. Returns false, and leaves `value`, if there is none.
    #[inline(never)]
    pub(super) fn hand_over(&self, value: &mut InPlace<T>) -> bool {
        let thread = self.state.with(|state| state.hand_over(value));
        thread.map(|thread| thread.parker.unpark()).is_some()
    }

    /// Begins a send. If there is no offer, `value` has been handed over, or else it is still there and
    /// the channel is closed. If there is one, the caller must notify the receivers.
    ///
    /// Tasks can only take offers. So while any wait, blocked threads get no more than an offer either.
    pub(super) fn offer(&self, value: &mut InPlace<T>, tasks_wait: bool) -> Option<Offer<'_, T>> {
        let mut thread = None;
        let ticket = self.state.with(|state| {
            if !tasks_wait && state.offers.is_empty() {
                thread = state.hand_over(value);
            }
            (thread.is_none() && !state.is_closed).then(|| {
                state.offers.insert(state.latest.issue(), boxed(value));
                self.count(state);
                state.latest
            })
        });
        thread.inspect(|thread| thread.parker.unpark());
        ticket.map(|ticket| Offer { rendezvous: self, ticket: Some(ticket), handle: None })
    }

    /// Moves the oldest offer's value to an empty `room`, and gives its `sender` to wake, if that sleeps.
    #[inline(never)]
    pub(super) fn take(&self, room: &mut InPlace<T>, sender: &mut Option<WakeHandle>) -> bool {
        let take_first = |state: &mut State<T>| {
            let (ticket, value) = (!state.is_closed).then(|| state.offers.pop_first())??;
            *sender = state.senders.remove(&ticket);
            self.count_removal(state);
            // Release: pairs with `is_taken`, so the sender sees what the receiver did before.
            self.taken.store(ticket.0, Release);
            Some(value)
        };
        let value = (self.offered() > 0).then(|| self.state.with(take_first)).flatten();
        value.map(|mut value| swap(room, &mut value)).is_some()
    }

    pub(super) fn enlist(&self, thread: &Arc<ThreadWaker>) -> Ticket {
        self.state.with(|state| {
            state.threads.insert(state.latest.issue(), Arc::clone(thread));
            state.latest
        })
    }

    /// For a thread that is no longer blocked. If it was claimed here, moves the value to an empty `room`.
    pub(super) fn delist(&self, ticket: Ticket, room: &mut InPlace<T>) -> bool {
        let value = self.state.with(|state| {
            state.threads.remove(&ticket);
            state.handed.remove(&ticket)
        });
        value.map(|mut value| swap(room, &mut value)).is_some()
    }

    /// No send succeeds from now on. Those that wait are left for `take_senders`.
    pub(super) fn close(&self) {
        self.state.with(|state| {
            state.is_closed = true;
            self.count(state);
        });
    }

    /// The sleeping senders of a closed channel, for the caller to wake.
    pub(super) fn take_senders(&self) -> impl Iterator<Item = WakeHandle> + use<T> {
        self.state.with(|state| take(&mut state.senders)).into_values()
    }
}

/// A send that waits. Dropping it withdraws the value and drops that, unless it has been taken.
pub(super) struct Offer<'a, T> {
    rendezvous: &'a Rendezvous<T>,
    /// `None` once it is over.
    ticket: Option<Ticket>,
    /// A task's own copy.
    pub(super) handle: Option<WakeHandle>,
}

impl<T> Offer<'_, T> {
    fn is_taken(&self) -> bool {
        // Acquire: pairs with `take`.
        self.ticket.is_none_or(|ticket| self.rendezvous.taken.load(Acquire) >= ticket.0)
    }

    /// Returns false if the offer has been taken or the channel closed. Otherwise either will wake `handle`.
    pub(super) fn is_pending(&self, handle: WakeHandle) -> bool {
        let Some(ticket) = self.ticket else { return false };
        // Whichever handle is left over is dropped outside the mutex.
        let left_over = self.rendezvous.state.with(|state| {
            if state.is_closed || !state.offers.contains_key(&ticket) {
                return Err(handle);
            }
            Ok(state.senders.insert(ticket, handle))
        });
        left_over.is_ok()
    }

    /// Blocks until the offer has been taken, the channel is closed, or the deadline has passed.
    pub(super) fn wait(&mut self, deadline: Deadline) {
        if !self.rendezvous.spinner.poll_closely(deadline, || self.is_taken()) {
            let thread = Arc::<ThreadWaker>::default();
            if self.is_pending(WakeHandle::Thread(Arc::clone(&thread))) {
                thread.parker.park(deadline);
            }
        }
    }

    /// Ends the offer, and moves its value back to an empty `unsent`, unless it has been taken.
    pub(super) fn withdraw(&mut self, unsent: &mut InPlace<T>) {
        if let Some(mut value) = self.remove() {
            swap(unsent, &mut value);
        }
    }

    fn remove(&mut self) -> Option<Value<T>> {
        let is_taken = self.is_taken();
        let ticket = self.ticket.take().filter(|_| !is_taken)?;
        // The handle is a thread's, or a copy of `self.handle`, so dropping it runs no user code.
        let (value, _handle) = self.rendezvous.state.with(|state| {
            let both = (state.offers.remove(&ticket), state.senders.remove(&ticket));
            if both.0.is_some() {
                self.rendezvous.count_removal(state);
            }
            both
        });
        value
    }
}

impl<T> Drop for Offer<'_, T> {
    fn drop(&mut self) {
        self.remove();
    }
}
