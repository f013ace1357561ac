//! A map serializes as the standard one does.

use std::fmt;
use std::hash::{BuildHasher, Hash};

use serde::de::{MapAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Guard, Map};

/// Writes the entries that [`Map::iter`] meets. It takes guards on all of them first, since some
/// formats need the exact length in advance.
impl<K: Serialize, V: Serialize, S> Serialize for Map<K, V, S> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        let entries = Vec::from_iter(self);
        let result = serializer.collect_map(entries.iter().map(Guard::pair));
        // While `result` is a local. Rust would leak it on its way out if a destructor panicked.
        drop(entries);
        result
    }
}

/// Of equal keys, the last one stays.
impl<'de, K, V, S> Deserialize<'de> for Map<K, V, S>
where
    K: Deserialize<'de> + Hash + Eq,
    V: Deserialize<'de>,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(Filling(Self::default()))
    }
}

struct Filling<K, V, S>(Map<K, V, S>);

impl<'de, K, V, S> Visitor<'de> for Filling<K, V, S>
where
    K: Deserialize<'de> + Hash + Eq,
    V: Deserialize<'de>,
    S: BuildHasher,
{
    type Value = Map<K, V, S>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a map")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self::Value, A::Error> {
        while let Some((key, value)) = entries.next_entry()? {
            self.0.insert(key, value);
        }
        // While the map is still in `self`, as in `serialize`.
        drop(entries);
        Ok(self.0)
    }
}
