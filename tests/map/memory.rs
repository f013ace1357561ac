//! Memory follows the length.

use std::sync::Barrier;
use std::thread;

use crate::Numbered;
use crate::counting::usage;

fn bytes(work: impl FnOnce()) -> isize {
    usage(work).0.bytes
}

/// A value of eight bytes.
trait Value: Default {
    /// The bytes of dead entries that a thread may keep.
    const KEPT: isize;
}

impl Value for u64 {
    const KEPT: isize = 32 * 24;
}

#[derive(Default)]
struct WithDestructor(#[allow(dead_code, reason = "only its size matters")] u64);

impl Drop for WithDestructor {
    fn drop(&mut self) {}
}

impl Value for WithDestructor {
    const KEPT: isize = 0;
}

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

#[test]
#[cfg_attr(unlatched_stress, ignore = "leaves are tiny")]
fn an_entry_takes_little_at_every_size_and_emptying_gives_it_back() {
    fn with<V: Value>() {
        for len in [300, 1000, 1400, 10_000, 100_000] {
            let map = used_map();
            let peak = bytes(|| (&map).extend((0..len).map(|key| (key, V::default()))));
            assert!(peak <= 50 * len as isize, "{peak} bytes for {len}");
            let left = peak + bytes(|| (0..len).for_each(|key| drop(map.remove(&key))));
            assert!(left <= peak / 40 + V::KEPT, "{left} bytes of {peak}");
        }
    }
    with::<u64>();
    with::<WithDestructor>();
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
    fn with<V: Value>() {
        for len in [1, 100, 2000] {
            let map = used_map();
            let mut held = 0;
            for key in 0..40_000 {
                held += bytes(|| drop((map.insert(key + len, V::default()), map.remove(&key))));
                assert!(held <= 100 * len as isize + 200 + V::KEPT, "{held} bytes for {len}");
            }
        }
    }
    with::<u64>();
    with::<WithDestructor>();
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
    fn with<V: Value>() {
        let map = used_map();
        let left = bytes(|| {
            drop(Vec::from_iter((0..20_000).map(|_| map.insert(0, V::default()))));
            map.clear();
        });
        assert!(left <= 400 + V::KEPT, "{left} bytes");
    }
    with::<u64>();
    with::<WithDestructor>();
}

#[test]
fn replacing_plain_entries_allocates_nothing() {
    let map = used_map();
    let lap = || (0..100).for_each(|key| drop(map.insert(key, key)));
    let update = || (0..100).for_each(|key| assert!(map.update(&key, |n| n + 1).is_some()));
    (0..2).for_each(|_| lap());
    assert_eq!([usage(lap).0.calls, usage(update).0.calls], [0; 2]);
}

#[test]
fn a_large_entry_is_freed_at_once_though_it_has_no_destructor() {
    let map = Numbered::<_>::from_iter([(0, [0_u8; 200])]);
    assert_eq!(bytes(|| drop(map.remove(&0))), -216);
}

#[test]
fn dead_entries_of_threads_that_have_gone_are_freed_by_a_few_later_writes() {
    const THREADS: u64 = 300;
    let (map, all_here) =
        (Numbered::<_>::from_iter([(THREADS, 0)]), Barrier::new(THREADS as usize));
    // It leaves a binful, partly of entries and partly of their memory.
    let visit = |key| {
        (0..27).for_each(|value| drop(map.insert(key, value)));
        all_here.wait();
    };
    thread::scope(|scope| {
        let threads = Vec::from_iter((0..THREADS).map(|key| scope.spawn(move || visit(key))));
        threads.into_iter().for_each(|thread| thread.join().unwrap());
    });
    let freed = -bytes(|| (0..300).for_each(|value| drop(map.insert(THREADS, value))));
    let each = if cfg!(unlatched_stress) { 2 } else { 16 };
    // A few desks are never looked at, and a thread of another test may have moved into some.
    assert!(freed >= (THREADS as isize - 50) * each * 24, "{freed} bytes");
}
