//! Contenders that map keys to values.

use super::Approach::{Optimistic, SleepingLock};
use super::keys::{Hashes, Hashing, Key, Value};
use super::locks::{Lock, Locked};
use super::{Contender, Name};
use std::collections::HashMap;

pub type Ours<K, V = u64, S = Hashing> = unlatched::Map<K, V, S>;
pub type OurDash<K, V = u64, S = Hashing> = unlatched::dash::DashMap<K, V, S>;
pub type Papaya<K, V = u64, S = Hashing> = papaya::HashMap<K, V, S>;
pub type Dash<K, V = u64, S = Hashing> = dashmap::DashMap<K, V, S>;
pub type Scc<K, V = u64, S = Hashing> = scc::HashMap<K, V, S>;
pub type Plain<K, V = u64, S = Hashing> = HashMap<K, V, S>;

/// A key or a value is given as the number that it stands for.
pub trait Table: Contender {
    fn empty() -> Self;

    fn find(&self, key: u64) -> Option<u64>;

    /// Returns the value that it replaced. A list instead refuses `value`, and returns that.
    fn put(&self, key: u64, value: u64) -> Option<u64>;

    fn take(&self, key: u64) -> Option<u64>;

    fn count(&self) -> usize;

    /// Adds up the values, by iterating over them.
    fn sum(&self) -> u64;
}

/// What the maps can do and the lists cannot.
pub trait HashTable: Table {
    fn with_room(capacity: usize) -> Self;

    /// Atomically raises a key's value, and returns whether the key was there.
    fn add_to(&self, key: u64, amount: u64) -> bool;

    /// Calls `retain`.
    fn keep(&self, wanted: impl FnMut(u64) -> bool);

    /// Calls `clear`.
    fn remove_all(&self);
}

#[inline(always)]
fn raised<V: Value>(value: &V, amount: u64) -> V {
    V::of(value.number() + amount)
}

