//! A map with no values.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};

use super::DashMap;
use super::iter_set::{Iter, OwningIter};
use super::setref::one::Ref;

/// A hash set with dashmap's interface. It is a [`DashMap`] to `()`, and each call waits as the map's does.
///
/// [`Set`](crate::Set) is lock-free, and faster.
pub struct DashSet<K, S = RandomState>(pub(super) DashMap<K, (), S>);

impl<K> DashSet<K> {
    /// An empty set. It does not allocate.
    pub fn new() -> Self {
        Self(DashMap::new())
    }

    /// As [`DashMap::with_capacity`].
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self(DashMap::with_capacity(capacity))
    }
}

impl<K, S> DashSet<K, S> {
    /// As `new`, with that hasher.
    pub const fn with_hasher(hasher: S) -> Self {
        Self(DashMap::with_hasher(hasher))
    }

    /// As `with_capacity`, with that hasher.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self(DashMap::with_capacity_and_hasher(capacity, hasher))
    }

    /// As [`DashMap::len`].
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether `len` is zero.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// As [`DashMap::capacity`].
    pub fn capacity(&self) -> usize {
        self.0.capacity()
    }

    /// As [`DashMap::shrink_to_fit`].
    pub fn shrink_to_fit(&self) {
        self.0.shrink_to_fit();
    }

    /// As [`DashMap::iter`].
    pub fn iter(&self) -> Iter<'_, K, S, DashMap<K, (), S>> {
        Iter(self.0.iter())
    }
}

impl<K: Hash + Eq, S: BuildHasher> DashSet<K, S> {
    /// What the set's hasher makes of `item`.
    pub fn hash_usize<T: Hash>(&self, item: &T) -> usize {
        self.0.hash_usize(item)
    }

    /// Returns whether the key is new. One that is there already stays.
    pub fn insert(&self, key: K) -> bool {
        self.0.insert(key, ()).is_none()
    }

    /// Waits for the key's guards, and takes it out.
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<K>
    where
        K: Borrow<Q>,
    {
        self.remove_if(key, |_| true)
    }

    /// Like `remove`, if `f` says so.
    pub fn remove_if<Q: Hash + Eq + ?Sized>(&self, key: &Q, f: impl FnOnce(&K) -> bool) -> Option<K>
    where
        K: Borrow<Q>,
    {
        self.0.remove_if(key, |key, ()| f(key)).map(|(key, ())| key)
    }

    /// A guard on the key that is in the set.
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K>>
    where
        K: Borrow<Q>,
    {
        self.0.get(key).map(Ref)
    }

    /// Whether `get` finds the key.
    pub fn contains<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.contains_key(key)
    }

    /// As [`DashMap::retain`].
    pub fn retain(&self, mut f: impl FnMut(&K) -> bool) {
        self.0.retain(|key, ()| f(key));
    }

    /// As [`DashMap::clear`].
    pub fn clear(&self) {
        self.0.clear();
    }
}

impl<K, S: Default> Default for DashSet<K, S> {
    fn default() -> Self {
        Self(DashMap::default())
    }
}

impl<K: Hash + Eq + Clone, S: BuildHasher + Clone> Clone for DashSet<K, S> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// As in dashmap, it prints as a map to `()`.
impl<K: Hash + Eq + fmt::Debug, S: BuildHasher> fmt::Debug for DashSet<K, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<K: Hash + Eq, S: BuildHasher> Extend<K> for DashSet<K, S> {
    fn extend<I: IntoIterator<Item = K>>(&mut self, keys: I) {
        self.0.extend(keys.into_iter().map(|key| (key, ())));
    }
}

impl<K: Hash + Eq, S: BuildHasher + Default> FromIterator<K> for DashSet<K, S> {
    fn from_iter<I: IntoIterator<Item = K>>(keys: I) -> Self {
        Self(keys.into_iter().map(|key| (key, ())).collect())
    }
}

impl<K, S> IntoIterator for DashSet<K, S> {
    type Item = K;
    type IntoIter = OwningIter<K, S>;

    fn into_iter(self) -> Self::IntoIter {
        OwningIter(self.0.into_iter())
    }
}
