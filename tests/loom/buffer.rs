//! `Buffer`. Turns start one lap short of their maximum, so every second lap here crosses the wrap.

use std::collections::VecDeque;

use unlatched::Buffer;

use crate::race::{cold, is_sequentially_consistent, race, sorted};
use crate::sequential::{Sequential, explains};
use crate::support::{Ledger, Tracked, bounded_model, model};
use Op::{Force, IsEmpty, IsFull, Len, Pop, Push};

#[derive(Clone, Copy, Debug)]
enum Op {
    Push(u64),
    Force(u64),
    Pop,
    Len,
    IsEmpty,
    IsFull,
}

#[derive(Clone, PartialEq)]
struct Queue {
    values: VecDeque<u64>,
    capacity: usize,
}

impl Sequential for Queue {
    type Op = Op;
    type Answer = Option<u64>;

    fn apply(&mut self, op: Op) -> Option<u64> {
        let full = self.values.len() == self.capacity;
        match op {
            Push(id) if full => Some(id),
            Push(id) | Force(id) => {
                self.values.push_back(id);
                self.values.pop_front_if(|_| full)
            }
            Pop => self.values.pop_front(),
            Len => Some(self.values.len() as u64),
            IsEmpty => Some(self.values.is_empty().into()),
            IsFull => Some(full.into()),
        }
    }
}

fn apply(buffer: &Buffer<Tracked>, ledger: &Ledger, op: Op) -> Option<u64> {
    let value = match op {
        Push(id) => buffer.push(ledger.track(id)).err(),
        Force(id) => buffer.force_push(ledger.track(id)),
        Pop => buffer.pop(),
        Len => return Some(buffer.len() as u64),
        IsEmpty => return Some(buffer.is_empty().into()),
        IsFull => return Some(buffer.is_full().into()),
    };
    value.map(|value| value.id())
}

/// A buffer as the racers find it.
#[derive(Clone, Copy)]
struct Start {
    capacity: usize,
    /// How many values have been through it, by `push_mut` and `pop_mut`.
    passed: u64,
    len: u64,
    /// Whether the threads have used it before. If not, their cursors are at the very beginning.
    warm: bool,
    /// What `reserve_threads` was given. So many threads keep an entry, and the rest borrow.
    reserved: usize,
    /// Whether the main thread has kept an entry before the racers come.
    late: bool,
}

impl Start {
    const fn new(capacity: usize, len: u64) -> Self {
        Self { capacity, passed: capacity as u64 - 1, len, warm: true, reserved: 0, late: false }
    }

