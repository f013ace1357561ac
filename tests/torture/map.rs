//! While a `Map` grows and shrinks, no reader sees a dead value, no update is lost, no removed key
//! comes back, and iteration meets each steady key once.

use std::hint::black_box;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};

use fastrand::Rng;
use unlatched::map::{Change, Guard};
use unlatched::{Map, Set};

use crate::guards::LeftBehind;
use crate::heap::largest_allocation;
use crate::rack::{Rack, stall};
use crate::support::{Ledger, Tracked};

/// The keys below this are never removed, and their values count upwards.
const STEADY: u64 = 8;
/// A reader holds at most this many guards at a time. That is more than it has slots.
const EACH: usize = 10;

/// Two threads each insert up to `tide` fresh keys and remove them, among readers and updaters.
/// However short the run, one of them inserts all `tide`.
///
/// Returns the size of the largest block that those insertions allocated.
fn tides(rack: &Rack, tide: u64) -> usize {
    let ledger = Ledger::new();
    let map = Map::<_, _>::from_iter((0..STEADY).map(|key| (key, ledger.track(0))));
    let (updates, fresh) = (AtomicU64::new(0), AtomicU64::new(STEADY));
    let (is_first, largest) = (AtomicBool::new(true), AtomicUsize::new(0));
    let stalled = map.get(&0).unwrap();
    let left_behind = LeftBehind::new();

    let read = |rng: &mut Rng| {
        let key = rng.u64(..STEADY);
        left_behind.read_many(rng, EACH, || map.get(&key).expect("a steady key is absent"));
        let passing = fresh.load(Relaxed).saturating_sub(rng.u64(..tide)).max(STEADY);
        map.get(&passing).inspect(|guard| assert_eq!(guard.id(), passing));
    };
    let iterate = |rng: &mut Rng| {
        let met = map.iter().inspect(|entry| _ = (stall(rng), entry.id()));
        let mut keys = Vec::from_iter(met.map(|entry| *Guard::key(&entry)));
        keys.sort_unstable();
        assert!(keys.is_sorted_by(|a, b| a < b), "a key was met twice");
        assert!(keys.into_iter().take(STEADY as usize).eq(0..STEADY), "a steady key was missed");
    };
    let update = |rng: &mut Rng| {
        map.update(&rng.u64(..STEADY), |old: &Tracked| {
            stall(rng);
            ledger.track(old.id() + 1)
        });
        updates.fetch_add(1, Relaxed);
        assert!(ledger.alive() <= (STEADY + 2 * tide) as usize + 4 * EACH, "old values pile up");
    };
    let ebb_and_flow = |rng: &mut Rng| {
        let halvings = if is_first.swap(false, Relaxed) { 0 } else { rng.u32(..8) };
        let size = (tide >> halvings).max(1);
        let first = fresh.fetch_add(size, Relaxed);
        let mut keys = first..first + size;
        let flow =
            || assert!(keys.clone().all(|key| map.try_insert(key, ledger.track(key)).is_ok()));
        largest.fetch_max(largest_allocation(flow), Relaxed);
        assert!(keys.clone().all(|key| map.remove(&key).is_some_and(|old| old.id() == key)));
        assert!(!keys.any(|key| map.contains_key(&key)), "a removed key came back");
    };
    rack.run(&[&read, &read, &iterate, &update, &update, &ebb_and_flow, &ebb_and_flow]);

    assert_eq!(stalled.id(), 0);
    drop((stalled, left_behind));
    assert_eq!([ledger.alive(), map.len()], [STEADY as usize; 2]);
    assert_eq!(map.iter().map(|count| count.id()).sum::<u64>(), updates.into_inner());
    assert!(!is_first.into_inner(), "no tide came in");
    largest.into_inner()
}

#[test]
fn small_tides_leave_the_heap_as_it_was() {
    tides(&Rack::new(), 40);
}

#[test]
fn large_tides_make_branches() {
    const TIDE: usize = 10_000;

    let largest = tides(&Rack::new().without_heap_bound(), TIDE as u64);
    // No array had room for a pointer to each entry, so the map must have split them among several.
    assert!((1..TIDE * size_of::<usize>()).contains(&largest), "a block of {largest} bytes");
}

#[test]
fn synchronize_outlasts_every_guard_on_a_removed_entry() {
    let (rack, map) = (Rack::new(), Map::<u8, Tracked>::new());
    let read = |rng: &mut Rng| {
        for guard in Vec::from_iter((0..rng.usize(..EACH)).filter_map(|_| map.get(&rng.u8(..2)))) {
            stall(rng);
            guard.id();
        }
    };
    let reclaim = |key| {
        let ledger = Ledger::new();
        map.insert(key, ledger.track(0));
        std::thread::yield_now();
        map.remove(&key);
        map.synchronize();
        assert_eq!(ledger.alive(), 0);
    };
    rack.run(&[&read, &read, &|_| reclaim(0), &|_| reclaim(1)]);
}

