//! A `static Map` is never dropped, and must look reachable to LeakSanitizer, which takes no word with a
//! tag in its high bits for a pointer. So the map leaves its tags out when it is built for that.
//!
//! Natively this checks only the contents. The real check is the sanitizer's, when the process exits.

#![cfg(all(feature = "std", not(any(miri, unlatched_loom, unlatched_shuttle))))]

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::thread;

use unlatched::Map;

type StaticMap = Map<u64, String, BuildHasherDefault<DefaultHasher>>;

/// Grows the map to `len` entries, and then replaces and removes some, a few of them under guards.
fn fill(map: &StaticMap, len: u64) {
    (0..len).for_each(|key| drop(map.insert(key, key.to_string())));
    let _guards = Vec::from_iter((0..20).map(|key| map.get(&key)));
    (0..len).step_by(3).for_each(|key| drop(map.insert(key, "new".into())));
    (1..len).step_by(5).for_each(|key| drop(map.remove(&key)));
    for key in 0..len {
        let value = if key % 3 == 0 { "new".into() } else { key.to_string() };
        assert_eq!(map.get(&key).as_deref(), (key % 5 != 1).then_some(&value));
    }
}

#[test]
fn a_static_map_is_left_full_with_one_leaf_or_many() {
    static MAPS: [StaticMap; 2] = [const { Map::with_hasher(BuildHasherDefault::new()) }; _];
    // On a thread that exits, so that no pointer that is left on a stack can hide a leak.
    thread::spawn(|| (fill(&MAPS[0], 10), fill(&MAPS[1], 5000))).join().unwrap();
    assert_eq!(MAPS.each_ref().map(Map::len), [8, 4000]);
}
