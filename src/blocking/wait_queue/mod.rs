//! Waiting for a *unit* of something: a value, a free slot or a permit.
//!
//! A unit is never set aside for a waiter. Whoever is running takes it, with no lock, and a waiter is only
//! woken to try. So a waiter that never runs again holds nothing up.
//!
//! **No wake-up is lost.** A waiter sets `must_notify`, fences and looks for a unit. A notifier adds a
//! unit, fences and reads `must_notify`. If the waiter's fence is first, the notifier sees the flag and
//! takes the mutex, under which the waiter has by then been listed. If the notifier's is first, the waiter
//! sees the unit. The flag is clear if only threads sleep and one is on its way: that one will set it, fence
//! and look, and it wakes others if it leaves anything.
//!
//! | file | has |
//! | --- | --- |
//! | this | what a call does if it need not wait, and notifying |
//! | `line` | who is waiting, and whom a unit wakes |
//! | `starvation` | when later calls defer to a waiter, and for how long |
//! | `place` | one waiter's attempt, under the mutex |
//! | `blocking`, `future` | how a thread and a task repeat that |

mod blocking;
mod future;
mod line;
mod place;
mod starvation;

pub use blocking::AnyRequest;
pub(super) use blocking::{try_any, wait_for_any};
pub(super) use future::Waiter;
#[cfg(feature = "stream")]
pub(super) use {future::Polling, line::Kind};

use self::line::{Line, Status};
use super::wake::{Chosen, ThreadWaker, Ticket, WakeHandle, without_unwinding};
use crate::backoff::Spinner;
use crate::memory::OnceBox;
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{Arc, AtomicBool, AtomicU8, AtomicU32, CachePadded, MODEL, SystemMutex, fence};
use crate::thread;

/// How many async calls in a row pass a woken task, on average, before one yields to it.
const TURN: u32 = if MODEL { 1 } else { 128 };

/// One call's wish for a unit. It keeps the outcome itself, since a user's value must not pass through
/// many layers: see [`InPlace`](crate::memory::InPlace).
pub(super) trait Request {
    /// Returns true if it has taken a unit, or found that none will ever come. It may run under the
    /// queue's mutex, so it wakes nobody and runs no user code. A `Queue`'s pop may free a block, but
    /// that is plain memory.
    fn attempt(&mut self) -> bool;

    /// How many attempts would succeed now, or [`ENDED`]. It too may run under the mutex.
    fn available(&self) -> usize;

    /// A number that grows, wrapping, with each unit that goes. Only an arm of a `select!` needs it.
    fn removals(&self) -> u64 {
        0
    }

    /// Follows a successful attempt, and wakes whoever waits for what that did.
    fn notify(&mut self) {}

    /// Lets a rendezvous's senders hand this request a value while `thread` is blocked.
    fn enlist(&self, _thread: &Arc<ThreadWaker>) -> Option<Ticket> {
        None
    }

    /// Undoes `enlist`. Returns true if it was handed a value.
    fn delist(&mut self, _: Ticket) -> bool {
        false
    }
}

/// What is available once a channel is closed: every attempt has an outcome.
pub(super) const ENDED: usize = usize::MAX;

/// Where one kind of request waits.
pub(super) struct WaitQueue {
    /// Whether a new unit has anybody to wake. Written under the mutex. Relaxed: see above.
    must_notify: AtomicBool,
    /// The line's [`Status`]. Written under the mutex. Relaxed: a call that misses a change only overtakes.
    status: AtomicU8,
    spinner: Spinner,
    /// Made by the first waiter. On its own cache line, because every call reads the flags.
    shared: OnceBox<CachePadded<Shared>>,
}

struct Shared {
    /// How many more async calls may pass a woken task. Relaxed, and lowered in two steps: a lost update
    /// only makes a turn a little longer.
    turn: AtomicU32,
    line: SystemMutex<Line>,
}

/// How a call's first attempt went.
#[derive(Clone, Copy, PartialEq)]
enum Arrival {
    Done,
    Nothing,
    /// It made none, because a waiter is starving.
    Defers,
    /// It made none, because a woken task has been passed often enough.
    Yields,
}