/// Implements `Table` and `HashTable` from one expression for each operation.
macro_rules! table {
    (
        $ty:ident, $name:expr, |$map:ident, $key:ident, $value:ident, $amount:ident, $wanted:ident|
        find: $find:expr, put: $put:expr, take: $take:expr, sum: $sum:expr,
        add_to: $add_to:expr, keep: $keep:expr, remove_all: $remove_all:expr
    ) => {
        impl<K: Key, V: Value, S: Hashes> Contender for $ty<K, V, S> {
            const NAME: Name = $name;
        }

        impl<K: Key, V: Value, S: Hashes> Table for $ty<K, V, S> {
            fn empty() -> Self {
                Self::with_hasher(S::default())
            }

            #[inline(always)]
            fn find(&self, key: u64) -> Option<u64> {
                let $map = self;
                K::with(key, |$key| $find)
            }

            #[inline(always)]
            fn put(&self, key: u64, value: u64) -> Option<u64> {
                let ($map, $key, $value) = (self, K::of(key), V::of(value));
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

        impl<K: Key, V: Value, S: Hashes> HashTable for $ty<K, V, S> {
            fn with_room(capacity: usize) -> Self {
                Self::with_capacity_and_hasher(capacity, S::default())
            }

            #[inline(always)]
            fn add_to(&self, key: u64, $amount: u64) -> bool {
                let $map = self;
                K::with(key, |$key| $add_to.is_some())
            }

            fn keep(&self, mut $wanted: impl FnMut(u64) -> bool) {
                let $map = self;
                $keep;
            }

            fn remove_all(&self) {
                let $map = self;
                $remove_all;
            }
        }
    };
}

table!(Ours, Name::ours("Map", Optimistic), |map, key, value, amount, wanted|
    find: map.get(key).map(|found| found.number()),
    put: map.insert(key, value).map(|old| old.number()),
    take: map.remove(key).map(|old| old.number()),
    sum: map.iter().map(|entry| entry.number()).sum(),
    add_to: map.update(key, |old| raised(old, amount)),
    keep: map.retain(|_, value| wanted(value.number())),
    remove_all: map.clear());

table!(Papaya, Name::peer("papaya", Optimistic), |map, key, value, amount, wanted|
    find: map.pin().get(key).map(V::number),
    put: map.pin().insert(key, value).map(V::number),
    take: map.pin().remove(key).map(V::number),
    sum: map.pin().values().map(V::number).sum(),
    add_to: map.pin().update(key.to_owned(), |old| raised(old, amount)),
    keep: map.pin().retain(|_, value| wanted(value.number())),
    remove_all: map.pin().clear());

/// For a map with dashmap's interface.
macro_rules! dash_table {
    ($ty:ident, $name:expr) => {
        table!($ty, $name, |map, key, value, amount, wanted|
            find: map.get(key).map(|found| found.number()),
            put: map.insert(key, value).map(|old| old.number()),
            take: map.remove(key).map(|(_, old)| old.number()),
            sum: map.iter().map(|entry| entry.number()).sum(),
            add_to: map.get_mut(key).map(|mut value| *value = raised(&*value, amount)),
            keep: map.retain(|_, value| wanted(value.number())),
            remove_all: map.clear());
    };
}

dash_table!(OurDash, Name::ours("dash::DashMap", SleepingLock));
dash_table!(Dash, Name::peer("dashmap", SleepingLock));

table!(Scc, Name::peer("scc", SleepingLock), |map, key, value, amount, wanted|
    find: map.read_sync(key, |_, found| found.number()),
    put: map.upsert_sync(key, value).map(|old| old.number()),
    take: map.remove_sync(key).map(|(_, old)| old.number()),
    sum: sum_of_scc(map),
    add_to: map.update_sync(key, |_, value| *value = raised(value, amount)),
    keep: map.retain_sync(|_, value| wanted(value.number())),
    remove_all: map.clear_sync());

fn sum_of_scc<K: Key, V: Value, S: Hashes>(map: &Scc<K, V, S>) -> u64 {
    let mut sum = 0;
    map.iter_sync(|_, value| {
        sum += value.number();
        true
    });
    sum
}

/// An old value is dropped after the lock is released.
impl<L: Lock, K: Key, V: Value, S: Hashes> Table for Locked<L, Plain<K, V, S>> {
    fn empty() -> Self {
        Self(L::guard(Plain::default()))
    }

    #[inline(always)]
    fn find(&self, key: u64) -> Option<u64> {
        K::with(key, |key| {
            L::with_shared(&self.0, |map: &Plain<K, V, S>| map.get(key).map(V::number))
        })
    }

    #[inline(always)]
    fn put(&self, key: u64, value: u64) -> Option<u64> {
        let (key, value) = (K::of(key), V::of(value));
        L::with(&self.0, |map: &mut Plain<K, V, S>| map.insert(key, value)).map(|old| old.number())
    }

    #[inline(always)]
    fn take(&self, key: u64) -> Option<u64> {
        K::with(key, |key| L::with(&self.0, |map: &mut Plain<K, V, S>| map.remove(key)))
            .map(|old| old.number())
    }

    fn count(&self) -> usize {
        L::with_shared(&self.0, Plain::<K, V, S>::len)
    }

    fn sum(&self) -> u64 {
        L::with_shared(&self.0, |map: &Plain<K, V, S>| map.values().map(V::number).sum())
    }
}

impl<L: Lock, K: Key, V: Value, S: Hashes> HashTable for Locked<L, Plain<K, V, S>> {
    fn with_room(capacity: usize) -> Self {
        Self(L::guard(Plain::with_capacity_and_hasher(capacity, S::default())))
    }

    #[inline(always)]
    fn add_to(&self, key: u64, amount: u64) -> bool {
        let add = |value: &mut V| *value = raised(value, amount);
        K::with(key, |key| L::with(&self.0, |map: &mut Plain<K, V, S>| map.get_mut(key).map(add)))
            .is_some()
    }

    fn keep(&self, mut wanted: impl FnMut(u64) -> bool) {
        L::with(&self.0, |map: &mut Plain<K, V, S>| map.retain(|_, value| wanted(value.number())));
    }

    fn remove_all(&self) {
        L::with(&self.0, Plain::<K, V, S>::clear);
    }
}
