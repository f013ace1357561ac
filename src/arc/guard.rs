//! An `Arc` that is borrowed without touching its count.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::ptr::{self, NonNull};

use super::pointer::{ArcCount, Pointer};
use crate::hazard::{CellGuard, Protected};

/// What a cell held at one moment. It derefs to the `Arc`, or to the `Option` of one.
///
/// It never holds up a writer, can outlive its cell, and can go to another thread if the `Arc` can.
/// Dropping it is wait-free and does not allocate. While seven of a thread's guards are alive,
/// further ones are clones of the `Arc`.
///
/// ```
/// use unlatched::arc::{ArcSwap, Guard};
///
/// let guard = ArcSwap::from_pointee(7).load();
/// assert_eq!(**guard, 7);
/// assert_eq!(std::sync::Arc::into_inner(Guard::into_inner(guard)), Some(7));
/// ```
pub struct Guard<T: Pointer> {
    /// It has no reference of its own: `guard` keeps its `Arc`, if it has one.
    pointer: ManuallyDrop<T>,
    guard: Option<CellGuard<'static, ArcCount<T>>>,
}

// SAFETY: it shares a `T`, and its drop may drop one. Any thread may release a slot.
unsafe impl<T: Pointer + Send> Send for Guard<T> {}
// SAFETY: a shared guard gives a `&T` and nothing else.
unsafe impl<T: Pointer + Sync> Sync for Guard<T> {}

impl<T: Pointer> Guard<T> {
    /// # Safety
    ///
    /// It may be `None` only if a `T` can be.
    #[inline(always)]
    pub(super) unsafe fn new(guard: Option<CellGuard<'static, ArcCount<T>>>) -> Self {
        let address = guard.as_ref().map_or(ptr::null_mut(), |guard| guard.as_ptr().as_ptr());
        // SAFETY: `guard` keeps the `Arc`, and this copy of it is never dropped.
        Self { pointer: ManuallyDrop::new(unsafe { T::from_address(address.cast()) }), guard }
    }

    /// The `Arc` itself. Wait-free.
    #[inline]
    pub fn into_inner(lease: Self) -> T {
        // The copy takes over this reference.
        lease.guard.map(CellGuard::into_reference);
        ManuallyDrop::into_inner(lease.pointer)
    }

    /// A guard that owns `inner`, for code that gives out guards from several places. Wait-free.
    #[inline]
    pub fn from_inner(inner: T) -> Self {
        let pointer = ManuallyDrop::new(inner);
        // SAFETY: the reference of `inner`, and an `Arc`'s count needs no domain.
        let own = |object| unsafe { Protected::from_reference(object) }.into();
        Self { guard: NonNull::new(T::address(&pointer).cast()).map(own), pointer }
    }
}

impl<T: Pointer> Deref for Guard<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.pointer
    }
}

impl<T: Pointer> From<T> for Guard<T> {
    fn from(inner: T) -> Self {
        Self::from_inner(inner)
    }
}

impl<T: Pointer + Default> Default for Guard<T> {
    fn default() -> Self {
        T::default().into()
    }
}

impl<T: Pointer + fmt::Debug> fmt::Debug for Guard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

impl<T: Pointer + fmt::Display> fmt::Display for Guard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
