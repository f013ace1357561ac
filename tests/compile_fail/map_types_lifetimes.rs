//! Nothing in a `Map`, or borrowed from one, may outlive what it borrows.

use unlatched::map::{Guard, Map};

type Long = &'static str;

fn key<'a>(long: &'a Map<Long, u8>) -> &'a Map<&'a str, u8> { long }
fn value<'a>(long: &'a Map<u8, Long>) -> &'a Map<u8, &'a str> { long }

fn guard(map: Map<u8, u8>) -> Option<Guard<'static, u8, u8>> { map.remove(&0) }
fn from_guard(map: &Map<u8, u8>) -> &u8 { Guard::key(&map.get(&0).unwrap()) }
fn from_closure<'a>(map: &'a Map<u8, u8>, kept: &mut &'a u8) { map.update(&0, |old| { *kept = old; 0 }); }

struct Reads<'a>(&'a String);

impl Drop for Reads<'_> {
    fn drop(&mut self) {
        println!("{}", self.0);
    }
}

fn main() {
    let (map, _entries);
    let (a, b): (String, String) = Default::default();
    map = Map::new();
    map.insert(0, Reads(&a));
    _entries = Map::<_, _>::from_iter([(0, Reads(&b))]).into_iter();
}
