//! The map makes no pointer from an integer, so Miri can check it under strict provenance.

use crate::{Numbered, keys};

/// Natively this checks only the answers. Under `-Zmiri-strict-provenance` it also fails at the first
/// integer that becomes a pointer, in a lookup, a rebuild, a retirement or the map's drop.
#[test]
fn entries_are_reached_by_every_kind_of_guard() {
    fn with<V: PartialEq>(value: fn(u64) -> V) {
        let map = Numbered::<_>::from_iter((0..40).map(|key| (key, value(key))));
        // More than a thread has hazard slots, so the later ones are counted.
        let guards = Vec::from_iter((0..20).map(|key| (key, map.get(&key).unwrap())));
        (0..10).for_each(|key| drop(map.insert(key, value(0))));
        (10..38).for_each(|key| drop(map.remove(&key)));
        assert!(guards.into_iter().all(|(key, guard)| *guard == value(key)));
        map.synchronize();
        std::mem::forget(map.remove(&38));
        assert_eq!(keys(&map), Vec::from_iter((0..10).chain([39])));
    }
    with(|key| key);
    with(|key| key.to_string());
}
