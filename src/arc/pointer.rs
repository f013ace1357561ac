//! What a cell can hold.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr::{self, NonNull};
use std::sync::Arc;

use crate::hazard::Counted;

/// `Arc<T>` or `Option<Arc<T>>`. It cannot be named outside, and so has no other implementations.
pub trait Pointer: Clone {
    type Base;

    /// Where the value is, or null.
    fn raw(this: &Self) -> *mut Self::Base;

    /// See [`inside`].
    #[inline]
    fn address(this: &Self) -> *mut Self::Base {
        inside(Self::raw(this))
    }

    /// # Safety
    ///
    /// It must have come from `address`, with a reference that the result then owns.
    unsafe fn from_address(address: *mut Self::Base) -> Self;
}

const fn inset<T>() -> usize {
    if size_of::<T>() == 0 { 4 } else { 0 }
}

/// The address by which an `Arc` is known in cells and slots. It is aligned to four bytes, like the
/// counts in front of the value, and lies inside the allocation: a value of no size lies just past
/// that, where some other object may begin.
#[inline]
pub(super) fn inside<T>(raw: *mut T) -> *mut T {
    if raw.is_null() { raw } else { raw.wrapping_byte_sub(inset::<T>()) }
}

impl<T> Pointer for Arc<T> {
    type Base = T;

    #[inline]
    fn raw(this: &Self) -> *mut T {
        Self::as_ptr(this).cast_mut()
    }

    #[inline]
    unsafe fn from_address(address: *mut T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::from_raw(address.byte_add(inset::<T>())) }
    }
}

impl<T> Pointer for Option<Arc<T>> {
    type Base = T;

    #[inline]
    fn raw(this: &Self) -> *mut T {
        this.as_ref().map_or(ptr::null_mut(), Pointer::raw)
    }

    #[inline]
    unsafe fn from_address(address: *mut T) -> Self {
        // SAFETY: the caller's promise.
        (!address.is_null()).then(|| unsafe { Arc::from_address(address) })
    }
}

/// The count of the `Arc` in a `P`, as that with which readers are paid.
pub(super) struct ArcCount<P>(PhantomData<P>);

// SAFETY: see `inside` for the address. The count is the `Arc`'s own.
unsafe impl<P: Pointer> Counted for ArcCount<P> {
    #[inline]
    unsafe fn add_reference(object: NonNull<()>) {
        // SAFETY: the caller keeps the `Arc` alive, and this copy of it is not dropped.
        let arc = ManuallyDrop::new(unsafe { P::from_address(object.as_ptr().cast()) });
        mem::forget(P::clone(&arc));
    }

    #[inline]
    unsafe fn drop_reference(object: NonNull<()>) {
        // SAFETY: the caller's reference.
        drop(unsafe { P::from_address(object.as_ptr().cast()) });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_empty_value_is_known_by_an_address_in_front_of_it() {
        let arc = Some(Arc::new(()));
        let (raw, address) = (Pointer::raw(&arc), Pointer::address(&arc));
        assert!((1..=size_of::<usize>()).contains(&(raw.addr() - address.addr())));
        // SAFETY: the copy is never dropped.
        let copy = ManuallyDrop::new(unsafe { Option::<Arc<()>>::from_address(address) });
        assert_eq!(Pointer::raw(&*copy), raw);
    }
}
