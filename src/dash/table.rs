//! Finding and locking a key's entry, and the life of an entry: vacant, present, removed.
//!
//! A key is present while its linked entry has a value. Only the holder of the write lock changes that, so
//! every call takes effect while it holds the lock. One that finds no entry takes effect at that lookup.
//!
//! - A vacant entry is inserted already locked. So of racing insertions one makes the value, and the others wait.
//! - Whoever leaves an entry with no value unlinks it before unlocking: see [`Writer`]. So a thread that gets
//!   the lock and finds no value knows that the entry has been removed, and looks the key up again.
//! - A removal that returns the key waits for the entry's other guards. It unlocks first, since those are the
//!   threads that wait for the lock, and they let go as soon as they have seen that there is no value.

use std::borrow::Borrow;
use std::hash::{BuildHasher, Hash};
use std::mem::take;

use super::lock::{KeyLock, Locked, Unlocked, WRITE, Wait};
use super::try_result::TryResult;
use crate::map::{Entries, Length, Map, Sweep};

pub(super) struct Table<K, V, S> {
    pub(super) map: Map<K, KeyLock<V>, S>,
    /// Unlike the map's own, it leaves out vacant entries.
    pub(super) length: Length,
}

impl<K, V, S> Table<K, V, S> {
    pub(super) fn writer<'a>(&'a self, locked: Locked<'a, K, V, WRITE>) -> Writer<'a, K, V> {
        let is_counted = locked.contents().is_some();
        Writer {
            locked: Some(locked),
            entries: self.map.entries(),
            length: &self.length,
            is_counted,
        }
    }

    pub(super) fn sweep(&self) -> Sweep<'_, K, KeyLock<V>> {
        self.map.entries().sweep(KeyLock::token)
    }

    /// Returns false if the entry has been removed.
    #[inline]
    fn is_present<'a, const WRITES: bool>(&'a self, locked: &mut Locked<'a, K, V, WRITES>) -> bool {
        let is_present = locked.contents().is_some();
        if !is_present {
            std::hint::cold_path();
            // It is still linked only if another key's destructor panicked in the middle of its removal.
            locked.unlink(&self.map.entries());
        }
        is_present
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> Table<K, V, S> {
    #[inline]
    pub(super) fn lock<const WRITES: bool, Q: Hash + Eq + ?Sized>(
        &self,
        key: &Q,
        wait: Wait,
    ) -> TryResult<Locked<'_, K, V, WRITES>>
    where
        K: Borrow<Q>,
    {
        while let Some(entry) = self.map.get(key) {
            let Ok(mut locked) = Locked::new(entry, wait) else { return TryResult::Locked };
            if self.is_present(&mut locked) {
                return TryResult::Present(locked);
            }
        }
        TryResult::Absent
    }

    /// Locks the key's entry, and returns the key too. Or else it inserts a vacant one.
    #[inline]
    pub(super) fn lock_or_insert(
        &self,
        mut key: K,
        wait: Wait,
    ) -> Option<(Writer<'_, K, V>, Option<K>)> {
        loop {
            let present;
            (present, key) = match Locked::insert_vacant(&self.map, key) {
                Ok(vacant) => return Some((self.writer(vacant), None)),
                Err(both) => both,
            };
            let mut locked = Locked::new(present, wait).ok()?;
            if self.is_present(&mut locked) {
                return Some((self.writer(locked), Some(key)));
            }
        }
    }

    /// Locks an entry that a sweep has met. If that has been replaced, the key is still due, so this goes on
    /// to its new entry.
    #[inline]
    pub(super) fn lock_met<'a, const WRITES: bool>(
        &'a self,
        mut entry: Unlocked<'a, K, V>,
        wait: Wait,
    ) -> Result<Option<Locked<'a, K, V, WRITES>>, Unlocked<'a, K, V>> {
        while !entry.is_vacant() {
            let mut locked = Locked::new(entry, wait)?;
            if self.is_present(&mut locked) {
                return Ok(Some(locked));
            }
            let Some(next) = self.map.get(locked.key()) else { break };
            entry = next;
        }
        Ok(None)
    }

    /// Locks the next key of a sweep.
    #[inline]
    pub(super) fn lock_next<'a, const WRITES: bool>(
        &'a self,
        sweep: &mut Sweep<'a, K, KeyLock<V>>,
    ) -> Option<Locked<'a, K, V, WRITES>> {
        sweep.find_map(|entry| self.lock_met(entry, Wait::Yes).ok()?)
    }
}

/// A write lock under which an entry may gain or lose its value. If there is none when this is dropped,
/// as after a panic, the entry is removed.
pub(super) struct Writer<'a, K, V> {
    /// `None` only on the way out of `into_locked`.
    locked: Option<Locked<'a, K, V, WRITE>>,
    entries: Entries<'a, K, KeyLock<V>>,
    length: &'a Length,
    is_counted: bool,
}

impl<'a, K, V> Writer<'a, K, V> {
    pub(super) fn locked(&self) -> &Locked<'a, K, V, WRITE> {
        self.locked.as_ref().expect("it has its lock")
    }

    pub(super) fn locked_mut(&mut self) -> &mut Locked<'a, K, V, WRITE> {
        self.locked.as_mut().expect("it has its lock")
    }

    /// For an entry that has a value, or has been unlinked.
    pub(super) fn into_locked(mut self) -> Locked<'a, K, V, WRITE> {
        self.locked.take().expect("it has its lock")
    }

    /// For a vacant entry.
    #[inline]
    pub(super) fn fill(&mut self, value: V) {
        self.length.add();
        self.is_counted = true;
        self.locked_mut().fill(value);
    }

    pub(super) fn take_value(&mut self) -> V {
        self.locked_mut().contents_mut().1.take().expect("the entry has a value")
    }

    pub(super) fn alter(mut self, f: impl FnOnce(&K, V) -> V) {
        let value = self.take_value();
        let (key, contents) = self.locked_mut().contents_mut();
        *contents = Some(f(key, value));
    }

    /// Removes an entry that has no value, and waits for its key.
    pub(super) fn into_key(mut self) -> K {
        let is_removed = self.unlink();
        self.unlock_and_wait(is_removed)
    }

    pub(super) fn remove(mut self) -> V {
        let value = self.take_value();
        // While the value is a local, in case the key's destructor panics.
        drop(self);
        value
    }

    pub(super) fn remove_pair(mut self) -> (K, V) {
        let value = self.take_value();
        (self.into_key(), value)
    }

    /// Readers compare a key without its lock, so another key needs another entry. The length stays.
    pub(super) fn replace_pair(mut self, key: K, value: V) -> (K, V) {
        let locked = self.locked.as_mut().expect("it has its lock");
        let is_removed = locked.replace(&self.entries, key, value);
        let old = self.take_value();
        (self.unlock_and_wait(is_removed), old)
    }

    #[inline]
    fn unlink(&mut self) -> bool {
        if take(&mut self.is_counted) {
            self.length.subtract();
        }
        self.locked.as_mut().is_some_and(|locked| locked.unlink(&self.entries))
    }

    #[inline]
    fn unlock_and_wait(self, is_removed: bool) -> K {
        assert!(is_removed, "only the holder of its lock unlinks an entry");
        Entries::wait_for_key(self.into_locked().unlock())
    }
}

impl<K, V> Drop for Writer<'_, K, V> {
    #[inline]
    fn drop(&mut self) {
        if self.locked.as_ref().is_some_and(|locked| locked.contents().is_none()) {
            self.unlink();
        }
    }
}
