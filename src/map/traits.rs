//! The standard traits.

use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::panic::{RefUnwindSafe, UnwindSafe};

use super::{Guard, IntoIter, Iter, Map};

// User code runs only between the map's steps, so a panic leaves it whole.
impl<K: UnwindSafe, V: UnwindSafe, S: UnwindSafe> UnwindSafe for Map<K, V, S> {}
impl<K: RefUnwindSafe, V: RefUnwindSafe, S: RefUnwindSafe> RefUnwindSafe for Map<K, V, S> {}

impl<K, V, S: Default> Default for Map<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: fmt::Debug, V: fmt::Debug, S> fmt::Debug for Map<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut entries = f.debug_map();
        for entry in self {
            let key: &K = Guard::key(&entry);
            entries.entry(key, &entry);
        }
        entries.finish()
    }
}

/// Copies the entries that [`Map::iter`] meets.
impl<K: Clone + Hash + Eq, V: Clone, S: Clone + BuildHasher> Clone for Map<K, V, S> {
    fn clone(&self) -> Self {
        let copy = Self::with_capacity_and_hasher(self.len(), self.hasher.clone());
        for entry in self {
            copy.insert(Guard::key(&entry).clone(), V::clone(&entry));
        }
        copy
    }
}

/// Whether both have the same keys, with equal values. While either is written, the answer may be of no
/// one moment.
impl<K: Hash + Eq, V: PartialEq, S: BuildHasher> PartialEq for Map<K, V, S> {
    fn eq(&self, other: &Self) -> bool {
        let is_in_other = |own| other.get(Guard::key(&own)).is_some_and(|theirs| *theirs == *own);
        self.len() == other.len() && self.iter().all(is_in_other)
    }
}

impl<K: Hash + Eq, V: Eq, S: BuildHasher> Eq for Map<K, V, S> {}

impl<K: Hash + Eq, V, S: BuildHasher + Default> FromIterator<(K, V)> for Map<K, V, S> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(entries: I) -> Self {
        let mut map = Self::default();
        map.extend(entries);
        map
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for Map<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        (&*self).extend(entries);
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for &Map<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, entries: I) {
        entries.into_iter().for_each(|(key, value)| drop(self.insert(key, value)));
    }
}

impl<'a, K, V, S> IntoIterator for &'a Map<K, V, S> {
    type Item = Guard<'a, K, V>;
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

impl<K, V, S> IntoIterator for Map<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(mut self) -> IntoIter<K, V> {
        // SAFETY: they are this map's entries, and guards borrow the map.
        let entries = unsafe { IntoIter::new(self.core.trie.root.take(), self.len()) };
        // While `entries` is a local, so that a destructor's panic does not leak it.
        drop(self);
        entries
    }
}
