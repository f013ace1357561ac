//! The borrowed way to hold a version.

use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::NonNull;

use super::Snapshot;
use super::protocol::Reading;

/// Read access to one version of an [`Rcu<T>`](super::Rcu), or after [`Guard::map`] to a `U` in it.
///
/// It never holds up a writer, and keeps only its own version alive. It is `Send`, so it can be
/// held across an `await`. A forgotten guard keeps its version until the cell is dropped, and
/// [`synchronize`](super::Rcu::synchronize) would wait for it for ever.
///
/// Dropping the last guard on a replaced version drops that version, unless a [`Snapshot`] keeps it.
/// A drop does not allocate. It is wait-free, or lock-free if the version's writer had more than two
/// [pending](super::Rcu::store).
///
/// ```
/// use unlatched::{Rcu, rcu::Guard};
///
/// let server = Rcu::new((String::from("localhost"), 80));
/// let host = Guard::map(server.read(), |(host, _)| host.as_str());
/// server.store((String::from("example.org"), 443));
/// assert_eq!(&*host, "localhost");
/// ```
#[must_use = "a guard that is dropped at once reads nothing"]
pub struct Guard<'a, T, U: ?Sized = T> {
    /// Not a reference: the version may be freed while the guard is still being dropped.
    value: NonNull<U>,
    reading: Reading<'a, T>,
    /// Makes `U` outlive `'a`. Otherwise `map` could return a borrow named in `U`, and forget it.
    _value: PhantomData<&'a U>,
}

// SAFETY: it shares a `U`, and its drop may drop a `T`. Any thread may clear a slot.
unsafe impl<T: Send + Sync, U: ?Sized + Sync> Send for Guard<'_, T, U> {}
// SAFETY: a shared guard gives a `&U` and nothing else.
unsafe impl<T, U: ?Sized + Sync> Sync for Guard<'_, T, U> {}

impl<'a, T> Guard<'a, T> {
    #[inline]
    pub(super) fn new(reading: Reading<'a, T>) -> Self {
        Self { value: NonNull::from(reading.value()), reading, _value: PhantomData }
    }
}

impl<'a, T, U: ?Sized> Guard<'a, T, U> {
    /// Narrows a guard to a part of its value. Wait-free.
    #[inline]
    pub fn map<V: ?Sized>(this: Self, f: impl FnOnce(&U) -> &V) -> Guard<'a, T, V> {
        Guard { value: NonNull::from(f(&this)), reading: this.reading, _value: PhantomData }
    }

    /// The guard's own version, whole, even if the cell has moved on. Wait-free.
    ///
    /// ```
    /// use unlatched::{Rcu, rcu::Guard};
    ///
    /// let cell = Rcu::new(1);
    /// let guard = cell.read();
    /// cell.store(2);
    /// assert_eq!(*Guard::to_snapshot(&guard), 1);
    /// ```
    #[inline]
    pub fn to_snapshot(this: &Self) -> Snapshot<T>
    where
        // A guard can be shared with another thread whatever `T` is.
        T: Send + Sync,
    {
        this.reading.snapshot()
    }
}

impl<T, U: ?Sized> Deref for Guard<'_, T, U> {
    type Target = U;

    #[inline]
    fn deref(&self) -> &U {
        // SAFETY: it was borrowed from the version, which `reading` keeps alive and unchanged.
        unsafe { self.value.as_ref() }
    }
}
