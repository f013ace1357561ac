//! The iterators.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;

use super::entry::Entry;
use super::trie::Ruin;
use super::walk::Walk;
use super::{Guard, Map};
use crate::sys::drop_each;

/// Guards on a map's entries, from [`Map::iter`].
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V>(pub(super) Walk<'a, K, V>);

impl<'a, K, V> Iterator for Iter<'a, K, V> {
    type Item = Guard<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(|(held, _)| Guard(held))
    }
}

impl<K, V> FusedIterator for Iter<'_, K, V> {}

impl<K, V> fmt::Debug for Iter<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<'a, K, V, S> IntoIterator for &'a Map<K, V, S> {
    type Item = Guard<'a, K, V>;
    type IntoIter = Iter<'a, K, V>;

    fn into_iter(self) -> Iter<'a, K, V> {
        self.iter()
    }
}

/// The keys and values of a map that has been given up, in no particular order.
pub struct IntoIter<K, V> {
    ruin: Ruin,
    left: usize,
    _entries: PhantomData<Box<(K, V)>>,
}

// SAFETY: it owns the keys and the values, and the nodes that lead to them.
unsafe impl<K: Send, V: Send> Send for IntoIter<K, V> {}
// SAFETY: a shared one gives only its length.
unsafe impl<K: Sync, V: Sync> Sync for IntoIter<K, V> {}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        // SAFETY: each entry was boxed and is linked once, and its map has no guards left.
        let entry = unsafe { Box::from_raw(self.ruin.next()?.cast::<Entry<K, V>>()) };
        self.left -= 1;
        Some((entry.key, entry.value))
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.left, Some(self.left))
    }
}

impl<K, V> ExactSizeIterator for IntoIter<K, V> {}
impl<K, V> FusedIterator for IntoIter<K, V> {}

impl<K, V> Drop for IntoIter<K, V> {
    fn drop(&mut self) {
        drop_each(|| self.next());
    }
}

impl<K, V> fmt::Debug for IntoIter<K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IntoIter").field("len", &self.left).finish_non_exhaustive()
    }
}

impl<K, V, S> IntoIterator for Map<K, V, S> {
    type Item = (K, V);
    type IntoIter = IntoIter<K, V>;

    fn into_iter(mut self) -> IntoIter<K, V> {
        let entries =
            IntoIter { left: self.len(), ruin: self.core.root.take(), _entries: PhantomData };
        // While `entries` is a local, so that a destructor's panic does not leak it.
        drop(self);
        entries
    }
}
