//! The public face of the cell. `protocol` has the algorithm.

use std::convert::Infallible;
use std::fmt;
use std::time::{Duration, Instant};

use super::protocol::Core;
use super::{Guard, Snapshot};
use crate::backoff::Backoff;

/// A shared value that is read in place and changed by publishing a new version.
///
/// Readers and writers never wait for each other. A replaced version is dropped as soon as its last
/// [`Guard`] and [`Snapshot`] are gone, by the thread that lets go of it last, so a stalled reader
/// keeps one version alive however many are written. There is no background thread, and so any
/// method that takes `&self` may run the destructor of an old value.
///
/// Reads begin with two fences each. A version that has been read often enough *settles*: reads
/// then use no fence and no locked instruction, and the one write that replaces it makes a system
/// call instead (see [`disable_heavy_barrier`](super::disable_heavy_barrier)). That takes about
/// 33,000 reads, and up to 4 million while the call is slow.
///
/// A write scans the hazard records of the threads that have used this cell recently. With more than
/// 32 threads it may scan some others too, and the write that replaces a settled version scans all.
/// The cell is at most 64 bytes, and keeps nothing for a thread. See also the [limits](crate#limits).
///
/// ```
/// use unlatched::Rcu;
///
/// let routes = Rcu::new(vec!["/"]);
/// let before = routes.read();
/// routes.update(|old| [&old[..], &["/about"]].concat());
/// assert_eq!(*before, ["/"]);
/// assert_eq!(*routes.read(), ["/", "/about"]);
/// ```
#[doc(alias = "ArcSwap", alias = "RwLock")]
pub struct Rcu<T> {
    /// Like a `Snapshot`, this is `Send` and `Sync` only if `T` is both.
    core: Core<T>,
}

impl<T> Rcu<T> {
    /// A cell whose first version is `value`. Allocates. The first in a process also registers for
    /// the heavy barrier, which takes 7 to 26 ms if other threads exist by then.
    pub fn new(value: T) -> Self {
        Self { core: Core::new(value) }
    }

    /// The current version, borrowed. Lock-free: it retries only if the cell changes meanwhile.
    ///
    /// It allocates only on a thread's first use. While seven of a thread's guards are alive, further
    /// ones write to a count in the version, as a [`snapshot`](Self::snapshot) does.
    #[doc(alias = "load")]
    #[inline(always)]
    pub fn read(&self) -> Guard<'_, T> {
        Guard::new(self.core.read())
    }

    /// The current version, owned. Like [`read`](Self::read), plus a write to a shared count.
    #[doc(alias = "load_full")]
    #[inline]
    pub fn snapshot(&self) -> Snapshot<T> {
        self.core.read().snapshot()
    }

    /// Publishes `value`. Allocates. Wait-free as a rule.
    ///
    /// It is lock-free as a thread's first call, inside an old value's destructor, once the heavy
    /// barrier has failed, and when more than two old versions are *pending*: replaced by this thread,
    /// and still kept by guards. Those of all its cells count, and so do the map entries and
    /// [`hazard`](crate::hazard) nodes that it has removed.
    #[inline]
    pub fn store(&self, value: T) {
        drop(self.core.replace(value));
    }

    /// Like [`store`](Self::store), and returns the previous version.
    pub fn swap(&self, value: T) -> Snapshot<T> {
        self.core.replace(value).snapshot()
    }

    /// Publishes `new` if the current version is `current` itself, not just equal to it, and
    /// returns the previous version. Progress and allocation are as for [`store`](Self::store).
    ///
    /// # Errors
    ///
    /// `new`, if the current version is another.
    #[doc(alias = "compare_and_swap")]
    pub fn compare_exchange(&self, current: &Snapshot<T>, new: T) -> Result<Snapshot<T>, T> {
        self.core.replace_if(Snapshot::as_raw(current), new).map(|old| old.snapshot())
    }

    /// Publishes `f` of the current value, and returns the previous version. Lock-free: `f` runs
    /// again whenever another write comes between. Allocates.
    ///
    /// `f` reads under a [`Guard`], so [`synchronize`](Self::synchronize) waits for it, and `f` must not
    /// call that on this cell. To do so, loop over [`snapshot`](Self::snapshot) and
    /// [`compare_exchange`](Self::compare_exchange) instead.
    #[doc(alias = "rcu")]
    pub fn update(&self, mut f: impl FnMut(&T) -> T) -> Snapshot<T> {
        let Ok(previous) = self.try_update(move |value| Ok::<_, Infallible>(f(value)));
        previous
    }

    /// Like [`update`](Self::update), but `f` may refuse. It too must not call
    /// [`synchronize`](Self::synchronize) on this cell.
    ///
    /// # Errors
    ///
    /// What `f` refused with. The cell is then unchanged.
    pub fn try_update<E>(&self, mut f: impl FnMut(&T) -> Result<T, E>) -> Result<Snapshot<T>, E> {
        let mut backoff = Backoff::new();
        let result = loop {
            // A guard, and no snapshot until the write has succeeded: `synchronize` does not wait for
            // snapshots, so one could outlast it.
            let current = self.core.read();
            let attempt = f(current.value()).map(|new| self.core.replace_if(current.as_raw(), new));
            // Before a refused value is dropped, since that one's destructor may call `synchronize`.
            drop(current);
            match attempt {
                Ok(Ok(replaced)) => break Ok(replaced.snapshot()),
                Ok(Err(refused)) => drop(refused),
                Err(error) => break Err(error),
            }
            backoff.pause();
        };
        // While `result` is a local. Rust would leak it on its way out if a destructor panicked.
        drop(f);
        result
    }

    /// Waits until every guard on a version replaced before this call is gone, and the cell has let
    /// go of those versions. Those that no [`Snapshot`] keeps have then been dropped.
    ///
    /// Blocking; does not allocate. It holds up no reader or writer, and later ones do not hold it
    /// up, though writes that are under way when it is called may count as earlier. It polls, so it
    /// may return up to a millisecond late. It never returns if the caller holds such a guard, and
    /// the value that an [`update`](Self::update) closure is lent counts as one. Called from the
    /// destructor of an old version, it does not wait for destructors.
    ///
    /// Once more than two versions have been [pending](Self::store), the cell has a list of them. A
    /// thread that stalls while it sweeps that list, in a write, a guard's drop or another
    /// `synchronize`, can hold this call up.
    ///
    /// # Panics
    ///
    /// With the cause, if the heavy barrier failed when a version was replaced, and fails again now.
    /// Nobody can then tell whether that version has readers. It is kept until a later write or
    /// `synchronize` gets the barrier to work, or the cell is dropped.
    pub fn synchronize(&self) {
        self.core.synchronize(None);
    }

    /// Like [`synchronize`](Self::synchronize), but returns `false` if `timeout` passes first. Zero
    /// and `Duration::MAX` are valid.
    ///
    /// # Panics
    ///
    /// As [`synchronize`](Self::synchronize) does.
    #[must_use = "the old versions may still have readers"]
    pub fn synchronize_timeout(&self, timeout: Duration) -> bool {
        self.core.synchronize(Instant::now().checked_add(timeout))
    }

    /// The current version, without its cell.
    #[doc(alias = "into_inner")]
    pub fn into_snapshot(mut self) -> Snapshot<T> {
        let current = self.core.snapshot_mut();
        drop(self);
        current
    }
}

impl<T: Default> Default for Rcu<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> From<T> for Rcu<T> {
    fn from(value: T) -> Self {
        Self::new(value)
    }
}

impl<T: fmt::Debug> fmt::Debug for Rcu<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Rcu").field(&self.read()).finish()
    }
}
