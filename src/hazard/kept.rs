//! Plain memory that stays protected between calls: a map's leaf, or a queue's block.
//!
//! A thread has three slots for these, whatever structures it uses. So a call that stays in the same
//! leaf or block needs no fence for it, and an idle thread keeps three allocations in all. Each level of
//! calls from within `Eq` or a destructor has a record of its own, with three more.
//!
//! Such a slot outlives its structure, and the next call that moves it may be on any other. So:
//!
//! - It is trusted only if it names the caller's domain. A domain's id is never reused, so a structure
//!   that is being dropped can free what it has linked without a scan.
//! - Whatever frees such memory while its structure lives on must pay, even with exclusive access.
//! - The memory has no destructor and says how to free itself, so a reference can be dropped by code
//!   that knows neither its type nor its domain. `synchronize` ignores it.

use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::ptr::NonNull;

use super::slot::Counted;
use crate::sys::Ordering::{AcqRel, Relaxed};
use crate::sys::{AtomicUsize, MODEL};

/// Which of a thread's three slots.
#[derive(Clone, Copy)]
pub(crate) enum Kept {
    /// The leaf that it last searched.
    Leaf,
    /// The block that it last popped from.
    Head,
    /// The block that it last pushed to.
    Tail,
}

/// The beginning of a leaf or a block.
pub(crate) struct Allocation {
    /// One for the structure, and one for each slot that has been paid.
    references: AtomicUsize,
    layout: Layout,
    /// A model's atomics have destructors, by which it finds a use after free.
    drop_atomics: [unsafe fn(NonNull<Self>); MODEL as usize],
}

impl Allocation {
    /// Memory that begins with this header, with one reference. The rest is not initialized.
    ///
    /// # Safety
    ///
    /// `layout` must have room for the header, and be aligned for it. By the time that the last
    /// reference is dropped, it must be sound to call `drop_atomics`, as a model then does.
    pub(crate) unsafe fn new(
        layout: Layout,
        drop_atomics: unsafe fn(NonNull<Self>),
    ) -> NonNull<Self> {
        // SAFETY: the header makes the size non-zero, and there is room for it.
        unsafe {
            let this = NonNull::new(alloc(layout)).unwrap_or_else(|| handle_alloc_error(layout));
            let header = Self { references: 1.into(), layout, drop_atomics: [drop_atomics; _] };
            this.cast().write(header);
            this.cast()
        }
    }

    /// In bytes, with the header.
    #[inline]
    pub(crate) fn size(&self) -> usize {
        self.layout.size()
    }
}

// SAFETY: it is aligned for a word, and the last reference frees it after all the others.
unsafe impl Counted for Allocation {
    #[inline]
    unsafe fn add_reference(object: NonNull<()>) {
        // SAFETY: the caller keeps it alive. Relaxed: what keeps it is given up later, with Release.
        unsafe { &(*object.cast::<Self>().as_ptr()).references }.fetch_add(1, Relaxed);
    }

    #[cold]
    unsafe fn drop_reference(object: NonNull<()>) {
        let this = object.cast::<Self>();
        // SAFETY: the caller's reference keeps it until the subtraction, and only the count is borrowed
        // for that. If the reference was the last, the memory is ours, and `new` gave it this layout.
        unsafe {
            // AcqRel: every other holder's use happens before the last one frees it.
            if (*this.as_ptr()).references.fetch_sub(1, AcqRel) == 1 {
                let Self { layout, drop_atomics, .. } = *this.as_ptr();
                drop_atomics.iter().for_each(|drop_atomics| drop_atomics(this));
                this.drop_in_place();
                dealloc(this.as_ptr().cast(), layout);
            }
        }
    }
}
