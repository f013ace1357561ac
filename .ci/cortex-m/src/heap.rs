//! An allocator that never frees, and that can be closed to show that nothing more is allocated.

use core::alloc::{GlobalAlloc, Layout};
use core::cell::UnsafeCell;
use core::ptr;

use portable_atomic::{AtomicUsize, Ordering::Relaxed};

const SIZE: usize = 8192;

struct Heap {
    bytes: UnsafeCell<[u8; SIZE]>,
    /// Relaxed: no byte is handed out twice.
    used: AtomicUsize,
}

// SAFETY: each byte is given to one caller.
unsafe impl Sync for Heap {}

#[global_allocator]
static HEAP: Heap = Heap { bytes: UnsafeCell::new([0; SIZE]), used: AtomicUsize::new(0) };

// SAFETY: a block is aligned, inside `bytes`, and inside a range that only this call claimed.
unsafe impl GlobalAlloc for Heap {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let room = layout.size() + layout.align() - 1;
        let claim = |used| (room <= SIZE - used).then(|| used + room);
        self.used.fetch_update(Relaxed, Relaxed, claim).map_or(ptr::null_mut(), |offset| {
            let start = self.bytes.get().cast::<u8>().wrapping_add(offset);
            start.map_addr(|address| address.next_multiple_of(layout.align()))
        })
    }

    unsafe fn dealloc(&self, _: *mut u8, _: Layout) {}
}

/// Makes every later allocation fail, which panics.
pub fn close() {
    HEAP.used.store(SIZE, Relaxed);
}
