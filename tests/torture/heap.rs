//! An allocator that poisons what is freed, and knows how much is in use.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::hint::black_box;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

#[global_allocator]
static HEAP: Poisoning = Poisoning;

/// Relaxed, to add no ordering to the code under test.
static IN_USE: AtomicUsize = AtomicUsize::new(0);

/// No `Tracked` made of these bytes passes for a live one.
const POISON: u8 = 0xDB;

pub fn bytes_in_use() -> usize {
    IN_USE.load(Relaxed)
}

thread_local!(static LARGEST: Cell<usize> = const { Cell::new(0) });

/// The size of the largest block that this thread allocates in `work`.
pub fn largest_allocation(work: impl FnOnce()) -> usize {
    LARGEST.set(0);
    work();
    LARGEST.get()
}

struct Poisoning;

// SAFETY: `System` does the allocating.
unsafe impl GlobalAlloc for Poisoning {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        IN_USE.fetch_add(layout.size(), Relaxed);
        LARGEST.set(LARGEST.get().max(layout.size()));
        // SAFETY: the caller's promises are those that `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the block is the caller's until it is freed, and came from `System`.
        unsafe {
            block.write_bytes(POISON, layout.size());
            // The compiler would otherwise remove writes to memory that is about to be freed.
            System.dealloc(black_box(block), layout);
        }
        IN_USE.fetch_sub(layout.size(), Relaxed);
    }
}
