//! The system allocator, able to count a thread's bytes and to say when a thread is inside it.
//!
//! Until an experiment calls `watch`, it adds one load and one branch to each call.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize, compiler_fence};

/// How many `watch` calls are under way. Relaxed: it matters only to the calling thread.
static WATCHERS: AtomicUsize = AtomicUsize::new(0);

thread_local! {
    static NET_BYTES: Cell<isize> = const { Cell::new(0) };
    /// Atomic because this thread's signal handler reads it.
    static INSIDE: AtomicBool = const { AtomicBool::new(false) };
}

pub struct Watched;

#[inline(always)]
fn note<R>(change: isize, call: impl FnOnce() -> R) -> R {
    if WATCHERS.load(Relaxed) == 0 {
        return call();
    }
    NET_BYTES.set(NET_BYTES.get().wrapping_add(change));
    // The fences keep the call between the two stores, as a signal handler sees them.
    INSIDE.with(|inside| inside.store(true, Relaxed));
    compiler_fence(SeqCst);
    let result = call();
    compiler_fence(SeqCst);
    INSIDE.with(|inside| inside.store(false, Relaxed));
    result
}

// SAFETY: every call goes to `System` unchanged, and `note` neither allocates nor unwinds.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the same.
        note(layout.size() as isize, || unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's contract is the same.
        note(layout.size() as isize, || unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's contract is the same.
        note(-(layout.size() as isize), || unsafe { System.dealloc(block, layout) });
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let change = size as isize - layout.size() as isize;
        // SAFETY: the caller's contract is the same.
        note(change, || unsafe { System.realloc(block, layout, size) })
    }
}

/// Runs `f`, and returns the bytes that this thread allocated in it and did not free.
pub fn watch<R>(f: impl FnOnce() -> R) -> (R, isize) {
    WATCHERS.fetch_add(1, Relaxed);
    let before = NET_BYTES.get();
    let result = f();
    let bytes = NET_BYTES.get().wrapping_sub(before);
    WATCHERS.fetch_sub(1, Relaxed);
    (result, bytes)
}

/// Whether this thread, within `watch`, is in the allocator. Safe in a signal handler.
#[cfg(target_os = "linux")]
pub fn is_inside() -> bool {
    INSIDE.with(|inside| inside.load(Relaxed))
}
