//! A set is a map with nothing for values.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash, RandomState};

use super::guard::Guard;
use super::iter::Iter;
use crate::Map;

/// A hash set for many threads, with the names and results of the standard one.
///
/// It is a [`Map`] of `()`, and has the same guarantees and [costs](Map#costs). Of threads that insert or
/// remove one key at once, exactly one is told that it did.
///
/// ```
/// use unlatched::Set;
///
/// let seen = Set::new();
/// let firsts = std::thread::scope(|scope| {
///     let threads = [(); 4].map(|()| scope.spawn(|| seen.insert("/index.html")));
///     threads.map(|thread| thread.join().unwrap())
/// });
/// assert_eq!(firsts.iter().filter(|&&is_first| is_first).count(), 1);
/// assert!(seen.contains("/index.html"));
/// ```
#[doc(alias = "HashSet")]
pub struct Set<K, S = RandomState>(pub(super) Map<K, (), S>);

impl<K> Set<K> {
    /// An empty set with the standard library's hasher. Does not allocate.
    pub fn new() -> Self {
        Self(Map::new())
    }

    /// As [`Map::with_capacity`].
    ///
    /// # Panics
    ///
    /// With the cause, if so many keys cannot fit in memory.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self(Map::with_capacity(capacity))
    }
}

impl<K, S> Set<K, S> {
    /// An empty set, which can be a `static`. Does not allocate.
    pub const fn with_hasher(hasher: S) -> Self {
        Self(Map::with_hasher(hasher))
    }

    /// As [`Map::with_capacity_and_hasher`].
    ///
    /// # Panics
    ///
    /// With the cause, if so many keys cannot fit in memory.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        Self(Map::with_capacity_and_hasher(capacity, hasher))
    }

    /// The set's hasher.
    pub fn hasher(&self) -> &S {
        self.0.hasher()
    }

    /// The number of keys, as [`Map::len`] counts them. Wait-free.
    pub fn len(&self) -> usize {
        self.0.len()
    }

    /// Whether [`len`](Self::len) is zero, which it never is while some key stays in the set.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Guards on the keys. It meets each key that stays in the set exactly once, and any other once at
    /// most. Each step is lock-free, and may allocate.
    pub fn iter(&self) -> Iter<'_, K> {
        Iter(self.0.iter())
    }

    /// Waits until every key that was removed before this call has been dropped. Blocking, as
    /// [`Map::synchronize`] is.
    pub fn synchronize(&self) {
        self.0.synchronize();
    }
}

impl<K: Eq, S> Set<K, S> {
    /// Removes the keys for which `keep` is false, as [`Map::retain`] does. Lock-free; may allocate.
    pub fn retain(&self, mut keep: impl FnMut(&K) -> bool) {
        self.0.retain(|key, ()| keep(key));
    }

    /// Removes the keys one by one, so those that are inserted meanwhile may stay. Lock-free; may allocate.
    pub fn clear(&self) {
        self.0.clear();
    }
}

impl<K: Hash + Eq, S: BuildHasher> Set<K, S> {
    /// Adds `key`, and returns whether it was new. If not, the stored key stays and this one is dropped.
    /// Lock-free; may allocate.
    pub fn insert(&self, key: K) -> bool {
        self.0.add(key, ())
    }

    /// Adds `key`, and returns the equal one that it replaced. Lock-free; allocates.
    pub fn replace(&self, key: K) -> Option<Guard<'_, K>> {
        self.0.insert(key, ()).map(Guard)
    }

    /// Whether the set has the key. Lock-free, and allocates as [`Map::get`] does.
    #[inline]
    #[must_use]
    pub fn contains<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.contains_key(key)
    }

    /// The stored key that is equal to this one. Lock-free, and allocates as [`Map::get`] does.
    #[inline]
    #[must_use]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Guard<'_, K>>
    where
        K: Borrow<Q>,
    {
        self.0.get(key).map(Guard)
    }

    /// Removes the key, and returns whether it was there. Lock-free; may allocate.
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.0.remove(key).is_some()
    }

    /// Removes the key, and hands over the stored one. **Blocking**, as [`Map::take`] is: it waits for that
    /// key's guards.
    pub fn take<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<K>
    where
        K: Borrow<Q>,
    {
        self.0.take(key).map(|(key, ())| key)
    }

    /// Whether `other` has each key that [`iter`](Self::iter) meets. Lock-free; may allocate.
    pub fn is_subset(&self, other: &Self) -> bool {
        self.iter().all(|key| other.contains(&*key))
    }

    /// Whether `other` [is a subset](Self::is_subset) of this one.
    pub fn is_superset(&self, other: &Self) -> bool {
        other.is_subset(self)
    }

    /// Whether `other` has none of the keys that [`iter`](Self::iter) meets. Lock-free; may allocate.
    pub fn is_disjoint(&self, other: &Self) -> bool {
        !self.iter().any(|key| other.contains(&*key))
    }
}
