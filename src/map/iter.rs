//! The iterators.

use std::fmt;
use std::iter::FusedIterator;
use std::marker::PhantomData;

use super::entry::{Entry, Pair};
use super::guard::Guard;
use super::trie::Drain;
use super::walk::Walk;
use crate::memory::drop_each;

/// Guards on a map's entries, from [`Map::iter`](super::Map::iter).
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

/// The keys and values of a map that has been given up, in no particular order.
pub struct IntoIter<K, V> {
    drain: Drain,
    left: usize,
    _entries: PhantomData<Box<(K, V)>>,
}

// SAFETY: it owns the keys and the values, and the leaves and branches that lead to them.
unsafe impl<K: Send, V: Send> Send for IntoIter<K, V> {}
// SAFETY: a shared one gives only its length.
unsafe impl<K: Sync, V: Sync> Sync for IntoIter<K, V> {}

impl<K, V> IntoIter<K, V> {
    /// # Safety
    ///
    /// `drain` must have so many entries of this type, on which no guard is usable.
    pub(super) unsafe fn new(drain: Drain, left: usize) -> Self {
        Self { drain, left, _entries: PhantomData }
    }
}

impl<K, V> Iterator for IntoIter<K, V> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        // SAFETY: each entry was boxed and is linked once, and its map has no guards left.
        let entry = unsafe { Box::from_raw(self.drain.next()?.cast::<Entry<K, V>>()) };
        self.left -= 1;
        let Pair { key, value } = Entry::into_inner(entry);
        Some((key, value))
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
