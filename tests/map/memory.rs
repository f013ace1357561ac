//! Memory follows the length.

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::Barrier;
use std::thread;

use unlatched::Map;

use crate::Numbered;
use crate::counting::{Account, usage};

fn bytes(work: impl FnOnce()) -> isize {
    usage(work).0.bytes
}

/// A `u64` to a `u64`, with the header.
const ENTRY: isize = 2 * size_of::<usize>() as isize + 16;

/// A map that this thread has used, so that its first use is not counted.
fn used_map<V>() -> Numbered<V> {
    let map = Numbered::<_>::default();
    assert!(!map.contains_key(&0));
    map
}

#[test]
fn an_unused_map_and_a_lookup_allocate_nothing() {
    assert_eq!(usage(Numbered::<u64>::default).0.calls, 0);
    assert_eq!(usage(|| Numbered::<u64>::default().iter().count()).0.calls, 0);
    let map = used_map();
    (&map).extend((0..3000).map(|key| (key, key)));
    let (used, guards) =
        usage(|| std::array::from_fn::<_, 50, _>(|key| map.get(&(key as u64 * 99))));
    assert_eq!((used.calls, guards.iter().flatten().count()), (0, 31));
}

/// Both grow in steps, so this looks at sizes that are a fiftieth apart.
#[test]
#[cfg_attr(any(miri, unlatched_stress), ignore = "there are no accounts, or leaves are tiny")]
fn an_entry_takes_at_most_twice_papayas_bytes() {
    type Fixed = BuildHasherDefault<DefaultHasher>;
    let (map, ours) = (Map::<u64, u64, Fixed>::default(), Account::open());
    let (papaya, theirs) = (papaya::HashMap::<u64, u64, Fixed>::default(), Account::open());
    // This thread's own records are no part of either.
    drop((used_map::<u64>(), papaya.guard()));
    let mut len = 0;
    while len < 110_000 {
        let keys = len..len + 1 + len / 50;
        len = keys.end;
        ours.charge(|| (&map).extend(keys.clone().map(|key| (key, key))));
        theirs.charge(|| {
            keys.for_each(|key| _ = papaya.pin().insert(key, key));
            // These finish a resize that is under way, and free the old table.
            assert!(papaya.pin().iter().next().is_some());
            papaya::Guard::flush(&papaya.guard());
        });
        let (ours, theirs) = (ours.bytes(), theirs.bytes());
        assert!(ours <= 2 * theirs, "{len} entries: {ours} bytes, and papaya {theirs}");
    }
}

/// An emptied map may still have a stripe of its length and its smallest leaf, which for fewer entries
/// than these is more than a fiftieth.
#[test]
#[cfg_attr(unlatched_stress, ignore = "leaves are tiny")]
fn an_emptied_map_has_a_fiftieth_of_its_peak() {
    for len in [300, 1000, 1400, 3000, 10_000, 100_000] {
        let map = used_map();
        let peak = bytes(|| (&map).extend((0..len).map(|key| (key, key))));
        let left = peak + bytes(|| (0..len).for_each(|key| drop(map.remove(&key))));
        assert!(left <= peak / 50, "{left} bytes of {peak}");
    }
}

#[test]
#[cfg_attr(unlatched_stress, ignore = "leaves are tiny")]
fn a_map_that_is_mostly_emptied_shrinks() {
    let ways: [fn(&Numbered<u64>); 2] = [
        |map| (400..40_000).for_each(|key| drop(map.remove(&key))),
        |map| map.retain(|&key, _| key < 400),
    ];
    for thin_out in ways {
        let map = used_map();
        let peak = bytes(|| (&map).extend((0..40_000).map(|key| (key, key))));
        let left = peak + bytes(|| thin_out(&map));
        assert!(left <= peak / 20, "{left} bytes of {peak}");
    }
}

#[test]
fn fresh_keys_for_ever_take_no_more_memory() {
    for len in [1, 100, 2000] {
        let map = used_map();
        let mut held = 0;
        for key in 0..40_000 {
            held += bytes(|| drop((map.insert(key + len, 0_u64), map.remove(&key))));
            assert!(held <= 100 * len as isize + 200, "{held} bytes for {len}");
        }
    }
}

#[test]
fn nothing_outlives_the_map() {
    drop(used_map::<u64>());
    let life = || {
        let map = Numbered::<_>::from_iter((0..3000).map(|key| (key, key)));
        let _ = [(); 20].map(|()| std::mem::forget(map.get(&0)));
        (0..2900).for_each(|key| drop(map.remove(&key)));
        map
    };
    assert_eq!(bytes(|| drop(life())), 0);
    assert_eq!(bytes(|| assert!(life().into_iter().next().is_some())), 0);
}

#[test]
#[cfg_attr(unlatched_stress, ignore = "leaves are tiny")]
fn a_stalled_reader_keeps_one_entry_and_one_leaf() {
    let (map, step) = (used_map(), Barrier::new(2));
    let mut held = bytes(|| (&map).extend((0..500).map(|key| (key, key))));
    thread::scope(|scope| {
        scope.spawn(|| (map.get(&0), step.wait(), step.wait()).0.is_some());
        step.wait();
        held += bytes(|| {
            (0..20_000).for_each(|key| drop((map.insert(key + 500, 0), map.remove(&key))))
        });
        held += bytes(|| map.clear());
        step.wait();
    });
    assert!(held <= 12 << 10, "{held} bytes");
}

#[test]
fn a_burst_of_guards_leaves_nothing_behind() {
    let map = used_map();
    let left = bytes(|| {
        drop(Vec::from_iter((0..20_000).map(|_| map.insert(0, 0_u64))));
        map.clear();
    });
    assert!(left <= 400, "{left} bytes");
}

#[test]
fn a_write_allocates_one_entry_and_frees_the_old_one_at_once() {
    let map = Numbered::<_>::from_iter((0..100).map(|key| (key, key)));
    let replace = || (0..100).for_each(|key| drop(map.insert(key, key)));
    let update = || (0..100).for_each(|key| assert!(map.update(&key, |n| n + 1).is_some()));
    let used = [usage(replace).0, usage(update).0];
    assert_eq!(used.map(|used| (used.calls, used.bytes)), [(100, 0); 2]);
    assert_eq!(bytes(|| drop(map.remove(&0))), -ENTRY);
}

#[test]
#[cfg_attr(miri, ignore = "there are no accounts")]
fn a_thread_lets_go_of_a_dropped_maps_leaf_when_it_uses_another() {
    let (account, other) = (Account::open(), Numbered::<_>::from_iter([(0, 0)]));
    let map = account.charge(|| Numbered::<_>::from_iter([(0, 0), (1, 1)]));
    assert!(map.contains_key(&0));
    // This leaf is replaced, so this thread is paid a reference to it.
    let outgrow = move || (&map).extend((2..100).map(|key| (key, key)));
    thread::spawn(outgrow).join().unwrap();
    assert_eq!(account.allocations(), 1);
    assert!(other.contains_key(&0));
    assert_eq!(account.allocations(), 0);
}
