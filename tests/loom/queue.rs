//! `Queue`, with blocks of three slots. loom reports a block that is freed while anybody may use it.

use std::cell::Cell;
use std::collections::VecDeque;
use std::sync::Arc;

use loom::sync::atomic::Ordering::{Relaxed, SeqCst};
use loom::sync::atomic::{AtomicBool, fence};
use loom::thread;
use unlatched::Queue;

use crate::race::{cold, is_sequentially_consistent, publishes, race, sorted};
use crate::sequential::{Sequential, explains};
use crate::support::{Ledger, Tracked, bounded_model, model};
use Op::{IsEmpty, Pop, Push};

#[derive(Clone, Copy, Debug)]
enum Op {
    Push(u64),
    Pop,
    IsEmpty,
}

#[derive(Clone, Debug, PartialEq)]
struct Line(VecDeque<u64>);

impl Sequential for Line {
    type Op = Op;
    type Answer = Option<u64>;

    fn apply(&mut self, op: Op) -> Option<u64> {
        match op {
            Push(id) => {
                self.0.push_back(id);
                None
            }
            Pop => self.0.pop_front(),
            IsEmpty => Some(self.0.is_empty().into()),
        }
    }
}

fn apply(queue: &Queue<Tracked>, ledger: &Ledger, op: Op) -> Option<u64> {
    match op {
        Push(id) => {
            queue.push(ledger.track(id));
            None
        }
        Pop => queue.pop().map(|value| value.id()),
        IsEmpty => Some(queue.is_empty().into()),
    }
}

/// What the racers have of the queue when they start.
#[derive(Clone, Copy)]
enum Threads {
    /// They keep its first and last blocks.
    Inside,
    /// They keep its first block.
    AtHead,
    Outside,
    /// As `Inside`, and the first has made the block and pushed all its values. The queue must be empty.
    Maker,
}

/// A queue that `passed` values have been through, and that has `len` more.
#[derive(Clone, Copy)]
struct Start {
    passed: u64,
    len: u64,
    threads: Threads,
    preemptions: usize,
}

const fn start(passed: u64, len: u64) -> Start {
    Start { passed, len, threads: Threads::Inside, preemptions: 2 }
}

impl Start {
    fn with(self, threads: Threads) -> Self {
        Self { threads, ..self }
    }

    fn queue(self, ledger: &Ledger) -> Box<Queue<Tracked>> {
        let mut queue = Box::new(Queue::new());
        (100 - self.passed..100 + self.len).for_each(|id| queue.push_mut(ledger.track(id)));
        (0..self.passed).for_each(|_| drop(queue.pop_mut()));
        queue
    }

