//! What can stand for an `Arc` in a comparison.

use super::guard::Guard;
use super::pointer::Pointer;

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
