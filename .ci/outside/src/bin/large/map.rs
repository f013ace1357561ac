//! `Map` and `Set`, with a large value and with a large key.

use unlatched::map::Change;
use unlatched::{Map, Set};

use crate::{calls, expect, value};

#[inline(never)]
fn map<const N: usize>() -> Map<u8, [u8; N]> {
    let map = Map::new();
    map.insert(0, value(1));
    map
}

#[inline(never)]
fn set<const N: usize>() -> Set<[u8; N]> {
    Set::from_iter([value(1)])
}

calls! {
    "Map::insert": map = map::<N>() => expect(map.insert(0, value(2)).as_deref(), 1),
    "Map::try_insert": map = map::<N>() => {
        expect(map.try_insert(0, value(2)).as_ref().err().map(|refused| &refused.value), 2)
    },
    "Map::get_or_insert_with": map = map::<N>() => expect(Some(&map.get_or_insert_with(1, || value(2))), 2),
    "Map::update": map = map::<N>() => expect(map.update(&0, |old| value(old[0] + 1)).as_deref(), 1),
    "Map::upsert": map = map::<N>() => expect(map.upsert(0, |_| value(2)).as_deref(), 1),
    "Map::remove": map = map::<N>() => expect(map.remove(&0).as_deref(), 1),
    "Map::get_or_try_insert_with": map = map::<N>() => {
        expect(map.get_or_try_insert_with(1, || Ok::<_, ()>(value(2))).as_deref().ok(), 2)
    },
    "Map::compute": map = map::<N>() => assert!(map.compute(0, |old| (Change::Put(value(2)), old.is_some()))),
    "Map::compute, large result": map = Map::<u8, u8>::from_iter([(0, 1)]) => {
        expect(Some(&map.compute(0, |_| (Change::Remove, value::<N>(2)))), 2)
    },
    "Map::take": map = map::<N>() => expect(map.take(&0).as_ref().map(|(_, value)| value), 1),
    "Map::clear": map = map::<N>() => map.clear(),
    "Map::clone": map = map::<N>() => expect(map.clone().get(&0).as_deref(), 1),
    "Map::from_iter": () = () => {
        expect(Map::<_, _>::from_iter((0..2).map(|n| (n, value::<N>(n)))).get(&1).as_deref(), 1)
    },
    "Map::insert, large key": () = () => assert!(Map::new().insert(value::<N>(1), 0_u8).is_none()),
    "Map::upsert, large key": () = () => assert!(Map::new().upsert(value::<N>(1), |_| 0_u8).is_none()),
    "Map::compute, large key": () = () => Map::new().compute(value::<N>(1), |_| (Change::Put(0_u8), ())),
    "Set::insert": set = set::<N>() => assert!(set.insert(value(2))),
    "Set::replace": set = set::<N>() => expect(set.replace(value(1)).as_deref(), 1),
    "Set::take": set = set::<N>() => expect(set.take(vec![1; N].as_slice()).as_ref(), 1),
}
