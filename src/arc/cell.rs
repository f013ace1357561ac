//! The public face of the cell. `protocol` has the algorithm.

use std::fmt;
use std::sync::Arc;

use super::pointer::{Pointer, inside};
use super::protocol::Core;
use super::{AsRaw, Guard};
use crate::backoff::Backoff;

/// An `Arc<T>` that many threads can load and replace.
///
/// ```
/// let hits = unlatched::arc::ArcSwap::from_pointee(1);
/// assert_eq!(*hits.rcu(|hits| **hits + 1), 1);
/// assert_eq!(*hits.load_full(), 2);
/// ```
pub type ArcSwap<T> = ArcSwapAny<Arc<T>>;

/// An `Option<Arc<T>>` that many threads can load and replace.
///
/// ```
/// use std::sync::Arc;
/// use unlatched::arc::ArcSwapOption;
///
/// static HOOK: ArcSwapOption<String> = ArcSwapOption::const_empty();
///
/// assert!(HOOK.load().is_none());
/// HOOK.store(Some(Arc::new("installed".into())));
/// assert_eq!(HOOK.load().as_deref().unwrap(), "installed");
/// ```
pub type ArcSwapOption<T> = ArcSwapAny<Option<Arc<T>>>;

/// The cell behind [`ArcSwap`] and [`ArcSwapOption`], which have examples. `T` is `Arc<_>` or
/// `Option<Arc<_>>`.
///
/// Loads settle, and writes scan the hazard records of the cell's recent users, as in an
/// [`Rcu`](crate::Rcu). Dropping the cell is a write too, because guards can outlive it. Any method may
/// run the destructor of an old value. Every operation is sequentially consistent. The cell is at most
/// 64 bytes, and keeps nothing for a thread.
pub struct ArcSwapAny<T: Pointer> {
    core: Core<T>,
}

impl<T: Pointer> ArcSwapAny<T> {
    /// A cell that holds `val`. Only the first cell in a process allocates; it also registers for
    /// the heavy barrier, as [`Rcu::new`](crate::Rcu::new) does.
    pub fn new(val: T) -> Self {
        Self { core: Core::new(val) }
    }

    /// The value, without its cell. Wait-free.
    pub fn into_inner(self) -> T {
        self.core.into_inner()
    }

    /// The value, borrowed. Lock-free: it retries only if the cell changes meanwhile. It allocates
    /// only on a thread's first use.
    #[inline(always)]
    pub fn load(&self) -> Guard<T> {
        self.core.load()
    }

    /// The value, owned. Like [`load`](Self::load), plus a write to the `Arc`'s count.
    #[inline]
    pub fn load_full(&self) -> T {
        Guard::into_inner(self.load())
    }

    /// Publishes `val`. Wait-free; does not allocate.
    ///
    /// If the heavy barrier fails, it is lock-free and allocates. The old `Arc` then keeps a reference
    /// until the barrier works for a later write or for the cell's drop, and is otherwise leaked.
    #[inline]
    pub fn store(&self, val: T) {
        self.swap(val);
    }

    /// Like [`store`](Self::store), and returns the previous value. Each guard on that now has a
    /// reference of its own.
    #[inline]
    pub fn swap(&self, new: T) -> T {
        self.core.swap(new)
    }

    /// Publishes `new` if the cell holds the `Arc` at the address of `current`, and otherwise drops
    /// it. Returns what the cell held either way, so compare that with `current`. Lock-free.
    pub fn compare_and_swap<C: AsRaw<T::Base>>(&self, current: C, mut new: T) -> Guard<T> {
        let expected = current.as_raw();
        // The arguments are dropped while the result is a local. Rust would leak it on its way out if
        // one of their destructors panicked.
        let previous = loop {
            if self.core.peek() == inside(expected) {
                match self.core.swap_if(inside(expected), new) {
                    Ok(previous) => break Guard::from_inner(previous),
                    Err(refused) => new = refused,
                }
            } else if let actual = self.load()
                && actual.as_raw() != expected
            {
                drop(new);
                break actual;
            }
        };
        drop(current);
        previous
    }

    /// Publishes `f` of the value, and returns the previous one. Lock-free: `f` runs again whenever
    /// another write comes between.
    pub fn rcu<R: Into<T>, F: FnMut(&T) -> R>(&self, mut f: F) -> T {
        let (mut current, mut backoff) = (self.load(), Backoff::new());
        loop {
            let previous = self.compare_and_swap(&current, f(&current).into());
            if previous.as_raw() == current.as_raw() {
                // While `previous` is a local, as in `compare_and_swap`.
                drop(f);
                return Guard::into_inner(previous);
            }
            drop((current, previous));
            backoff.pause();
            current = self.load();
        }
    }

    /// Whether the cell holds the same `Arc` as `pointer`, which keeps that address unique.
    #[inline]
    pub(super) fn holds(&self, pointer: &T) -> bool {
        self.core.peek() == T::address(pointer)
    }
}

impl<T> ArcSwap<T> {
    /// A cell that holds a new `Arc` of `val`.
    pub fn from_pointee(val: T) -> Self {
        Self::new(Arc::new(val))
    }
}

impl<T> ArcSwapOption<T> {
    /// A cell that holds a new `Arc` of `val`, or `None`.
    pub fn from_pointee<V: Into<Option<T>>>(val: V) -> Self {
        Self::new(val.into().map(Arc::new))
    }

    /// A cell that holds `None`. Does not allocate.
    pub fn empty() -> Self {
        Self::const_empty()
    }

    /// [`empty`](Self::empty), for a `static`. The first `Some` does what [`new`](Self::new) would.
    pub const fn const_empty() -> Self {
        Self { core: Core::null() }
    }
}

impl<T: Pointer> From<T> for ArcSwapAny<T> {
    fn from(val: T) -> Self {
        Self::new(val)
    }
}

impl<T: Pointer + Default> Default for ArcSwapAny<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Pointer + fmt::Debug> fmt::Debug for ArcSwapAny<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("ArcSwapAny").field(&self.load()).finish()
    }
}

impl<T: Pointer + fmt::Display> fmt::Display for ArcSwapAny<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.load().fmt(f)
    }
}
