//! User code that panics, calls back, forgets or lies.

use std::cell::Cell;
use std::hash::{Hash, Hasher};
use std::mem;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

use unlatched::Map;
use unlatched::map::{Change, Guard};

use crate::support::{Ledger, Tracked, panic_message};
use crate::{Numbered, keys};

/// Rebuilds every leaf that the map has, several times.
fn stir<V>(map: &Numbered<V>, value: impl Fn() -> V) {
    (1000..3000).for_each(|key| assert!(map.insert(key, value()).is_none()));
    (1000..3000).for_each(|key| assert!(map.remove(&key).is_some()));
}

#[test]
fn closures_may_rebuild_the_map_and_run_once() {
    let (map, calls) = (Numbered::<_>::default(), Cell::new(0));
    let busy = |result| {
        stir(&map, || 0);
        map.synchronize();
        calls.update(|calls| calls + 1);
        result
    };
    map.get_or_insert_with(0, || busy(1));
    map.upsert(1, |_| busy(1));
    map.update(&0, |old| busy(old + 1));
    map.remove_if(&1, |&old| busy(old) == 1);
    assert_eq!((keys(&map), *map.get(&0).unwrap(), calls.get()), (vec![0], 2, 4));
}

#[test]
fn a_closure_that_writes_to_its_own_key_runs_again() {
    let map = Map::<u8, u8>::from_iter([(0, 0)]);
    let old = map.update(&0, |&old| {
        if old == 0 {
            map.insert(0, 10);
        }
        old + 1
    });
    assert_eq!((*old.unwrap(), *map.get(&0).unwrap()), (10, 11));
    assert!(map.update(&0, |_| *map.remove(&0).unwrap()).is_none());
    assert_eq!(*map.get_or_insert_with(0, || *map.get_or_insert_with(0, || 5) + 1), 5);
}

#[test]
fn destructors_may_use_the_map_however_deeply() {
    let (map, ledger) = (Arc::new(Numbered::<Tracked>::default()), Ledger::new());
    for key in 0..40 {
        let (weak, inner): (Weak<Numbered<_>>, _) = (Arc::downgrade(&map), ledger.clone());
        let remove_the_next = move || {
            let map = weak.upgrade().unwrap();
            map.remove(&(key + 1));
            map.insert(100, inner.track(100));
            map.synchronize();
        };
        map.insert(key, ledger.track_with(key, remove_the_next));
    }
    map.remove(&0);
    assert_eq!((keys(&map), ledger.alive()), (vec![100], 1));
}

thread_local!(static IN_EQ: Cell<Option<Box<dyn FnOnce()>>> = const { Cell::new(None) });

/// All have one hash, and the next comparison runs `IN_EQ`.
struct Meddler(u64);

impl Hash for Meddler {
    fn hash<H: Hasher>(&self, _: &mut H) {}
}

impl PartialEq for Meddler {
    fn eq(&self, other: &Self) -> bool {
        IN_EQ.take().into_iter().for_each(|work| work());
        self.0 == other.0
    }
}

impl Eq for Meddler {}

#[test]
fn eq_may_replace_the_leaf_that_is_being_searched_or_panic() {
    type Call = fn(&Map<Meddler, Tracked>, &Ledger) -> Option<u64>;
    let calls: [Call; 5] = [
        |map, _| map.take(&Meddler(2)).map(|(_, old)| old.id()),
        |map, _| map.compute(Meddler(2), |old| (Change::Remove, old.map(Tracked::id))),
        |map, _| map.get(&Meddler(2)).map(|found| found.id()),
        |map, ledger| map.insert(Meddler(2), ledger.track(2)).map(|old| old.id()),
        |map, _| map.remove(&Meddler(2)).map(|old| old.id()),
    ];
    for call in calls {
        let ledger = Ledger::new();
        let map = Arc::new(Map::from_iter((0..3).map(|key| (Meddler(key), ledger.track(key)))));
        IN_EQ.set(Some(Box::new(|| panic!("in eq"))));
        assert_eq!(panic_message(|| call(&map, &ledger)), "in eq");
        let (inner, values) = (map.clone(), ledger.clone());
        IN_EQ.set(Some(Box::new(move || {
            (&*inner).extend((3..100).map(|key| (Meddler(key), values.track(key))));
            inner.retain(|key, _| key.0 == 2);
        })));
        assert_eq!(call(&map, &ledger), Some(2));
        assert_eq!([ledger.alive(), map.iter().count()], [map.len(); 2]);
    }
}

