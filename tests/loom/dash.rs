//! `dash`: a key's lock against the life of its entry. A lost wake-up shows as a deadlock.
//!
//! Every race is on one key. Its value begins as 0, and each write adds to it.

use std::hash::BuildHasherDefault;

use unlatched::dash::mapref::one::RefMut;
use unlatched::dash::{DashMap, Entry};

use crate::allocator::Recycled;
use crate::map::Identity;
use crate::race::{once, race};
use crate::support::{Ledger, Tracked, bounded_model};

const KEY: u8 = 0;

type Value = Recycled<Tracked>;

struct Scene {
    map: DashMap<u8, Value, BuildHasherDefault<Identity>>,
    ledger: Ledger,
}

impl Scene {
    fn value(&self, id: u64) -> Value {
        Recycled(self.ledger.track(id))
    }

    fn get(&self) -> Option<u64> {
        self.map.get(&KEY).map(|guard| guard.value().0.id())
    }

    fn lock(&self) -> RefMut<'_, u8, Value> {
        self.map.get_mut(&KEY).unwrap()
    }

    /// Returns the old value.
    fn add_to(&self, value: &mut Value, amount: u64) -> u64 {
        std::mem::replace(value, self.value(value.0.id() + amount)).0.id()
    }

    fn add(&self, amount: u64) -> Option<u64> {
        self.map.get_mut(&KEY).map(|mut guard| self.add_to(&mut guard, amount))
    }

    fn get_or_insert(&self, id: u64) -> Option<u64> {
        Some(self.map.entry(KEY).or_insert_with(|| self.value(id)).value().0.id())
    }

    fn remove(&self) -> Option<u64> {
        let (key, value) = self.map.remove(&KEY)?;
        assert_eq!(key, KEY);
        Some(value.0.id())
    }

    fn replace(&self, id: u64) -> Option<u64> {
        let Entry::Occupied(entry) = self.map.entry(KEY) else { panic!("the key has a value") };
        let (_, old) = entry.replace_entry(self.value(id));
        Some(old.0.id())
    }

    fn iterate(&self) -> Option<u64> {
        let met = Vec::from_iter(self.map.iter().map(|guard| guard.value().0.id()));
        assert!(met.len() <= 1, "{met:?}");
        met.first().copied()
    }

    /// Returns the racers' answers, and the key's value after them.
    fn race<const N: usize>(
        &self,
        racers: [&dyn Fn() -> Option<u64>; N],
    ) -> ([Option<u64>; N], Option<u64>) {
        (race(|| assert!(!self.map.contains_key(&1)), racers), self.get())
    }
}

fn check(preemptions: usize, first: Option<u64>, body: fn(&Scene)) {
    bounded_model(preemptions, move || {
        let scene = Scene { map: DashMap::default(), ledger: Ledger::new() };
        // So that the race is not spent on making a leaf and the lengths' stripes.
        scene.get_or_insert(first.unwrap_or(0));
        if first.is_none() {
            scene.remove();
        }
        body(&scene);
        let length = usize::from(scene.get().is_some());
        assert_eq!([scene.ledger.alive(), scene.map.len()], [length; 2]);
        drop(scene.map);
        assert_eq!(scene.ledger.alive(), 0);
    });
}

/// A racer that only drops what was taken before the race.
fn release<T>(guard: T) -> impl Fn() -> Option<u64> {
    once(move || {
        drop(guard);
        None
    })
}

#[test]
fn a_removal_loses_no_write() {
    check(2, Some(0), |scene| {
        let outcome = scene.race([&|| scene.add(1), &|| scene.remove()]);
        assert!(matches!(outcome, ([Some(0), Some(1)] | [None, Some(0)], None)), "{outcome:?}");
    });
}

#[test]
fn a_removal_outlasts_a_reader() {
    check(2, Some(0), |scene| {
        let outcome = scene.race([&|| scene.get(), &|| scene.remove()]);
        assert!(matches!(outcome, ([None | Some(0), Some(0)], None)), "{outcome:?}");
    });
}

