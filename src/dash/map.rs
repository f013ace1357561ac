//! The map's calls. `table` has the protocol.

use std::borrow::Borrow;
use std::error::Error;
use std::fmt;
use std::hash::{BuildHasher, Hash, RandomState};

use super::iter::{Iter, IterMut};
use super::lock::{KeyLock, READ, WRITE, Wait};
use super::mapref::entry::Entry;
use super::mapref::one::{Ref, RefMut};
use super::table::{Table, Writer};
use super::try_result::TryResult;
use crate::map::{Length, Map};
use crate::memory::{CapacityError, try_reserve};
use crate::sys::AtomicUsize;
use crate::sys::Ordering::Relaxed;

/// A hash map with dashmap's interface, and a reader-writer lock for each key. It is a blocking type.
///
/// A call on one key waits for that key's guards alone. The [module](super) says when that deadlocks.
pub struct DashMap<K, V, S = RandomState> {
    pub(super) table: Table<K, V, S>,
    /// The capacity that was asked for. Relaxed: it only goes to `capacity`.
    reserved: AtomicUsize,
}

/// [`DashMap::try_reserve`] was asked for more memory than there is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TryReserveError(CapacityError);

impl fmt::Display for TryReserveError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Error for TryReserveError {}

impl<K, V> DashMap<K, V> {
    /// An empty map. It does not allocate.
    pub fn new() -> Self {
        Self::with_hasher(RandomState::new())
    }

    /// An empty map whose index is ready for so many keys. Panics if they cannot fit in memory.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }

    /// As `new`: there are no shards.
    pub fn with_shard_amount(_shard_amount: usize) -> Self {
        Self::new()
    }

    /// As `with_capacity`: there are no shards.
    #[track_caller]
    pub fn with_capacity_and_shard_amount(capacity: usize, _shard_amount: usize) -> Self {
        Self::with_capacity(capacity)
    }
}

impl<K, V, S> DashMap<K, V, S> {
    /// As `new`, with that hasher.
    pub const fn with_hasher(hasher: S) -> Self {
        let table = Table { map: Map::with_hasher(hasher), length: Length::new() };
        Self { table, reserved: AtomicUsize::new(0) }
    }

    /// As `with_capacity`, with that hasher.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        let map = Map::with_capacity_and_hasher(capacity, hasher);
        Self { table: Table { map, length: Length::new() }, reserved: AtomicUsize::new(capacity) }
    }

    /// As `with_hasher`: there are no shards.
    pub const fn with_hasher_and_shard_amount(hasher: S, _shard_amount: usize) -> Self {
        Self::with_hasher(hasher)
    }

    /// As `with_capacity_and_hasher`: there are no shards.
    #[track_caller]
    pub fn with_capacity_and_hasher_and_shard_amount(
        capacity: usize,
        hasher: S,
        _shard_amount: usize,
    ) -> Self {
        Self::with_capacity_and_hasher(capacity, hasher)
    }

    /// The map's hasher.
    pub fn hasher(&self) -> &S {
        self.table.map.hasher()
    }

    /// How many keys have a value. It waits for no lock, and beside writes it may be a little too high.
    pub fn len(&self) -> usize {
        self.table.length.get()
    }

    /// Whether `len` is zero.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The length, or the capacity that was asked for if that is more. Each key is an allocation of its own.
    pub fn capacity(&self) -> usize {
        self.len().max(self.reserved.load(Relaxed))
    }

    /// Only lowers `capacity` to the length: the map gives memory back as keys are removed.
    pub fn shrink_to_fit(&self) {
        self.reserved.store(0, Relaxed);
    }

    /// Checks that there is memory for so many more keys, and raises `capacity`. It sets none aside.
    pub fn try_reserve(&mut self, additional: usize) -> Result<(), TryReserveError> {
        try_reserve::<(K, KeyLock<V>)>(additional).map_err(TryReserveError)?;
        let capacity = self.capacity().max(self.len().saturating_add(additional));
        self.reserved.store(capacity, Relaxed);
        Ok(())
    }

    /// Read guards on the keys, in no particular order. Each step waits for its own key's writer.
    ///
    /// It gives each key that stays in the map once. One that comes or goes meanwhile may be left out.
    pub fn iter(&self) -> Iter<'_, K, V, S> {
        Iter::new(&self.table)
    }

    /// Like `iter`, with write guards. Each step waits for all of its own key's guards.
    pub fn iter_mut(&self) -> IterMut<'_, K, V, S> {
        IterMut(self.iter())
    }
}

