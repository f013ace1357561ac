//! What a cell can hold, and what can stand for it in a comparison.

use std::ptr;
use std::sync::Arc;

use super::Guard;

/// `Arc<T>` or `Option<Arc<T>>`. It cannot be named outside, and so has no other implementations.
///
/// The addresses are aligned like the counts in front of them, which leaves two bits spare.
pub trait Pointer: Clone {
    type Base;

    /// Whether there is a value that is no `Arc`, and whose address is null.
    const MAY_BE_NULL: bool;

    fn address(this: &Self) -> *mut Self::Base;

    /// # Safety
    ///
    /// It must have come from `address`, with a reference that the result then owns.
    unsafe fn from_address(address: *mut Self::Base) -> Self;
}

impl<T> Pointer for Arc<T> {
    type Base = T;

    const MAY_BE_NULL: bool = false;

    #[inline]
    fn address(this: &Self) -> *mut T {
        Self::as_ptr(this).cast_mut()
    }

    #[inline]
    unsafe fn from_address(address: *mut T) -> Self {
        // SAFETY: the caller's promise.
        unsafe { Self::from_raw(address) }
    }
}

impl<T> Pointer for Option<Arc<T>> {
    type Base = T;

    const MAY_BE_NULL: bool = true;

    #[inline]
    fn address(this: &Self) -> *mut T {
        this.as_ref().map_or(ptr::null_mut(), Pointer::address)
    }

    #[inline]
    unsafe fn from_address(address: *mut T) -> Self {
        // SAFETY: the caller's promise.
        (!address.is_null()).then(|| unsafe { Arc::from_raw(address) })
    }
}

pub trait Sealed {}

/// What [`compare_and_swap`](super::ArcSwapAny::compare_and_swap) compares with: a reference to an
/// `Arc` or to an `Option` of one, a [`Guard`] or a reference to one, or a raw pointer. It is sealed.
///
/// ```
/// use unlatched::arc::{ArcSwapOption, AsRaw};
///
/// assert!(ArcSwapOption::<u8>::empty().load().as_raw().is_null());
/// ```
pub trait AsRaw<T>: Sealed {
    /// The address of the value, or null for `None`.
    fn as_raw(&self) -> *mut T;
}

macro_rules! as_raw {
    ($([$($generic:tt)*] $type:ty => $base:ty, |$this:ident| $address:expr;)*) => {$(
        impl<$($generic)*> Sealed for $type {}

        impl<$($generic)*> AsRaw<$base> for $type {
            #[inline]
            fn as_raw(&self) -> *mut $base {
                let $this = self;
                $address
            }
        }
    )*};
}

as_raw! {
    [P: Pointer] &P => P::Base, |pointer| P::address(pointer);
    [P: Pointer] Guard<P> => P::Base, |guard| P::address(guard);
    [P: Pointer] &Guard<P> => P::Base, |guard| P::address(guard);
    [T] *const T => T, |raw| raw.cast_mut();
    [T] *mut T => T, |raw| *raw;
}
