//! An allocator whose reuse of addresses is the same in every execution, as loom requires.
//!
//! A block that holds a [`Recycled`] value is reused by the very next such allocation, which is the
//! worst case for code that compares addresses. Until then it is left as it is, so that a use after
//! free finds a dropped value and not rubbish.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, RefCell};

/// Its alignment, which nothing else here has, is what the allocator knows it by.
#[repr(align(256))]
#[derive(Debug)]
pub struct Recycled<T>(pub T);

const BLOCK: Layout = Layout::new::<Recycled<[u8; 4096]>>();

thread_local! {
    /// This model's free blocks, the last freed on top.
    static FREE: RefCell<Vec<*mut u8>> = const { RefCell::new(Vec::new()) };
    /// Where they go instead during [`without_reuse`].
    static WITHHELD: RefCell<Option<Vec<*mut u8>>> = const { RefCell::new(None) };
    static IN_USE: Cell<usize> = const { Cell::new(0) };
}

/// How many such blocks have been allocated on this real thread, and not freed.
pub fn recycled_in_use() -> usize {
    IN_USE.get()
}

/// A real allocator orders a block's freeing before its next allocation, and this one does not. So a
/// model whose code concludes something from meeting an address again must do without.
pub fn without_reuse(work: impl FnOnce()) {
    WITHHELD.set(Some(Vec::new()));
    work();
    FREE.with_borrow_mut(|free| free.extend(WITHHELD.take().unwrap()));
}

fn is_recycled(layout: Layout) -> bool {
    layout.align() == BLOCK.align() && layout.size() <= BLOCK.size()
}

struct LastFreedFirst;

#[global_allocator]
static ALLOCATOR: LastFreedFirst = LastFreedFirst;

// SAFETY: a block fits every layout that it is used for, and is on the list only while it is free.
unsafe impl GlobalAlloc for LastFreedFirst {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        if is_recycled(layout) {
            IN_USE.set(IN_USE.get() + 1);
            // SAFETY: a block's size is not zero.
            FREE.with_borrow_mut(Vec::pop).unwrap_or_else(|| unsafe { System.alloc(BLOCK) })
        } else {
            // SAFETY: the caller's promise.
            unsafe { System.alloc(layout) }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_recycled(layout) {
            IN_USE.set(IN_USE.get() - 1);
            WITHHELD.with_borrow_mut(|withheld| match withheld {
                Some(withheld) => withheld.push(block),
                None => FREE.with_borrow_mut(|free| free.push(block)),
            });
        } else {
            // SAFETY: it came from `System` with this layout.
            unsafe { System.dealloc(block, layout) }
        }
    }
}
