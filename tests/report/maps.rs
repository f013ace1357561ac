//! The map and list workloads accept every real map, and fail one that loses or changes an entry.

use crate::contenders::guarded::Guarded;
use crate::contenders::keys::{Hashing, Key};
use crate::contenders::maps::{Dash, HashTable, Table};
use crate::contenders::{Approach, Contender, Name};
use crate::workloads::bustle::{self, MIXES};
use crate::workloads::lists::set_operations;
use crate::workloads::maps::{
    BATCH, Mix, additions, churn, clearing, footprint, growth, insert_and_remove, iteration,
    lengths, lookups, mixes, retention, wait_behind_guard,
};
use std::collections::HashSet;
use std::hash::BuildHasher;
use std::sync::Arc;

/// Keeps a wrong value for each key, or else keeps only the even keys.
struct Faulty<const CHANGES: bool>(Dash<u64>);

impl<const CHANGES: bool> Contender for Faulty<CHANGES> {
    const NAME: Name = Name::peer("faulty", Approach::Optimistic);
}

impl<const CHANGES: bool> Table for Faulty<CHANGES> {
    fn empty() -> Self {
        Self(Table::empty())
    }

    fn find(&self, key: u64) -> Option<u64> {
        self.0.find(key)
    }

    fn put(&self, key: u64, value: u64) -> Option<u64> {
        (CHANGES || key.is_multiple_of(2)).then(|| self.0.put(key, value + u64::from(CHANGES)))?
    }

    fn take(&self, key: u64) -> Option<u64> {
        self.0.take(key)
    }

    fn count(&self) -> usize {
        self.0.count()
    }

    fn sum(&self) -> u64 {
        self.0.sum()
    }
}

/// The one that changes values also leaves a key behind when it is cleared.
impl<const CHANGES: bool> HashTable for Faulty<CHANGES> {
    fn with_room(_: usize) -> Self {
        Self::empty()
    }

    fn add_to(&self, key: u64, amount: u64) -> bool {
        self.0.add_to(key, amount)
    }

    fn keep(&self, wanted: impl FnMut(u64) -> bool) {
        self.0.keep(wanted);
    }

    fn remove_all(&self) {
        self.0.retain(|&key, _| CHANGES && key == 0);
    }
}

impl<const CHANGES: bool> Guarded for Faulty<CHANGES> {
    fn hold(&self, key: u64, f: impl FnOnce()) -> bool {
        self.0.hold(key, f)
    }
}

/// Whether it passes the mix, the churn, the growth and the count of bytes.
fn passes<T: Table>() -> [bool; 4] {
    let mix = (mixes::<T>().run)(100)(Mix { percent_writes: 50, is_skewed: true });
    let [mix, churn] = [mix, churn::<T>(100)].map(|entry| {
        entry.step(0, 200);
        entry.check().is_ok()
    });
    let grew = (growth::<T>().run)(3 * BATCH + 1).is_ok_and(|batches| batches.len() == 4);
    [mix, churn, grew, (footprint::<T>().run)(&[10, 100]).is_ok_and(|bytes| bytes[1] >= 16.0)]
}

#[test]
fn every_map_passes_and_a_faulty_one_does_not() {
    assert_eq!(maps!(passes(), String, Arc<u64>), [[true; 4]; 7]);
    assert_eq!(passes::<Faulty<false>>(), [false; 4]);
    assert_eq!(passes::<Faulty<true>>(), [false, false, true, false], "growth reads no value");
}

#[test]
fn a_key_that_is_inserted_and_removed_must_come_back_and_leave_the_length_as_it_was() {
    fn is_right<T: Table>() -> [bool; 3] {
        let [fresh, same] = [1, 0].map(|step| insert_and_remove::<T>(100, step));
        [fresh, same, lengths::<T>(100)].map(|entry| {
            entry.step(0, 10);
            entry.check().is_ok()
        })
    }
    assert_eq!(shared_maps!(is_right(), u64), [[true; 3]; 4]);
    assert_eq!([is_right::<Faulty<false>>(), is_right::<Faulty<true>>()], [[false; 3]; 2]);
}

