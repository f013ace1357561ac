//! An entry, which never changes.

use super::hash::Hash;
use crate::hazard::{self, Node};

/// What a lookup reads comes first, in one cache line with the hash.
#[repr(C)]
pub(super) struct Pair<K, V> {
    pub(super) key: K,
    pub(super) value: V,
}

/// Its header's word is the key's hash, until it is retired.
pub(super) type Entry<K, V> = Node<Pair<K, V>>;

/// Keeps an entry alive, whether or not it is still in the map.
pub(super) type Held<'a, K, V> = hazard::Guard<'a, Pair<K, V>>;

#[inline(always)]
pub(super) fn new_entry<K, V>(hash: Hash, key: K, value: V) -> Box<Entry<K, V>> {
    debug_assert!(hash.0 % 2 == 1);
    Node::with_word(Pair { key, value }, hash.0)
}

/// `None` once the entry has been retired: a hash is odd, and what takes its place is even.
#[inline(always)]
pub(super) fn hash_of<K, V>(entry: &Entry<K, V>) -> Option<Hash> {
    Some(Node::word(entry)).filter(|word| word % 2 == 1).map(Hash)
}