#[test]
fn an_inconsistent_hash_and_eq_drop_each_value_once() {
    #[derive(Clone)]
    struct Liar;
    impl Hash for Liar {
        fn hash<H: Hasher>(&self, hasher: &mut H) {
            hasher.write_u16(fastrand::u16(..3000));
        }
    }
    impl PartialEq for Liar {
        fn eq(&self, _: &Self) -> bool {
            fastrand::bool()
        }
    }
    impl Eq for Liar {}

    let (map, ledger) = (Map::new(), Ledger::new());
    for id in 0..5000 {
        map.insert(Liar, ledger.track(id));
        map.update(&Liar, |old| ledger.track(old.id()));
        map.remove_if(&Liar, |old| old.id() % 2 == 0);
    }
    assert_eq!(ledger.alive(), map.len());
    map.clear();
    assert_eq!(map.into_iter().count(), ledger.alive());
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn every_call_returns_though_eq_lies_in_a_pattern() {
    thread_local! {
        /// The answers, which repeat: so many low bits of a number.
        static PATTERN: Cell<(u32, u32)> = const { Cell::new((0, 1)) };
        static COMPARISONS: Cell<u32> = const { Cell::new(0) };
    }
    /// All have one hash.
    #[derive(Clone)]
    struct Liar;
    impl Hash for Liar {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    impl PartialEq for Liar {
        fn eq(&self, _: &Self) -> bool {
            let ((bits, period), done) = (PATTERN.get(), COMPARISONS.get());
            assert!(done < 1000, "no end with the pattern {bits:00$b}", period as usize);
            COMPARISONS.set(done + 1);
            bits >> (done % period) & 1 == 1
        }
    }
    impl Eq for Liar {}

    type Call = fn(&Map<Liar, Tracked>, &Ledger);
    let calls: [Call; 14] = [
        |map, ledger| map.compute(Liar, |_| (Change::Put(ledger.track(0)), ())),
        |map, _| map.compute(Liar, |_| (Change::Remove, ())),
        |map, _| drop(map.get_or_try_insert_with(Liar, || Err(()))),
        |map, _| drop(map.take(&Liar)),
        |map, _| map.clear(),
        |map, _| drop(map.get(&Liar)),
        |map, ledger| drop(map.insert(Liar, ledger.track(0))),
        |map, ledger| drop(map.try_insert(Liar, ledger.track(0))),
        |map, ledger| drop(map.get_or_insert_with(Liar, || ledger.track(0))),
        |map, ledger| drop(map.update(&Liar, |_| ledger.track(0))),
        |map, ledger| drop(map.upsert(Liar, |_| ledger.track(0))),
        |map, _| drop(map.remove(&Liar)),
        |map, _| drop(map.remove_if(&Liar, |_| true)),
        // One write from the closure makes `retain` look the key up again.
        |map, ledger| {
            let mut new = Some(ledger.track(0));
            map.retain(|_, _| {
                new.take().and_then(|new| map.insert(Liar, new));
                false
            });
        },
    ];
    let periods = 1..=if cfg!(miri) { 2 } else { 6 };
    for pattern in periods.flat_map(|period| (0..1 << period).map(move |bits| (bits, period))) {
        for (call, len) in calls.into_iter().flat_map(|call| [1, 2, 3, 9].map(|len| (call, len))) {
            let ledger = Ledger::new();
            PATTERN.set((0, 1));
            COMPARISONS.set(0);
            let map = Map::from_iter((0..len).map(|id| (Liar, ledger.track(id))));
            PATTERN.set(pattern);
            COMPARISONS.set(0);
            call(&map, &ledger);
            assert_eq!([ledger.alive(), map.iter().count()], [map.len(); 2]);
        }
    }
}

#[test]
fn a_panic_in_a_closure_or_a_destructor_leaves_the_map_whole() {
    let (map, ledger) = (Numbered::<_>::default(), Ledger::new());
    let calls: [&dyn Fn(); 5] = [
        &|| drop(map.insert(0, ledger.track(0))),
        &|| drop(map.update(&0, |_| ledger.track(0))),
        &|| drop(map.remove(&0)),
        &|| drop([map.get(&0), map.remove(&0)]),
        &|| map.clear(),
    ];
    for call in calls {
        map.insert(0, ledger.bomb(0));
        assert_eq!(panic_message(|| map.update(&0, |_| panic!("closure"))), "closure");
        assert_eq!(panic_message(|| map.retain(|_, _| panic!("closure"))), "closure");
        assert_eq!(panic_message(call), "bomb");
        map.synchronize();
        assert_eq!([ledger.alive(), map.iter().count()], [map.len(); 2]);
    }
}

#[test]
fn a_destructor_that_panics_as_a_call_returns_leaks_neither_a_value_nor_a_guard() {
    type Call = fn(&Numbered<Tracked>, Tracked, Tracked);
    let calls: [Call; 6] = [
        |map, bomb, _| drop(map.get_or_insert_with(0, move || bomb)),
        |map, bomb, new| drop(map.update(&0, once(bomb, new))),
        |map, bomb, new| {
            let mut f = once(bomb, new);
            drop(map.upsert(0, move |old| f(old.unwrap())));
        },
        |map, bomb, _| drop(map.remove_if(&0, move |_| bomb.id() == 1)),
        |map, bomb, new| {
            let mut new = Some(new);
            map.insert(0, bomb);
            map.update(&0, |_| map.remove(&0).and(new.take()).unwrap());
        },
        |map, bomb, new| {
            let mut new = Some(new);
            map.insert(0, bomb);
            map.upsert(0, |_| map.remove(&0).and(new.take()).unwrap());
        },
    ];
    /// A closure that gives `new`, and owns `bomb`.
    fn once(bomb: Tracked, new: Tracked) -> impl FnMut(&Tracked) -> Tracked {
        let mut new = Some(new);
        move |_| new.take_if(|_| bomb.id() == 1).unwrap()
    }
    for (index, call) in calls.into_iter().enumerate() {
        let ledger = Ledger::new();
        let map = Numbered::<_>::from_iter([(0, ledger.track(0))]);
        assert_eq!(panic_message(|| call(&map, ledger.bomb(1), ledger.track(2))), "bomb");
        map.clear();
        assert_eq!(ledger.alive(), 0, "call {index}");
    }
}

#[test]
fn a_key_that_panics_as_a_call_returns_leaks_neither_a_value_nor_a_guard() {
    /// All are equal.
    struct Key(#[allow(dead_code, reason = "only its destructor matters")] Tracked);
    impl Hash for Key {
        fn hash<H: Hasher>(&self, _: &mut H) {}
    }
    impl PartialEq for Key {
        fn eq(&self, _: &Self) -> bool {
            true
        }
    }
    impl Eq for Key {}

    type Call = fn(&Map<Key, Tracked>, Key, &Ledger);
    let calls: [Call; 6] = [
        |map, bomb, ledger| drop(map.compute(bomb, |_| (Change::Keep, ledger.track(0)))),
        |map, bomb, ledger| drop(map.compute(bomb, |_| (Change::Remove, ledger.track(0)))),
        |map, bomb, ledger| {
            map.clear();
            drop(map.get_or_try_insert_with(bomb, || Err(ledger.track(0))));
        },
        |map, bomb, ledger| drop(map.try_insert(bomb, ledger.track(0))),
        |map, bomb, ledger| drop(map.get_or_insert_with(bomb, || ledger.track(0))),
        // The key is absent at first, and there by the time that the value has been made.
        |map, bomb, ledger| {
            map.clear();
            drop(map.get_or_insert_with(bomb, || {
                map.insert(Key(ledger.track(0)), ledger.track(0));
                ledger.track(0)
            }));
        },
    ];
    for (index, call) in calls.into_iter().enumerate() {
        let ledger = Ledger::new();
        let map = Map::from_iter([(Key(ledger.track(0)), ledger.track(0))]);
        assert_eq!(panic_message(|| call(&map, Key(ledger.bomb(1)), &ledger)), "bomb");
        map.clear();
        assert_eq!(ledger.alive(), 0, "call {index}");
    }
}

#[test]
#[cfg(feature = "serde")]
fn a_destructor_that_panics_as_serde_returns_leaks_no_result() {
    use serde::de::value::{Error, MapAccessDeserializer, MapDeserializer};
    use serde::{Deserialize, Serialize, Serializer};

    /// Serializing it removes it, which leaves the serializer as its last reader.
    struct Leaving(Weak<Numbered<Leaving>>, Tracked);
    impl Serialize for Leaving {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            self.0.upgrade().unwrap().clear();
            serializer.serialize_u64(self.1.id())
        }
    }

    /// Unwinds without the panic hook, whose output would count as allocated.
    fn quiet_bomb() -> Tracked {
        Ledger::new().track_with(0, || std::panic::resume_unwind(Box::new("bomb")))
    }
    let calls: [fn(); 2] = [
        || {
            let map = Arc::new(Numbered::<_>::default());
            map.insert(0, Leaving(Arc::downgrade(&map), quiet_bomb()));
            drop(serde_json::to_value(&*map));
        },
        || {
            let bomb = quiet_bomb();
            let entries = MapDeserializer::<_, Error>::new((0..3).map(move |key| (key, bomb.id())));
            drop(Numbered::<u64>::deserialize(MapAccessDeserializer::new(entries)));
        },
    ];
    let leaks = calls.map(|call| {
        let leak = || crate::counting::usage(|| assert_eq!(panic_message(call), "bomb")).0.bytes;
        // A thread's first call may allocate for good.
        leak();
        leak()
    });
    assert_eq!(leaks, [0; 2]);
}

#[test]
fn the_other_values_are_dropped_after_one_panics() {
    let ledger = Ledger::new();
    let ends: [fn(Numbered<Tracked>); 2] = [drop, |map| drop(map.into_iter())];
    for (end, is_forgotten) in ends.into_iter().flat_map(|end| [(end, false), (end, true)]) {
        let map = Numbered::<_>::from_iter((0..2000).map(|key| (key, ledger.track(key))));
        map.insert(7, ledger.bomb(7));
        if is_forgotten {
            mem::forget(map.remove(&7));
        }
        assert_eq!((panic_message(|| end(map)).as_str(), ledger.alive()), ("bomb", 0));
    }
}

#[test]
fn forgotten_guards_keep_their_entries_until_the_map_is_dropped() {
    let ledger = Ledger::new();
    let map = Numbered::<_>::from_iter((0..40).map(|key| (key, ledger.track(key))));
    (0..30).for_each(|key| mem::forget(map.get(&key)));
    (20..40).for_each(|key| drop(map.remove(&key)));
    stir(&map, || ledger.track(0));
    assert_eq!((map.len(), ledger.alive()), (20, 30));
    drop(Box::new(map));
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn hundreds_of_guards_are_dropped_in_any_order() {
    let (map, ledger) = (Numbered::<_>::default(), Ledger::new());
    let mut guards = Vec::new();
    for id in 0..500 {
        guards.extend(map.insert(id % 50, ledger.track(id)).map(|old| (id - 50, old)));
        guards.push((id, map.get(&(id % 50)).unwrap()));
    }
    map.clear();
    stir(&map, || ledger.track(0));
    assert_eq!(ledger.alive(), 500);
    fastrand::shuffle(&mut guards);
    for (id, guard) in guards {
        assert_eq!((*Guard::key(&guard), guard.id()), (id % 50, id));
    }
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn odd_values_are_dropped_exactly_once() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);
    #[derive(Default)]
    struct Nothing;
    impl Drop for Nothing {
        fn drop(&mut self) {
            DROPS.fetch_add(1, Relaxed);
        }
    }
    #[repr(align(4096))]
    struct Page(Nothing);

    fn cycle<V>(value: fn() -> V) {
        let (map, before) = (Map::new(), DROPS.load(Relaxed));
        for _ in 0..2 {
            map.insert((), value());
            assert!(std::ptr::from_ref::<V>(&map.get(&()).unwrap()).is_aligned());
        }
        map.compute((), |_| (Change::Put(value()), ()));
        assert!(map.take(&()).is_some());
        assert!(map.get_or_try_insert_with((), || Ok::<_, ()>(value())).is_ok());
        map.clear();
        map.insert((), value());
        drop(map);
        assert_eq!(DROPS.load(Relaxed) - before, 5);
    }
    cycle(|| Nothing);
    cycle(|| Page(Nothing));
    cycle(|| ([0_u8; 1 << 15], Nothing));
}

#[test]
fn compute_take_and_the_sweeps_work_while_a_thread_exits() {
    let (map, ledger) = (Arc::new(Numbered::<Tracked>::default()), Ledger::new());
    let (inner, values) = (map.clone(), ledger.clone());
    crate::exit::around_thread_exit(move || {
        (0..20).for_each(|key| inner.compute(key, |_| (Change::Put(values.track(key)), ())));
        assert_eq!(inner.take(&0).unwrap().1.id(), 0);
        inner.retain(|key, _| key % 2 == 0);
        assert_eq!(inner.iter().count(), 9);
        inner.clear();
    });
    assert_eq!((map.len(), ledger.alive(), ledger.dropped()), (0, 0, 20 * crate::exit::CALLS));
}
