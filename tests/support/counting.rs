//! An allocator that counts what each thread uses, and what is left of some work's allocations. A suite
//! that includes this file runs on it.

#![allow(dead_code, reason = "each suite uses its own part")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicIsize, AtomicUsize};

/// Allocations made, and bytes allocated less bytes freed.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Usage {
    pub calls: usize,
    pub bytes: isize,
}

thread_local!(static USAGE: Cell<Usage> = const { Cell::new(Usage { calls: 0, bytes: 0 }) });
thread_local!(static PEAK: Cell<isize> = const { Cell::new(0) });

thread_local!(static CHARGED: Cell<Option<Account>> = const { Cell::new(None) });

/// What is still allocated of all that was charged to it, whichever threads free the rest, and even if
/// they do so as they exit. Relaxed: a test reads it after joining or meeting those threads.
#[derive(Clone, Copy)]
pub struct Account(&'static Balance);

struct Balance {
    allocations: AtomicIsize,
    bytes: AtomicIsize,
}

impl Account {
    pub fn open() -> Self {
        static ALL: [Balance; 256] =
            [const { Balance { allocations: AtomicIsize::new(0), bytes: AtomicIsize::new(0) } }; _];
        static OPENED: AtomicUsize = AtomicUsize::new(0);
        Self(&ALL[OPENED.fetch_add(1, Relaxed)])
    }

    /// Charges it for what this thread allocates in `work`.
    pub fn charge<R>(self, work: impl FnOnce() -> R) -> R {
        let before = CHARGED.replace(Some(self));
        let result = work();
        CHARGED.set(before);
        result
    }

    pub fn allocations(self) -> isize {
        self.0.allocations.load(Relaxed)
    }

    pub fn bytes(self) -> isize {
        self.0.bytes.load(Relaxed)
    }

    fn add(self, allocations: isize, layout: Layout) {
        self.0.allocations.fetch_add(allocations, Relaxed);
        self.0.bytes.fetch_add(allocations * layout.size() as isize, Relaxed);
    }
}

/// `layout` with room for an account after it, and the offset of that.
fn with_account(layout: Layout) -> Option<(Layout, usize)> {
    layout.extend(Layout::new::<Option<Account>>()).ok()
}

struct Counting;

// SAFETY: each block is the start of a larger one from `System`, and the bookkeeping does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let Usage { calls, bytes } = USAGE.get();
        USAGE.set(Usage { calls: calls + 1, bytes: bytes + layout.size() as isize });
        PEAK.set(PEAK.get().max(USAGE.get().bytes));
        // SAFETY: the size is not zero, and the block has room for an account at `offset`.
        unsafe {
            if cfg!(miri) {
                return System.alloc(layout);
            }
            let Some((whole, offset)) = with_account(layout) else { return std::ptr::null_mut() };
            let block = System.alloc(whole);
            if !block.is_null() {
                let account = CHARGED.get().inspect(|account| account.add(1, layout));
                block.add(offset).cast::<Option<Account>>().write(account);
            }
            block
        }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        let usage = USAGE.get();
        USAGE.set(Usage { bytes: usage.bytes - layout.size() as isize, ..usage });
        // SAFETY: `alloc` made the block for this layout, so it has an account at `offset`.
        unsafe {
            // Miri lets a box's pointer reach only the box, so there are no accounts there.
            if cfg!(miri) {
                return System.dealloc(block, layout);
            }
            let (whole, offset) = with_account(layout).unwrap_unchecked();
            let account = block.add(offset).cast::<Option<Account>>().read();
            account.inspect(|account| account.add(-1, layout));
            System.dealloc(block, whole);
        }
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
pub fn peak(work: impl FnOnce()) -> isize {
    let before = USAGE.get().bytes;
    PEAK.set(before);
    work();
    PEAK.get() - before
}
