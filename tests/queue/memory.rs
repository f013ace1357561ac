//! Memory follows the length, and the threads that use the queue now.

#![cfg(not(miri))]

use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Barrier, Mutex, MutexGuard, PoisonError};
use std::thread;

use unlatched::Queue;

use crate::MANY;
use crate::counting::{Usage, peak, usage};

/// The most that a block of small values takes, with its header.
const BLOCK: isize = 4096 + 512;
/// The most that a queue keeps for a thread, besides blocks.
const SEAT: isize = 512;

/// Tests take turns, so that few threads are alive besides a test's own. The thread also takes its
/// identity here, so that no measurement includes that.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    Queue::new().push(());
    turn
}

/// A queue, and the bytes that all threads have allocated and not freed in using it.
#[derive(Default)]
struct Metered {
    queue: Queue<u64>,
    bytes: AtomicIsize,
}

impl Metered {
    fn with(&self, work: impl FnOnce(&Queue<u64>)) {
        // A thread's identity is not the queue's, and is never freed.
        Queue::new().push(());
        self.bytes.fetch_add(usage(|| work(&self.queue)).0.bytes, Relaxed);
    }

    fn pass(&self, values: u64) {
        self.with(|queue| (0..values).for_each(|n| (queue.push(n), _ = queue.pop()).0));
    }

    #[track_caller]
    fn has_at_most(&self, bound: isize) {
        let bytes = self.bytes.load(Relaxed);
        assert!(bytes <= bound, "{bytes} bytes, against {bound}");
    }
}

impl Drop for Metered {
    fn drop(&mut self) {
        let freed = -usage(|| drop(std::mem::take(&mut self.queue))).0.bytes;
        assert!(thread::panicking() || freed == *self.bytes.get_mut(), "the queue leaks");
    }
}

#[test]
fn an_unused_queue_allocates_nothing() {
    let look = || {
        let mut queue = Queue::<u64>::new();
        (queue.pop(), queue.pop_mut(), queue.len(), queue.is_empty())
    };
    assert_eq!(usage(look), (Usage::default(), (None, None, 0, true)));
    assert!(size_of::<Queue<[u8; 1000]>>() <= 20 * size_of::<usize>());
}

#[test]
fn a_small_queue_is_small() {
    let (_turn, metered) = (alone(), Metered::default());
    metered.with(|queue| (0..8).for_each(|n| queue.push(n)));
    metered.has_at_most(512);
}

#[test]
fn a_burst_of_values_is_given_back_as_it_is_popped() {
    const BURST: isize = 200_000;
    let (_turn, metered) = (alone(), Metered::default());
    metered.with(|queue| (0..BURST).for_each(|_| queue.push(0)));
    for left in [BURST, BURST / 2] {
        metered.has_at_most(left * 18 + 2 * BLOCK);
        metered.with(|queue| (0..BURST / 2).for_each(|_| _ = queue.pop().unwrap()));
    }
    metered.has_at_most(BLOCK + SEAT);
}

#[test]
fn blocks_of_large_values_are_short() {
    fn largest_block<const SIZE: usize>() -> isize {
        let mut queue = Queue::new();
        (0..100).map(|_| usage(|| queue.push_mut([0_u8; SIZE])).0.bytes).max().unwrap()
    }
    assert!(largest_block::<5000>() <= (64 << 10) + 512);
    assert!(largest_block::<100_000>() <= 100_000 + 512);
}

#[test]
fn a_frozen_thread_keeps_two_blocks() {
    let (_turn, metered, step) = (alone(), Metered::default(), Barrier::new(2));
    metered.pass(MANY);
    metered.with(|queue| (0..MANY).for_each(|n| queue.push(n)));
    let behind_it = thread::scope(|s| {
        s.spawn(|| {
            metered.pass(1);
            step.wait();
            step.wait();
        });
        step.wait();
        metered.with(|queue| while queue.pop().is_some() {});
        metered.pass(10 * MANY);
        let bytes = metered.bytes.load(Relaxed);
        step.wait();
        bytes
    });
    assert!(behind_it <= (2 + 1) * BLOCK + 2 * SEAT, "{behind_it}");
}

/// Otherwise it would keep three if it were frozen there.
#[test]
fn a_thread_lets_go_of_a_block_before_it_makes_one() {
    let (_turn, metered) = (alone(), Metered::default());
    metered.pass(MANY);
    metered.with(|queue| (0..MANY).for_each(|n| queue.push(n)));
    metered.with(|queue| assert_eq!(queue.pop(), Some(0)));
    // Only this thread is then left in the block that it last popped from.
    let move_on = || metered.with(|queue| assert!((0..MANY / 2).all(|_| queue.pop().is_some())));
    thread::scope(|s| s.spawn(move_on).join().unwrap());
    metered.with(|queue| {
        assert_eq!(peak(|| while usage(|| queue.push(0)).0.calls == 0 {}), 0);
    });
}

#[test]
fn the_blocks_of_a_burst_of_threads_are_freed_once_they_have_gone() {
    const THREADS: isize = 200;
    let (_turn, metered) = (alone(), Metered::default());
    let (all_here, one_by_one) = (Barrier::new(THREADS as usize), Mutex::new(()));
    let stay = || {
        one_by_one.lock().map(|_my_turn| metered.pass(300)).unwrap();
        all_here.wait();
    };
    // Joining, unlike the end of a scope, waits for a thread's exit work.
    thread::scope(|s| {
        let threads = Vec::from_iter((0..THREADS).map(|_| s.spawn(stay)));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    assert!(metered.bytes.load(Relaxed) > THREADS * BLOCK / 2, "each should have kept a block");
    metered.pass(MANY);
    metered.has_at_most(3 * BLOCK + THREADS * SEAT);
}

/// The other tests' threads may take the identities that these leave, and then these get new ones.
#[test]
fn threads_that_come_and_go_leave_nothing_though_no_block_is_retired() {
    const THREADS: isize = 2000;
    let (_turn, metered) = (alone(), Metered::default());
    metered.with(|queue| queue.push(0));
    for _ in 0..THREADS {
        let look = || metered.with(|queue| assert_eq!(queue.len(), 1));
        thread::scope(|s| s.spawn(look).join().unwrap());
    }
    metered.has_at_most(THREADS / 16 * SEAT);
}
