//! `Stack` and `EpochStack`. Under a model a batch is two nodes, and a cache holds at most four.
//!
//! crossbeam-epoch is not modelled: these see `EpochStack`'s own atomics, and not its freeing.

use unlatched::{EpochStack, Stack};

use crate::race::{is_sequentially_consistent, race};
use crate::sequential::{Sequential, explains};
use crate::support::{Ledger, Tracked, model};
use Op::{Pop, Push, TakeAll};

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Push(u64),
    Pop,
    TakeAll,
}

/// Oldest first.
impl Sequential for Vec<u64> {
    type Op = Op;
    type Answer = Vec<u64>;

    fn apply(&mut self, op: Op) -> Vec<u64> {
        match op {
            Push(id) => {
                self.push(id);
                Vec::new()
            }
            Pop => self.pop().into_iter().collect(),
            TakeAll => self.drain(..).rev().collect(),
        }
    }
}

trait Lifo: Default + IntoIterator<Item = Tracked> + 'static {
    fn push(&self, value: Tracked);
    fn pop(&self) -> Option<Tracked>;
    fn take_all(&self) -> Vec<Tracked>;

    fn apply(&self, ledger: &Ledger, op: Op) -> Vec<u64> {
        let values = match op {
            Push(id) => {
                self.push(ledger.track(id));
                Vec::new()
            }
            Pop => self.pop().into_iter().collect(),
            TakeAll => self.take_all(),
        };
        values.iter().map(Tracked::id).collect()
    }
}

impl Lifo for Stack<Tracked> {
    fn push(&self, value: Tracked) {
        self.push(value);
    }
    fn pop(&self) -> Option<Tracked> {
        self.pop()
    }
    fn take_all(&self) -> Vec<Tracked> {
        self.take_all().collect()
    }
}

impl Lifo for EpochStack<Tracked> {
    fn push(&self, value: Tracked) {
        self.push(value);
    }
    fn pop(&self) -> Option<Tracked> {
        self.pop()
    }
    fn take_all(&self) -> Vec<Tracked> {
        panic!("only `Stack` has `take_all`")
    }
}

/// Runs `before` on the main thread and then the race. Checks that the answers, and what is left,
/// are those of some order of the operations.
fn check<S: Lifo, const N: usize>(before: &'static [Op], scripts: [&'static [Op]; N]) {
    model(move || {
        let (ledger, stack, mut start) = (Ledger::new(), Box::<S>::default(), Vec::new());
        for &op in before {
            assert_eq!(stack.apply(&ledger, op), start.apply(op));
        }
        // Takes the thread's index, and leaves its cache empty.
        let other = Box::new(unlatched::ShardedCounter::new());
        let run = |script: &[Op]| script.iter().map(|&op| stack.apply(&ledger, op)).collect();
        let racers = scripts.map(|script| move || run(script));
        let answers = race(|| other.add(1), racers.each_ref().map(|racer| racer as _));

        let mut left = Vec::from_iter((*stack).into_iter().map(|value| value.id()));
        left.reverse();
        assert!(explains(&start, scripts, &answers, &left), "{answers:?}, {left:?}");
        assert_eq!(ledger.alive(), 0);
    });
}

fn check_both<const N: usize>(before: &'static [Op], scripts: [&'static [Op]; N]) {
    check::<Stack<_>, N>(before, scripts);
    check::<EpochStack<_>, N>(before, scripts);
}

#[test]
fn two_threads_push_and_pop() {
    check_both(&[], [&[Push(1), Pop], &[Push(2), Pop]]);
}

#[test]
fn two_poppers_race_with_a_pusher() {
    check_both(&[Push(1)], [&[Pop], &[Pop], &[Push(2)]]);
}

/// The first thread stalls between reading the top node's link and its CAS. The second pops that
/// node, and pushes it again over another.
#[test]
fn a_node_that_comes_back_does_not_fool_a_stalled_popper() {
    check_both(&[Push(1), Push(2)], [&[Pop], &[Pop, Pop, Push(3), Push(4)]]);
}

/// From its fourth call on, a thread that has been alone goes by the head that it left.
#[test]
fn a_guess_of_the_head_is_overtaken() {
    let scripts: [&[Op]; 2] = [&[Push(1), Push(2), Push(3), Pop, Push(4)], &[Pop, Pop, Push(5)]];
    check::<Stack<_>, 2>(&[], scripts);
}

#[test]
fn take_all_is_one_step() {
    check::<Stack<_>, 2>(&[Push(1)], [&[TakeAll, Push(2)], &[Push(3), Pop]]);
}

const FIVE: &[Op] = &[Push(1), Push(2), Push(3), Push(4), Push(5)];

#[test]
fn one_cache_drains_while_another_refills() {
    check::<Stack<_>, 2>(FIVE, [&[TakeAll, Push(9), Push(10)], &[Push(6), Push(7), Push(8)]]);
}

/// A refill that loses walks on through nodes that are in use by then.
#[test]
fn two_caches_refill_from_two_batches() {
    const DRAINED: &[Op] =
        &[Push(1), Push(2), Push(3), Push(4), Push(5), Push(6), Push(7), TakeAll];
    check::<Stack<_>, 2>(DRAINED, [&[Push(6), Pop], &[Push(7), Push(8), Push(9)]]);
}

/// With one free node, the loser's stale walk follows that node's new link to one just made.
#[test]
fn a_stale_walk_reaches_a_node_that_was_only_just_made() {
    model(|| {
        let (stack, other) = (Box::new(Stack::with_capacity(1)), unlatched::ShardedCounter::new());
        let reorder = || {
            stack.push(1);
            stack.push(2);
            let popped = stack.take_all().count();
            stack.push(popped);
        };
        race(|| other.add(1), [&|| stack.push(10), &reorder]);
        let left = Vec::from_iter(*stack);
        assert!(matches!(left[..], [3] | [10, 2] | [2, 10]), "{left:?}");
    });
}

#[test]
fn pushes_pops_and_empty_answers_are_in_one_total_order() {
    is_sequentially_consistent(Stack::new, |stack| stack.push(()), |stack| !stack.is_empty());
    let pop = |stack: &Stack<()>| stack.pop().unwrap();
    is_sequentially_consistent(|| Stack::from([()]), pop, Stack::is_empty);
    let push = |stack: &EpochStack<()>| stack.push(());
    is_sequentially_consistent(EpochStack::new, push, |stack| !stack.is_empty());
    is_sequentially_consistent(EpochStack::new, push, |stack| stack.pop().is_some());
    let pop = |stack: &EpochStack<()>| stack.pop().unwrap();
    is_sequentially_consistent(|| EpochStack::from([()]), pop, EpochStack::is_empty);
}
