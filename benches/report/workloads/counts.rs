//! Workloads that add one to something. The final count must equal the number of operations.

use super::cells::{Pair, sealed};
use crate::contenders::cells::Updatable;
use crate::contenders::counters::Count;
use crate::contenders::seated::Seated;
use crate::harness::bencher::Bencher;
use crate::harness::entry::{Entry, Totals, expect};
use crossbeam_utils::CachePadded;
use std::hint::black_box;
use std::sync::Mutex;

pub fn counted(operations: u64) -> Totals {
    Totals { operations, ..Totals::default() }
}

pub fn adds<C: Count>() -> Entry {
    Entry::new(
        C::NAME,
        C::zero(),
        |counter, bencher| counted(bencher.repeat(|| counter.increment())),
        |counter, total| expect("the count", counter.total(), total.operations),
    )
}

/// Each thread holds its own seat for the whole round.
pub fn seated_adds<R: Seated>() -> Entry {
    Entry::new(
        R::NAME,
        Vec::from_iter(R::seats().into_iter().map(Mutex::new)),
        |seats, bencher| {
            let seat = &mut *seats[bencher.thread].lock().unwrap();
            counted(bencher.repeat(|| *seat.lock() += 1))
        },
        |seats, total| expect("the count", *seats[0].lock().unwrap().lock(), total.operations),
    )
}

/// A value that holds a count.
pub trait Number: PartialEq + Sized {
    fn of(count: u64) -> Self;

    fn count(&self) -> u64;

    fn next(&self) -> Self;
}

impl Number for u64 {
    fn of(count: u64) -> Self {
        count
    }

    #[inline(always)]
    fn count(&self) -> u64 {
        *self
    }

    #[inline(always)]
    fn next(&self) -> Self {
        self + 1
    }
}

impl Number for Pair {
    fn of(count: u64) -> Self {
        sealed(count)
    }

    #[inline(always)]
    fn count(&self) -> u64 {
        self[0]
    }

    #[inline(always)]
    fn next(&self) -> Self {
        [self[0] + 1, self[1].wrapping_sub(1)]
    }
}

/// Calls `update` with a count of closure calls, for it to add to.
fn updating<C: Updatable<Value: Number>>(
    update: impl Fn(&C, &mut u64) + Copy + Send + Sync + 'static,
) -> Entry {
    let work = move |cell: &C, bencher: &mut Bencher| {
        let mut calls = 0;
        let operations = bencher.repeat(|| update(cell, &mut calls));
        Totals { retries: calls - operations, ..counted(operations) }
    };
    let check = |cell: &C, total: &mut Totals| {
        let is_right = cell.view(|value| *value == C::Value::of(total.operations));
        is_right.then_some(()).ok_or_else(|| "an update was lost or torn".into())
    };
    Entry::new(C::NAME, C::holding(C::Value::of(0)), work, check)
}

pub fn increments<C: Updatable<Value: Number>>() -> Entry {
    updating(|cell: &C, calls| {
        cell.modify(|old| {
            *calls += 1;
            old.next()
        });
    })
}

/// Work that cannot be shortened or overlapped with itself: a step is a multiply, a shift and an xor.
#[inline(always)]
fn compute(seed: u64, steps: u32) {
    if steps > 0 {
        black_box(
            (0..steps).fold(seed, |x, _| (x ^ (x >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9)),
        );
    }
}

/// Increments with `inside` steps of work in the update and `between` steps after it.
pub fn spaced<C: Updatable<Value: Number>>(inside: u32, between: u32) -> Entry {
    updating(move |cell: &C, calls| {
        cell.modify(|old| {
            *calls += 1;
            compute(old.count(), inside);
            old.next()
        });
        compute(*calls, between);
    })
}

/// Counters in one array.
pub const ELEMENTS: usize = 1024;

/// Which elements the threads walk over.
#[derive(Clone, Copy)]
pub enum Walk {
    OwnArray,
    SameArray,
    /// Thread 0 has the even elements and thread 1 the odd ones.
    Alternate,
}

pub fn packed<C: Count>(walk: Walk) -> Entry {
    array::<C, C>(walk, |counter| counter, |counter| counter)
}

pub fn padded<C: Count>(walk: Walk) -> Entry {
    array::<C, CachePadded<C>>(walk, CachePadded::new, |padded| padded)
}

fn array<C: Count, E: Send + Sync + 'static>(
    walk: Walk,
    wrap: fn(C) -> E,
    open: impl Fn(&E) -> &C + Copy + Send + Sync + 'static,
) -> Entry {
    let new = || Box::new(CachePadded::new([(); ELEMENTS].map(|()| wrap(C::zero()))));
    let work = move |arrays: &[Box<CachePadded<[E; ELEMENTS]>>; 2], bencher: &mut Bencher| {
        let (array, mut index, step) = match walk {
            Walk::OwnArray => (&arrays[bencher.thread], 0, 1),
            Walk::SameArray => (&arrays[0], 0, 1),
            Walk::Alternate => (&arrays[0], bencher.thread, 2),
        };
        let array: &[E; ELEMENTS] = array;
        counted(bencher.repeat(|| {
            open(&array[index % ELEMENTS]).increment();
            index += step;
        }))
    };
    Entry::new(C::NAME, [new(), new()], work, move |arrays, total| {
        let sum = arrays.iter().flat_map(|array| array.iter()).map(|e| open(e).total()).sum();
        expect("the sum of the counters", sum, total.operations)
    })
}
