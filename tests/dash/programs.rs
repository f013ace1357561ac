//! Random programs over the whole interface, which `differential` compiles twice.
//!
//! Every key and value has the number of its step, so a result shows which of two equal keys was kept. Each step
//! also records how many are alive, so drops must happen in the same step.

use std::fmt::Debug;
use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;

use super::dashmap::mapref::entry::Entry;
use super::dashmap::try_result::TryResult;
use super::dashmap::{DashMap, DashSet};
use crate::support::{Ledger, Tracked};
use crate::{Key, sorted};

const STEPS: u64 = 500;

/// A number to change in place, and something to drop.
type Value = (u64, Arc<Tracked>);

fn show(seen: impl Debug) -> String {
    format!("{seen:?}")
}

fn show_all(seen: impl IntoIterator<Item: Debug>) -> String {
    show(sorted(seen.into_iter().map(show)))
}

fn state<R>(result: TryResult<R>) -> [bool; 3] {
    [result.is_present(), result.is_absent(), result.is_locked()]
}

fn bump(value: &mut Value) -> u64 {
    value.0 += 1;
    value.0
}

fn use_entry(entry: Entry<'_, Key, Value>, value: Value, call: u32, yes: bool) -> String {
    match (call, entry) {
        (0, entry) => show(entry.key()),
        (1, entry) => show(entry.into_key()),
        (2, entry) => show(entry.or_insert(value).pair()),
        (3, entry) => show(entry.and_modify(|old| _ = bump(old)).or_insert_with(|| value).pair()),
        (4, entry) => {
            show(entry.or_try_insert_with(|| yes.then_some(value).ok_or(0)).map(|e| show(e.pair())))
        }
        (5, entry) => show(entry.insert(value).pair()),
        (6, entry) if yes => show(entry.insert_entry(value).into_key()),
        (6, entry) => show(entry.insert_entry(value).remove_entry()),
        (7, Entry::Occupied(entry)) => show(entry.remove()),
        (8, Entry::Occupied(entry)) => show(entry.remove_entry()),
        (9, Entry::Occupied(entry)) => show(entry.replace_entry(value)),
        (10, Entry::Occupied(mut entry)) => show((entry.insert(value), entry.key(), entry.get())),
        (_, Entry::Occupied(mut entry)) => show((bump(entry.get_mut()), entry.into_ref().pair())),
        (7, Entry::Vacant(entry)) => show(entry.into_key()),
        (8, Entry::Vacant(entry)) => show(entry.insert_entry(value.clone()).replace_entry(value)),
        (_, Entry::Vacant(entry)) => show(entry.insert(value).pair()),
    }
}

fn use_guard<S: BuildHasher + Clone>(
    map: &DashMap<Key, Value, S>,
    key: &u64,
    call: u32,
    yes: bool,
) -> Option<String> {
    let locks = || (state(map.try_get(key)), state(map.try_get_mut(key)));
    Some(match call {
        0 => show((map.get(key)?.pair(), locks())),
        1 => show((bump(map.get_mut(key)?.value_mut()), locks())),
        2 => show((map.get_mut(key)?.downgrade().pair(), locks())),
        3 => show((map.get(key)?.map(|value| &value.1).map(|rest| &**rest).pair(), locks())),
        4 => match map.get(key)?.try_map(|value| yes.then_some(&value.0)) {
            Ok(part) => show((part.to_string(), part.try_map(|_| None::<&u8>).is_err(), locks())),
            Err(whole) => show((whole.pair(), locks())),
        },
        5 => {
            let mut part = map.get_mut(key)?.map(|value| value).map(|value| &mut value.0);
            *part += 3;
            show((part.pair_mut(), locks()))
        }
        6 => match map.get_mut(key)?.try_map(|value| yes.then_some(&mut value.0)) {
            Ok(part) => show((part.pair(), locks())),
            Err(mut whole) => show((bump(&mut whole), locks())),
        },
        7 => show(((map >> key_if_present(map, key)?).pair(), locks())),
        8 => show(bump(&mut (map | key_if_present(map, key)?))),
        9 => show(map.try_get(key).try_unwrap()?.pair()),
        10 => show(map.try_get_mut(key).try_unwrap()?.pair_mut()),
        _ => show(locks()),
    })
}

fn key_if_present<'a, S: BuildHasher + Clone>(
    map: &DashMap<Key, Value, S>,
    key: &'a u64,
) -> Option<&'a u64> {
    (map & key).then_some(key)
}

