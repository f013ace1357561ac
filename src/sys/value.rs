//! Holding and dropping users' values.

use core::mem::MaybeUninit;

use super::UnsafeCell;

/// Room for one `T`. Its owner knows whether there is one in it; the cell never drops it.
pub(crate) struct ValueCell<T>(UnsafeCell<MaybeUninit<T>>);

impl<T> ValueCell<T> {
    #[inline]
    pub(crate) fn empty() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()))
    }

    /// Copies the bits of `value` in. The caller decides afterwards which copy is the real one.
    ///
    /// The source is not a `T`, because another thread may drop this copy at any time once it is
    /// published, and from then on even forgetting a `T` (say, a `Box`) would be undefined.
    ///
    /// # Safety
    ///
    /// No other thread may use the cell at the same time.
    #[inline]
    pub(crate) unsafe fn copy_from(&self, value: &MaybeUninit<T>) {
        // SAFETY: the caller has the cell to itself, and `value` is elsewhere.
        self.0.with_mut(|cell| unsafe { cell.copy_from_nonoverlapping(value, 1) });
    }

    /// Moves `value` in.
    ///
    /// # Safety
    ///
    /// No other thread may use the cell at the same time.
    #[inline]
    pub(crate) unsafe fn put(&self, value: T) {
        // SAFETY: the caller has the cell to itself.
        self.0.with_mut(|cell| unsafe { cell.cast::<T>().write(value) });
    }

    /// Moves the value out.
    ///
    /// # Safety
    ///
    /// The cell must hold a value, and no other thread may use it at the same time.
    #[inline]
    pub(crate) unsafe fn take(&self) -> T {
        // SAFETY: the caller has the cell to itself, and it holds a value.
        self.0.with(|cell| unsafe { cell.cast::<T>().read() })
    }
}

/// Drops every value that `next` gives, and goes on if one destructor panics, as `Vec` does.
pub(crate) fn drop_each<T>(next: impl FnMut() -> Option<T>) {
    struct Rest<I: Iterator>(I);

    impl<I: Iterator> Drop for Rest<I> {
        fn drop(&mut self) {
            self.0.by_ref().for_each(drop);
        }
    }

    Rest(core::iter::from_fn(next).fuse()).0.by_ref().for_each(drop);
}
