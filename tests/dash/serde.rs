//! The map and the set serialize as the standard ones do, and a guard as its value.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use serde_json::{from_str, json, to_string, to_value};
use unlatched::dash::{DashMap, DashSet};

use crate::{keys, on_threads, sorted};

#[test]
fn a_round_trip_through_the_standard_collections_changes_nothing() {
    let ours = DashMap::<u64, u64>::from_iter((0..100).map(|key| (key, key * 2)));
    let theirs: HashMap<u64, u64> = from_str(&to_string(&ours).unwrap()).unwrap();
    let back: DashMap<u64, u64> = from_str(&to_string(&theirs).unwrap()).unwrap();
    assert_eq!(sorted(back), sorted(ours));

    let ours = DashSet::<u64>::from_iter(0..100);
    let theirs: HashSet<u64> = from_str(&to_string(&ours).unwrap()).unwrap();
    let back: DashSet<u64> = from_str(&to_string(&theirs).unwrap()).unwrap();
    assert_eq!(sorted(back), sorted(ours));
}

#[test]
fn the_last_of_a_repeated_key_wins_and_bad_input_is_an_error() {
    let read = from_str::<DashMap<u64, u64>>;
    assert_eq!(sorted(read(r#"{"1": 2, "1": 3}"#).unwrap()), [(1, 3)]);
    assert!(read(r#"{"1": 2, "2": "x"}"#).is_err() && read("[1]").is_err());
    assert_eq!(from_str::<DashSet<u8>>("[1, 1]").unwrap().len(), 1);
}

#[test]
fn a_guard_serializes_as_its_value() {
    let map = DashMap::<_, _>::from_iter([(1, (2, 3))]);
    assert_eq!(to_value(map.get(&1)).unwrap(), json!([2, 3]));
    assert_eq!(to_value(map.iter_mut().next()).unwrap(), json!([2, 3]));
    assert_eq!(to_value(map.get_mut(&1).unwrap().map(|pair| &mut pair.1)).unwrap(), json!(3));
    assert_eq!(to_value(DashSet::<_>::from_iter([4]).get(&4)).unwrap(), json!(4));
}

#[test]
fn a_vacant_entry_is_left_out() {
    let map = DashMap::<_, _>::from_iter([(1, 2)]);
    let _vacant = map.entry(3);
    assert_eq!(to_string(&map).unwrap(), r#"{"1":2}"#);
}

/// The writer takes each pair in both orders, so a serializer that waited with a lock held would deadlock.
#[test]
fn serializing_gets_past_a_thread_that_holds_one_key_and_writes_another() {
    let map = DashMap::<u64, i64>::from_iter((0..4).map(|key| (key, 0)));
    let done = AtomicBool::new(false);
    on_threads(2, |thread| {
        if thread == 0 {
            for round in 0..3000 {
                let mut from = map.get_mut(&(round % 4)).unwrap();
                *from -= 1;
                std::hint::spin_loop();
                *map.get_mut(&((round + 1 + round % 3) % 4)).unwrap() += 1;
            }
            done.store(true, Relaxed);
        }
        while !done.load(Relaxed) {
            let seen: BTreeMap<u64, i64> = from_str(&to_string(&map).unwrap()).unwrap();
            assert_eq!((seen.len(), seen.values().sum()), (4, 0));
        }
    });
    assert_eq!(keys(&map), [0, 1, 2, 3]);
}
