//! What a cell can hold, and what can stand for it in a comparison.

use std::ptr;
use std::sync::Arc;

use super::Guard;

/// `Arc<T>` or `Option<Arc<T>>`. It cannot be named outside, and so has no other implementations.
pub trait Pointer: Clone {
    type Base;

    /// Whether there is a value that is no `Arc`, and whose address is null.
    const MAY_BE_NULL: bool;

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

    const MAY_BE_NULL: bool = false;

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

    const MAY_BE_NULL: bool = true;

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
    [P: Pointer] &P => P::Base, |pointer| P::raw(pointer);
    [P: Pointer] Guard<P> => P::Base, |guard| P::raw(guard);
    [P: Pointer] &Guard<P> => P::Base, |guard| P::raw(guard);
    [T] *const T => T, |raw| raw.cast_mut();
    [T] *mut T => T, |raw| *raw;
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
        let copy = std::mem::ManuallyDrop::new(unsafe { Option::<Arc<()>>::from_address(address) });
        assert_eq!(Pointer::raw(&*copy), raw);
    }
}
