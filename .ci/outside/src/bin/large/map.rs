//! `Map`, with a large value and with a large key.

use unlatched::Map;

use crate::{calls, expect, value};

#[inline(never)]
fn map<const N: usize>() -> Map<u8, [u8; N]> {
    let map = Map::new();
    map.insert(0, value(1));
    map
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
    "Map::clone": map = map::<N>() => expect(map.clone().get(&0).as_deref(), 1),
    "Map::from_iter": () = () => {
        expect(Map::<_, _>::from_iter((0..2).map(|n| (n, value::<N>(n)))).get(&1).as_deref(), 1)
    },
    "Map::insert, large key": () = () => assert!(Map::new().insert(value::<N>(1), 0_u8).is_none()),
    "Map::upsert, large key": () = () => assert!(Map::new().upsert(value::<N>(1), |_| 0_u8).is_none()),
}
