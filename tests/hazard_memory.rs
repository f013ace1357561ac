//! What `hazard` allocates, measured on the example's list with a counting allocator.

#![cfg(all(feature = "std", not(any(miri, unlatched_loom, unlatched_shuttle))))]

#[path = "support/counting.rs"]
mod counting;
#[path = "../examples/sorted_list.rs"]
#[expect(dead_code, reason = "its `main`")]
mod sorted_list;

use std::sync::Barrier;
use std::thread;

use counting::{Usage, peak, usage};
use sorted_list::{Entry, SortedList};
use unlatched::hazard::{Domain, Node};

type List = SortedList<usize, usize>;

const WORD: usize = size_of::<usize>();
const NODE: isize = size_of::<Node<Entry<usize, usize>>>() as isize;
const KEYS: usize = 50;

/// A thread's first use of any domain gives it a hazard record, which no measurement should include.
fn take_a_record() {
    let list = List::default();
    list.insert(0, 0).unwrap();
    list.remove(&0);
}

fn filled() -> List {
    let list = List::default();
    (0..KEYS).for_each(|key| list.insert(key, key).unwrap());
    list
}

fn nodes(calls: usize, change: isize) -> Usage {
    Usage { calls, bytes: change * NODE }
}

#[test]
fn a_node_has_two_words_more_than_its_value_and_a_domain_is_four() {
    assert_eq!(size_of::<Node<[usize; 3]>>(), 5 * WORD);
    if cfg!(target_pointer_width = "64") {
        assert_eq!(size_of::<Domain<[usize; 3]>>(), 4 * WORD);
    }
}

#[test]
fn a_list_allocates_its_nodes_and_nothing_else() {
    take_a_record();
    let (used, list) = usage(filled);
    assert_eq!(used, nodes(KEYS, KEYS as isize));
    assert_eq!(usage(|| list.insert(7, 0)), (nodes(0, 0), Err((7, 0))));
    assert_eq!(usage(|| list.iter().count()), (nodes(0, 0), KEYS));
    assert_eq!(usage(|| list.remove(&7).is_some()), (nodes(0, -1), true));
    assert_eq!(usage(|| drop(list)).0, nodes(0, 1 - KEYS as isize));
}

#[test]
fn a_stalled_reader_keeps_one_node() {
    take_a_record();
    let list = filled();
    let stalled = list.get(&0).unwrap();
    let most = peak(|| {
        for key in (0..KEYS).cycle().take(100 * KEYS) {
            list.remove(&key);
            list.insert(key, key).unwrap();
        }
    });
    assert_eq!(most, NODE);
    assert_eq!(usage(|| drop(stalled)).0, nodes(0, -1));
}

#[test]
fn nothing_is_left_after_many_guards_on_removed_nodes() {
    take_a_record();
    let (used, ()) = usage(|| {
        let list = filled();
        let guards = Vec::from_iter((0..KEYS).map(|key| list.remove(&key).unwrap()));
        assert!(guards.into_iter().map(|entry| entry.value).eq(0..KEYS));
    });
    assert_eq!(used.bytes, 0);
}

#[test]
fn a_list_keeps_nothing_for_the_threads_that_read_it() {
    const THREADS: usize = 64;

    let (list, all_alive) = (filled(), Barrier::new(THREADS));
    let read = || {
        take_a_record();
        all_alive.wait();
        let used = usage(|| list.iter().count());
        all_alive.wait();
        used
    };
    let used = thread::scope(|s| [(); THREADS].map(|()| s.spawn(read)).map(|t| t.join().unwrap()));
    assert_eq!(used, [(nodes(0, 0), KEYS); THREADS]);
}