impl WaitQueue {
    pub(super) const fn new() -> Self {
        Self {
            must_notify: AtomicBool::new(false),
            status: AtomicU8::new(0),
            spinner: Spinner::new(),
            shared: OnceBox::new(),
        }
    }

    fn shared(&self) -> &Shared {
        let new = || Shared { turn: 0.into(), line: SystemMutex::new() }.into();
        self.shared.get_or_init(new)
    }

    /// Runs `work` under the mutex, and brings the flags up to date.
    fn change<R>(&self, work: impl FnOnce(&mut Line) -> R) -> R {
        self.shared().line.with(|line| {
            let before = line.status();
            let result = work(line);
            let after = line.status();
            if after != before {
                if after.has_woken_tasks() && !before.has_woken_tasks() {
                    self.start_turn();
                }
                self.status.store(after.0, Relaxed);
            }
            self.set_must_notify(line.must_notify());
            result
        })
    }

    /// Under the mutex. A store would take the cache line from every caller, so it is only for a change.
    fn set_must_notify(&self, must_notify: bool) {
        if self.must_notify.load(Relaxed) != must_notify {
            self.must_notify.store(must_notify, Relaxed);
        }
    }

    /// Under the mutex, before a waiter looks for a unit.
    fn prepare_to_sleep(&self) {
        self.set_must_notify(true);
        // SeqCst: pairs with the notifier's fence.
        fence(SeqCst);
    }

    /// Turns vary in length, or with some capacities the same tasks would always get the short ones.
    fn start_turn(&self) {
        self.shared().turn.store(TURN - TURN / 2 + thread::random(TURN), Relaxed);
    }

    #[inline(always)]
    fn status(&self) -> Status {
        Status(self.status.load(Relaxed))
    }

    /// Whether a future or a stream is asleep in line.
    pub(super) fn has_sleeping_tasks(&self) -> bool {
        self.status().has_sleeping_tasks()
    }

    /// A call's first attempt, without the mutex.
    #[inline(always)]
    fn arrive(&self, kind: line::Kind, request: &mut (impl Request + ?Sized)) -> Arrival {
        let status = self.status();
        if status.concerns(kind)
            && let Some(refusal) = self.hold_back(status)
        {
            return refusal;
        }
        if try_request(request) { Arrival::Done } else { Arrival::Nothing }
    }

    #[inline(never)]
    fn hold_back(&self, status: Status) -> Option<Arrival> {
        if status.has_starving() {
            return Some(Arrival::Defers);
        }
        let turn = &self.shared.get()?.turn;
        let Some(left) = turn.load(Relaxed).checked_sub(1) else { return Some(Arrival::Yields) };
        turn.store(left, Relaxed);
        None
    }

    /// Wakes waiters for so many new `units`. A `SeqCst` fence must come between the change and this call.
    #[inline(always)]
    pub(super) fn notify(&self, units: usize) {
        if self.must_notify.load(Relaxed) {
            self.wake(units);
        }
    }

    /// As `notify`, for a caller with a value in its hands, which a waker's panic would destroy.
    #[inline(always)]
    pub(super) fn notify_without_unwinding(&self) {
        #[cold]
        #[inline(never)]
        fn wake(queue: &WaitQueue) {
            without_unwinding(|| queue.wake(1));
        }

        if self.must_notify.load(Relaxed) {
            wake(self);
        }
    }

    #[cold]
    #[inline(never)]
    fn wake(&self, units: usize) {
        let mut chosen = Chosen::default();
        self.change(|line| line.wake_for(units, &mut chosen));
        chosen.wake();
    }

    /// Whether anybody has ever waited here. A waiter makes that so before its fence.
    #[inline]
    pub(super) fn is_used(&self) -> bool {
        self.shared.get().is_some()
    }

    /// Takes every sleeper, for the caller to wake, once every attempt would have an outcome. As for
    /// `notify`, a fence must come first. It does not allocate.
    pub(super) fn take_all(&self) -> impl Iterator<Item = WakeHandle> + use<> {
        self.is_used().then(|| self.change(Line::take_all)).into_iter().flatten()
    }
}

/// An attempt that defers to nobody.
#[inline(always)]
pub(super) fn try_request(request: &mut (impl Request + ?Sized)) -> bool {
    let is_done = request.attempt();
    if is_done {
        request.notify();
    }
    is_done
}
