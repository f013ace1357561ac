//! A `Map` whose entries have no destructor. Under a model a bin holds two, so every third write of a
//! thread empties it, and its next insertion overwrites an entry that nobody seemed to read.

use std::cell::Cell;
use std::hash::BuildHasherDefault;

use unlatched::Map;
use unlatched::map::Guard;

use crate::allocator::Recycled;
use crate::map::Identity;
use crate::race::{Count, Visitor, bump, cold, once, race};
use crate::support::bounded_model;

/// Key 0 has the value 0 at first, and key 1 the value 1.
struct Scene {
    map: Map<u8, Recycled<u8>, BuildHasherDefault<Identity>>,
    /// Readers of the value 0 read it, and whoever has waited for those writes to it.
    behind_zero: Count,
}

impl Scene {
    fn put(&self, key: u8, value: u8) {
        assert!(self.map.insert(key, Recycled(value)).is_some());
    }

    fn put_new(&self, key: u8) {
        assert!(self.map.insert(key, Recycled(key)).is_none());
    }

    /// Replaces key 1's entry until those that this thread took out before have been overwritten.
    fn churn(&self) {
        (10..14).for_each(|value| self.put(1, value));
    }

    /// Uses a guard on key 0, and drops it.
    fn check(&self, guard: Option<Guard<'_, u8, Recycled<u8>>>) {
        let Some(guard) = guard else { return };
        let first = guard.0;
        loom::thread::yield_now();
        assert_eq!((*Guard::key(&guard), std::hint::black_box(&*guard).0), (0, first));
        assert!(first != 0 || self.behind_zero.get() == 0);
    }

    fn read(&self) {
        self.check(self.map.get(&0));
    }

    /// If the value 0 has gone, waits for its readers.
    fn reclaim(&self) {
        if self.map.get(&0).is_none_or(|value| value.0 != 0) {
            self.wait();
        }
    }

    fn wait(&self) {
        self.map.synchronize();
        bump(&self.behind_zero);
    }

    fn race<const N: usize>(&self, racers: [&dyn Fn(); N]) {
        race(|| assert!(!self.map.contains_key(&2)), racers);
    }
}

fn check(preemptions: usize, body: fn(&Scene)) {
    bounded_model(preemptions, move || {
        let scene = Scene {
            map: [0, 1].into_iter().map(|key| (key, Recycled(key))).collect(),
            behind_zero: Count::new(0),
        };
        body(&scene);
        // It would wait for ever for a record that is left.
        scene.map.synchronize();
    });
}

#[test]
fn an_entry_is_not_overwritten_under_a_reader() {
    check(1, |scene| scene.race([&|| scene.read(), &|| _ = (scene.put(0, 9), scene.churn())]));
}

#[test]
fn nor_under_a_counted_guard_or_the_writers_own() {
    check(1, |scene| {
        let read = || {
            let _in_the_slot = scene.map.get(&1);
            scene.read();
        };
        let write = || {
            let old = scene.map.insert(0, Recycled(9));
            scene.churn();
            assert_eq!(old.map(|old| old.0), Some(0));
        };
        scene.race([&read, &write]);
    });
}

#[test]
fn synchronize_waits_for_a_reader_of_an_entry_in_its_own_bin() {
    check(2, |scene| scene.race([&|| scene.read(), &|| _ = (scene.put(0, 9), scene.reclaim())]));
}

#[test]
fn synchronize_sees_an_entry_on_its_way_to_a_bin() {
    check(1, |scene| {
        let guard = Cell::new(scene.map.get(&0));
        scene.race([&|| scene.reclaim(), &|| _ = (scene.put(0, 9), scene.check(guard.take()))]);
    });
}

/// The writer and the waiter both try to empty it.
#[test]
fn synchronize_sees_an_entry_on_its_way_out_of_a_bin() {
    check(1, |scene| {
        let (guard, is_first) = (Cell::new(scene.map.get(&0)), Cell::new(true));
        let fill = || {
            assert!(!scene.map.contains_key(&2));
            if is_first.replace(false) {
                scene.put(0, 9);
                scene.put(1, 8);
            }
        };
        let write = || {
            scene.put(1, 7);
            loom::thread::yield_now();
            // The waiter has had its turn. Other models have its polling.
            loom::skip_branch();
            scene.check(guard.take());
        };
        race(fill, [&write, &|| scene.wait()]);
    });
}

#[test]
fn synchronize_finds_an_entry_that_a_thread_left_in_its_bin_when_it_went() {
    check(1, |scene| {
        let guard = Cell::new(scene.map.get(&0));
        Visitor::new(|| scene.put(0, 9)).leave();
        // Its scan would clear that desk, if the bin were empty.
        scene.churn();
        race(cold, [&|| scene.wait(), &|| scene.check(guard.take())]);
    });
}

/// A scan may see the slot's first guard, and come to pay it only when the second has been paid.
#[test]
fn a_late_deposit_does_not_displace_one_that_is_needed() {
    check(1, |scene| {
        let (first, turn) = (Cell::new(None), Cell::new(0));
        let prepare = || match turn.replace(1) {
            0 => first.set(scene.map.get(&1)),
            _ => (7..9).for_each(|value| scene.put(1, value)),
        };
        let read_on = || {
            drop(first.take());
            let second = scene.map.insert(0, Recycled(9)).unwrap();
            (10..12).for_each(|value| scene.put(1, value));
            loom::thread::yield_now();
            loom::skip_branch();
            // These take whatever has been freed.
            (2..6).for_each(|key| scene.put_new(key));
            assert_eq!((*Guard::key(&second), second.0), (0, 0));
        };
        race(prepare, [&read_on, &|| scene.put(1, 6)]);
    });
}

/// It may go between the scan that paid it and that scan's look for desks to clear.
#[test]
fn a_deposit_that_an_exited_reader_missed_is_collected() {
    check(1, |scene| {
        let (guard, is_first) = (Cell::new(None), Cell::new(true));
        let reader = Visitor::new(|| guard.set(scene.map.get(&0)));
        let fill = || {
            if is_first.replace(false) {
                scene.put(0, 9);
                scene.put(1, 8);
            }
        };
        race(fill, [&|| scene.put(1, 7), &once(|| _ = (drop(guard.take()), reader.leave()))]);
    });
}
