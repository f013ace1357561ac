//! The map's standard traits, and dashmap's operators.

use std::borrow::Borrow;
use std::fmt;
use std::hash::{BuildHasher, Hash};
use std::ops::{BitAnd, BitOr, Shl, Shr, Sub};

use super::DashMap;
use super::iter::{Iter, OwningIter};
use super::mapref::multiple::RefMulti;
use super::mapref::one::{Ref, RefMut};

impl<K, V, S: Default> Default for DashMap<K, V, S> {
    fn default() -> Self {
        Self::with_hasher(S::default())
    }
}

impl<K: Hash + Eq + Clone, V: Clone, S: BuildHasher + Clone> Clone for DashMap<K, V, S> {
    fn clone(&self) -> Self {
        let mut copy = Self::with_capacity_and_hasher(self.len(), self.hasher().clone());
        copy.extend(self.iter().map(|entry| (entry.key().clone(), entry.value().clone())));
        copy
    }
}

impl<K: Hash + Eq + fmt::Debug, V: fmt::Debug, S: BuildHasher> fmt::Debug for DashMap<K, V, S> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut entries = f.debug_map();
        self.iter().for_each(|entry| _ = entries.entry(entry.key(), entry.value()));
        entries.finish()
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Extend<(K, V)> for DashMap<K, V, S> {
    fn extend<I: IntoIterator<Item = (K, V)>>(&mut self, pairs: I) {
        pairs.into_iter().for_each(|(key, value)| drop(self.insert(key, value)));
    }
}

impl<K: Hash + Eq, V, S: BuildHasher + Default> FromIterator<(K, V)> for DashMap<K, V, S> {
    fn from_iter<I: IntoIterator<Item = (K, V)>>(pairs: I) -> Self {
        let mut map = Self::default();
        map.extend(pairs);
        map
    }
}

impl<K, V, S> IntoIterator for DashMap<K, V, S> {
    type Item = (K, V);
    type IntoIter = OwningIter<K, V, S>;

    fn into_iter(self) -> Self::IntoIter {
        OwningIter::new(self.table)
    }
}

impl<'a, K: Hash + Eq, V, S: BuildHasher> IntoIterator for &'a DashMap<K, V, S> {
    type Item = RefMulti<'a, K, V>;
    type IntoIter = Iter<'a, K, V, S>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// `&map << (key, value)` is `insert`.
impl<K: Hash + Eq, V, S: BuildHasher> Shl<(K, V)> for &DashMap<K, V, S> {
    type Output = Option<V>;

    fn shl(self, (key, value): (K, V)) -> Option<V> {
        self.insert(key, value)
    }
}

macro_rules! operator {
    ($(#[$doc:meta])* $trait:ident::$method:ident -> $output:ty, |$map:ident, $key:ident| $call:expr) => {
        $(#[$doc])*
        impl<'a, K, V, S: BuildHasher, Q: Hash + Eq + ?Sized> $trait<&Q> for &'a DashMap<K, V, S>
        where
            K: Hash + Eq + Borrow<Q>,
        {
            type Output = $output;

            #[track_caller]
            fn $method(self, $key: &Q) -> $output {
                let $map = self;
                $call
            }
        }
    };
}

operator! {
    /// `&map >> &key` is `get`, and panics if the key is absent.
    Shr::shr -> Ref<'a, K, V>, |map, key| map.get(key).expect("the key is not in the map")
}

operator! {
    /// `&map | &key` is `get_mut`, and panics if the key is absent.
    BitOr::bitor -> RefMut<'a, K, V>, |map, key| map.get_mut(key).expect("the key is not in the map")
}

operator! {
    /// `&map - &key` is `remove`.
    Sub::sub -> Option<(K, V)>, |map, key| map.remove(key)
}

operator! {
    /// `&map & &key` is `contains_key`.
    BitAnd::bitand -> bool, |map, key| map.contains_key(key)
}
