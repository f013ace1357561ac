//! A version: one allocation with two counts and a value.
//!
//! The header counts the cell and the guards. A second count is of snapshots, which `synchronize` does not
//! wait for. In that the cell counts as one, from publishing the version until the header's count is zero.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::ptr::NonNull;

use crate::hazard::{Counted, Header, Stamp};
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicBool, AtomicUsize, fence};
use crate::thread;

#[repr(C)]
pub(super) struct Version<T> {
    /// Its word is when the version was born.
    header: Header,
    snapshots: AtomicUsize,
    /// Relaxed: the writer sets it before the cell lets go, and only the last snapshot reads it.
    is_replaced: AtomicBool,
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
    /// A version with one reference and one snapshot.
    #[inline]
    pub(super) fn new(value: T, born: Stamp) -> Self {
        let header = Header::new(born.to_word());
        Self { header, snapshots: 1.into(), is_replaced: false.into(), value }
    }

    /// For the writer that has unlinked it, and has yet to retire it. Returns when it was born.
    #[inline]
    pub(super) fn mark_replaced(&self) -> Stamp {
        self.is_replaced.store(true, Relaxed);
        Stamp::from_word(self.header.word())
    }
}

// SAFETY: it begins with its header, and the cell counts as a snapshot until that one's last reference.
unsafe impl<T> Counted for Version<T> {
    #[inline]
    unsafe fn add_reference(object: NonNull<()>) {
        // SAFETY: the caller keeps it alive.
        unsafe { object.cast::<Header>().as_ref() }.add_reference();
    }

    #[inline(never)]
    unsafe fn drop_reference(object: NonNull<()>) {
        // SAFETY: the caller's promise. With the last reference, the cell's snapshot is ours to end.
        unsafe {
            if let Some(last) = Header::drop_reference(object.cast())
                && let Some(version) = Snapshot::<T>::let_go(object.cast())
            {
                last.drop_object(version);
            }
        }
    }
}

impl<T> Snapshot<T> {
    /// # Safety
    ///
    /// The caller must give up one snapshot of `version`. If that is the cell's, no guard may be usable.
    #[inline]
    pub(super) unsafe fn adopt(version: *mut Version<T>) -> Self {
        // SAFETY: a live version's address is not null.
        Self { version: unsafe { NonNull::new_unchecked(version) }, _value: PhantomData }
    }

    /// # Safety
    ///
    /// `version` must have a snapshot that does not end before this call has returned.
    #[inline]
    pub(super) unsafe fn share(version: *mut Version<T>) -> Self {
        // SAFETY: that snapshot keeps the version alive. Relaxed: it ends after this, with Release.
        if unsafe { &(*version).snapshots }.fetch_add(1, Relaxed) > isize::MAX as usize {
            // Only forgotten snapshots get here, and the count must not wrap. `Arc` does the same.
            std::process::abort();
        }
        // SAFETY: the snapshot that was just counted.
        unsafe { Self::adopt(version) }
    }

    #[inline]
    pub(super) fn as_raw(this: &Self) -> *mut Version<T> {
        this.version.as_ptr()
    }

    /// Whether this is the only snapshot, in which case nobody can make another.
    #[inline]
    fn is_only(&self) -> bool {
        // SAFETY: this snapshot keeps the version alive. Acquire: pairs with `let_go`.
        unsafe { self.version.as_ref() }.snapshots.load(Acquire) == 1
    }

    /// Ends a snapshot, and returns the version if that was the last.
    ///
    /// # Safety
    ///
    /// The caller must have a snapshot of `version` to give up.
    #[inline]
    unsafe fn let_go(version: NonNull<Version<T>>) -> Option<Box<Version<T>>> {
        // SAFETY: that snapshot keeps the version until the subtraction, and only the count is borrowed.
        // After it the version is touched only if no snapshot is left, and then its box is ours.
        unsafe {
            // Acquire, here and in the fence: the other snapshots' uses, which they end with Release,
            // must happen before the drop.
            if (*version.as_ptr()).snapshots.load(Acquire) != 1 {
                if (*version.as_ptr()).snapshots.fetch_sub(1, Release) != 1 {
                    return None;
                }
                fence(Acquire);
            }
            Some(Box::from_raw(version.as_ptr()))
        }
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
        // SAFETY: it was boxed, and its only snapshot ends here.
        Ok(unsafe { Box::from_raw(ManuallyDrop::new(this).version.as_ptr()) }.value)
    }
}

impl<T> From<T> for Snapshot<T> {
    /// A version that belongs to no cell. Allocates.
    fn from(value: T) -> Self {
        // SAFETY: the new version's one snapshot.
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
        // SAFETY: `self` is a snapshot, and is borrowed throughout.
        unsafe { Self::share(self.version.as_ptr()) }
    }
}

impl<T> Drop for Snapshot<T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: this is the last use.
        if let Some(last) = unsafe { Self::let_go(self.version) }
            && last.is_replaced.load(Relaxed)
        {
            thread::in_destructor(last);
        }
    }
}

impl<T> Deref for Snapshot<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        // SAFETY: this snapshot keeps the version alive, and a shared version never changes.
        unsafe { &self.version.as_ref().value }
    }
}
