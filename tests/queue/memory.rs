//! Memory follows the length, and the threads that use the queue now.

#![cfg(not(miri))]

use std::sync::{Barrier, Mutex};
use std::thread;

use unlatched::{Queue, Rcu};

use crate::MANY;
use crate::counting::{Account, Usage, peak, usage};

/// The most that a block of small values takes, with its header.
const BLOCK: isize = 4096 + 512;

/// A queue, and what is allocated for it.
struct Metered {
    queue: Queue<u64>,
    account: Account,
}

impl Metered {
    fn new() -> Self {
        Self { queue: Queue::new(), account: Account::open() }
    }

    fn with(&self, work: impl FnOnce(&Queue<u64>)) {
        // A thread's id and its hazard record are not the queue's. A cell takes them without moving the
        // thread out of its blocks, as another queue would.
        drop(Rcu::new(()).read());
        self.account.charge(|| work(&self.queue));
    }

    fn pass(&self, values: u64) {
        self.with(|queue| (0..values).for_each(|n| (queue.push(n), _ = queue.pop()).0));
    }

    #[track_caller]
    fn has_at_most(&self, bound: isize) {
        let bytes = self.account.bytes();
        assert!(bytes <= bound, "{bytes} bytes, against {bound}");
    }
}

impl Drop for Metered {
    /// Its other users must have been joined by handle, which waits for their exit work.
    fn drop(&mut self) {
        drop(std::mem::take(&mut self.queue));
        assert!(thread::panicking() || self.account.bytes() == 0, "the queue leaks");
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
    let metered = Metered::new();
    metered.with(|queue| (0..8).for_each(|n| queue.push(n)));
    metered.has_at_most(512);
}

#[test]
fn a_burst_of_values_is_given_back_as_it_is_popped() {
    const BURST: isize = 200_000;
    let metered = Metered::new();
    metered.with(|queue| (0..BURST).for_each(|_| queue.push(0)));
    for left in [BURST, BURST / 2] {
        metered.has_at_most(left * 18 + 2 * BLOCK);
        metered.with(|queue| (0..BURST / 2).for_each(|_| _ = queue.pop().unwrap()));
    }
    metered.has_at_most(BLOCK);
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
    let (metered, step) = (Metered::new(), Barrier::new(2));
    metered.pass(MANY);
    metered.with(|queue| (0..MANY).for_each(|n| queue.push(n)));
    let behind_it = thread::scope(|s| {
        let frozen = s.spawn(|| {
            metered.pass(1);
            step.wait();
            step.wait();
        });
        step.wait();
        metered.with(|queue| while queue.pop().is_some() {});
        metered.pass(10 * MANY);
        let bytes = metered.account.bytes();
        step.wait();
        frozen.join().unwrap();
        bytes
    });
    assert!(behind_it <= (2 + 1) * BLOCK, "{behind_it}");
}

/// Otherwise it would keep three if it were frozen there.
#[test]
fn a_thread_lets_go_of_a_block_before_it_makes_one() {
    let metered = Metered::new();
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
fn the_blocks_of_a_burst_of_threads_are_freed_as_they_exit() {
    const THREADS: isize = 200;
    let metered = Metered::new();
    let (step, one_by_one) = (Barrier::new(THREADS as usize + 1), Mutex::new(()));
    let stay = || {
        one_by_one.lock().map(|_my_turn| metered.pass(300)).unwrap();
        (0..2).for_each(|_| _ = step.wait());
    };
    let while_idle = thread::scope(|s| {
        let threads = Vec::from_iter((0..THREADS).map(|_| s.spawn(stay)));
        step.wait();
        let bytes = metered.account.bytes();
        step.wait();
        // Joining, unlike the end of a scope, waits for a thread's exit work.
        threads.into_iter().for_each(|thread| thread.join().unwrap());
        bytes
    });
    assert!(while_idle > THREADS * BLOCK / 2, "each should have kept a block");
    metered.has_at_most(BLOCK);
}

#[test]
fn a_thread_lets_go_of_a_dropped_queues_blocks_when_it_uses_another() {
    let (mut metered, other) = (Metered::new(), Queue::new());
    metered.with(|queue| (0..MANY).for_each(|n| queue.push(n)));
    metered.with(|queue| assert_eq!(queue.pop(), Some(0)));
    // Two pushes, since one that links a block stays in none.
    let use_other = || assert_eq!((other.push(1), other.push(2), other.pop()).2, Some(1));
    let pass_on = || (0..MANY).for_each(|_| _ = metered.queue.pop());
    thread::scope(|s| s.spawn(pass_on).join().unwrap());
    let queue = std::mem::take(&mut metered.queue);
    thread::spawn(|| drop(queue)).join().unwrap();
    assert!((1..=2).contains(&metered.account.allocations()));
    use_other();
    assert_eq!(metered.account.allocations(), 0);
}

#[test]
fn threads_that_come_and_go_add_nothing_to_a_queue() {
    let metered = Metered::new();
    metered.with(|queue| queue.push(0));
    let before = metered.account.bytes();
    for _ in 0..200 {
        let look = || metered.with(|queue| assert_eq!(queue.len(), 1));
        thread::scope(|s| s.spawn(look).join().unwrap());
    }
    metered.has_at_most(before);
}
