//! Holding and dropping users' values.

use core::mem::{self, MaybeUninit};

use crate::sys::UnsafeCell;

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

/// An `Option<T>` that is filled and emptied through a reference, so that a call with many layers
/// keeps its value at one address.
///
/// Passed from layer to layer by value, a large `T` takes room on the stack in each of them. And if it
/// passes through an enum whose variants hold it at different offsets, LLVM's scalar replacement of
/// aggregates may split it into single bytes, one at a time: for 32 KiB that takes minutes.
pub(crate) struct InPlace<T> {
    /// Initialized, and owned by this, exactly while `is_full`.
    value: MaybeUninit<T>,
    is_full: bool,
}

impl<T> InPlace<T> {
    #[inline]
    pub(crate) fn new(value: T) -> Self {
        Self { value: MaybeUninit::new(value), is_full: true }
    }

    #[inline]
    pub(crate) fn empty() -> Self {
        Self { value: MaybeUninit::uninit(), is_full: false }
    }

    #[inline(always)]
    pub(crate) fn is_full(&self) -> bool {
        self.is_full
    }

    /// Moves the value out. Panics if there is none.
    #[inline]
    pub(crate) fn take(&mut self) -> T {
        assert!(mem::take(&mut self.is_full));
        // SAFETY: it was full, and no longer counts the value as its own.
        unsafe { self.value.assume_init_read() }
    }

    /// Moves the value out, if there is one.
    #[inline]
    pub(crate) fn take_if_full(&mut self) -> Option<T> {
        if self.is_full { Some(self.take()) } else { None }
    }

    /// Shows the value, which is initialized, to `publish`. If that returns true it has taken the value
    /// over by copying its bits, and this is left empty. Panics if there is no value.
    #[inline(always)]
    pub(crate) fn offer(&mut self, publish: impl FnOnce(&MaybeUninit<T>) -> bool) -> bool {
        // Emptied first, so that a panic after the copy was published cannot drop the value twice.
        assert!(mem::take(&mut self.is_full));
        let is_taken = publish(&self.value);
        self.is_full = !is_taken;
        is_taken
    }

    /// Moves the value of `cell` in. This should be empty, or its own value is leaked.
    ///
    /// # Safety
    ///
    /// As for [`ValueCell::take`].
    #[inline(always)]
    pub(crate) unsafe fn fill_from(&mut self, cell: &ValueCell<T>) {
        debug_assert!(!self.is_full);
        // SAFETY: the caller has the cell to itself, and `self` is borrowed exclusively, so the two
        // do not overlap.
        cell.0.with(|cell| unsafe { cell.copy_to_nonoverlapping(&raw mut self.value, 1) });
        self.is_full = true;
    }
}

impl<T> Drop for InPlace<T> {
    #[inline(always)]
    fn drop(&mut self) {
        if self.is_full {
            // SAFETY: it is full, so it owns an initialized value.
            unsafe { self.value.assume_init_drop() };
        }
    }
}

/// Drops every value that `next` gives, and goes on if one destructor panics, as `Vec` does.
pub(crate) fn drop_each<T>(mut next: impl FnMut() -> Option<T>) {
    // No iterator adaptors: in an unoptimized build each would keep its own copy of a `T`.
    drop_while(|| next().is_some());
}

/// As [`drop_each`], for a function that drops one value itself, or returns false if none is left.
pub(crate) fn drop_while(mut drop_one: impl FnMut() -> bool) {
    /// Carries on while a destructor's panic unwinds.
    struct Rest<'a, F: FnMut() -> bool>(&'a mut F);

    impl<F: FnMut() -> bool> Drop for Rest<'_, F> {
        fn drop(&mut self) {
            while (self.0)() {}
        }
    }

    let rest = Rest(&mut drop_one);
    while (rest.0)() {}
    mem::forget(rest);
}
