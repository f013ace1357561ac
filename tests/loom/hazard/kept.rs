//! Leaves and blocks that a thread keeps between calls, and that may outlast their map or queue.
//!
//! A freed one's address is the next one's. Every model ends by checking that none is left.

use std::cell::{OnceCell, RefCell};
use std::hash::BuildHasherDefault;

use super::own_records;
use crate::allocator::{Recycled, recycled_in_use};
use crate::map::Identity;
use crate::race::{Visitor, cold, in_turn, once, race};
use crate::support::bounded_model;

type Map = unlatched::Map<u8, u8, BuildHasherDefault<Identity>>;
type Queue = unlatched::Queue<Recycled<u8>>;

/// One full leaf, which is the first thing that it allocates.
fn map() -> Map {
    let map = Map::with_capacity_and_hasher(1, BuildHasherDefault::default());
    [0, 3].into_iter().for_each(|key| assert!(map.insert(key, key).is_none()));
    // So that its maker does not keep the leaf.
    assert!(!Map::with_capacity_and_hasher(1, BuildHasherDefault::default()).contains_key(&0));
    map
}

fn look_up(map: &Map) {
    assert_eq!(map.get(&0).as_deref(), Some(&0));
}

fn rebuild(map: &Map) {
    assert!(map.insert(8, 8).is_none());
}

/// The values 2 to 4, of which the first is the last of its block.
fn queue() -> Box<Queue> {
    let mut queue = Box::new(Queue::new());
    (0..5).for_each(|value| queue.push_mut(Recycled(value)));
    (0..2).for_each(|_| _ = queue.pop_mut());
    queue
}

fn peek(queue: &Queue) {
    assert!(!queue.is_empty());
}

fn retire_a_block(queue: &Queue) {
    (2..4).for_each(|value| assert_eq!(queue.pop().map(|value| value.0), Some(value)));
}

fn check(preemptions: usize, body: impl Fn() + Send + Sync + 'static) {
    bounded_model(preemptions, move || {
        let before = recycled_in_use();
        body();
        // loom may return from `join` before a thread's exit work.
        loom::thread::yield_now();
        assert_eq!(recycled_in_use(), before, "a leaf or a block has leaked");
    });
}

/// A kind of structure: how to make one, to keep its memory, and to retire that memory.
struct Kind<S> {
    new: fn() -> S,
    keep: fn(&S),
    retire: fn(&S),
}

const MAP: Kind<Map> = Kind { new: map, keep: look_up, retire: rebuild };
const QUEUE: Kind<Box<Queue>> =
    Kind { new: queue, keep: |queue| peek(queue), retire: |queue| retire_a_block(queue) };

/// The reader's slot has the right address already, but for a structure that has been dropped.
#[test]
fn a_thread_comes_to_another_structure_at_the_address_that_it_kept() {
    fn comes_back<S: 'static>(Kind { new, keep, retire }: Kind<S>, drop_first: fn(S)) {
        check(1, move || {
            let (old, next) = (RefCell::new(None), OnceCell::new());
            let keep_the_old = || keep(old.borrow_mut().insert(new()));
            let replace = || {
                drop_first(old.take().unwrap());
                next.get_or_init(new);
                own_records(1);
            };
            let next = || next.get().unwrap();
            race(in_turn([&keep_the_old, &replace]), [&|| keep(next()), &|| retire(next())]);
        });
    }
    comes_back(MAP, drop);
    // The block that is freed last is used first, so two queues' blocks swap places. A second queue in
    // between swaps them back.
    comes_back(QUEUE, |old| {
        drop(old);
        drop(queue());
    });
}

#[test]
fn a_thread_moves_between_two_structures_during_a_scan() {
    fn moves<S: 'static>(Kind { new, keep, retire }: Kind<S>) {
        check(2, move || {
            let (first, second) = (new(), new());
            let there_and_back = || [&second, &first].into_iter().for_each(keep);
            race(|| keep(&first), [&there_and_back, &|| retire(&first)]);
        });
    }
    moves(MAP);
    moves(QUEUE);
}

#[test]
fn a_thread_exits_during_a_scan() {
    fn exits<S: 'static>(Kind { new, keep, retire }: Kind<S>) {
        check(2, move || {
            let structure = new();
            let reader = Visitor::new(|| keep(&structure));
            race(
                in_turn([&cold, &|| keep(&structure)]),
                [&once(|| reader.exit()), &|| retire(&structure)],
            );
        });
    }
    exits(MAP);
    exits(QUEUE);
}

/// Both were paid, so the memory has outlasted its structure. Whichever is last frees it.
#[test]
fn two_threads_let_go_of_the_memory_of_a_dropped_structure() {
    fn let_go<S: 'static>(Kind { new, keep, retire }: Kind<S>) {
        check(2, move || {
            let (old, next) = (RefCell::new(Some(new())), new());
            let keep_the_old = || keep(old.borrow().as_ref().unwrap());
            let retire_and_drop = || {
                keep_the_old();
                let old = old.take().unwrap();
                Visitor::new(move || retire(&old)).exit();
            };
            race(in_turn([&keep_the_old, &retire_and_drop]), [&|| keep(&next); 2]);
        });
    }
    let_go(MAP);
    let_go(QUEUE);
}

/// Had `pop_mut` not paid, the slots would have a block of the other queue, with this one's id.
#[test]
fn threads_come_back_to_a_block_that_pop_mut_has_passed() {
    check(1, || {
        let (first, second) = (RefCell::new(queue()), OnceCell::new());
        let keep = || peek(&first.borrow());
        let pass = || {
            keep();
            (2..4).for_each(|_| _ = first.borrow_mut().pop_mut());
            second.get_or_init(queue);
        };
        let pop = || first.borrow().pop().map(|value| value.0);
        let popped = race(in_turn([&keep, &pass]), [&pop; 2]);
        assert!(matches!(popped, [Some(4), None] | [None, Some(4)]), "{popped:?}");
    });
}

/// The main thread's records make the scans long. An idle thread's kept slot alone keeps its group a user.
#[test]
fn ageing_keeps_a_thread_that_has_only_a_kept_slot() {
    check(1, || {
        own_records(3);
        let map = map();
        let write = || {
            assert!(map.insert(3, 3).is_some());
            rebuild(&map);
        };
        race(|| look_up(&map), [&|| look_up(&map), &write]);
    });
}
