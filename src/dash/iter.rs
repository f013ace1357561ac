//! A [`DashMap`](super::DashMap)'s iterators.
//!
//! They hold no lock between steps, and no entry: only the guards that they give do. The last type parameter
//! is there so that types written for dashmap still fit.

use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};
use std::marker::PhantomData;

use super::lock::KeyLock;
use super::mapref::multiple::{RefMulti, RefMutMulti};
use super::table::Table;
use crate::map::{IntoIter, Sweep};

/// The keys and values of a map that has been given up.
pub struct OwningIter<K, V, S = RandomState>(IntoIter<K, KeyLock<V>>, PhantomData<S>);

/// From [`DashMap::iter`](super::DashMap::iter). As in dashmap, a clone starts from the beginning.
#[must_use = "iterators are lazy"]
pub struct Iter<'a, K, V, S = RandomState, M = super::DashMap<K, V, S>> {
    table: &'a Table<K, V, S>,
    sweep: Sweep<'a, K, KeyLock<V>>,
    _map: PhantomData<fn() -> M>,
}

/// From [`DashMap::iter_mut`](super::DashMap::iter_mut).
#[must_use = "iterators are lazy"]
pub struct IterMut<'a, K, V, S = RandomState, M = super::DashMap<K, V, S>>(
    pub(super) Iter<'a, K, V, S, M>,
);

impl<K, V, S> OwningIter<K, V, S> {
    pub(super) fn new(table: Table<K, V, S>) -> Self {
        Self(table.map.into_iter(), PhantomData)
    }
}

impl<'a, K, V, S, M> Iter<'a, K, V, S, M> {
    pub(super) fn new(table: &'a Table<K, V, S>) -> Self {
        Self { table, sweep: table.sweep(), _map: PhantomData }
    }
}

impl<K, V, S> Iterator for OwningIter<K, V, S> {
    type Item = (K, V);

    fn next(&mut self) -> Option<(K, V)> {
        // A vacant entry that was forgotten has no value.
        self.0.find_map(|(key, lock)| Some((key, lock.into_value()?)))
    }
}

impl<'a, K: Hash + Eq, V, S: BuildHasher, M> Iterator for Iter<'a, K, V, S, M> {
    type Item = RefMulti<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.table.lock_next(&mut self.sweep).map(RefMulti)
    }
}

impl<'a, K: Hash + Eq, V, S: BuildHasher, M> Iterator for IterMut<'a, K, V, S, M> {
    type Item = RefMutMulti<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        self.0.table.lock_next(&mut self.0.sweep).map(RefMutMulti)
    }
}

impl<K, V, S, M> Clone for Iter<'_, K, V, S, M> {
    fn clone(&self) -> Self {
        Self::new(self.table)
    }
}

impl<K, V, S> fmt::Debug for OwningIter<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("OwningIter").finish_non_exhaustive()
    }
}

impl<K, V, S, M> fmt::Debug for Iter<'_, K, V, S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Iter").finish_non_exhaustive()
    }
}

impl<K, V, S, M> fmt::Debug for IterMut<'_, K, V, S, M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("IterMut").finish_non_exhaustive()
    }
}
