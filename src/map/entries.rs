//! Calls on the very entry that a guard has, whatever its key has come to since. `dash` is built on them.

use std::sync::Arc;

use super::entry::{Held, Pair, hash_of, new_entry};
use super::hash::Hash;
use super::protocol::Core;
use super::walk::Walk;
use super::{Guard, Map};

/// A map without its hasher.
pub(crate) struct Entries<'a, K, V>(&'a Core<K, V>);

/// An entry that this thread has unlinked.
pub(crate) struct Removed<'a, K, V>(Held<'a, K, V>);

impl<K, V, S> Map<K, V, S> {
    pub(crate) fn entries(&self) -> Entries<'_, K, V> {
        Entries(&self.core)
    }
}

impl<'a, K, V> Entries<'a, K, V> {
    /// Returns `None` if the entry has left the map already. It calls neither `Hash` nor `Eq`.
    pub(crate) fn remove(&self, entry: &Guard<'a, K, V>) -> Option<Removed<'a, K, V>> {
        let hash = hash_of(Held::node(&entry.0))?;
        self.0.remove_held(hash, entry.0.clone()).ok().map(Removed)
    }

    /// Like `remove`, and puts an entry in its place, whose `key` must be equal to the old one.
    pub(crate) fn replace(
        &self,
        entry: &Guard<'a, K, V>,
        key: K,
        value: V,
    ) -> Option<Removed<'a, K, V>> {
        let hash = hash_of(Held::node(&entry.0))?;
        self.0.replace_held(hash, entry.0.clone(), new_entry(hash, key, value)).ok().map(Removed)
    }

    pub(crate) fn sweep(self, token_of: fn(&V) -> &Token) -> Sweep<'a, K, V> {
        Sweep { walk: Walk::new(self.0), token_of, equals: Vec::new() }
    }
}

impl<K, V> Removed<'_, K, V> {
    /// Waits until the entry has no other guard.
    pub(crate) fn into_key(self) -> K {
        // SAFETY: an unlink retires the entry, and returns the map's reference to it.
        let Pair { key, value } = unsafe { Held::wait_and_take(self.0) };
        drop(value);
        key
    }
}

/// Tells an entry from others with the same hash, and passes to an entry that replaces it.
#[derive(Clone, Default)]
pub(crate) struct Token(Arc<()>);

/// A walk that holds no entry between steps, even where hashes are equal, so that [`Removed::into_key`]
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
