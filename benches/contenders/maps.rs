//! Contenders that map keys to values.

use super::Approach::{Optimistic, SleepingLock};
use super::keys::{Hashing, Key};
use super::locks::{Lock, Locked};
use super::{Contender, Name};
use std::collections::HashMap;

pub type Ours<K, V = u64> = unlatched::Map<K, V, Hashing>;
pub type Papaya<K, V = u64> = papaya::HashMap<K, V, Hashing>;
pub type Dash<K> = dashmap::DashMap<K, u64, Hashing>;
pub type Scc<K> = scc::HashMap<K, u64, Hashing>;
pub type Plain<K> = HashMap<K, u64, Hashing>;

/// A key is given as the number that it stands for.
pub trait Table: Contender {
    fn empty() -> Self;

    fn find(&self, key: u64) -> Option<u64>;

    /// Returns the value that it replaced.
    fn put(&self, key: u64, value: u64) -> Option<u64>;

    fn take(&self, key: u64) -> Option<u64>;

    fn count(&self) -> usize;

    /// Adds up the values, by iterating over them.
    fn sum(&self) -> u64;
}

/// Implements `Table` from one expression for each operation.
macro_rules! table {
    (
        $ty:ident, $name:expr, |$map:ident, $key:ident, $value:ident|
        find: $find:expr, put: $put:expr, take: $take:expr, sum: $sum:expr
    ) => {
        impl<K: Key> Contender for $ty<K> {
            const NAME: Name = $name;
        }

        impl<K: Key> Table for $ty<K> {
            fn empty() -> Self {
                Self::with_hasher(Hashing::default())
            }

            #[inline(always)]
            fn find(&self, key: u64) -> Option<u64> {
                let $map = self;
                K::with(key, |$key| $find)
            }

            #[inline(always)]
            fn put(&self, key: u64, $value: u64) -> Option<u64> {
                let ($map, $key) = (self, K::of(key));
                $put
            }

            #[inline(always)]
            fn take(&self, key: u64) -> Option<u64> {
                let $map = self;
                K::with(key, |$key| $take)
            }

            fn count(&self) -> usize {
                self.len()
            }

            fn sum(&self) -> u64 {
                let $map = self;
                $sum
            }
        }
    };
}

table!(Ours, Name::ours("Map", Optimistic), |map, key, value|
    find: map.get(key).map(|found| *found),
    put: map.insert(key, value).map(|old| *old),
    take: map.remove(key).map(|old| *old),
    sum: map.iter().map(|entry| *entry).sum());

table!(Papaya, Name::peer("papaya", Optimistic), |map, key, value|
    find: map.pin().get(key).copied(),
    put: map.pin().insert(key, value).copied(),
    take: map.pin().remove(key).copied(),
    sum: map.pin().values().sum());

table!(Dash, Name::peer("dashmap", SleepingLock), |map, key, value|
    find: map.get(key).map(|found| *found),
    put: map.insert(key, value),
    take: map.remove(key).map(|(_, old)| old),
    sum: map.iter().map(|entry| *entry).sum());

table!(Scc, Name::peer("scc", SleepingLock), |map, key, value|
    find: map.read_sync(key, |_, found| *found),
    put: map.upsert_sync(key, value),
    take: map.remove_sync(key).map(|(_, old)| old),
    sum: sum_of_scc(map));

fn sum_of_scc<K: Key>(map: &Scc<K>) -> u64 {
    let mut sum = 0;
    map.iter_sync(|_, value| {
        sum += value;
        true
    });
    sum
}

impl<L: Lock, K: Key> Table for Locked<L, Plain<K>> {
    fn empty() -> Self {
        Self(L::guard(Plain::default()))
    }

    #[inline(always)]
    fn find(&self, key: u64) -> Option<u64> {
        K::with(key, |key| L::with_shared(&self.0, |map: &Plain<K>| map.get(key).copied()))
    }

    #[inline(always)]
    fn put(&self, key: u64, value: u64) -> Option<u64> {
        let key = K::of(key);
        L::with(&self.0, |map: &mut Plain<K>| map.insert(key, value))
    }

    #[inline(always)]
    fn take(&self, key: u64) -> Option<u64> {
        K::with(key, |key| L::with(&self.0, |map: &mut Plain<K>| map.remove(key)))
    }

    fn count(&self) -> usize {
        L::with_shared(&self.0, Plain::<K>::len)
    }

    fn sum(&self) -> u64 {
        L::with_shared(&self.0, |map: &Plain<K>| map.values().sum())
    }
}
