//! An allocator whose reuse of addresses is the same in every execution, as loom requires.
//!
//! A block that holds a [`Recycled`] value is reused by the very next such allocation, which is the
//! worst case for code that compares addresses. Until then it is left as it is, so that a use after
//! free finds a dropped value and not rubbish.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::RefCell;

/// Its alignment, which nothing else here has, is what the allocator knows it by.
#[repr(align(256))]
#[derive(Debug)]
pub struct Recycled<T>(pub T);

const BLOCK: Layout = Layout::new::<Recycled<[u8; 1024]>>();

thread_local! {
    /// This model's free blocks, the last freed on top.
    static FREE: RefCell<Vec<*mut u8>> = const { RefCell::new(Vec::new()) };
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
            // SAFETY: a block's size is not zero.
            FREE.with_borrow_mut(Vec::pop).unwrap_or_else(|| unsafe { System.alloc(BLOCK) })
        } else {
            // SAFETY: the caller's promise.
            unsafe { System.alloc(layout) }
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        if is_recycled(layout) {
            FREE.with_borrow_mut(|free| free.push(block));
        } else {
            // SAFETY: it came from `System` with this layout.
            unsafe { System.dealloc(block, layout) }
        }
    }
}
