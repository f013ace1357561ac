//! An allocator that counts what each thread uses. A suite that includes this file runs on it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

/// Allocations made, and bytes allocated less bytes freed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub calls: usize,
    pub bytes: isize,
}

thread_local!(static USAGE: Cell<Usage> = const { Cell::new(Usage { calls: 0, bytes: 0 }) });
thread_local!(static PEAK: Cell<isize> = const { Cell::new(0) });

struct Counting;

// SAFETY: it passes every request on to `System`, and its bookkeeping does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Usage { calls, bytes } = USAGE.get();
        USAGE.set(Usage { calls: calls + 1, bytes: bytes + layout.size() as isize });
        PEAK.set(PEAK.get().max(USAGE.get().bytes));
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, ptr: *mut u8, layout: Layout) {
        let usage = USAGE.get();
        USAGE.set(Usage { bytes: usage.bytes - layout.size() as isize, ..usage });
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(ptr, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// What this thread uses in `work`.
pub fn usage<R>(work: impl FnOnce() -> R) -> (Usage, R) {
    let before = USAGE.get();
    let result = work();
    let after = USAGE.get();
    (Usage { calls: after.calls - before.calls, bytes: after.bytes - before.bytes }, result)
}

/// The most bytes that this thread has at any moment of `work`, beyond those it began with.
#[allow(dead_code, reason = "not every suite that includes this file calls it")]
pub fn peak(work: impl FnOnce()) -> isize {
    let before = USAGE.get().bytes;
    PEAK.set(before);
    work();
    PEAK.get() - before
}