#[test]
fn an_entry_that_waited_for_a_removal_inserts_anew() {
    check(2, Some(0), |scene| {
        let outcome = scene.race([&|| scene.get_or_insert(1), &|| scene.remove()]);
        let orders = [([Some(0), Some(0)], None), ([Some(1), Some(0)], Some(1))];
        assert!(orders.contains(&outcome), "{outcome:?}");
    });
}

#[test]
fn a_vacant_entry_that_is_dropped_leaves_the_key_to_the_next() {
    check(2, None, |scene| {
        let give_up = || release(scene.map.entry(KEY))();
        assert_eq!(scene.race([&give_up, &|| scene.get_or_insert(1)]), ([None, Some(1)], Some(1)));
    });
}

#[test]
fn a_vacant_entry_that_gives_its_key_back_shows_a_reader_nothing() {
    check(2, None, |scene| {
        let give_up = || Some(scene.map.entry(KEY).into_key().into());
        assert_eq!(scene.race([&give_up, &|| scene.get()]), ([Some(KEY.into()), None], None));
    });
}

#[test]
fn an_iterator_passes_a_vacant_entry_and_meets_it_once_it_is_filled() {
    check(2, None, |scene| {
        let vacant = scene.map.entry(KEY);
        assert_eq!((scene.iterate(), scene.map.len()), (None, 0));
        let fill = once(|| Some(vacant.insert(scene.value(1)).value().0.id()));
        assert!(matches!(scene.race([&|| scene.iterate(), &fill]), ([None | Some(1), _], Some(1))));
        assert_eq!(scene.iterate(), Some(1));
    });
}

#[test]
fn racing_entries_make_one_value() {
    check(2, None, |scene| {
        let dropped = scene.ledger.dropped();
        let (answers, last) = scene.race([&|| scene.get_or_insert(1), &|| scene.get_or_insert(2)]);
        assert_eq!((answers, scene.ledger.dropped()), ([last; 2], dropped));
    });
}

#[test]
fn a_downgrade_wakes_a_reader() {
    check(2, Some(0), |scene| {
        let (mut guard, mut kept) = (scene.lock(), None);
        let downgrade = once(|| {
            scene.add_to(&mut guard, 1);
            kept = Some(guard.downgrade());
            None
        });
        assert_eq!(scene.race([&|| scene.get(), &downgrade]), ([Some(1), None], Some(1)));
        assert!(scene.map.try_get_mut(&KEY).is_locked());
    });
}

#[test]
fn two_sleeping_writers_both_wake() {
    check(1, Some(0), |scene| {
        let unlock = release(scene.lock());
        assert_eq!(scene.race([&|| scene.add(1), &|| scene.add(2), &unlock]).1, Some(3));
    });
}

#[test]
fn two_sleeping_readers_both_wake() {
    check(1, Some(0), |scene| {
        let unlock = release(scene.lock());
        let (answers, _) = scene.race([&|| scene.get(), &|| scene.get(), &unlock]);
        assert_eq!(answers, [Some(0), Some(0), None]);
    });
}

#[test]
fn a_reader_passes_a_sleeping_writer_and_the_last_one_wakes_it() {
    check(2, Some(0), |scene| {
        let first = scene.map.get(&KEY);
        let read_again = once(|| {
            let second = scene.map.get(&KEY);
            drop(first);
            second.map(|guard| guard.value().0.id())
        });
        assert_eq!(scene.race([&|| scene.add(1), &read_again]), ([Some(0); 2], Some(1)));
    });
}

#[test]
fn a_key_whose_entry_is_replaced_is_met_once() {
    check(2, Some(0), |scene| {
        let outcome = scene.race([&|| scene.iterate(), &|| scene.replace(1)]);
        assert!(matches!(outcome, ([Some(0 | 1), Some(0)], Some(1))), "{outcome:?}");
    });
}

#[test]
fn a_write_that_waited_for_a_replacement_goes_to_the_new_entry() {
    check(2, Some(0), |scene| {
        let outcome = scene.race([&|| scene.add(1), &|| scene.replace(10)]);
        let orders = [([Some(0), Some(1)], Some(10)), ([Some(10), Some(0)], Some(11))];
        assert!(orders.contains(&outcome), "{outcome:?}");
    });
}