impl<K: Hash + Eq, V, S: BuildHasher> DashMap<K, V, S> {
    /// What the map's hasher makes of `item`.
    pub fn hash_usize<T: Hash>(&self, item: &T) -> usize {
        self.hasher().hash_one(item) as usize
    }

    /// Locks the key for reading. It waits for a writer that holds the key, and passes one that is waiting.
    #[inline]
    pub fn get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Ref<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.table.lock::<READ, Q>(key, Wait::Yes).try_unwrap().map(Ref)
    }

    /// Locks the key for writing. It waits for all of that key's guards.
    #[inline]
    pub fn get_mut<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<RefMut<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.table.lock::<WRITE, Q>(key, Wait::Yes).try_unwrap().map(RefMut)
    }

    /// Like `get`, but it does not wait.
    pub fn try_get<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> TryResult<Ref<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.table.lock(key, Wait::No).map(Ref)
    }

    /// Like `get_mut`, but it does not wait.
    pub fn try_get_mut<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> TryResult<RefMut<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.table.lock(key, Wait::No).map(RefMut)
    }

    /// Whether `get` finds the key.
    #[inline]
    pub fn contains_key<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.get(key).is_some()
    }

    /// Runs `f` under the key's read lock.
    pub fn view<Q: Hash + Eq + ?Sized, R>(&self, key: &Q, f: impl FnOnce(&K, &V) -> R) -> Option<R>
    where
        K: Borrow<Q>,
    {
        self.get(key).map(|entry| f(entry.key(), entry.value()))
    }

    /// Locks the key for writing, whether or not it has a value.
    #[inline]
    pub fn entry(&self, key: K) -> Entry<'_, K, V> {
        Entry::new(self.table.lock_or_insert(key, Wait::Yes).expect("it waits for the lock"))
    }

    /// Like `entry`, but it gives `None` rather than wait.
    pub fn try_entry(&self, key: K) -> Option<Entry<'_, K, V>> {
        self.table.lock_or_insert(key, Wait::No).map(Entry::new)
    }

    /// Gives the key this value, and returns its old one. A key that is there already stays.
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<V> {
        match self.entry(key) {
            Entry::Occupied(mut entry) => {
                let old = entry.insert(value);
                // While that is a local, in case the unused key's destructor panics.
                drop(entry);
                Some(old)
            }
            Entry::Vacant(entry) => {
                entry.insert(value);
                None
            }
        }
    }

    /// Waits for the key's guards, and takes it out with its value.
    #[inline]
    pub fn remove<Q: Hash + Eq + ?Sized>(&self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        self.remove_if_mut(key, |_, _| true)
    }

    /// Like `remove`, if `f` says so. It runs once, under the key's write lock.
    pub fn remove_if<Q>(&self, key: &Q, f: impl FnOnce(&K, &V) -> bool) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        self.remove_if_mut(key, |key, value| f(key, value))
    }

    /// Like `remove_if`, and `f` may change the value.
    #[inline]
    pub fn remove_if_mut<Q>(&self, key: &Q, f: impl FnOnce(&K, &mut V) -> bool) -> Option<(K, V)>
    where
        K: Borrow<Q>,
        Q: Hash + Eq + ?Sized,
    {
        let mut entry = self.get_mut(key)?;
        let (key, value) = entry.pair_mut();
        f(key, value).then(|| self.table.writer(entry.0).remove_pair())
    }

    /// Replaces the key's value with what `f` makes of it. If `f` panics, the key is removed.
    pub fn alter<Q: Hash + Eq + ?Sized>(&self, key: &Q, f: impl FnOnce(&K, V) -> V)
    where
        K: Borrow<Q>,
    {
        if let Some(entry) = self.get_mut(key) {
            self.table.writer(entry.0).alter(f);
        }
    }

    /// `alter`s each key in turn.
    pub fn alter_all(&self, mut f: impl FnMut(&K, V) -> V) {
        self.writers().for_each(|writer| writer.alter(&mut f));
    }

    /// Runs `f` on each key in turn, under its write lock, and removes those that it rejects.
    pub fn retain(&self, mut f: impl FnMut(&K, &mut V) -> bool) {
        for mut writer in self.writers() {
            let (key, value) = writer.locked_mut().pair_mut();
            if !f(key, value) {
                writer.remove();
            }
        }
    }

    /// Removes each key in turn, waiting for its guards.
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }

    fn writers(&self) -> impl Iterator<Item = Writer<'_, K, V>> {
        self.iter_mut().map(|entry| self.table.writer(entry.0))
    }
}
