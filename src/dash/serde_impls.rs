//! The map and the set serialize as the standard ones do.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash};

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::lock::{Locked, READ, Wait};
use super::table::Table;
use super::{DashMap, DashSet};

/// Read locks on all the keys, since some formats need the number first. It waits only while it holds
/// none, so it cannot deadlock with a thread that holds one key and wants another.
fn lock_all<K: Hash + Eq, V, S: BuildHasher>(
    table: &Table<K, V, S>,
) -> Vec<Locked<'_, K, V, READ>> {
    loop {
        match table.sweep().filter_map(|met| table.lock_met(met, Wait::No).transpose()).collect() {
            Ok(all) => return all,
            Err(held) => drop(Locked::<K, V, READ>::new(held, Wait::Yes)),
        }
    }
}

/// Writes to the map's keys wait until it is done.
impl<K: Serialize + Hash + Eq, V: Serialize, S: BuildHasher> Serialize for DashMap<K, V, S> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        let all = lock_all(&self.table);
        serializer.collect_map(all.iter().map(|locked| (locked.key(), locked.value())))
    }
}

impl<K: Serialize + Hash + Eq, S: BuildHasher> Serialize for DashSet<K, S> {
    fn serialize<T: Serializer>(&self, serializer: T) -> Result<T::Ok, T::Error> {
        serializer.collect_seq(lock_all(&self.0.table).iter().map(Locked::key))
    }
}

impl<'de, K, V, S> Deserialize<'de> for DashMap<K, V, S>
where
    K: Deserialize<'de> + Hash + Eq,
    V: Deserialize<'de>,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        HashMap::<K, V, S>::deserialize(deserializer).map(Self::from_iter)
    }
}

impl<'de, K, S> Deserialize<'de> for DashSet<K, S>
where
    K: Deserialize<'de> + Hash + Eq,
    S: BuildHasher + Default,
{
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        HashSet::<K, S>::deserialize(deserializer).map(Self::from_iter)
    }
}