#[test]
fn each_count_that_compute_adds_is_in_the_map_or_has_been_taken_once() {
    let (rack, ledger, map) = (Rack::new(), Ledger::new(), Map::<u8, Tracked>::new());
    let (added, taken) = (AtomicU64::new(0), AtomicU64::new(0));
    let read = |rng: &mut Rng| {
        for guard in Vec::from_iter(map.iter()) {
            stall(rng);
            guard.id();
        }
    };
    let add = |rng: &mut Rng| {
        let removed = map.compute(rng.u8(..4), |old| {
            stall(rng);
            match old.map_or(0, Tracked::id) + 1 {
                count @ 3.. => (Change::Remove, count),
                count => (Change::Put(ledger.track(count)), 0),
            }
        });
        added.fetch_add(1, Relaxed);
        taken.fetch_add(removed, Relaxed);
    };
    let take = |rng: &mut Rng| {
        taken.fetch_add(map.take(&rng.u8(..4)).map_or(0, |(_, count)| count.id()), Relaxed);
    };
    rack.run(&[&read, &add, &add, &take, &take]);
    let left = map.iter().map(|count| count.id()).sum::<u64>();
    assert_eq!((taken.into_inner() + left, ledger.alive()), (added.into_inner(), map.len()));
}

#[test]
fn clear_removes_every_earlier_key_beside_writers_and_other_clears() {
    const TIDE: u64 = 300;
    let (rack, ledger, map) = (Rack::new().without_heap_bound(), Ledger::new(), Map::new());
    let fresh = AtomicU64::new(0);
    let recent = |rng: &mut Rng| fresh.load(Relaxed).saturating_sub(rng.u64(..TIDE));
    let read = |rng: &mut Rng| {
        for guard in Vec::from_iter(map.get(&recent(rng)).into_iter().chain(map.iter().take(EACH)))
        {
            stall(rng);
            assert_eq!(Tracked::id(&guard), *Guard::key(&guard));
        }
    };
    let replace = |rng: &mut Rng| drop(map.update(&recent(rng), |old| ledger.track(old.id())));
    let fill_and_clear = |rng: &mut Rng| {
        let size = rng.u64(1..TIDE);
        let first = fresh.fetch_add(size, Relaxed);
        for key in first..first + size {
            let entry = map.get_or_try_insert_with(key, || Ok::<_, ()>(ledger.track(key)));
            assert_eq!(entry.unwrap().id(), key);
        }
        map.clear();
        assert!(!(first..first + size).any(|key| map.contains_key(&key)), "a key outlasted it");
    };
    rack.run(&[&read, &replace, &replace, &fill_and_clear, &fill_and_clear]);
    assert_eq!((map.len(), map.iter().count(), ledger.alive()), (0, 0, 0));
}

#[test]
fn a_set_lets_one_thread_at_a_time_claim_a_key() {
    let (rack, set) = (Rack::new(), Set::new());
    let is_claimed = [const { AtomicBool::new(false) }; 3];
    let claim = |rng: &mut Rng| {
        let key = rng.usize(..is_claimed.len());
        if set.insert(key) {
            assert!(!is_claimed[key].swap(true, Relaxed), "two insertions won");
            stall(rng);
            is_claimed[key].store(false, Relaxed);
            assert!(if rng.bool() { set.remove(&key) } else { set.take(&key) == Some(key) });
        }
    };
    rack.run(&[&claim, &claim, &claim, &claim]);
    assert!(set.is_empty());
}

/// A value with no destructor. Only a change to its contents shows that its memory was used again.
type Serial = [u64; 2];

#[test]
fn an_entry_with_no_destructor_is_not_used_again_under_a_guard_nor_held_after_synchronize() {
    let (rack, map, next) = (Rack::new(), Map::<u8, Serial>::new(), AtomicU64::new(1));
    // For the keys that have one writer, the last serial number that `synchronize` has waited for.
    let reclaimed = [const { AtomicU64::new(0) }; 4];
    let put = |key: u8| {
        let serial = next.fetch_add(1, Relaxed);
        map.insert(key, [serial, key.into()]).inspect(|old| assert_eq!(old[1], key.into()));
        serial
    };
    let read = |rng: &mut Rng| {
        let look = |_| map.get(&rng.u8(..4)).map(|guard| (*guard, guard));
        for (first, guard) in Vec::from_iter((0..EACH).filter_map(look)) {
            stall(rng);
            assert_eq!(*black_box(&*guard), [first[0], (*Guard::key(&guard)).into()]);
            assert!(first[0] > reclaimed[first[1] as usize].load(SeqCst), "it outlasted the wait");
        }
    };
    let churn = |rng: &mut Rng| match rng.u8(..8) {
        0 => drop(map.remove(&rng.u8(2..4))),
        _ => _ = put(rng.u8(2..4)),
    };
    let reclaim = |key: u8| {
        let serial = put(key);
        std::thread::yield_now();
        // Sometimes by a thread that is gone before the wait.
        let remove = || assert_eq!(map.remove(&key).map(|old| old[0]), Some(serial));
        if serial % 8 == 0 {
            std::thread::scope(|s| _ = s.spawn(remove))
        } else {
            remove()
        }
        map.synchronize();
        reclaimed[usize::from(key)].store(serial, SeqCst);
    };
    rack.run(&[&read, &read, &churn, &churn, &|_| reclaim(0), &|_| reclaim(1)]);
}
