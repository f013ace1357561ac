//! On one thread.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use fastrand::Rng;
use unlatched::Map;
use unlatched::map::{Change, Guard};

use crate::support::{Ledger, panic_message};
use crate::{Numbered, keys};

/// Fills the map and empties it twice over, with every kind of call on the way.
fn agrees_with_the_standard_map(map: Map<u64, u64, impl BuildHasher>, range: u64) {
    let (mut model, mut rng) = (HashMap::new(), Rng::with_seed(range));
    let value = |guard: Option<Guard<'_, u64, u64>>| guard.map(|guard| *guard);
    for inserts in [9, 0, 5, 1] {
        for new in 0..3 * range {
            let key = rng.u64(..range);
            let old = model.get(&key).copied();
            match (rng.u8(..10) < inserts, rng.u8(..6)) {
                (true, 0) => assert_eq!(value(map.insert(key, new)), model.insert(key, new)),
                (true, 1) => assert_eq!(value(map.upsert(key, |_| new)), model.insert(key, new)),
                (true, 2) => {
                    assert_eq!(map.try_insert(key, new).err().map(|no| *no.present), old);
                    model.entry(key).or_insert(new);
                }
                (true, 3) => {
                    let put = |old: Option<&u64>| (Change::Put(new), old.copied());
                    assert_eq!(map.compute(key, put), model.insert(key, new));
                }
                (true, 4) => {
                    let made = if new % 4 == 0 { Err(new) } else { Ok(new) };
                    let expected = old.map_or(made, Ok);
                    assert_eq!(map.get_or_try_insert_with(key, || made).map(|v| *v), expected);
                    model.extend(expected.map(|value| (key, value)));
                }
                (true, _) => {
                    let expected = *model.entry(key).or_insert(new);
                    assert_eq!(*map.get_or_insert_with(key, || new), expected);
                }
                (false, 0) => {
                    assert_eq!(value(map.update(&key, |old| old + 1)), old);
                    model.entry(key).and_modify(|old| *old += 1);
                }
                (false, 1) => {
                    let removed = old.filter(|old| old % 2 == 0).and_then(|_| model.remove(&key));
                    assert_eq!(value(map.remove_if(&key, |old| old % 2 == 0)), removed);
                }
                (false, 2) => {
                    let remove = |old: Option<&u64>| (Change::Remove, old.copied());
                    assert_eq!(map.compute(key, remove), model.remove(&key));
                }
                (false, 3) => assert_eq!(map.take(&key), model.remove_entry(&key)),
                (false, _) => assert_eq!(value(map.remove(&key)), model.remove(&key)),
            }
            assert_eq!(value(map.get(&key)), model.get(&key).copied());
        }
        assert_eq!((map.len(), map.iter().count()), (model.len(), model.len()));
        assert_eq!(model, map.iter().map(|entry| (*Guard::key(&entry), *entry)).collect());
    }
    assert_eq!(model, map.into_iter().collect());
}

#[test]
fn it_agrees_with_the_standard_map_at_every_size() {
    for range in [1, 5, 100, 10_000] {
        agrees_with_the_standard_map(Map::new(), range);
        agrees_with_the_standard_map(Numbered::<u64>::default(), range);
    }
    agrees_with_the_standard_map(Map::with_capacity(5000), 1000);
}

#[test]
fn equal_hashes_are_slow_but_right() {
    agrees_with_the_standard_map(Numbered::<u64, 0>::default(), 100);
    agrees_with_the_standard_map(Numbered::<u64, 7>::default(), 300);
    // Enough to outgrow the largest leaf.
    const KEYS: u64 = 3000;
    let map = Numbered::<u64, 0>::from_iter((0..KEYS).map(|key| (key, key)));
    assert_eq!(keys(&map), Vec::from_iter(0..KEYS));
    for key in (0..KEYS).step_by(97) {
        assert_eq!(
            [map.get(&key), map.remove(&key)].map(|found| found.map(|value| *value)),
            [Some(key); 2]
        );
    }
}

#[test]
fn it_lends_the_hasher_that_it_was_given() {
    let hasher = RandomState::new();
    let map = Map::<u8, u8>::with_hasher(hasher.clone());
    assert_eq!(
        [map.hasher(), map.clone().hasher()].map(|s| s.hash_one(7)),
        [hasher.hash_one(7); 2]
    );
}

#[test]
fn keys_are_borrowed_and_may_borrow() {
    let text = String::from("a b a");
    let (words, owned) = (Map::new(), Map::<String, ()>::new());
    for word in text.split(' ') {
        words.upsert(word, |count| count.map_or(1, |count| count + 1));
        owned.insert(word.to_owned(), ());
    }
    assert_eq!((*words.get("a").unwrap(), words.len()), (2, 2));
    assert!(owned.contains_key("b") && owned.remove("b").is_some() && !owned.contains_key("b"));
}

#[test]
fn a_refused_key_and_value_come_back() {
    let map = Map::new();
    assert_eq!(*map.try_insert(String::from("key"), vec![1]).unwrap(), [1]);
    let refused = map.try_insert(String::from("key"), vec![2]).unwrap_err();
    assert_eq!(refused.to_string(), "the key is already in the map");
    assert_eq!((&*refused.key, refused.value, &*refused.present), ("key", vec![2], &vec![1]));
    assert_eq!(*map.get_or_insert_with(String::from("key"), || unreachable!()), [1]);
}

