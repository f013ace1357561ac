//! A set serializes as the standard one does.

use std::hash::{BuildHasher, Hash};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Set;

/// Writes the keys that [`Set::iter`] meets. It takes guards on all of them first, since some formats need
/// the exact length in advance.
impl<K: Serialize, S> Serialize for Set<K, S> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        let keys = Vec::from_iter(self);
        let result = serializer.collect_seq(keys.iter().map(|key| &**key));
        // While `result` is a local. Rust would leak it on its way out if a destructor panicked.
        drop(keys);
        result
    }
}

/// Of equal keys, the first one stays.
impl<'de, K, S> Deserialize<'de> for Set<K, S>
where
    K: Deserialize<'de> + Hash + Eq,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Vec::deserialize(deserializer).map(Self::from_iter)
    }
}
