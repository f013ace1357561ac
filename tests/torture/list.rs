//! In the example's sorted list, no reader sees a dead value, no insert or removal is lost, iteration
//! meets each steady key once, and removed entries do not pile up.

#[path = "../../examples/sorted_list.rs"]
#[expect(dead_code, reason = "its `main`")]
mod example;

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use example::SortedList;
use fastrand::Rng;

use crate::rack::{Rack, Worker, stall};
use crate::support::Ledger;

const KEYS: u64 = 16;
/// A reader holds at most this many guards at a time. That is more than it has slots.
const EACH: usize = 10;
/// No call has more guards than this of its own, with a value that it has not yet inserted.
const IN_A_CALL: usize = 5;
const THREADS: usize = 6;

/// Such a key is never removed.
fn is_steady(key: &u64) -> bool {
    key % 4 == 3
}

#[test]
fn neighbours_come_and_go_among_readers() {
    let (rack, ledger, list) = (Rack::new(), Ledger::new(), SortedList::default());
    (0..KEYS).for_each(|key| list.insert(key, ledger.track(key)).unwrap());
    // For each key, its inserts less its removals. Relaxed: they are read once the threads have ended.
    let balances = [const { AtomicU64::new(1) }; KEYS as usize];
    let stalled = list.get(&0).unwrap();

    let read = |rng: &mut Rng| {
        let keys = Vec::from_iter((0..rng.usize(..=EACH)).map(|_| rng.u64(..KEYS)));
        let mut found = Vec::from_iter(keys.into_iter().map(|key| (key, list.get(&key))));
        rng.shuffle(&mut found);
        for (key, entry) in found {
            stall(rng);
            assert!(entry.map_or(!is_steady(&key), |entry| entry.value.id() == key));
        }
    };
    let iterate = |rng: &mut Rng| {
        let met = Vec::from_iter(list.iter().inspect(|_| stall(rng)).map(|entry| entry.value.id()));
        assert!(met.is_sorted_by(|a, b| a < b), "out of order: {met:?}");
        assert!(met.into_iter().filter(is_steady).eq((0..KEYS).filter(is_steady)));
    };
    let write = |rng: &mut Rng| {
        let key = rng.u64(..KEYS);
        let balance = &balances[key as usize];
        if is_steady(&key) || rng.bool() {
            match list.insert(key, ledger.track(key)) {
                Ok(()) => _ = balance.fetch_add(1, Relaxed),
                Err((_, refused)) => assert_eq!(refused.id(), key),
            }
        } else if let Some(entry) = list.remove(&key) {
            balance.fetch_sub(1, Relaxed);
            stall(rng);
            assert_eq!(entry.value.id(), key);
        }
        let most = KEYS as usize + 1 + 2 * EACH + THREADS * IN_A_CALL;
        assert!(ledger.alive() <= most, "removed values pile up");
    };
    let workers: [Worker<'_>; THREADS] = [&read, &read, &iterate, &write, &write, &write];
    rack.run(&workers);

    assert_eq!(stalled.value.id(), 0);
    drop(stalled);
    let balances = balances.map(AtomicU64::into_inner);
    assert_eq!(ledger.alive() as u64, balances.iter().sum());
    assert!((0..KEYS).map(|key| u64::from(list.get(&key).is_some())).eq(balances));
    drop(list);
    assert_eq!(ledger.alive(), 0);
}
