//! A [`DashSet`](super::DashSet)'s iterators.

use std::hash::{BuildHasher, Hash};

use super::iter;
use super::setref::multiple::RefMulti;

/// The keys of a set that has been given up.
#[derive(Debug)]
pub struct OwningIter<K, S>(pub(super) iter::OwningIter<K, (), S>);

/// From [`DashSet::iter`](super::DashSet::iter).
#[derive(Debug)]
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, S, M>(pub(super) iter::Iter<'a, K, (), S, M>);

impl<K, S> Iterator for OwningIter<K, S> {
    type Item = K;

    fn next(&mut self) -> Option<K> {
        self.0.next().map(|(key, ())| key)
    }
}

impl<'a, K: Hash + Eq, S: BuildHasher, M> Iterator for Iter<'a, K, S, M> {
    type Item = RefMulti<'a, K>;

    fn next(&mut self) -> Option<Self::Item> {
        self.0.next().map(RefMulti)
    }
}
