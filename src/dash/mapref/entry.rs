//! A key that is locked for writing, whether or not it has a value.

use std::convert::Infallible;
use std::fmt;
use std::mem::replace;

use super::one::RefMut;
use crate::dash::table::Writer;

/// From [`DashMap::entry`](crate::dash::DashMap::entry). Every other call on its key waits for it.
#[derive(Debug)]
pub enum Entry<'a, K, V> {
    /// The key has a value.
    Occupied(OccupiedEntry<'a, K, V>),
    /// It has none.
    Vacant(VacantEntry<'a, K, V>),
}

/// A locked key that has a value.
pub struct OccupiedEntry<'a, K, V> {
    writer: Writer<'a, K, V>,
    /// The one that the caller gave.
    key: K,
}

/// A locked key that has no value. `len` and iterators leave it out, and dropping it leaves no trace.
pub struct VacantEntry<'a, K, V>(Writer<'a, K, V>);

impl<'a, K, V> Entry<'a, K, V> {
    #[inline]
    pub(in crate::dash) fn new((writer, unused): (Writer<'a, K, V>, Option<K>)) -> Self {
        match unused {
            Some(key) => Self::Occupied(OccupiedEntry { writer, key }),
            None => Self::Vacant(VacantEntry(writer)),
        }
    }

    /// Runs `f` on the value, if there is one.
    #[inline]
    pub fn and_modify(mut self, f: impl FnOnce(&mut V)) -> Self {
        if let Self::Occupied(entry) = &mut self {
            f(entry.get_mut());
        }
        self
    }

    /// The key that is in the map, or else the one that was given.
    pub fn key(&self) -> &K {
        match self {
            Self::Occupied(entry) => entry.key(),
            Self::Vacant(entry) => entry.key(),
        }
    }

    /// Unlocks, and returns the key that was given.
    pub fn into_key(self) -> K {
        match self {
            Self::Occupied(entry) => entry.into_key(),
            Self::Vacant(entry) => entry.into_key(),
        }
    }

    /// Inserts the default, if there is no value.
    #[inline]
    pub fn or_default(self) -> RefMut<'a, K, V>
    where
        V: Default,
    {
        self.or_insert_with(V::default)
    }

    /// Inserts `value`, if there is none.
    #[inline]
    pub fn or_insert(self, value: V) -> RefMut<'a, K, V> {
        self.or_insert_with(|| value)
    }

    /// Makes a value and inserts it, if there is none. Of racing calls, only one makes it.
    #[inline]
    pub fn or_insert_with(self, value: impl FnOnce() -> V) -> RefMut<'a, K, V> {
        let Ok(guard) = self.or_try_insert_with(|| Ok::<_, Infallible>(value()));
        guard
    }

    /// Like `or_insert_with`. After an error the key is absent.
    #[inline]
    pub fn or_try_insert_with<E>(
        self,
        value: impl FnOnce() -> Result<V, E>,
    ) -> Result<RefMut<'a, K, V>, E> {
        // What is not needed is dropped while the guard is a local. Rust would leak that on its way out if a
        // destructor panicked, and the key would stay locked.
        let guard = match self {
            Self::Occupied(entry) => entry.into_ref(),
            Self::Vacant(entry) => return Ok(entry.insert(value()?)),
        };
        drop(value);
        Ok(guard)
    }

    /// Gives the key this value, whether or not it had one.
    pub fn insert(self, value: V) -> RefMut<'a, K, V> {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry.into_ref()
            }
            Self::Vacant(entry) => entry.insert(value),
        }
    }

    /// Like `insert`, and returns the entry.
    pub fn insert_entry(self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        match self {
            Self::Occupied(mut entry) => {
                entry.insert(value);
                entry
            }
            Self::Vacant(entry) => entry.insert_entry(value),
        }
    }
}

impl<'a, K, V> VacantEntry<'a, K, V> {
    /// Gives the key its value, and keeps the lock.
    #[inline]
    pub fn insert(mut self, value: V) -> RefMut<'a, K, V> {
        self.0.fill(value);
        RefMut(self.0.into_locked())
    }

    /// Like `insert`, and returns the entry.
    pub fn insert_entry(mut self, value: V) -> OccupiedEntry<'a, K, V>
    where
        K: Clone,
    {
        let key = self.key().clone();
        self.0.fill(value);
        OccupiedEntry { writer: self.0, key }
    }

    /// Unlocks, and returns the key.
    pub fn into_key(self) -> K {
        self.0.into_key()
    }

    /// The key that was given.
    pub fn key(&self) -> &K {
        self.0.locked().key()
    }
}

impl<'a, K, V> OccupiedEntry<'a, K, V> {
    /// The value.
    #[inline]
    pub fn get(&self) -> &V {
        self.writer.locked().value()
    }

    /// The value, mutably.
    #[inline]
    pub fn get_mut(&mut self) -> &mut V {
        self.writer.locked_mut().pair_mut().1
    }

    /// Replaces the value, and returns the old one.
    #[inline]
    pub fn insert(&mut self, value: V) -> V {
        replace(self.get_mut(), value)
    }

    /// Keeps the lock as a guard.
    #[inline]
    pub fn into_ref(self) -> RefMut<'a, K, V> {
        drop(self.key);
        RefMut(self.writer.into_locked())
    }

    /// Unlocks, and returns the key that was given.
    pub fn into_key(self) -> K {
        drop(self.writer);
        self.key
    }

    /// The key that is in the map.
    pub fn key(&self) -> &K {
        self.writer.locked().key()
    }

    /// Removes the key, and returns its value.
    pub fn remove(self) -> V {
        drop(self.key);
        self.writer.remove()
    }

    /// Removes the key, and returns it with its value.
    pub fn remove_entry(self) -> (K, V) {
        drop(self.key);
        self.writer.remove_pair()
    }

    /// Replaces the value, and the key too with the one that was given. Returns the old ones.
    pub fn replace_entry(self, value: V) -> (K, V) {
        self.writer.replace_pair(self.key, value)
    }
}

impl<K: fmt::Debug, V: fmt::Debug> fmt::Debug for OccupiedEntry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("OccupiedEntry").field(self.key()).field(self.get()).finish()
    }
}

impl<K: fmt::Debug, V> fmt::Debug for VacantEntry<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VacantEntry").field(self.key()).finish()
    }
}
