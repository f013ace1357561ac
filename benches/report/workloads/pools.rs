//! Workloads for stacks and buffers. What comes out must add up to what went in.

use crate::contenders::pools::{CAPACITY, Item, Pool};
use crate::harness::bencher::Bencher;
use crate::harness::entry::{Entry, Totals, expect};
use crossbeam_utils::{Backoff, CachePadded};
use std::hint::spin_loop;
use std::sync::Barrier;
use std::thread;

/// One thread's checksum: the sum of what it put in, less what it took out.
#[derive(Default)]
pub struct Checksum {
    balance: u64,
    faults: u64,
}

impl Checksum {
    #[inline(always)]
    pub fn sent(&mut self, number: u64) {
        self.balance = self.balance.wrapping_add(number);
    }

    #[inline(always)]
    pub fn received(&mut self, number: u64) {
        self.balance = self.balance.wrapping_sub(number);
    }

    #[inline(always)]
    pub fn require(&mut self, is_right: bool) {
        self.faults += u64::from(!is_right);
    }

    #[inline(always)]
    fn put<P: Pool>(&mut self, pool: &P, number: u64) -> bool {
        let had_room = pool.put(Item::pack(number)).is_ok();
        if had_room {
            self.sent(number);
        }
        had_room
    }

    #[inline(always)]
    fn take<P: Pool>(&mut self, pool: &P) -> Option<u64> {
        let number = pool.take()?.unpack();
        self.received(number);
        Some(number)
    }

    pub fn close(self, operations: u64) -> Totals {
        Totals { operations, checksum: self.balance, faults: self.faults, retries: 0 }
    }
}

pub fn check_balance(total: &Totals) -> Result<(), String> {
    expect("the sum sent less the sum received", total.checksum, 0)
}

/// Takes out what the round left behind.
fn drain<P: Pool>(pools: &[&P], total: &mut Totals) -> Result<(), String> {
    let mut checksum = Checksum { balance: total.checksum, faults: 0 };
    for pool in pools {
        while checksum.take(*pool).is_some() {}
    }
    total.checksum = checksum.balance;
    check_balance(total)
}

/// A number is its sender's index above a serial number of this many bits.
const SERIAL_BITS: u32 = 40;

pub fn first_number(thread: usize) -> u64 {
    (thread as u64) << SERIAL_BITS | 1
}

/// The last number that a consumer has had from each producer.
pub struct Arrivals(Vec<CachePadded<u64>>);

impl Arrivals {
    pub fn new(producers: usize) -> Self {
        Self(vec![CachePadded::new(0); producers])
    }

    #[inline(always)]
    pub fn is_in_order(&mut self, number: u64) -> bool {
        let last = self.0.get_mut((number >> SERIAL_BITS) as usize);
        last.is_some_and(|last| std::mem::replace(&mut **last, number) < number)
    }
}

/// An operation is a push and then a pop, so the pool is never full and the pop never fails.
pub fn pairs<P: Pool>(threads: usize) -> Entry {
    let work = |pool: &P, bencher: &mut Bencher| {
        let (mut checksum, mut number) = (Checksum::default(), first_number(bencher.thread));
        let operations = bencher.repeat(|| {
            number += 1;
            if !checksum.put(pool, number) || checksum.take(pool).is_none() {
                checksum.require(false);
            }
        });
        checksum.close(operations)
    };
    Entry::new(P::NAME, P::bounded(CAPACITY.max(threads)), work, |_, total| check_balance(total))
}

/// What a thread does on finding the pool full or empty.
#[derive(Clone, Copy)]
pub enum Wait {
    /// Tries again at once.
    Spin,
    /// Polling, where threads share a CPU.
    Yield,
    /// Spins for longer each time, and then yields.
    BackOff,
}

/// Threads that age a pool, and how many times they take it round between them.
const AGING_THREADS: usize = 8;
const CYCLES: usize = 100;

/// Has several threads push and pop in runs of random length, which leaves the pool empty.
fn age<P: Pool>(pool: &P) {
    const LONGEST: usize = CAPACITY / AGING_THREADS;
    let start = Barrier::new(AGING_THREADS);
    let churn = || {
        start.wait();
        for _ in 0..2 * CYCLES {
            let run = fastrand::usize(1..LONGEST);
            let pushed = (0..run).filter(|_| pool.put(Item::pack(0)).is_ok()).count();
            thread::yield_now();
            (0..pushed).for_each(|_| drop(pool.take()));
        }
    };
    thread::scope(|scope| (0..AGING_THREADS).for_each(|_| drop(scope.spawn(churn))));
}

