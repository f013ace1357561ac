//! A map that nobody will write to any more.

use std::borrow::Borrow;
use std::collections::HashMap;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};

use super::DashMap;

/// From [`DashMap::into_read_only`]. It takes no locks, so it gives plain references.
#[derive(Clone)]
pub struct ReadOnlyView<K, V, S = RandomState>(HashMap<K, V, S>);

impl<K: Hash + Eq, V, S: BuildHasher + Clone> DashMap<K, V, S> {
    /// Moves the entries to a table with no locks. That hashes each key again.
    pub fn into_read_only(self) -> ReadOnlyView<K, V, S> {
        let mut table = HashMap::with_capacity_and_hasher(self.capacity(), self.hasher().clone());
        table.extend(self);
        ReadOnlyView(table)
    }
}

impl<K: Hash + Eq, V, S: BuildHasher + Clone> ReadOnlyView<K, V, S> {
    /// Moves the entries back. That hashes each key again.
    pub fn into_inner(self) -> DashMap<K, V, S> {
        let mut map = DashMap::with_capacity_and_hasher(self.len(), self.0.hasher().clone());
        map.extend(self.0);
        map
    }

    /// How many keys there are.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// How many its table has room for.
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// Whether it has the key.
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.contains_key(key)
    }

    /// The key's value.
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<&V>
    where
        K: Borrow<Q>,
    {
        self.0.get(key)
    }

    /// The key that it has, and its value.
    pub fn get_key_value<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<(&K, &V)>
    where
        K: Borrow<Q>,
    {
        self.0.get_key_value(key)
    }

    /// The keys and their values, in no particular order.
    pub fn iter(&self) -> impl Iterator<Item = (&K, &V)> {
        self.0.iter()
    }

    /// The keys, in that order.
    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.0.keys()
    }

    /// The values, in that order.
    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.0.values()
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for ReadOnlyView<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
