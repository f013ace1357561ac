//! Maps that lend a value out under a lock.

use super::keys::{Hashes, Key, Value};
use super::locks::{Lock, Locked};
use super::maps::{Dash, HashTable, OurDash, Plain, Scc};

pub trait Guarded: HashTable {
    /// Calls `f` with the key locked for writing, and returns whether the key was there.
    fn hold(&self, key: u64, f: impl FnOnce()) -> bool;
}

impl<K: Key, V: Value, S: Hashes> Guarded for OurDash<K, V, S> {
    fn hold(&self, key: u64, f: impl FnOnce()) -> bool {
        K::with(key, |key| self.get_mut(key).map(|_guard| f()).is_some())
    }
}

impl<K: Key, V: Value, S: Hashes> Guarded for Dash<K, V, S> {
    fn hold(&self, key: u64, f: impl FnOnce()) -> bool {
        K::with(key, |key| self.get_mut(key).map(|_guard| f()).is_some())
    }
}

impl<K: Key, V: Value, S: Hashes> Guarded for Scc<K, V, S> {
    fn hold(&self, key: u64, f: impl FnOnce()) -> bool {
        K::with(key, |key| self.get_sync(key).map(|_guard| f()).is_some())
    }
}

impl<L: Lock, K: Key, V: Value, S: Hashes> Guarded for Locked<L, Plain<K, V, S>> {
    fn hold(&self, key: u64, f: impl FnOnce()) -> bool {
        K::with(key, |key| L::with(&self.0, |map: &mut Plain<K, V, S>| map.get(key).map(|_| f())))
            .is_some()
    }
}
