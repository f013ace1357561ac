//! `Map`'s `compute`, `take` and `clear`. The models in `map` say how keys fall into leaves.

use std::cell::Cell;
use std::hash::BuildHasherDefault;

use unlatched::Map;
use unlatched::map::Change;

use crate::allocator::Recycled;
use crate::map::Identity;
use crate::race::{race, sorted};
use crate::support::{Ledger, Tracked, bounded_model};

/// A key whose insertion rebuilds a leaf of `[0, 3]`, and makes a branch of `[0, 4, 1]`.
const STRAW: u8 = 8;

struct Scene {
    map: Map<u8, Recycled<Tracked>, BuildHasherDefault<Identity>>,
    ledger: Ledger,
    /// They are there when the race begins, each with its own number for a value.
    keys: &'static [u8],
}

impl Scene {
    fn get(&self, key: u8) -> Option<u64> {
        self.map.get(&key).map(|value| value.0.id())
    }

    fn put(&self, key: u8, id: u64) -> Option<u64> {
        self.map.insert(key, Recycled(self.ledger.track(id))).map(|old| old.0.id())
    }

    /// Drops the value at once, which loom reports if that races with a reader.
    fn take(&self, key: u8) -> Option<u64> {
        self.map.take(&key).map(|(_, value)| value.0.id())
    }

    /// Adds 100 to key 0, but removes it if it began alone and has its first value. Returns what it saw.
    fn compute(&self) -> Option<u64> {
        self.map.compute(0, |old| match old.map(|old| old.0.id()) {
            Some(0) if self.keys.len() == 1 => (Change::Remove, Some(0)),
            old => (Change::Put(Recycled(self.ledger.track(old.unwrap_or(0) + 100))), old),
        })
    }

    fn clear(&self) -> Option<u64> {
        self.map.clear();
        None
    }

    fn values(&self) -> Vec<u64> {
        sorted(self.map.iter().map(|value| Some(value.0.id())))
    }

    fn race(&self, racers: [&dyn Fn() -> Option<u64>; 2]) -> [Option<u64>; 2] {
        let is_last = Cell::new(false);
        let warm_up = || {
            assert_eq!(self.get(0), None);
            if is_last.replace(true) {
                self.keys.iter().for_each(|&key| assert_eq!(self.put(key, key.into()), None));
            }
        };
        race(warm_up, racers)
    }
}

fn check(preemptions: usize, scenes: &[&'static [u8]], body: fn(&Scene)) {
    for &keys in scenes {
        bounded_model(preemptions, move || {
            let scene = Scene { map: Map::default(), ledger: Ledger::new(), keys };
            body(&scene);
            assert_eq!([scene.ledger.alive(), scene.values().len()], [scene.map.len(); 2]);
            drop(scene.map);
            assert_eq!(scene.ledger.alive(), 0);
        });
    }
}

/// In these scenes it would insert, remove and replace.
#[test]
fn compute_comes_wholly_before_or_after_an_insertion() {
    check(2, &[&[], &[0], &[0, 3]], |scene| {
        let first = scene.keys.first().map(|_| 0);
        let computed = (scene.keys.len() != 1).then_some(100);
        let outcome = (scene.race([&|| scene.compute(), &|| scene.put(0, 10)]), scene.get(0));
        let orders = [([first, computed], Some(10)), ([Some(10), first], Some(110))];
        assert!(orders.contains(&outcome), "{outcome:?}");
    });
}

#[test]
fn compute_comes_wholly_before_or_after_a_removal() {
    check(2, &[&[0, 3]], |scene| {
        let remove = || scene.map.remove(&0).map(|old| old.0.id());
        let outcome = (scene.race([&|| scene.compute(), &remove]), scene.get(0));
        assert!(matches!(outcome, ([Some(0), Some(100)], None) | ([None, Some(0)], Some(100))));
    });
}

#[test]
fn take_outlasts_a_reader() {
    check(2, &[&[0]], |scene| {
        let outcome = scene.race([&|| scene.get(0), &|| scene.take(0)]);
        assert!(matches!(outcome, [None | Some(0), Some(0)]));
    });
}

#[test]
fn take_outlasts_a_counted_guard_and_waits_for_none_on_another_entry() {
    check(2, &[&[0, 3]], |scene| {
        let in_the_slots = Cell::new(None);
        let read = || {
            in_the_slots.set(Some([scene.map.get(&3), scene.map.get(&3)]));
            scene.get(0)
        };
        assert!(matches!(scene.race([&read, &|| scene.take(0)]), [None | Some(0), Some(0)]));
    });
}

#[test]
fn clear_misses_no_key_that_a_rebuild_moves() {
    check(1, &[&[0, 3], &[0, 4, 1]], |scene| {
        scene.race([&|| scene.clear(), &|| scene.put(STRAW, 10)]);
        assert!(matches!(scene.values()[..], [] | [10]));
    });
}

#[test]
fn clear_removes_a_key_whose_value_is_replaced() {
    check(2, &[&[0]], |scene| {
        let [_, old] = scene.race([&|| scene.clear(), &|| scene.put(0, 10)]);
        assert!(matches!((old, scene.get(0)), (Some(0), None) | (None, None | Some(10))));
    });
}

#[test]
fn clear_frees_no_entry_or_leaf_under_a_reader() {
    check(2, &[&[0], &[0, 4, 1, STRAW]], |scene| {
        assert!(matches!(scene.race([&|| scene.get(0), &|| scene.clear()]), [None | Some(0), _]));
        assert!(scene.map.is_empty());
    });
}
