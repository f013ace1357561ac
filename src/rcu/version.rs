//! A version: one allocation with a reference count and a value.
//!
//! Each `Snapshot` is one reference. The cell has one more, from publishing the version until the
//! last guard on it has gone.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use crate::reclaim::{Heat, Shares, Stamp, in_destructor};
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicUsize, fence};

pub(super) struct Version<T> {
    references: AtomicUsize,
    /// Its word is when the version was born.
    pub(super) shares: Shares,
    pub(super) heat: Heat,
    pub(super) value: T,
}

/// An owned, shared reference to one version of an [`Rcu`](super::Rcu), like an `Arc`.
///
/// It can outlive its cell, and does not hold up [`synchronize`](super::Rcu::synchronize). Cloning
/// and dropping it are wait-free, and each writes to a count that all its clones share.
///
/// ```
/// use unlatched::{Rcu, rcu::Snapshot};
///
/// let cell = Rcu::new(String::from("old"));
/// let old = cell.swap(String::from("new"));
/// cell.synchronize();
/// assert_eq!(Snapshot::try_unwrap(old).unwrap(), "old");
/// ```
pub struct Snapshot<T> {
    version: NonNull<Version<T>>,
    _value: PhantomData<T>,
}

// SAFETY: as for `Arc`: it shares the value, and the last thread to hold one drops it.
unsafe impl<T: Send + Sync> Send for Snapshot<T> {}
// SAFETY: as for `Send`, since a shared one can be cloned.
unsafe impl<T: Send + Sync> Sync for Snapshot<T> {}
impl<T: RefUnwindSafe> UnwindSafe for Snapshot<T> {}
impl<T> Unpin for Snapshot<T> {}

impl<T> Version<T> {
    /// A version with one reference.
    #[inline]
    pub(super) fn new(value: T, born: Stamp) -> Self {
        let shares = Shares::new(born.to_word());
        Self { references: 1.into(), shares, heat: Heat::default(), value }
    }
}

impl<T> Snapshot<T> {
    /// # Safety
    ///
    /// The caller must give up one reference to `version`. If that is the cell's, its grace period
    /// must be over.
    #[inline]
    pub(super) unsafe fn adopt(version: *mut Version<T>) -> Self {
        // SAFETY: a live version's address is not null.
        Self { version: unsafe { NonNull::new_unchecked(version) }, _value: PhantomData }
    }

    /// # Safety
    ///
    /// `version` must have a reference that is not let go before this call has returned.
    #[inline]
    pub(super) unsafe fn share(version: *mut Version<T>) -> Self {
        // SAFETY: that reference keeps the version alive. Relaxed: it is let go after this, with
        // Release.
        if unsafe { &(*version).references }.fetch_add(1, Relaxed) > isize::MAX as usize {
            // Only forgotten snapshots get here, and the count must not wrap. `Arc` does the same.
            std::process::abort();
        }
        // SAFETY: the reference that was just added.
        unsafe { Self::adopt(version) }
    }

    #[inline]
    pub(super) fn as_raw(this: &Self) -> *mut Version<T> {
        this.version.as_ptr()
    }

    #[inline]
    fn references(&self) -> &AtomicUsize {
        // SAFETY: this reference keeps the version alive.
        unsafe { &self.version.as_ref().references }
    }

    /// Whether this is the only reference, in which case nobody can make another.
    #[inline]
    fn is_only(&self) -> bool {
        // Acquire: pairs with the Release in `let_go`.
        self.references().load(Acquire) == 1
    }

    /// Lets go of this reference, and returns the version if that was the last.
    ///
    /// # Safety
    ///
    /// `self` must not be used or dropped afterwards.
    #[inline]
    unsafe fn let_go(&self) -> Option<Box<Version<T>>> {
        if !self.is_only() {
            // Release: pairs with the Acquire of whoever finds that theirs is the last.
            if self.references().fetch_sub(1, Release) != 1 {
                return None;
            }
            fence(Acquire);
        }
        // SAFETY: it was boxed, and no reference is left.
        Some(unsafe { Box::from_raw(self.version.as_ptr()) })
    }

    /// Like dropping, but the caller drops the version.
    #[inline]
    pub(super) fn into_last(this: Self) -> Option<Box<Version<T>>> {
        // SAFETY: `ManuallyDrop` makes this the last use.
        unsafe { ManuallyDrop::new(this).let_go() }
    }

    /// Whether both are the same version, and not merely equal. Wait-free.
    pub fn ptr_eq(this: &Self, other: &Self) -> bool {
        this.version == other.version
    }

    /// The value, if nothing else refers to this version. Wait-free.
    ///
    /// # Errors
    ///
    /// The snapshot, if there is another of this version or the cell has not let go of it yet.
    pub fn try_unwrap(this: Self) -> Result<T, Self> {
        if !this.is_only() {
            return Err(this);
        }
        // SAFETY: it was boxed, and its only reference ends here.
        Ok(unsafe { Box::from_raw(ManuallyDrop::new(this).version.as_ptr()) }.value)
    }
}

impl<T> From<T> for Snapshot<T> {
    /// A version that belongs to no cell. Allocates.
    fn from(value: T) -> Self {
        // SAFETY: the new version's one reference.
        unsafe { Self::adopt(Box::into_raw(Box::new(Version::new(value, Stamp::from_word(0))))) }
    }
}

impl<T: Default> Default for Snapshot<T> {
    fn default() -> Self {
        T::default().into()
    }
}

impl<T> Clone for Snapshot<T> {
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: `self` is a reference, and is borrowed throughout.
        unsafe { Self::share(self.version.as_ptr()) }
    }
}

impl<T> Drop for Snapshot<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        match unsafe { self.let_go() } {
            Some(last) if std::mem::needs_drop::<T>() && last.heat.is_old() => in_destructor(last),
            _ => {}
        }
    }
}

impl<T> Deref for Snapshot<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this reference keeps the version alive, and a shared version never changes.
        unsafe { &self.version.as_ref().value }
    }
}
