//! `examples/sorted_list.rs`, and so the public calls of `hazard` with only Acquire and Release.
//!
//! Freed nodes are reused at once. Every model ends by checking what the list has, and that nothing else
//! is alive.

#[path = "../../examples/sorted_list.rs"]
#[expect(dead_code, reason = "its `main`")]
mod example;

use std::cell::Cell;

use example::{EntryGuard, SortedList};

use crate::allocator::Recycled;
use crate::race::{sorted, threads};
use crate::support::{Ledger, Tracked, bounded_model, model};

type Value = Recycled<Tracked>;

/// A key's value has the key's number.
struct Scene {
    list: SortedList<u64, Value>,
    ledger: Ledger,
    to_insert: Cell<&'static [u64]>,
}

fn id(entry: EntryGuard<'_, u64, Value>) -> u64 {
    assert_eq!(entry.value.0.id(), entry.key);
    entry.key
}

impl Scene {
    fn new(keys: &'static [u64]) -> Self {
        Self { list: SortedList::default(), ledger: Ledger::new(), to_insert: keys.into() }
    }

    /// Makes the thread one of the domain's users. The first to come fills the list, so that writers
    /// have only the racers' records to scan.
    fn warm_up(&self) {
        self.to_insert.take().iter().for_each(|&key| assert!(self.insert(key).is_some()));
        self.get(0);
    }

    fn get(&self, key: u64) -> Option<u64> {
        self.list.get(&key).map(id)
    }

    fn insert(&self, key: u64) -> Option<u64> {
        self.list.insert(key, Recycled(self.ledger.track(key))).ok().map(|()| key)
    }

    fn remove(&self, key: u64) -> Option<u64> {
        self.list.remove(&key).map(id)
    }

    fn keys(&self) -> Vec<u64> {
        self.list.iter().map(id).collect()
    }

    #[track_caller]
    fn ends_with(self, keys: &[u64]) {
        // Before any search, which would unlink what a removal had left behind.
        assert_eq!(self.ledger.alive(), keys.len());
        assert_eq!(self.keys(), keys);
        drop(self.list);
        assert_eq!(self.ledger.alive(), 0);
    }
}

#[test]
fn a_first_lookup_races_the_removal_of_its_key() {
    bounded_model(1, || {
        let s = Scene::new(&[1]);
        s.warm_up();
        assert_eq!(threads!(s.get(1), s.remove(1))[1], Some(1));
        s.ends_with(&[]);
    });
}

#[test]
fn a_lookup_sees_the_contents_of_a_node_that_is_being_inserted() {
    model(|| {
        let s = Scene::new(&[1]);
        assert_eq!(threads!(warm_up: s.warm_up(); s.get(2), s.insert(2))[1], Some(2));
        s.ends_with(&[1, 2]);
    });
}

/// The race that the mark is validated for. The reader's node 1 still points to where node 2 was, and a
/// reader that went there would find key 4, and miss key 3.
#[test]
fn a_reader_on_a_removed_node_does_not_follow_it_to_a_freed_one() {
    bounded_model(1, || {
        let s = Scene::new(&[1, 2, 3]);
        let write = || s.remove(1).and(s.remove(2)).and(s.insert(4));
        assert_eq!(threads!(warm_up: s.warm_up(); s.get(3), write()), [Some(3), Some(4)]);
        s.ends_with(&[3, 4]);
    });
}

#[test]
fn a_lookup_races_the_reuse_of_a_node_at_the_same_link() {
    model(|| {
        let s = Scene::new(&[1, 3]);
        let answers = threads!(warm_up: s.warm_up(); s.get(3), s.remove(1).and(s.insert(2)));
        assert_eq!(answers, [Some(3), Some(2)]);
        s.ends_with(&[2, 3]);
    });
}

#[test]
fn an_insert_after_a_node_that_is_being_removed_is_not_lost() {
    model(|| {
        let s = Scene::new(&[1]);
        let answers = threads!(warm_up: s.warm_up(); s.insert(2), s.remove(1).and(s.get(2)));
        assert_eq!(answers[0], Some(2));
        s.ends_with(&[2]);
    });
}

#[test]
fn an_insert_before_a_node_that_is_being_removed_does_not_keep_it() {
    model(|| {
        let s = Scene::new(&[2]);
        assert_eq!(threads!(warm_up: s.warm_up(); s.insert(1), s.remove(2)), [Some(1), Some(2)]);
        s.ends_with(&[1]);
    });
}

#[test]
fn neighbours_are_both_removed() {
    model(|| {
        let s = Scene::new(&[1, 2]);
        assert_eq!(threads!(warm_up: s.warm_up(); s.remove(1), s.remove(2)), [Some(1), Some(2)]);
        s.ends_with(&[]);
    });
}

#[test]
fn one_of_two_removals_of_a_key_gets_it() {
    model(|| {
        let s = Scene::new(&[1, 2]);
        assert_eq!(sorted(threads!(warm_up: s.warm_up(); s.remove(1), s.remove(1))), [1]);
        s.ends_with(&[2]);
    });
}

#[test]
fn one_of_two_inserts_of_a_key_is_refused() {
    model(|| {
        let s = Scene::new(&[2]);
        assert_eq!(sorted(threads!(warm_up: s.warm_up(); s.insert(1), s.insert(1))), [1]);
        s.ends_with(&[1, 2]);
    });
}

#[test]
fn iteration_meets_a_steady_key_once() {
    model(|| {
        let s = Scene::new(&[1, 2]);
        let [met, _] = threads!(warm_up: s.warm_up(); s.keys(), Vec::from_iter(s.remove(1)));
        assert!(met == [1, 2] || met == [2], "{met:?}");
        s.ends_with(&[2]);
    });
}
