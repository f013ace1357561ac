//! In a `DashMap`, no increment is lost beside sweepers, iteration meets each steady key once, and each
//! value is dropped once.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use fastrand::Rng;
use unlatched::dash::{DashMap, Entry};

use crate::rack::{Rack, Worker, stall};
use crate::support::{Ledger, Tracked};

const KEYS: u64 = 12;
const THREADS: usize = 6;

/// Such a key is never removed.
fn is_steady(key: &u64) -> bool {
    key % 4 == 3
}

struct Count {
    key: Tracked,
    count: u64,
}

#[test]
fn no_increment_is_lost_beside_sweepers() {
    let (rack, ledger) = (Rack::new(), Ledger::new());
    let zero = |key| Count { key: ledger.track(key), count: 0 };
    let map = DashMap::<_, _>::from_iter((0..KEYS).map(|key| (key, zero(key))));
    // Relaxed: they are read once the threads have ended.
    let (added, swept) = (AtomicU64::new(0), AtomicU64::new(0));
    let collect = |key: u64, value: &Count| {
        assert_eq!(value.key.id(), key);
        swept.fetch_add(value.count, Relaxed);
    };

    let add = |rng: &mut Rng| {
        let key = rng.u64(..KEYS);
        let guard = match rng.u8(..3) {
            0 => map.get_mut(&key),
            1 => map.entry(key).or_try_insert_with(|| Err(())).ok(),
            _ => Some(map.entry(key).or_insert_with(|| zero(key))),
        };
        let Some(mut guard) = guard else { return assert!(!is_steady(&key)) };
        let count = guard.count + 1;
        stall(rng);
        guard.count = count;
        added.fetch_add(1, Relaxed);
        if rng.bool() {
            let guard = guard.downgrade();
            stall(rng);
            assert_eq!([guard.count, map.get(&key).unwrap().count], [count; 2]);
        }
        // A call has at most one value that is not in the map.
        assert!(ledger.alive() <= KEYS as usize + THREADS, "removed values pile up");
    };
    let remove = |rng: &mut Rng| {
        let key = rng.u64(..KEYS);
        let removed = if rng.bool() {
            map.remove_if(&key, |key, value| !is_steady(key) && value.count % 2 == 1)
        } else if let Entry::Occupied(entry) = map.entry(key) {
            Some(entry.replace_entry(zero(key)))
        } else {
            None
        };
        removed.inspect(|(key, value)| collect(*key, value));
    };
    let retain = |rng: &mut Rng| {
        map.retain(|key, value| {
            stall(rng);
            let stays = is_steady(key) || rng.bool();
            if !stays {
                collect(*key, value);
            }
            stays
        });
    };
    let iterate = |rng: &mut Rng| {
        let met = map.iter().inspect(|_| stall(rng)).map(|guard| guard.value().key.id());
        let mut met = Vec::from_iter(met);
        met.sort_unstable();
        assert!(met.is_sorted_by(|a, b| a < b), "a key was met twice: {met:?}");
        assert!(met.into_iter().filter(is_steady).eq((0..KEYS).filter(is_steady)));
    };
    let workers: [Worker<'_>; THREADS] = [&add, &add, &add, &remove, &retain, &iterate];
    rack.run(&workers);

    assert_eq!([ledger.alive(), map.iter().count()], [map.len(); 2]);
    map.into_iter().for_each(|(key, value)| collect(key, &value));
    assert_eq!((swept.into_inner(), ledger.alive()), (added.into_inner(), 0));
}
