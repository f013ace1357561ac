//! The dining philosophers: a deadlock found without waiting for it, and two ways to avoid it.

use std::{panic, thread};

use unlatched::lock::{self, CheckedMutex};

const SEATS: usize = 5;
const MEALS: u32 = 2_000;

/// Counts the meals that it has served.
type Fork = CheckedMutex<u32>;

/// A way to eat one meal, given the forks and the numbers of the left one and the right one.
type Manners = fn(&[Fork], usize, usize);

/// Deadlocks if everybody holds a left fork at once.
fn left_then_right(forks: &[Fork], left: usize, right: usize) {
    let mut left = forks[left].lock();
    let mut right = forks[right].lock();
    *left += 1;
    *right += 1;
}

/// Everybody agrees on one order.
fn lower_number_first(forks: &[Fork], left: usize, right: usize) {
    left_then_right(forks, left.min(right), left.max(right));
}

/// No order is needed.
fn both_or_neither(forks: &[Fork], left: usize, right: usize) {
    let (mut left, mut right) = lock::all((&forks[left], &forks[right]));
    *left += 1;
    *right += 1;
}

/// The philosophers eat one after another, so they cannot really deadlock. Returns who was refused.
fn rehearse(eat: Manners) -> Option<usize> {
    let forks: [Fork; SEATS] = Default::default();
    (0..SEATS).find(|&seat| {
        let meal = panic::AssertUnwindSafe(|| eat(&forks, seat, (seat + 1) % SEATS));
        panic::catch_unwind(meal).is_err()
    })
}

/// They all eat at once. Returns how many meals each fork served.
fn dine(eat: Manners) -> [u32; SEATS] {
    let forks: [Fork; SEATS] = Default::default();
    thread::scope(|s| {
        for seat in 0..SEATS {
            let forks = &forks;
            s.spawn(move || (0..MEALS).for_each(|_| eat(forks, seat, (seat + 1) % SEATS)));
        }
    });
    forks.map(Fork::into_inner)
}

fn main() {
    println!("left, then right: the last philosopher closes a cycle, and panics");
    assert_eq!(rehearse(left_then_right), Some(SEATS - 1));

    let cures: [(_, Manners); 2] =
        [("lower number first", lower_number_first), ("lock::all", both_or_neither)];
    for (name, eat) in cures {
        assert_eq!(rehearse(eat), None);
        assert_eq!(dine(eat), [2 * MEALS; SEATS]);
        println!("{name}: {SEATS} philosophers ate {MEALS} meals each");
    }
}
