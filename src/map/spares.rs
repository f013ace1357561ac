//! The memory of a few dead entries, which a desk keeps for its thread's next ones.
//!
//! A bin frees its entries in a bunch, which overflows an allocator's own quickest cache.

use std::alloc::{Layout, dealloc};
use std::mem::MaybeUninit;

use crate::reclaim::BATCH;
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicPtr, AtomicUsize};

/// Relaxed: only the thread that has the desk uses it.
#[derive(Default)]
pub(super) struct Spares {
    len: AtomicUsize,
    blocks: [AtomicPtr<()>; BATCH],
    /// The blocks' size and alignment, for a desk that is cleared by code which knows no types.
    layout: [AtomicUsize; 2],
}

impl Spares {
    /// # Safety
    ///
    /// The caller must have the desk, and every block must be for a `T`.
    #[inline(always)]
    pub(super) unsafe fn take<T>(&self) -> Option<Box<MaybeUninit<T>>> {
        // SAFETY: `keep` took it from such a box.
        self.pop().map(|block| unsafe { Box::from_raw(block.cast()) })
    }

    #[inline(always)]
    fn pop(&self) -> Option<*mut ()> {
        let last = self.len.load(Relaxed).wrapping_sub(1);
        let block = self.blocks.get(last)?.load(Relaxed);
        self.len.store(last, Relaxed);
        Some(block)
    }

    /// Drops `dead`, and keeps its memory if there is room.
    ///
    /// # Safety
    ///
    /// As for `take`. Dropping a `T` must run no user code.
    #[inline]
    pub(super) unsafe fn keep<T>(&self, dead: Box<T>) {
        const { assert!(size_of::<T>() > 0) };
        let len = self.len.load(Relaxed);
        let Some(place) = self.blocks.get(len) else { return };
        if len == 0 {
            self.layout[0].store(size_of::<T>(), Relaxed);
            self.layout[1].store(align_of::<T>(), Relaxed);
        }
        let block = Box::into_raw(dead);
        // SAFETY: it was a box's until just now, and is not used as a `T` again.
        unsafe { block.drop_in_place() };
        place.store(block.cast(), Relaxed);
        self.len.store(len + 1, Relaxed);
    }

    /// # Safety
    ///
    /// No other thread may have the desk.
    pub(super) unsafe fn free_all(&self) {
        while let Some(block) = self.pop() {
            let [size, align] = self.layout.each_ref().map(|part| part.load(Relaxed));
            // SAFETY: `keep` took it from a box of that layout.
            unsafe { dealloc(block.cast(), Layout::from_size_align_unchecked(size, align)) };
        }
    }
}
