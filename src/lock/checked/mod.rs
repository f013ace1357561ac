//! A wrapper that tells a graph of each wait, hold and release of a lock, and heeds its refusals.
//!
//! A wait is checked and recorded in one stay under the graph's mutex, so of two threads that would
//! close a cycle between them, the later is refused. A hold is recorded after the lock is taken and
//! removed before it is given up, so it never overlaps the next.
//!
//! Each copy of the crate has a graph of its own, and a lock points to every graph that knows it.
//! So whichever copy unlocks or drops it can tell them all. A lock's list of graphs is always locked
//! before a graph, and neither is held while waiting for the lock itself.

mod graph;
mod order;
mod report;

use std::fmt;
use std::sync::{Arc, LazyLock};

use lock_api::{RawMutex, RawMutexFair, RawMutexTimed};

use crate::sys::{SystemMutex, global};
use crate::thread;
use graph::{Graph, Hold, Id};
use report::Site;

/// A [`Mutex`](super::Mutex) that panics where it could deadlock, for tests and debug builds.
///
/// It records the order in which checked locks are taken. A `lock` that would close a cycle, or
/// that asks for a lock which its thread holds, panics before it blocks, even if the threads never
/// met. The message lists the cycle, and where each step was taken. `try_lock` and the timed calls
/// cannot wait for ever, and are never refused. A dropped lock is forgotten.
///
/// Every call but `is_locked` is blocking and may allocate, dropping a guard or the lock included:
/// the record is behind one mutex, which all checked locks share.
///
/// ```should_panic
/// use unlatched::lock::CheckedMutex;
///
/// let (a, b) = (CheckedMutex::new(1), CheckedMutex::new(2));
/// drop((a.lock(), b.lock()));
/// drop((b.lock(), a.lock())); // Panics, and names both lines.
/// ```
///
/// # Limits
///
/// - A lock counts as held by the thread that took it until it is unlocked, even if its guard has
///   been sent to another thread.
/// - A [`Condvar`](crate::blocking::Condvar) wait or `MutexGuard::unlocked` ends with a `lock`. If
///   that one is refused, the message is printed and the process aborts, since the guard would be
///   left without its lock.
/// - A lock is ordered only after the last 16 that its thread holds, and through those after the
///   earlier ones. If the 16 between two locks are all dropped, so is the order of those two.
/// - [`all`](super::all) only tries the locks after its first, unless one is busy, so their order
///   after the locks that were held before the call may go unrecorded.
/// - A plug-in with its own copy of this crate can share the lock, but keeps its own record. A cycle
///   is seen only if one copy took all its steps.
pub type CheckedMutex<T> = lock_api::Mutex<Checked<super::raw::RawMutex>, T>;

/// Gives any raw lock the checks of [`CheckedMutex`].
///
/// ```
/// use unlatched::lock::{lock_api::Mutex, raw::{Checked, RawTicket}};
///
/// let lock = Mutex::<Checked<RawTicket>, _>::new(0);
/// let _guard = lock.lock();
/// assert!(lock.try_lock().is_none());
/// ```
pub struct Checked<R> {
    raw: R,
    entries: SystemMutex<Vec<Entry>>,
}

/// On the heap, so that it outlives a plug-in.
type SharedGraph = Arc<SystemMutex<Graph>>;

/// A lock's name in one graph.
struct Entry {
    graph: SharedGraph,
    lock: Id,
}

global! {
    static GRAPH: LazyLock<SharedGraph> = LazyLock::new(|| Arc::new(SystemMutex::new()));
}

/// Where to say that `lock` was taken. At the end of `unlocked`, lock_api names only itself. So a thread's
/// bookmark has the lock and the place of the last hold that it ended without dropping a guard.
fn site_for(lock: Id, caller: Site) -> Site {
    match thread::bookmark() {
        Some((suspended, location)) if suspended == lock && caller.is_in_lock_api() => {
            Site { location, again: true }
        }
        _ => caller,
    }
}

impl<R> Checked<R> {
    /// Runs `work` on this copy's graph, with the names of this thread and this lock.
    fn in_graph<T>(&self, work: impl FnOnce(&mut Graph, Id, Id) -> T) -> T {
        let ours: &SharedGraph = &GRAPH;
        self.entries.with(|entries| {
            ours.with(|graph| {
                let known = entries.iter().find(|entry| Arc::ptr_eq(&entry.graph, ours));
                let lock = known.map(|entry| entry.lock).unwrap_or_else(|| {
                    let lock = graph.new_id();
                    entries.push(Entry { graph: Arc::clone(ours), lock });
                    lock
                });
                // A name that cannot be kept can only hide a cycle.
                let thread = thread::serial(|| graph.new_id());
                work(graph, thread, lock)
            })
        })
    }

