//! Reads and writes of a 16-byte value.

use crate::contenders::cells::{Readable, Storable, Updatable};
use crate::contenders::{Approach, Name};
use crate::harness::bencher::Bencher;
use crate::harness::entry::{Entry, Totals, expect};
use std::hint::black_box;
use std::sync::Mutex;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

/// A number and its difference from `SEAL`. A torn or freed pair is unlikely to add up.
pub type Pair = [u64; 2];

const SEAL: u64 = 0x9e37_79b9_7f4a_7c15;

/// Several times as many reads as an `Rcu` version needs to settle.
const WARM_UP_READS: u32 = 1_000_000;

#[inline(always)]
pub fn sealed(number: u64) -> Pair {
    [number, SEAL.wrapping_sub(number)]
}

#[inline(always)]
fn read<C: Readable<Value = Pair>>(cell: &C, sum: &mut u64) {
    *sum = sum.wrapping_add(cell.view(|pair| pair[0].wrapping_add(pair[1])));
}

/// Zero if each of the reads saw a sealed pair.
fn discrepancy(sum: u64, reads: u64) -> u64 {
    sum.wrapping_sub(reads.wrapping_mul(SEAL))
}

fn check_reads(total: &Totals) -> Result<(), String> {
    expect("the error in the sum of the values read", total.checksum, 0)
}

pub fn reads<C: Readable<Value = Pair>>() -> Entry {
    let cell = C::holding(sealed(0));
    if !C::NAME.approach.is_lock() {
        (0..WARM_UP_READS).for_each(|_| read(&cell, &mut 0));
    }
    let work = |cell: &C, bencher: &mut Bencher| {
        let mut sum = 0;
        let operations = bencher.repeat(|| read(cell, &mut sum));
        Totals { operations, checksum: discrepancy(sum, operations), ..Totals::default() }
    };
    Entry::new(C::NAME, cell, work, |_, total| check_reads(total))
}

/// Reads once, then makes every `period`-th operation a `write`. Also returns how many those were.
#[inline(always)]
fn mix<C: Readable<Value = Pair>>(
    cell: &C,
    bencher: &mut Bencher,
    period: u32,
    mut write: impl FnMut(),
) -> (Totals, u64) {
    // A random start gives a round that is shorter than the period its share of writes.
    let mut until_write = fastrand::u32(1..=period);
    let (mut sum, mut writes) = (0, 0);
    read(cell, &mut sum);
    let operations = bencher.repeat(|| {
        until_write -= 1;
        if until_write == 0 {
            until_write = period;
            writes += 1;
            write();
        } else {
            read(cell, &mut sum);
        }
    });
    let checksum = discrepancy(sum, 1 + operations - writes);
    (Totals { operations, checksum, ..Totals::default() }, writes)
}

/// One operation in `period` stores a new value. The one that stays must be some thread's last.
pub fn stores<C: Storable<Value = Pair>>(period: u32) -> Entry {
    type State<C> = (C, Mutex<Vec<Pair>>);
    let work = move |(cell, lasts): &State<C>, bencher: &mut Bencher| {
        let mut number = fastrand::u64(..u64::MAX / 2);
        let (totals, writes) = mix(cell, bencher, period, || {
            number += 1;
            cell.set(sealed(number));
        });
        lasts.lock().unwrap().extend((writes > 0).then(|| sealed(number)));
        totals
    };
    let check = |(cell, lasts): &State<C>, total: &mut Totals| {
        let lasts = std::mem::take(&mut *lasts.lock().unwrap());
        if !lasts.is_empty() && !cell.view(|pair| lasts.contains(pair)) {
            return Err("the final value is no thread's last store".into());
        }
        check_reads(total)
    };
    Entry::new(C::NAME, (C::holding(sealed(0)), Mutex::default()), work, check)
}

/// The first thread stores, and spins for `pause` after each. An operation is a read by another.
pub fn reads_beside_stores<C: Storable<Value = Pair>>(pause: Duration) -> Entry {
    let work = move |cell: &C, bencher: &mut Bencher| {
        if bencher.thread > 0 {
            let mut sum = 0;
            let operations = bencher.repeat(|| read(cell, &mut sum));
            return Totals {
                operations,
                checksum: discrepancy(sum, operations),
                ..Totals::default()
            };
        }
        let mut number = cell.view(|pair| pair[0]);
        bencher.repeat(|| {
            number += 1;
            cell.set(sealed(number));
            if !pause.is_zero() {
                let stored = Instant::now();
                while stored.elapsed() < pause {}
            }
        });
        bencher.counted = None;
        Totals { faults: cell.view(|pair| *pair != sealed(number)).into(), ..Totals::default() }
    };
    Entry::new(C::NAME, C::holding(sealed(0)), work, |_, total| check_reads(total))
}

/// The least that a store must do: allocate, swap a pointer and free. It shares nothing, so only
/// the machine and the allocator move its cost.
pub fn bare_swaps() -> Entry {
    let work = |(): &(), bencher: &mut Bencher| {
        let boxed = |number| Box::into_raw(Box::new(sealed(number)));
        let cell = AtomicPtr::new(boxed(0));
        let (mut number, mut sum) = (0, 0u64);
        let operations = bencher.repeat(|| {
            number += 1;
            // SeqCst for its cost alone, as in a real store: no other thread sees the cell.
            let old = black_box(&cell).swap(boxed(number), SeqCst);
            // SAFETY: the cell holds only boxes, and the swap took this one out.
            let [first, second] = *unsafe { Box::from_raw(old) };
            sum = sum.wrapping_add(first.wrapping_add(second));
        });
        // SAFETY: the cell holds only boxes, and ends here.
        drop(unsafe { Box::from_raw(cell.into_inner()) });
        Totals { operations, checksum: discrepancy(sum, operations), ..Totals::default() }
    };
    Entry::new(Name::peer("bare swap", Approach::Hardware), (), work, |_, total| check_reads(total))
}

/// One operation in `period` reads, copies and updates the value. No update may be lost.
pub fn updates<C: Updatable<Value = Pair>>(period: u32) -> Entry {
    type State<C> = (C, Mutex<u64>);
    let work = move |(cell, all_writes): &State<C>, bencher: &mut Bencher| {
        let mut calls = 0;
        let (totals, writes) = mix(cell, bencher, period, || {
            cell.modify(|old| {
                calls += 1;
                sealed(old[0] + 1)
            });
        });
        *all_writes.lock().unwrap() += writes;
        Totals { retries: calls - writes, ..totals }
    };
    let check = |(cell, all_writes): &State<C>, total: &mut Totals| {
        expect("the count of updates", cell.view(|pair| pair[0]), *all_writes.lock().unwrap())?;
        check_reads(total)
    };
    Entry::new(C::NAME, (C::holding(sealed(0)), Mutex::default()), work, check)
}
