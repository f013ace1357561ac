//! An `Arc` that is borrowed without touching its count.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::Deref;

use super::pointer::Pointer;
use crate::reclaim::{Calm, Home, Slot};

/// The slot that stands in for a guard's reference.
#[derive(Clone, Copy)]
pub(super) struct Loan {
    pub(super) slot: &'static Slot,
    pub(super) home: Home,
    /// `None` for a reader that must leave by a swap, as that of a young `Arc` must.
    pub(super) calm: Option<Calm>,
}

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
    /// It owns its reference if there is no loan, or once that has been paid.
    pointer: ManuallyDrop<T>,
    loan: Option<Loan>,
}

impl<T: Pointer> Guard<T> {
    /// # Safety
    ///
    /// The loan's slot must protect `address`, and be the guard's to leave. With no loan, the
    /// caller must give up a reference.
    #[inline(always)]
    pub(super) unsafe fn new(address: *mut T::Base, loan: Option<Loan>) -> Self {
        // SAFETY: it is not dropped unless it has come to own a reference.
        Self { pointer: ManuallyDrop::new(unsafe { T::from_address(address) }), loan }
    }

    /// The `Arc` itself. Wait-free.
    #[inline]
    pub fn into_inner(lease: Self) -> T {
        if lease.loan.is_some() {
            return T::clone(&lease);
        }
        // SAFETY: it owns the reference, and is not dropped.
        unsafe { ManuallyDrop::take(&mut ManuallyDrop::new(lease).pointer) }
    }

    /// A guard that owns `inner`, for code that gives out guards from several places. Wait-free.
    #[inline]
    pub fn from_inner(inner: T) -> Self {
        Self { pointer: ManuallyDrop::new(inner), loan: None }
    }
}

impl<T: Pointer> Drop for Guard<T> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(Loan { slot, home, calm }) = self.loan {
            if let Some(calm) = calm
                && slot.leave_quietly(home.vacancy(), || home.commons().is_still(calm))
            {
                return;
            }
            std::hint::cold_path();
            if slot.leave::<()>(home.vacancy()).is_none() {
                return;
            }
        }
        // SAFETY: it owns the reference. A copy is dropped, so that the guard can stay in registers.
        drop(unsafe { ManuallyDrop::take(&mut self.pointer) });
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