/// A `stream` through a pool that other threads have used before.
pub fn aged_stream<P: Pool>(wait: Wait) -> Entry {
    let pool = P::bounded(CAPACITY);
    age(&pool);
    stream_through(pool, wait)
}

/// Half the threads push and half pop, and all wait in the same way when it is full or empty.
/// An operation is one value received, and each producer's values must arrive in order.
pub fn stream<P: Pool>(wait: Wait) -> Entry {
    stream_through(P::bounded(CAPACITY), wait)
}

fn stream_through<P: Pool>(pool: P, wait: Wait) -> Entry {
    let work = move |pool: &P, bencher: &mut Bencher| {
        let producers = bencher.threads() / 2;
        let (mut checksum, backoff) = (Checksum::default(), Backoff::new());
        let settle = |succeeded: bool| {
            match wait {
                _ if succeeded => backoff.reset(),
                Wait::Spin => spin_loop(),
                Wait::Yield => thread::yield_now(),
                Wait::BackOff => backoff.snooze(),
            }
            succeeded
        };
        if bencher.thread < producers {
            let (mut number, mut refused) = (first_number(bencher.thread), None);
            bencher.attempt(|| {
                let outcome = pool.put(refused.take().unwrap_or_else(|| Item::pack(number)));
                let had_room = outcome.is_ok();
                if had_room {
                    checksum.sent(number);
                    number += 1;
                } else if std::mem::needs_drop::<P::Item>() {
                    // Making a new box for each try would be a back-off of its own.
                    refused = outcome.err();
                }
                settle(had_room)
            });
            bencher.counted = None;
            return checksum.close(0);
        }
        let mut arrivals = Arrivals::new(producers);
        let operations = bencher.attempt(|| {
            let number = checksum.take(pool);
            settle(number.inspect(|&n| checksum.require(arrivals.is_in_order(n))).is_some())
        });
        checksum.close(operations)
    };
    Entry::new(P::NAME, pool, work, |pool, total| drain(&[pool], total))
}

/// Two threads poll for a number, and each answers with the next through a second pool.
pub fn round_trip<P: Pool>() -> Entry {
    let work = |pools: &[CachePadded<P>; 2], bencher: &mut Bencher| {
        let (inbox, outbox) = (&*pools[bencher.thread], &*pools[1 - bencher.thread]);
        let (mut checksum, mut expected) =
            (Checksum::default(), 1 + u64::from(bencher.thread == 0));
        if bencher.thread == 0 {
            checksum.put(outbox, 1);
        }
        let operations = bencher.attempt(|| {
            let Some(number) = checksum.take(inbox) else {
                spin_loop();
                return false;
            };
            let had_room = checksum.put(outbox, number + 1);
            checksum.require(had_room && number == expected);
            expected += 2;
            true
        });
        checksum.close(operations)
    };
    let pools = [(); 2].map(|()| CachePadded::new(P::bounded(CAPACITY)));
    Entry::new(P::NAME, pools, work, |[a, b], total| drain::<P>(&[a, b], total))
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Order {
    OldestFirst,
    NewestFirst,
}

/// One thread pushes `depth` values, pops them all in the right order, and starts again.
/// An operation is one push or one pop.
pub fn fill_and_empty<P: Pool>(depth: usize, order: Order) -> Entry {
    let top = depth as u64;
    let work = move |pool: &P, bencher: &mut Bencher| {
        let (mut checksum, mut step) = (Checksum::default(), 0);
        let operations = bencher.repeat(|| {
            step += 1;
            let is_right = if step <= top {
                checksum.put(pool, step)
            } else {
                let due = if order == Order::OldestFirst { step - top } else { 2 * top + 1 - step };
                checksum.take(pool) == Some(due)
            };
            checksum.require(is_right);
            if step == 2 * top {
                step = 0;
            }
        });
        checksum.close(operations)
    };
    Entry::new(P::NAME, P::bounded(depth), work, |pool, total| drain(&[pool], total))
}
