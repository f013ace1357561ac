//! Calls on the very entry that a guard has, whatever its key has come to since. `dash` is built on them.

use std::sync::Arc;

use super::entry::{Held, Pair, hash_of, new_entry};
use super::hash::Hash;
use super::protocol::Core;
use super::walk::Walk;
use super::{Guard, Map};

/// A map without its hasher.
pub(crate) struct Entries<'a, K, V>(&'a Core<K, V>);

impl<K, V, S> Map<K, V, S> {
    pub(crate) fn entries(&self) -> Entries<'_, K, V> {
        Entries(&self.core)
    }
}

impl<'a, K, V> Entries<'a, K, V> {
    /// Returns false if the entry has left the map already. It calls neither `Hash` nor `Eq`.
    #[inline]
    pub(crate) fn remove(&self, entry: &mut Guard<'a, K, V>) -> bool {
        hash_of(Held::node(&entry.0)).is_some_and(|hash| self.0.remove_held(hash, &mut entry.0))
    }

    /// Like `remove`, and puts an entry in its place, whose `key` must be equal to the old one.
    pub(crate) fn replace(&self, entry: &mut Guard<'a, K, V>, key: K, value: V) -> bool {
        hash_of(Held::node(&entry.0)).is_some_and(|hash| {
            self.0.replace_held(hash, &mut entry.0, new_entry(hash, key, value)).is_ok()
        })
    }

    /// Waits until `entry`, which was given to a `remove` or a `replace` that succeeded, has no other guard.
    #[inline]
    pub(crate) fn wait_for_key(entry: Guard<'a, K, V>) -> K {
        let Pair { key, value } = Held::wait_and_take(entry.0);
        drop(value);
        key
    }

    pub(crate) fn sweep(self, token_of: fn(&V) -> &Token) -> Sweep<'a, K, V> {
        Sweep { walk: Walk::new(self.0), token_of, equals: Vec::new() }
    }
}

/// Tells an entry from others with the same hash, and passes to an entry that replaces it.
#[derive(Clone, Default)]
pub(crate) struct Token(Arc<()>);

/// A walk that holds no entry between steps, even where hashes are equal, so that [`Entries::wait_for_key`]
/// never waits for it. It knows such entries by their tokens.
pub(crate) struct Sweep<'a, K, V> {
    walk: Walk<'a, K, V>,
    token_of: fn(&V) -> &Token,
    /// What is left of the latest hash.
    equals: Vec<(Token, Hash)>,
}

impl<'a, K, V> Iterator for Sweep<'a, K, V> {
    type Item = Guard<'a, K, V>;

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        while let Some((noted, hash)) = self.equals.pop() {
            let is_it =
                |held: &Held<'a, K, V>| Arc::ptr_eq(&(self.token_of)(&held.value).0, &noted.0);
            if let Some(held) = self.walk.with_hash(hash).find(is_it) {
                return Some(Guard(held));
            }
        }
        let (held, _) = self.walk.next()?;
        while let Some((equal, hash)) = self.walk.next_equal() {
            self.equals.push(((self.token_of)(&equal.value).clone(), hash));
        }
        Some(Guard(held))
    }
}
