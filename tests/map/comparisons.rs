//! How often the map calls `Eq`.
//!
//! A slot has room for a few bits of the hash at most, and for none on a 32-bit target or a tagged heap.
//! So a search must compare the entry's stored hash before it calls `Eq`. On x86-64 the omission shows
//! as the few keys in a hundred whose bits in the slot agree by chance.

use std::cell::Cell;
use std::hash::{Hash, Hasher};

use unlatched::Map;

thread_local!(static MISMATCHES: Cell<u64> = const { Cell::new(0) });

/// Counts its comparisons with other keys.
#[derive(Clone)]
struct Key(u64);

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        MISMATCHES.set(MISMATCHES.get() + u64::from(self.0 != other.0));
        self.0 == other.0
    }
}

impl Eq for Key {}

#[test]
#[cfg_attr(miri, ignore = "too long")]
fn keys_with_different_hashes_are_not_compared() {
    const LEN: u64 = 2000;
    const CALLS: u64 = 20_000;
    type Call = fn(&Map<Key, u8>, Key);
    // Each leaves the map's keys as they were.
    let calls: [(&str, Call); 7] = [
        ("get", |map, key| drop(map.get(&key))),
        ("update", |map, key| drop(map.update(&key, |_| 0))),
        ("remove_if", |map, key| drop(map.remove_if(&key, |_| false))),
        ("insert", |map, key| restore(map, &key, map.insert(key.clone(), 0).is_none())),
        ("upsert", |map, key| restore(map, &key, map.upsert(key.clone(), |_| 0).is_none())),
        ("try_insert", |map, key| restore(map, &key, map.try_insert(key.clone(), 0).is_ok())),
        ("remove", |map, key| drop(map.remove(&key).map(|_| map.insert(key, 0)))),
    ];
    fn restore(map: &Map<Key, u8>, key: &Key, was_absent: bool) {
        assert!(!was_absent || map.remove(key).is_some());
    }
    let map = Map::from_iter((0..LEN).map(|key| (Key(key), 0)));
    let mismatches = calls.map(|(name, call)| {
        MISMATCHES.set(0);
        (0..CALLS).for_each(|key| call(&map, Key(key)));
        (name, MISMATCHES.get())
    });
    // With 32 bits of stored hash, one pair of keys agrees in a hundred runs, and a call may compare that
    // pair several times. With 16 bits, 600 pairs do in every run.
    assert!(mismatches.iter().all(|&(_, count)| count <= 30), "{mismatches:?}");
    assert_eq!(map.len() as u64, LEN);
}
