//! The memory bounds, measured with a counting allocator.

#![cfg(all(feature = "std", not(any(miri, unlatched_loom, unlatched_shuttle))))]

#[path = "support/counting.rs"]
mod counting;

use std::sync::atomic::{AtomicIsize, Ordering::Relaxed};
use std::sync::{Barrier, Mutex, MutexGuard, PoisonError};
use std::thread;

use counting::{Usage, usage};
use crossbeam_utils::CachePadded;
use unlatched::{Buffer, Counter, Rcu, ShardedCounter, Stack};

const WORD: isize = size_of::<usize>() as isize;
const LINE: isize = size_of::<CachePadded<u8>>() as isize;

/// Tests take turns, since which id a thread gets, and so which per-thread entries it finds, depends on
/// who is alive. The thread also takes its id and its hazard record here, so no measurement includes those.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    Rcu::new(0).update(|n| n + 1);
    turn
}

/// Tables double, and the other tests' threads may not have exited yet.
const fn table_for(threads: isize) -> isize {
    2 * (threads + 8)
}

#[test]
fn a_cell_is_eight_words_and_one_allocation_a_version() {
    let _turn = alone();
    assert!(size_of::<Rcu<[u8; 100]>>() <= 64);
    let (first, cell) = usage(|| Rcu::new([0_u64; 10]));
    assert!(first.calls == 1 && first.bytes <= 80 + 4 * WORD, "{first:?}");
    assert_eq!(usage(|| cell.store([1; 10])).0, Usage { calls: 1, bytes: 0 });

    let stall = || {
        let _stalled = cell.read();
        usage(|| (0..1000).for_each(|n| cell.store([n; 10]))).0
    };
    stall();
    assert_eq!(stall(), Usage { calls: 1000, bytes: first.bytes });
    assert_eq!(usage(|| drop(cell)).0.bytes, -first.bytes);
}

#[test]
fn a_buffer_is_eight_bytes_and_a_value_a_slot() {
    let _turn = alone();
    let (made, buffer) = usage(|| Buffer::<[u8; 24]>::new(1000));
    assert_eq!(made.bytes, 1000 * (8 + 24) + 512 / 24 * 24);
    let (used, _) = usage(|| buffer.push([0; 24]));
    assert!(used.bytes <= table_for(1) * (LINE + 24), "{used:?}");
    assert_eq!(usage(|| drop(buffer)).0.bytes, -made.bytes - used.bytes);
}

#[test]
fn a_stack_keeps_its_peak_until_it_is_shrunk() {
    const NODE: isize = 2 * WORD;
    let _turn = alone();
    let (made, mut stack) = usage(Stack::<usize>::new);
    assert_eq!(made, Usage::default());
    let (peak, ()) = usage(|| {
        for _ in 0..3 {
            stack.extend(0..100_000);
            assert_eq!(stack.take_all().count(), 100_000);
        }
    });
    assert!(peak.bytes <= 110_000 * NODE, "{peak:?}");
    assert_eq!(usage(|| stack.shrink_to_fit()).0.bytes, -peak.bytes);
}

#[test]
fn a_stack_reuses_nodes_that_another_thread_popped() {
    let _turn = alone();
    // The values, and a full cache for each thread id that a popping thread may get.
    let stack = Stack::with_capacity(101 + 64 * table_for(1) as usize);
    stack.push(0);
    for _ in 0..100 {
        assert_eq!(usage(|| (&stack).extend(0..100)).0.calls, 0);
        thread::scope(|s| s.spawn(|| stack.take_all().count()).join().unwrap());
    }
}

struct Everything {
    cell: Rcu<u64>,
    buffer: Buffer<u64>,
    stack: Stack<u64>,
    counter: Counter,
    sharded: ShardedCounter,
}

impl Everything {
    /// A padded line in each of three structures, a buffer cell, a batch of stack nodes with its header,
    /// and a hazard record.
    const PER_THREAD: isize = 3 * LINE + (8 + 2 * WORD) + (32 * 16 + 4 * WORD) + 64 * WORD;

    fn new() -> Self {
        let (cell, buffer, stack) = (Rcu::new(0), Buffer::new(4), Stack::new());
        Self { cell, buffer, stack, counter: Counter::new(0), sharded: ShardedCounter::new() }
    }

    fn use_without_writing_the_cell(&self) {
        self.stack.push(*self.cell.read() + *self.cell.snapshot());
        self.buffer.force_push(self.stack.pop().unwrap());
        self.buffer.pop();
        self.sharded.add(1);
        self.counter.add(1);
    }

    /// Starts `threads` that use everything and are all alive at once. Returns the bytes they kept.
    fn visit(&self, threads: usize) -> isize {
        let (kept, all_alive) = (AtomicIsize::new(0), Barrier::new(threads));
        let visitor = || {
            let (used, ()) = usage(|| {
                self.use_without_writing_the_cell();
                self.cell.store(1);
            });
            kept.fetch_add(used.bytes, Relaxed);
            all_alive.wait();
        };
        thread::scope(|s| {
            let spawn = || thread::Builder::new().stack_size(128 << 10).spawn_scoped(s, visitor);
            let threads: Vec<_> = (0..threads).map(|_| spawn().unwrap()).collect();
            // Joining by handle waits for the thread-local destructors too.
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        });
        kept.into_inner()
    }
}

#[test]
fn the_steady_state_does_not_allocate() {
    let _turn = alone();
    let all = Everything::new();
    all.use_without_writing_the_cell();
    let (used, ()) = usage(|| (0..100_000).for_each(|_| all.use_without_writing_the_cell()));
    assert_eq!(used, Usage::default());
}

#[test]
fn ten_thousand_short_threads_cost_as_much_as_a_few() {
    let _turn = alone();
    let all = Everything::new();
    let kept: isize = (0..10_000).map(|_| all.visit(1)).sum();
    assert_eq!(all.sharded.sum(), 10_000);
    assert!(kept <= table_for(1) * Everything::PER_THREAD, "{kept} bytes");
}

#[test]
fn a_thousand_live_threads_cost_a_fixed_amount_each() {
    let _turn = alone();
    let all = Everything::new();
    let kept = all.visit(1000);
    assert_eq!(all.sharded.sum(), 1000);
    assert!(kept <= 1100 * Everything::PER_THREAD, "{kept} bytes");
}
