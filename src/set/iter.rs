//! The iterators.

use std::fmt;
use std::iter::FusedIterator;

use super::guard::Guard;
use crate::map;

/// Guards on a set's keys, from [`Set::iter`](super::Set::iter).
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K>(pub(super) map::Iter<'a, K, ()>);

impl<'a, K> Iterator for Iter<'a, K> {
    type Item = Guard<'a, K>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(Guard)
    }
}

impl<K> FusedIterator for Iter<'_, K> {}

impl<K> fmt::Debug for Iter<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The keys of a set that has been given up, in no particular order.
pub struct IntoIter<K>(pub(super) map::IntoIter<K, ()>);

impl<K> Iterator for IntoIter<K> {
    type Item = K;

    fn next(&mut self) -> Option<K> {
        self.0.next().map(|(key, ())| key)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.0.size_hint()
    }
}

impl<K> ExactSizeIterator for IntoIter<K> {}
impl<K> FusedIterator for IntoIter<K> {}

impl<K> fmt::Debug for IntoIter<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