    /// Checks that the answers, and what is left, are those of some order of the operations.
    fn check<const N: usize>(self, scripts: [&'static [Op]; N]) {
        bounded_model(self.preemptions, move || {
            let ledger = Ledger::new();
            let by_first =
                Cell::new(if let Threads::Maker = self.threads { self.passed } else { 0 });
            let queue = Self { passed: self.passed - by_first.get(), ..self }.queue(&ledger);
            let other = start(0, 1).queue(&ledger);
            let warm_up = || match self.threads {
                Threads::Inside => _ = queue.len(),
                Threads::Maker => {
                    for id in 0..by_first.take() {
                        queue.push(ledger.track(id));
                        queue.pop();
                    }
                    queue.len();
                }
                Threads::AtHead => _ = queue.is_empty(),
                Threads::Outside => _ = other.is_empty(),
            };
            let run = |script: &[Op]| script.iter().map(|&op| apply(&queue, &ledger, op)).collect();
            let racers = scripts.map(|script| move || run(script));
            let answers = race(warm_up, racers.each_ref().map(|racer| racer as _));

            let (before, len) = (Line((100..100 + self.len).collect()), queue.len());
            let after = Line(queue.into_iter().map(|value| value.id()).collect());
            assert!(explains(&before, scripts, &answers, &after), "{answers:?}, {after:?}");
            drop(other);
            assert_eq!((len, ledger.alive()), (after.0.len(), 0));
        });
    }
}

#[test]
fn a_producer_and_a_consumer_pass_through_blocks() {
    for passed in 0..=3 {
        start(passed, 0).check([&[Push(1), Push(2), Push(3)], &[Pop, Pop, Pop]]);
    }
}

#[test]
fn the_first_pushes_race() {
    start(0, 0).check([&[Push(1)], &[Push(2)]]);
    // They also race to set up the domain, which multiplies the interleavings of all that follows.
    let start = Start { preemptions: 1, ..start(0, 0) };
    start.check([&[Push(1)], &[Push(2), Push(3), Push(4), Pop]]);
}

#[test]
fn two_producers_race_to_link_a_block() {
    start(3, 0).check([&[Push(1), Push(2)], &[Push(3), Pop]]);
}

#[test]
fn a_slow_push_loses_its_slot_to_a_new_block() {
    start(2, 0).check([&[Push(1), Pop], &[Push(2), Pop]]);
}

#[test]
fn a_pop_abandons_a_slot_that_has_a_value_behind_it() {
    start(1, 0).check([&[Push(1), Pop], &[Push(2), Pop, Pop]]);
    start(1, 0).check([&[Push(1)], &[Push(2), Pop], &[Pop]]);
}

/// In a model, a block is private if its maker made the one before, and had that to itself.
#[test]
fn a_private_block_is_closed_by_another_producer() {
    let start = start(2, 0).with(Threads::Maker);
    start.check([&[Push(1), Push(2), Push(3), Push(4)], &[Push(5), Pop, Pop]]);
    start.check([&[Push(1), Push(2), Pop, Pop, Push(3), Pop], &[Push(4), IsEmpty]]);
}

#[test]
fn two_consumers_race_for_the_last_value() {
    start(0, 1).check([&[Pop], &[Pop], &[Push(1)]]);
}

#[test]
fn two_consumers_race_to_retire_a_block() {
    start(2, 3).check([&[Pop, Pop], &[Pop, Pop]]);
}

#[test]
fn a_newcomer_meets_a_block_that_is_being_freed() {
    start(2, 2).with(Threads::Outside).check([&[Pop], &[Pop, Pop]]);
    start(3, 0).with(Threads::AtHead).check([&[Push(1)], &[Push(2), Pop]]);
}

/// Each thread leaves the old block by its pop, while the other may still find it as the tail.
#[test]
fn a_block_is_used_up_before_its_successor_is_the_tail() {
    start(3, 0).with(Threads::AtHead).check([&[Push(1), Pop], &[Pop, Push(2)]]);
}

/// The second block is freed, and the fourth is likely to get its address.
#[test]
fn a_stalled_thread_is_left_blocks_behind() {
    const RUSH: &[Op] = &[Push(2), Pop, Pop, Pop, Pop, Push(3), Push(4), Push(5)];
    start(3, 3).with(Threads::AtHead).check([&[Push(1)], RUSH]);
    start(3, 3).with(Threads::AtHead).check([&[Pop], RUSH]);
}

#[test]
fn is_empty_is_exact() {
    start(2, 1).check([&[IsEmpty, IsEmpty], &[Push(1), Pop, Pop]]);
    start(1, 0).check([&[Push(1)], &[Push(2), IsEmpty]]);
}

#[test]
fn a_sole_consumer_can_pop_what_len_counts() {
    for passed in 1..=3 {
        model(move || {
            let ledger = Ledger::new();
            let queue = start(passed, 0).queue(&ledger);
            let consume = || {
                queue.push(ledger.track(3));
                let len = queue.len();
                assert!(len > 0 && (0..len).all(|_| queue.pop().is_some()));
            };
            let produce = || (1..=2).for_each(|id| queue.push(ledger.track(id)));
            race(|| _ = queue.len(), [&produce, &consume]);
        });
    }
}

#[test]
fn len_counts_neither_of_two_pushes_that_are_under_way() {
    model(|| {
        let ledger = Ledger::new();
        let queue = start(1, 0).queue(&ledger);
        let produce = || queue.push(ledger.track(1));
        let consume = || assert!((0..queue.len()).all(|_| queue.pop().is_some()));
        race(|| _ = queue.len(), [&produce, &produce, &consume]);
    });
}

#[test]
fn len_counts_no_value_too_many() {
    model(|| {
        let ledger = Ledger::new();
        let queue = start(2, 1).queue(&ledger);
        let cycle = || (1..=2).for_each(|_| queue.push(queue.pop().unwrap()));
        race(|| _ = queue.len(), [&cycle, &|| assert!(queue.len() <= 1)]);
    });
}

/// A thread lets go of its blocks as it exits, while a scan pays them and the next thread claims its record.
#[test]
fn a_record_passes_to_the_next_thread_during_a_scan() {
    bounded_model(1, || {
        let ledger = Ledger::new();
        let queue = Arc::<Queue<_>>::from(start(2, 3).queue(&ledger));
        let other = start(0, 1).queue(&ledger);
        assert!(!other.is_empty());
        let on_a_thread = |work: fn(&Queue<Tracked>) -> Option<u64>| {
            let queue = Arc::clone(&queue);
            thread::spawn(move || work(&queue))
        };
        let pop = |queue: &Queue<Tracked>| queue.pop().map(|value| value.id());
        on_a_thread(|queue| Some(queue.len() as u64)).join().unwrap();
        let heir = on_a_thread(pop);
        assert_eq!(sorted([pop(&queue), pop(&queue), heir.join().unwrap()]), [100, 101, 102]);
    });
}

#[test]
fn a_push_publishes_what_came_before_it() {
    publishes(|| Box::new(Queue::new()), |queue| queue.push(()), |queue| queue.pop().is_some());
}

fn used<const PASSED: usize>() -> Queue<()> {
    let mut queue = Queue::new();
    (0..PASSED).for_each(|_| queue.push_mut(()));
    while queue.pop_mut().is_some() {}
    queue
}

#[test]
fn pushes_and_empty_answers_are_in_one_total_order() {
    for new in [used::<0>, used::<1>, used::<3>] {
        is_sequentially_consistent(new, |queue| queue.push(()), |queue| queue.pop().is_some());
    }
}

/// The consumer keeps the used-up block, so no fence comes between its flag and its look at the link.
#[test]
fn an_empty_answer_at_the_end_of_a_block_is_in_the_total_order() {
    bounded_model(1, || {
        let (queue, flag) = (Box::new(used::<3>()), unlatched::Atomic::new(false));
        let push_and_look = || {
            queue.push(());
            flag.load()
        };
        let raise_and_pop = || {
            flag.store(true);
            queue.pop().is_some()
        };
        assert_ne!(race(|| _ = queue.pop(), [&push_and_look, &raise_and_pop]), [false; 2]);
    });
}

/// What a channel does: either the sender sees the receiver's flag, or the receiver the value.
#[test]
fn a_consumer_that_goes_to_sleep_is_seen_or_finds_the_value() {
    for new in [used::<0>, used::<1>, used::<3>] {
        bounded_model(1, move || {
            let (queue, is_asleep) = (Box::new(new()), AtomicBool::new(false));
            let send = || {
                queue.push(());
                fence(SeqCst);
                is_asleep.load(Relaxed)
            };
            let receive = || {
                is_asleep.store(true, Relaxed);
                fence(SeqCst);
                queue.pop().is_some()
            };
            assert_ne!(race(cold, [&send, &receive]), [false, false]);
        });
    }
}