#[test]
fn every_list_passes_on_two_threads_and_a_faulty_one_does_not() {
    fn is_right<T: Table>() -> bool {
        let entry = &set_operations::<T>(8, 50);
        std::thread::scope(|s| (0..2).for_each(|n| _ = s.spawn(move || entry.step(n, 20_000))));
        entry.check().is_ok()
    }
    assert_eq!(lists!(is_right()), [true; 5]);
    assert!(!is_right::<Faulty<false>>() && !is_right::<Faulty<true>>());
}

#[test]
fn every_list_gives_the_answers_of_a_set() {
    fn check<T: Table>() {
        let (list, mut set, mut rng) = (T::empty(), HashSet::new(), fastrand::Rng::with_seed(1));
        for _ in 0..1000 {
            let key = rng.u64(..16);
            let (answer, was_there) = match rng.u8(..3) {
                0 => (list.put(key, key), !set.insert(key)),
                1 => (list.take(key), set.remove(&key)),
                _ => (list.find(key), set.contains(&key)),
            };
            assert_eq!(answer, was_there.then_some(key), "{}", T::NAME.label);
            assert_eq!((list.count(), list.sum()), (set.len(), set.iter().sum()));
        }
    }
    lists!(check());
}

#[test]
fn iteration_must_meet_every_value() {
    fn is_timed<T: Table>() -> bool {
        iteration::<T>(100, 2).1().is_ok_and(|time| time > 0.0)
    }
    assert_eq!(maps!(is_timed(), String, Arc<u64>), [true; 7]);
    assert!(!is_timed::<Faulty<false>>() && !is_timed::<Faulty<true>>());
}

#[test]
fn retain_must_meet_every_value_and_clear_must_leave_none() {
    fn is_timed<T: HashTable>() -> [bool; 2] {
        [retention::<T>(100, 2), clearing::<T>(100, 2)].map(|(_, trial)| trial().is_ok())
    }
    assert_eq!(maps!(is_timed(), String, Arc<u64>), [[true; 2]; 7]);
    assert_eq!([is_timed::<Faulty<false>>(), is_timed::<Faulty<true>>()], [[false; 2]; 2]);
}

#[test]
fn every_map_passes_bustles_mixes_twice_and_a_faulty_one_does_not() {
    fn is_right<T: HashTable>() -> [bool; 3] {
        MIXES.map(|mix| {
            let entry = &bustle::job::<T>(mix, 1024);
            (0..2).all(|_| {
                std::thread::scope(|s| {
                    (0..bustle::THREADS).for_each(|n| _ = s.spawn(move || entry.step(n, 0)));
                });
                entry.check().is_ok()
            })
        })
    }
    assert_eq!(maps_and_spin_locks!(is_right(), u64), [[true; 3]; 6]);
    assert_eq!([is_right::<Faulty<false>>(), is_right::<Faulty<true>>()], [[false; 3]; 2]);
}

#[test]
fn every_map_that_locks_passes_its_workloads_and_a_faulty_one_does_not() {
    fn is_right<T: Guarded>() -> [bool; 4] {
        let [get, get_mut, churn] = [lookups::<T>, additions::<T>, churn::<T>].map(|workload| {
            let entry = workload(100);
            entry.step(0, 200);
            entry.check().is_ok()
        });
        [get, get_mut, churn, wait_behind_guard::<T>(100).1().is_ok()]
    }
    assert_eq!(guarded_maps!(is_right(), String), [[true; 4]; 5]);
    assert_eq!([is_right::<Faulty<false>>(), is_right::<Faulty<true>>()], [[false; 4]; 2]);
}

#[test]
fn keys_are_distinct_and_both_ends_of_their_hashes_are_spread() {
    fn check<K: Key>() {
        let hashes: HashSet<_> = (0..8192).map(|n| Hashing::default().hash_one(K::of(n))).collect();
        let spread =
            |shift: u32| HashSet::<u8>::from_iter(hashes.iter().map(|h| (h >> shift) as u8)).len();
        assert_eq!([hashes.len(), spread(0), spread(56)], [8192, 256, 256]);
    }
    check::<u64>();
    check::<String>();
}