#[test]
fn a_value_is_dropped_at_once_or_by_its_last_guard() {
    let (map, ledger) = (Map::new(), Ledger::new());
    map.insert(1, ledger.track(1));
    map.insert(1, ledger.track(2));
    assert_eq!(ledger.alive(), 1);
    let guards = [map.get(&1), map.get(&1), map.remove(&1)];
    for guard in guards {
        assert_eq!((ledger.alive(), guard.unwrap().id()), (1, 2));
    }
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn an_iterator_keeps_no_entry_between_steps() {
    let ledger = Ledger::new();
    let map = Numbered::<_>::from_iter((0..1000).map(|key| (key, ledger.track(key))));
    let stalled = Vec::from_iter((0..1000).step_by(3).map(|steps| {
        let mut iter = map.iter();
        assert!(iter.nth(steps).is_some());
        iter
    }));
    map.clear();
    assert_eq!((ledger.alive(), map.is_empty()), (0, true));
    assert_eq!(stalled.into_iter().flatten().count(), 0);
}

#[test]
fn iteration_meets_steady_keys_once_while_the_map_grows_and_shrinks() {
    let map = Numbered::<()>::from_iter((0..200).map(|key| (key, ())));
    let mut met = Vec::new();
    for entry in &map {
        met.push(*Guard::key(&entry));
        match met.iter().filter(|&&key| key < 200).count() {
            _ if *Guard::key(&entry) >= 200 => {}
            20 | 150 => (&map).extend((200..10_000).map(|key| (key, ()))),
            40 | 160 => map.retain(|&key, ()| key < 200),
            _ => {}
        }
    }
    met.sort_unstable();
    assert!(met.is_sorted_by(|a, b| a < b), "a key was met twice");
    assert_eq!(met[..200], Vec::from_iter(0..200));
}

#[test]
fn retain_judges_the_value_that_it_removes() {
    let map = Map::<u64, u64>::from_iter([(1, 0), (2, 0)]);
    map.retain(|&key, &value| {
        if value == 0 {
            map.insert(key, key);
        }
        value == 1
    });
    assert_eq!(keys(&map), [1]);
}

#[test]
fn maps_with_one_hasher_have_orders_of_their_own() {
    let order = || {
        let map = Numbered::<_>::from_iter((0..100).map(|key| (key, key)));
        Vec::from_iter(map.iter().map(|value| *value))
    };
    assert_ne!(order(), order());
}

#[test]
fn the_order_stays_while_the_keys_do() {
    let map = Numbered::<_>::from_iter((0..5000).map(|key| (key, key)));
    let order = || Vec::from_iter(map.iter().map(|value| *value));
    map.retain(|key, _| key % 3 > 0);
    let first = order();
    (&map).extend(first.iter().map(|&key| (key, key)));
    assert_eq!(order(), first);
}

#[test]
fn the_standard_traits_work() {
    let mut map = Map::<u64, &str>::from_iter([(1, "old"), (1, "one")]);
    assert_eq!(format!("{map:?} {0} {0:?}", map.get(&1).unwrap()), r#"{1: "one"} one "one""#);
    let copy = map.clone();
    map.extend([(2, "two")]);
    assert_eq!((keys(&map), keys(&copy)), (vec![1, 2], vec![1]));
    let mut entries = map.into_iter();
    assert_eq!((entries.len(), entries.next().is_some(), entries.len()), (2, true, 1));
}

#[test]
fn an_impossible_capacity_panics_with_the_cause() {
    let refusal = |capacity| panic_message(|| Map::<u64, u64>::with_capacity(capacity));
    assert!(refusal(usize::MAX).contains("capacity overflow"));
    if cfg!(target_pointer_width = "64") {
        assert!(refusal(usize::MAX >> 8).contains("out of memory"));
    }
    for capacity in [0, 1, 3, 255, 256, 257, 1023, 1024] {
        let map = Map::with_capacity_and_hasher(capacity, RandomState::new());
        (&map).extend((0..=capacity as u64).map(|key| (key, ())));
        assert_eq!(keys(&map), Vec::from_iter(0..=capacity as u64));
    }
}

#[cfg(feature = "serde")]
#[test]
fn it_serializes_as_the_standard_map_does() {
    let map: Map<u64, String> = serde_json::from_str(r#"{"1":"a","2":"b","1":"c"}"#).unwrap();
    let back: HashMap<u64, String> = serde_json::from_value(serde_json::json!(map)).unwrap();
    assert_eq!(back, HashMap::from([(1, "c".into()), (2, "b".into())]));
    let error = serde_json::from_str::<Map<u64, u64>>("[]").unwrap_err();
    assert!(error.to_string().contains("expected a map"));
}

#[test]
fn synchronize_waits_for_a_closure_on_a_removed_entry() {
    use std::sync::Barrier;
    use std::time::Duration;

    fn with<V: Default + Send + Sync>() {
        type Call<V> = fn(&Numbered<V>, &dyn Fn() -> V);
        let calls: [Call<V>; 4] = [
            |map, pause| drop(map.update(&0, |_| pause())),
            |map, pause| drop(map.upsert(0, |old| old.map_or_else(V::default, |_| pause()))),
            |map, pause| drop(map.remove_if(&0, |_| (pause(), true).1)),
            |map, pause| map.retain(|_, _| (pause(), true).1),
        ];
        for (index, call) in calls.into_iter().enumerate() {
            let (map, step) = (Numbered::<_>::from_iter([(0, V::default())]), Barrier::new(2));
            let pause = || (step.wait(), step.wait(), V::default()).2;
            std::thread::scope(|scope| {
                scope.spawn(|| call(&map, &pause));
                step.wait();
                map.remove(&0);
                let waiter = scope.spawn(|| map.synchronize());
                // It only gives a wrong `synchronize` the time to return.
                std::thread::sleep(Duration::from_millis(20));
                let ended_early = waiter.is_finished();
                step.wait();
                assert!(!ended_early, "call {index}");
            });
        }
    }
    with::<u64>();
    with::<String>();
}
