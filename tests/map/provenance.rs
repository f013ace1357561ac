//! The map makes no pointer from an integer, so Miri can check it under strict provenance.

use std::fs;
use std::path::Path;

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

/// What can be checked without Miri. It does not see a cast that is written with `as`.
#[test]
#[cfg_attr(miri, ignore = "it reads files")]
fn the_source_never_recovers_an_exposed_provenance() {
    fn offenders(path: &Path) -> Vec<String> {
        if path.is_dir() {
            let entries = fs::read_dir(path).unwrap();
            return Vec::from_iter(entries.flat_map(|entry| offenders(&entry.unwrap().path())));
        }
        let recovers = fs::read_to_string(path).unwrap().contains("with_exposed_provenance");
        Vec::from_iter(recovers.then(|| path.display().to_string()))
    }
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let found = ["map", "reclaim", "thread"].map(|folder| offenders(&source.join(folder))).concat();
    assert!(found.is_empty(), "{found:#?}");
}
