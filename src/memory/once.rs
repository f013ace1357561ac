//! A box that is filled at most once, without a lock.

use alloc::boxed::Box;
use core::marker::PhantomData;
use core::ptr;

use crate::sys::AtomicPtr;
use crate::sys::Ordering::{Acquire, Relaxed, Release};

/// Threads that race to fill it each make a value, and all but one are dropped.
pub(crate) struct OnceBox<T> {
    value: AtomicPtr<T>,
    /// Keeps the auto traits off, for the impls below.
    _value: PhantomData<*mut T>,
}

// SAFETY: it owns the value.
unsafe impl<T: Send> Send for OnceBox<T> {}
// SAFETY: any thread that shares the box may make the value, or use it.
unsafe impl<T: Send + Sync> Sync for OnceBox<T> {}

impl<T> OnceBox<T> {
    pub(crate) const fn new() -> Self {
        Self { value: AtomicPtr::new(ptr::null_mut()), _value: PhantomData }
    }

    /// Like `new`, for a box on the heap. A model has room for only so many from `const` constructors.
    pub(crate) fn empty() -> Self {
        Self { value: ptr::null_mut::<T>().into(), _value: PhantomData }
    }

    pub(crate) fn take(&mut self) -> Option<Box<T>> {
        let value = *self.value.get_mut();
        (!value.is_null()).then(|| {
            self.value = ptr::null_mut::<T>().into();
            // SAFETY: `fill` boxed it, and it is no longer in `self`.
            unsafe { Box::from_raw(value) }
        })
    }

    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: once published, the value lives as long as the box. Acquire pairs with `fill`.
        unsafe { self.value.load(Acquire).as_ref() }
    }

    #[inline]
    pub(crate) fn get_or_init(&self, init: impl FnOnce() -> T) -> &T {
        self.get().unwrap_or_else(|| self.fill(init))
    }

    #[cold]
    fn fill(&self, init: impl FnOnce() -> T) -> &T {
        let new = Box::into_raw(Box::new(init()));
        // Release: pairs with `get`. Relaxed on failure: `get` acquires the winner's.
        if self.value.compare_exchange(ptr::null_mut(), new, Release, Relaxed).is_err() {
            // SAFETY: it came from a box just now, and was never shared.
            drop(unsafe { Box::from_raw(new) });
        }
        self.get().expect("it was just filled")
    }
}

impl<T> Drop for OnceBox<T> {
    fn drop(&mut self) {
        let value = *self.value.get_mut();
        if !value.is_null() {
            // SAFETY: `fill` boxed it, and nobody else is left.
            drop(unsafe { Box::from_raw(value) });
        }
    }
}