    /// Checks that the answers, and what is left, are those of some order of the operations.
    fn check<const N: usize>(self, scripts: [&'static [Op]; N]) {
        model(move || {
            let ledger = Ledger::new();
            let mut buffer = Box::new(Buffer::new(self.capacity));
            for id in 0..self.passed {
                buffer.push_mut(ledger.track(id)).unwrap();
                assert_eq!(buffer.pop_mut().unwrap().id(), id);
            }
            let queue = |values| Queue { values, capacity: self.capacity };
            let before = queue((100..100 + self.len).collect());
            before.values.iter().for_each(|&id| buffer.push_mut(ledger.track(id)).unwrap());

            buffer.reserve_threads(self.reserved);
            if self.late {
                assert_eq!(buffer.len() as u64, self.len);
            }

            let other = Box::new(Buffer::<()>::new(1));
            let warm_up = || _ = if self.warm { buffer.len() } else { other.len() };
            let run =
                |script: &[Op]| script.iter().map(|&op| apply(&buffer, &ledger, op)).collect();
            let racers = scripts.map(|script| move || run(script));
            let answers = race(warm_up, racers.each_ref().map(|racer| racer as _));

            let after = queue(buffer.into_iter().map(|value| value.id()).collect());
            assert!(
                explains(&before, scripts, &answers, &after),
                "{answers:?}, {:?}",
                after.values
            );
            assert_eq!(ledger.alive(), 0);
        });
    }
}

/// A model's array has one spare, which the main thread gets. So the racers' are slow to find.
#[test]
fn a_pop_sheds_its_spare_in_a_slot_that_a_push_wants() {
    Start { late: true, ..Start::new(1, 0) }
        .check([&[Push(1), Pop, Push(3), Force(4)], &[Push(2)]]);
}

#[test]
fn a_producer_and_a_consumer_go_round_the_ring() {
    for capacity in 1..=3 {
        Start::new(capacity, 0).check([&[Push(1), Push(2), Push(3)], &[Pop, Pop, Pop]]);
    }
}

#[test]
fn two_producers_race_for_the_last_slot() {
    for capacity in 1..=3 {
        Start::new(capacity, capacity as u64 - 1).check([&[Push(1)], &[Push(2)], &[Pop]]);
    }
}

#[test]
fn two_consumers_race_for_the_last_value() {
    for capacity in 1..=3 {
        Start::new(capacity, 1).check([&[Pop], &[Pop], &[Push(1)]]);
    }
}

#[test]
fn cells_circulate_among_threads_that_push_and_pop() {
    for capacity in 1..=2 {
        Start::new(capacity, 0).check([&[Push(1), Pop, Push(2)], &[Push(3), Pop, Push(4)]]);
    }
}

#[test]
fn force_push_evicts_only_the_oldest_and_only_when_full() {
    for capacity in 1..=3 {
        let full = Start::new(capacity, capacity as u64);
        full.check([&[Force(1), Force(2)], &[Pop, Pop]]);
        full.check([&[Force(1)], &[Force(2)], &[Pop, Push(3)]]);
    }
}

#[test]
fn a_stalled_operation_is_lapped() {
    Start::new(1, 1).check([&[Pop], &[Pop, Push(1), Pop, Push(2)]]);
    Start::new(2, 1).check([&[Push(1)], &[Force(2), Force(3), Force(4), Pop, Pop]]);
}

/// A ring of five is the smallest in which the search both gallops twice and bisects.
#[test]
fn stale_cursors_catch_up_with_moving_ends() {
    for (capacity, passed) in [(2, 5), (3, 7), (5, 8)] {
        let start = Start { passed, warm: false, ..Start::new(capacity, 1) };
        start.check([&[Push(1), Pop], &[Pop, Push(2)]]);
    }
}

#[test]
fn len_is_a_length_that_the_buffer_had() {
    for capacity in 2..=3 {
        Start::new(capacity, 1).check([&[Len], &[Push(1), Pop, Push(2), Pop]]);
        Start::new(capacity, 1).check([&[Len], &[Pop, Push(1), Pop, Push(2)]]);
    }
    Start::new(2, 2).check([&[Len, Len], &[Force(1), Force(2)]]);
}

#[test]
fn is_empty_and_is_full_are_exact() {
    Start::new(2, 1).check([&[IsEmpty, IsFull], &[Push(1), Pop], &[Pop]]);
}

#[test]
fn pushes_and_empty_answers_are_in_one_total_order() {
    let push = |buffer: &Buffer<()>| buffer.push(()).unwrap();
    is_sequentially_consistent(|| Buffer::new(1), push, |buffer| !buffer.is_empty());
}

/// The consumer receives a cell that the producer brought, in a bucket that it may not have seen.
#[test]
fn first_uses_race() {
    model(|| {
        let (ledger, buffer) = (Ledger::new(), Buffer::new(1));
        let run = |op| apply(&buffer, &ledger, op);
        let [refused, popped] = race(cold, [&|| run(Push(1)), &|| run(Pop)]);
        assert_eq!((refused, popped.xor(run(Pop))), (None, Some(1)));
    });
}

/// One entry is left to lend. A thread that finds it taken adds another.
#[test]
fn a_borrowed_entry_passes_on_its_spare_and_cursors() {
    for capacity in 1..=2 {
        let start = Start { reserved: 1, late: true, ..Start::new(capacity, 1) };
        start.check([&[Pop, Push(1)], &[Push(2), Pop]]);
        start.check([&[Force(1)], &[Force(2), Len]]);
    }
}

#[test]
fn first_comers_race_to_keep_reserved_entries() {
    for reserved in 1..=2 {
        let start = Start { reserved, warm: false, ..Start::new(2, 0) };
        start.check([&[Push(1), Pop], &[Push(2)]]);
    }
}

#[test]
fn more_threads_come_than_were_reserved_for() {
    Start { reserved: 1, ..Start::new(2, 1) }.check([&[Push(1)], &[Pop], &[Force(2)]]);
}

#[test]
fn a_reserve_is_made_while_the_buffer_is_in_use() {
    bounded_model(1, || {
        let (ledger, buffer) = (Ledger::new(), Box::new(Buffer::new(2)));
        let push = |id| apply(&buffer, &ledger, Push(id));
        let reserve_and_push = || {
            buffer.reserve_threads(1);
            push(1)
        };
        let other = Box::new(Buffer::<()>::new(1));
        assert_eq!(race(|| _ = other.len(), [&reserve_and_push, &|| push(2)]), [None; 2]);
        assert_eq!(sorted(buffer.into_iter().map(|value| Some(value.id()))), [1, 2]);
    });
}

/// In a model, a pop that finds a ring of four empty trades cells with its slots. Which cells it
/// finds astray depends on how many values have passed.
#[test]
fn cells_are_tidied_while_others_push_and_pop() {
    for passed in [4, 5, 6] {
        let start = Start { passed, ..Start::new(4, 1) };
        start.check([&[Pop, Pop], &[Push(1), Push(2), Push(3), Push(4)]]);
    }
}

#[test]
fn two_consumers_tidy_at_once() {
    for passed in [4, 5] {
        let start = Start { passed, ..Start::new(4, 1) };
        start.check([&[Pop, Pop], &[Pop, Push(1), Push(2), Push(3), Push(4)]]);
    }
}
