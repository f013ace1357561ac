//! Deciding what becomes of a key from its value: the one retry loop behind every call that takes a closure.

use super::entry::{Entry, Held, Pair, new_entry};
use super::hash::Hash;
use super::protocol::Core;
use crate::backoff::Backoff;

/// What [`Map::compute`](super::Map::compute) is to do with a key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<V> {
    /// Leave it as it is, in the map or not.
    Keep,
    /// Give it this value, whether or not it has one.
    Put(V),
    /// Take it out, if it is there.
    Remove,
}

impl<V> Change<V> {
    pub(super) fn remove_if(condition: bool) -> Self {
        if condition { Self::Remove } else { Self::Keep }
    }
}

/// Shows `found` to `f`, and makes the change if that is still the key's entry, or the key still has none.
/// Otherwise it goes on with what the key has now. Returns the entry that it took out, and `f`'s result.
///
/// A `Keep` takes effect when its entry was found, and the others at their CAS. By the time that `f` asks
/// for a `Put`, there must be a `key`, which `f` may set.
#[inline]
pub(super) fn decide<'a, K: Eq, V, R>(
    core: &'a Core<K, V>,
    hash: Hash,
    mut found: Option<Held<'a, K, V>>,
    mut key: Option<K>,
    mut f: impl FnMut(&mut Option<K>, Option<&Pair<K, V>>) -> (Change<V>, R),
) -> (Option<Held<'a, K, V>>, R) {
    let mut backoff = Backoff::new();
    let outcome = loop {
        let (change, result) = f(&mut key, found.as_deref());
        let new = match change {
            Change::Put(value) => {
                new_entry(hash, key.take().expect("a new entry has a key"), value)
            }
            Change::Remove if let Some(mut old) = found.take() => {
                if core.remove_held(hash, &mut old) {
                    break (Some(old), result);
                }
                backoff.pause();
                found = core.get(hash, |own| *own == old.key);
                continue;
            }
            Change::Keep | Change::Remove => break (None, result),
        };
        let refused = match found.take() {
            Some(mut old) => {
                let Err(refused) = core.replace_held(hash, &mut old, new) else {
                    break (Some(old), result);
                };
                // While `refused` is a local.
                drop(old);
                refused
            }
            None => match core.add(hash, new) {
                Ok(_) => break (None, result),
                // An entry that was in the way is the one to go on with. With an inconsistent `Eq`, a new
                // search could miss it every time, and every insertion could meet it again.
                Err((present, refused)) => {
                    found = Some(present);
                    refused
                }
            },
        };
        let Pair { key: refused_key, value } = Entry::into_inner(refused);
        let key = key.insert(refused_key);
        drop(value);
        if found.is_none() {
            backoff.pause();
            found = core.get(hash, |own| own == key);
        }
    };
    // While `outcome` is a local. Rust would leak it on its way out if a destructor panicked, and a leaked
    // guard holds up `synchronize` for ever.
    drop((found, key, f));
    outcome
}