    fn note_hold(&self, caller: Site, waited: bool) {
        self.in_graph(|graph, thread, lock| {
            graph.hold(thread, Hold { lock, site: site_for(lock, caller), waited });
        });
    }

    #[track_caller]
    fn note_try<G>(&self, guard: Option<G>) -> Option<G> {
        let caller = Site::caller();
        guard.inspect(|_| self.note_hold(caller, false))
    }

    #[track_caller]
    fn note_release(&self) {
        let may_resume = !Site::caller().is_in_lock_api();
        self.entries.with(|entries| {
            for Entry { graph, lock } in entries {
                let hold = graph.with(|graph| graph.release(*lock));
                if may_resume && Arc::ptr_eq(graph, &GRAPH) {
                    thread::set_bookmark(hold.map(|hold| (hold.lock, hold.site.location)));
                }
            }
        });
    }
}

// SAFETY: every guard comes from `R` and goes back to it. A refusal panics before `R` is asked.
unsafe impl<R: RawMutex> RawMutex for Checked<R> {
    const INIT: Self = Self { raw: R::INIT, entries: SystemMutex::new() };

    type Guard = R::Guard;

    #[track_caller]
    fn lock(&self) -> R::Guard {
        let caller = Site::caller();
        let verdict = self.in_graph(|graph, me, lock| graph.wait(me, lock, site_for(lock, caller)));
        if let Err(cycle) = verdict {
            cycle.panic();
        }
        let guard = self.raw.lock();
        self.note_hold(caller, true);
        guard
    }

    #[track_caller]
    fn try_lock(&self) -> Option<R::Guard> {
        self.note_try(self.raw.try_lock())
    }

    #[track_caller]
    unsafe fn unlock(&self, guard: R::Guard) {
        self.note_release();
        // SAFETY: the caller holds this lock, and so `raw`.
        unsafe { self.raw.unlock(guard) };
    }

    fn is_locked(&self) -> bool {
        self.raw.is_locked()
    }
}

// SAFETY: as for `RawMutex`. A refused `bump` leaves the lock held, and its guard as it was.
unsafe impl<R: RawMutexFair> RawMutexFair for Checked<R> {
    #[track_caller]
    unsafe fn unlock_fair(&self, guard: R::Guard) {
        self.note_release();
        // SAFETY: the caller holds this lock, and so `raw`.
        unsafe { self.raw.unlock_fair(guard) };
    }

    /// Checks before it lets go, so that a refusal can unwind.
    #[track_caller]
    unsafe fn bump(&self, guard: &mut R::Guard) {
        let caller = Site::caller();
        let verdict = self.in_graph(|graph, thread, lock| {
            let hold = graph.release(lock);
            let verdict = graph.wait(thread, lock, caller);
            if let (Err(_), Some(hold)) = (&verdict, hold) {
                // It is now the newest hold, and no step leads to it from the others.
                graph.hold(thread, Hold { waited: false, ..hold });
            }
            verdict
        });
        if let Err(cycle) = verdict {
            cycle.panic();
        }
        // Another copy of the crate may have taken it.
        self.note_release();
        // SAFETY: the caller holds this lock, and so `raw`.
        unsafe { self.raw.bump(guard) };
        self.note_hold(caller, true);
    }
}

// SAFETY: as for `RawMutex`.
unsafe impl<R: RawMutexTimed> RawMutexTimed for Checked<R> {
    type Duration = R::Duration;
    type Instant = R::Instant;

    #[track_caller]
    fn try_lock_for(&self, timeout: R::Duration) -> Option<R::Guard> {
        self.note_try(self.raw.try_lock_for(timeout))
    }

    #[track_caller]
    fn try_lock_until(&self, deadline: R::Instant) -> Option<R::Guard> {
        self.note_try(self.raw.try_lock_until(deadline))
    }
}

impl<R> Drop for Checked<R> {
    fn drop(&mut self) {
        for Entry { graph, lock } in self.entries.with(std::mem::take) {
            graph.with(|graph| graph.forget(lock));
        }
    }
}

impl<R: fmt::Debug> fmt::Debug for Checked<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Checked").field(&self.raw).finish()
    }
}