pub fn map<S: BuildHasher + Clone + Default>(seed: u64, keys: u64) -> Vec<String> {
    let (mut random, ledger) = (fastrand::Rng::with_seed(seed), Ledger::new());
    let (mut map, mut trace) = (DashMap::<Key, Value, S>::default(), Vec::new());
    for step in 0..STEPS {
        let (number, yes) = (random.u64(..keys), random.bool());
        let (call, detail) = (random.u32(..34), random.u32(..12));
        let key = || Key::new(number, ledger.track(step));
        let value = || (step, Arc::new(ledger.track(step)));
        let seen = match call {
            0..3 => show(map.insert(key(), value())),
            3 => show(&map << (key(), value())),
            4..11 => use_entry(map.entry(key()), value(), detail, yes),
            11 => use_entry(map.try_entry(key()).unwrap(), value(), detail, yes),
            12..18 => show(use_guard(&map, &number, detail, yes)),
            18 => show(map.remove(&number)),
            19 => show(&map - &number),
            20 => show(map.remove_if(&number, |key, value| (key.ids().1 + value.0) % 2 == 0)),
            21 => show(map.remove_if_mut(&number, |_, value| bump(value).is_multiple_of(2))),
            22 => show((map.contains_key(&number), map.view(&number, |k, v| show((k, v))))),
            23 => show(map.get(&number).map(|_held| map.try_entry(key()).is_none())),
            24 => show_all(map.iter().map(|entry| show(entry.pair()))),
            25 => show_all(map.iter_mut().map(|mut entry| (bump(&mut entry), entry.key().ids()))),
            26 => show_all(map.clone()),
            27 => {
                let view = map.into_read_only();
                let one = (view.get(&number), view.get_key_value(&number));
                let all = [show_all(view.iter()), show_all(view.keys()), show_all(view.values())];
                let seen =
                    show((one, all, view.contains_key(&number), view.len(), view.is_empty()));
                map = view.clone().into_inner();
                seen
            }
            _ => {
                match call {
                    28 => map.alter(&number, |key, old| (old.0 + key.ids().1, value().1)),
                    29 => map.alter_all(|key, old| (old.0 + key.0, old.1)),
                    30 => map.retain(|_, value| !bump(value).is_multiple_of(16)),
                    31 => map.extend([(key(), value()), (key(), (0, value().1))]),
                    32 if detail == 0 => map.clear(),
                    32 => map = map.into_iter().collect(),
                    _ if yes => map.shrink_to_fit(),
                    _ => map.try_reserve(3).unwrap(),
                }
                String::new()
            }
        };
        assert!(map.capacity() >= map.len());
        let now = map.get(&number).map(|entry| show(entry.pair()));
        trace.push(show((call, detail, seen, now, map.len(), map.is_empty(), ledger.alive())));
    }
    trace.push(show_all(map));
    assert_eq!(ledger.alive(), 0);
    trace
}

pub fn set<S: BuildHasher + Clone + Default>(seed: u64, keys: u64) -> Vec<String> {
    let (mut random, ledger) = (fastrand::Rng::with_seed(seed), Ledger::new());
    let (mut set, mut trace) = (DashSet::<Key, S>::default(), Vec::new());
    for step in 0..STEPS {
        let (number, call) = (random.u64(..keys), random.u32(..16));
        let key = || Key::new(number, ledger.track(step));
        let seen = match call {
            0..6 => show(set.insert(key())),
            6 => show(set.remove(&number)),
            7 => show(set.remove_if(&number, |key| key.ids().1 % 2 == 0)),
            8 => show(set.contains(&number)),
            9 => show_all(set.iter().map(|key| key.ids())),
            10 => show_all(set.clone()),
            _ => {
                match call {
                    11 => set.retain(|key| (key.0 + step) % 8 != 0),
                    12 => set.extend([key(), key()]),
                    13 => set = set.into_iter().collect(),
                    14 if step % 8 == 0 => set.clear(),
                    _ => set.shrink_to_fit(),
                }
                String::new()
            }
        };
        assert!(set.capacity() >= set.len());
        let now = set.get(&number).map(|key| key.key().ids());
        trace.push(show((call, seen, now, set.len(), set.is_empty(), ledger.alive())));
    }
    trace.push(show_all(set));
    assert_eq!(ledger.alive(), 0);
    trace
}

/// With one key, so that there is no order to differ. No guard is printed, since dashmap's show addresses.
pub fn fixed() -> Vec<String> {
    let (hasher, mut trace) = (RandomState::new, Vec::new());
    for (mut map, capacity) in [
        (DashMap::<u8, String>::new(), 0),
        (DashMap::with_capacity(100), 100),
        (DashMap::with_shard_amount(4), 0),
        (DashMap::with_capacity_and_shard_amount(100, 4), 100),
        (DashMap::with_hasher(hasher()), 0),
        (DashMap::with_capacity_and_hasher(100, hasher()), 100),
        (DashMap::with_hasher_and_shard_amount(hasher(), 4), 0),
        (DashMap::with_capacity_and_hasher_and_shard_amount(100, hasher(), 4), 100),
    ] {
        assert!(map.capacity() >= capacity && map.try_reserve(usize::MAX).is_err());
        assert_eq!(map.hash_usize(&1), map.hasher().hash_one(1) as usize);
        map.entry(1).or_default().push('a');
        trace.push(format!("{map:?} {map:#?}"));
        trace.push(show((&map).into_iter().count()));
        trace.push(show(map.into_read_only()));
    }
    for set in [
        DashSet::new(),
        DashSet::with_capacity(9),
        DashSet::with_hasher(hasher()),
        DashSet::with_capacity_and_hasher(9, hasher()),
    ] {
        trace.push(show((set.insert(1), set.hash_usize(&1) == set.hash_usize(&1), &set)));
    }
    trace
}
