//! An `ArcSwap` in terms of `hazard`. Readers are paid with the `Arc`'s own references, so a write
//! allocates nothing, and a guard with no slot is a clone.
//!
//! The same `Arc` may be published again, here or in another cell, while its earlier writer is still
//! scanning. That writer may then pay a reader that did not need it, which does no harm.

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};

use super::guard::Guard;
use super::pointer::{ArcCount, Pointer};
use crate::hazard::Cell;

/// A cell without its public face.
pub(super) struct Core<P: Pointer> {
    cell: Cell<ArcCount<P>>,
    _pointer: PhantomData<P>,
}

/// # Safety
///
/// The caller must give up a reference to `object`. It may be `None` only if a `P` can be.
#[inline(always)]
unsafe fn own<P: Pointer>(object: Option<NonNull<()>>) -> P {
    // SAFETY: the caller's promise.
    unsafe { P::from_address(object.map_or(ptr::null_mut(), NonNull::as_ptr).cast()) }
}

impl<P: Pointer> Core<P> {
    /// Only a nullable `P` may stay so.
    pub(super) const fn null() -> Self {
        Self { cell: Cell::empty(), _pointer: PhantomData }
    }

    pub(super) fn new(pointer: P) -> Self {
        let object = NonNull::new(P::address(&ManuallyDrop::new(pointer)).cast());
        // SAFETY: the pointer's reference is now the cell's.
        let cell = object.map_or_else(Cell::empty, |object| unsafe { Cell::new(object) });
        Self { cell, _pointer: PhantomData }
    }

    /// The address of the current `Arc`, which is only good for comparing.
    #[inline]
    pub(super) fn peek(&self) -> *mut P::Base {
        self.cell.peek().cast()
    }

    #[inline(always)]
    pub(super) fn load(&self) -> Guard<P> {
        // SAFETY: an `Arc`'s count needs no domain, and the cell is empty only if a `P` can be.
        unsafe { Guard::new(self.cell.read()) }
    }

    /// The address to publish for `new`, once the cell is ready for that.
    #[inline(always)]
    fn prepare(&self, new: &P) -> *mut () {
        let address = P::address(new).cast::<()>();
        // A cell that has only ever been empty needs no registry.
        if !(address.is_null() && self.peek().is_null()) {
            self.cell.prepare_write();
        }
        address
    }

    #[inline]
    pub(super) fn swap(&self, new: P) -> P {
        let address = self.prepare(&new);
        std::mem::forget(new);
        // SAFETY: the cell takes over the new reference, and gives us its old one.
        unsafe { own(self.cell.swap(address)) }
    }

    /// Publishes `new` if the cell holds the `Arc` with the address `expected`.
    #[inline]
    pub(super) fn swap_if(&self, expected: *mut P::Base, new: P) -> Result<P, P> {
        let address = self.prepare(&new);
        let new = ManuallyDrop::new(new);
        // SAFETY: as in `swap`. After a failure the new reference is still ours.
        match unsafe { self.cell.swap_if(expected.cast(), address) } {
            // SAFETY: the same.
            Ok(old) => Ok(unsafe { own(old) }),
            Err(_) => Err(ManuallyDrop::into_inner(new)),
        }
    }

    pub(super) fn into_inner(mut self) -> P {
        // SAFETY: the cell's reference. It was empty only if a `P` can be.
        unsafe { own(self.cell.take()) }
    }
}

impl<P: Pointer> Drop for Core<P> {
    /// Guards may outlive the cell, so this is a write.
    fn drop(&mut self) {
        // SAFETY: the cell's reference.
        let _last = self.cell.take().map(|object| unsafe { own::<P>(Some(object)) });
        // The last chance for those whose heavy fence failed. If it fails again, they are leaked.
        let _ = self.cell.retry_unpaid();
    }
}
