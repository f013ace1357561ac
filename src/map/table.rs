//! The public face of the map. `protocol` has the algorithm.

use std::borrow::Borrow;
use std::hash::{self, BuildHasher, RandomState};

use super::entry::{Entry, Held, Pair, new_entry};
use super::hash::{Depth, Hash, Salt};
use super::protocol::Core;
use super::trie::Child;
use super::walk::Walk;
use super::{Guard, Iter, Occupied};
use crate::sys::{Backoff, try_reserve};

/// A hash map whose entries are read in place and changed by publishing new ones.
///
/// No call but [`synchronize`](Self::synchronize) waits for another thread, whatever guards are
/// held, and every operation on one key is linearizable. The map grows and shrinks a few thousand
/// entries at a time, so no pause grows with its size, and its memory follows its length.
///
/// The destructors of a removed or replaced entry run as soon as its last [`Guard`] is gone, on
/// the thread that lets go of it last. There is no background thread, and so any method may run the
/// destructors of an old key and value. Closures, destructors, `Hash` and `Eq` may use the map.
///
/// ```
/// use unlatched::Map;
///
/// let visits = Map::new();
/// std::thread::scope(|scope| {
///     for _ in 0..4 {
///         scope.spawn(|| visits.upsert("/", |count| count.map_or(1, |count| count + 1)));
///     }
/// });
/// assert_eq!(*visits.get("/").unwrap(), 4);
/// ```
///
/// # A guard does not hold off a removal
///
/// It only keeps its entry's memory alive. If a value has an atomic or a lock inside, the entry can
/// be removed or replaced between your [`get`](Self::get) and your write, and the write is then
/// lost. A test in [`remove_if`](Self::remove_if) or [`retain`](Self::retain) does not prevent that:
/// they notice a new entry, and not a change inside one.
///
/// - For a counter, or any value that is cheap to copy, use [`upsert`](Self::upsert) as above, or
///   [`update`](Self::update). Each is atomic with every removal.
/// - State that is changed in place and also removed needs a lock that the removal takes too. While
///   it holds the value's lock, the remover marks the value and removes the key. A writer that
///   finds the mark looks the key up again. `docs/migrating.md` has the code.
///
/// # Costs
///
/// Each entry is one allocation, of its key, its value and eight bytes. Each thread that uses the map
/// gets under a kilobyte in it, and keeps the last array that it searched, of up to 32 KB, until
/// its next call. A removal or replacement reads a cache line for each live thread that has used
/// this map. An emptied map keeps its branches, of up to half a byte for each entry that it had
/// at its peak. Iteration visits them, and any capacity that has not been used, and one step may pass
/// over all of that. See also the [limits](crate#limits).
///
/// Entries of up to 128 bytes with no destructor are quicker to write, if guards on them are
/// short-lived. Sixteen removals share one look at the other threads, and the memory serves the
/// thread's next insertions. So the map keeps the memory of up to 32 of them for each thread that
/// writes, and now and then of one that a reader has only just let go of. Later writes free
/// that once the thread has gone, unless the map has had only two users. A removal that empties an
/// array takes a look of its own, as most do in a large map that is now nearly empty.
///
/// A key whose `Hash` or `Eq` is inconsistent gives wrong answers, as in the standard map, and never
/// undefined behaviour. Keys with equal hashes are searched one by one.
pub struct Map<K, V, S = RandomState> {
    pub(super) core: Core<K, V>,
    pub(super) hasher: S,
    salt: Salt,
}

/// Drops `closure` while `result` is still a local. Rust would leak a result on its way out if a
/// destructor panicked, and a leaked guard holds up `synchronize` for ever.
fn lend<F, R>(mut closure: F, work: impl FnOnce(&mut F) -> R) -> R {
    let result = work(&mut closure);
    drop(closure);
    result
}

impl<K, V> Map<K, V> {
    /// An empty map with the standard library's hasher. Does not allocate.
    pub fn new() -> Self {
        Self::with_hasher(RandomState::new())
    }

    /// Like [`with_capacity_and_hasher`](Self::with_capacity_and_hasher), with the standard
    /// library's hasher.
    ///
    /// # Panics
    ///
    /// With the cause, if so many entries cannot fit in memory.
    #[track_caller]
    pub fn with_capacity(capacity: usize) -> Self {
        Self::with_capacity_and_hasher(capacity, RandomState::new())
    }
}

impl<K, V, S> Map<K, V, S> {
    /// An empty map. Does not allocate.
    ///
    /// ```
    /// use std::hash::{BuildHasherDefault, DefaultHasher};
    /// use unlatched::Map;
    ///
    /// static NAMES: Map<u32, &str, BuildHasherDefault<DefaultHasher>> =
    ///     Map::with_hasher(BuildHasherDefault::new());
    /// NAMES.insert(0, "root");
    /// ```
    pub const fn with_hasher(hasher: S) -> Self {
        Self { core: Core::new(Child::NOTHING), hasher, salt: Salt::new() }
    }

    /// An empty map that will do little growing on its way to `capacity` entries. It is neither a
    /// limit nor a floor: removals shrink the map as usual. Allocates.
    ///
    /// # Panics
    ///
    /// With the cause, if so many entries cannot fit in memory.
    #[track_caller]
    pub fn with_capacity_and_hasher(capacity: usize, hasher: S) -> Self {
        // The map is made of small pieces, which the system would give until it ran out. So ask once
        // for the whole, which touches none of it.
        match try_reserve::<(Entry<K, V>, [usize; 2])>(capacity) {
            Ok(whole) => drop(std::hint::black_box(whole)),
            Err(cause) => panic!("cannot make a map for {capacity} entries: {cause}"),
        }
        Self { core: Core::new(Child::with_room(capacity, Depth::ROOT)), hasher, salt: Salt::new() }
    }

    /// The number of entries. It is exact if no write is under way, and otherwise may be too high,
    /// but it counts every key that stays in the map. Wait-free; it reads a cache line for each of
    /// the most threads that have used the map at once.
    pub fn len(&self) -> usize {
        self.core.length.get()
    }

    /// Whether [`len`](Self::len) is zero, which it never is while some key stays in the map.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Guards on the entries. Their order may differ between maps and runs, whatever the hasher, and
    /// changes with insertions and removals. Each step is lock-free, may allocate, and takes as long
    /// as a few lookups if the map is not [sparse](Self#costs).
    ///
    /// It meets each key that stays in the map exactly once, and any other once at most. Between
    /// steps it keeps no entry alive, but for those whose hashes agree with the last one's in 32 bits
    /// or more.
    ///
    /// ```
    /// use unlatched::{Map, map::Guard};
    ///
    /// let squares: Map<u32, u32> = (0..100).map(|n| (n, n * n)).collect();
    /// assert!(squares.iter().all(|square| Guard::key(&square).pow(2) == *square));
    /// ```
    pub fn iter(&self) -> Iter<'_, K, V> {
        Iter(Walk::new(&self.core))
    }

    /// Waits until every entry that was removed or replaced before this call has been dropped.
    ///
    /// Blocking; may allocate. It holds up no reader or writer, and later ones do not hold it
    /// up, though writes that are under way when it is called may count as earlier, and it waits for
    /// any thread that is in the middle of retiring such an entry. It polls, so it
    /// may return up to a millisecond late. It never returns if the caller holds a guard on such an
    /// entry. The value that a closure is lent counts as one, and so may an entry that a method of
    /// this map is looking at when it runs `Eq` or a destructor. Called from the destructor of an
    /// old entry, it does not wait for destructors.
    pub fn synchronize(&self) {
        self.core.trie.domain.synchronize();
    }
}

impl<K: Eq, V, S> Map<K, V, S> {
    /// Removes the entries for which `keep` is false, meeting them as [`iter`](Self::iter) does.
    /// Lock-free: `keep` runs again for a key that is given another value meanwhile. May allocate.
    ///
    /// A false from `keep` does not mean that this call removed the entry: two calls can both be
    /// shown one. To act once on each, use what [`remove_if`](Self::remove_if) returns.
    pub fn retain(&self, mut keep: impl FnMut(&K, &V) -> bool) {
        for (held, hash) in Walk::new(&self.core) {
            self.remove_from(hash, held, |entry| !keep(&entry.key, &entry.value));
        }
    }

    /// Removes the entries one by one, so keys that are inserted meanwhile may stay. Lock-free; may
    /// allocate.
    pub fn clear(&self) {
        self.retain(|_, _| false);
    }

    /// Removes `held`, or whichever entry has taken its place, if that is `condemned`.
    fn remove_from<'a>(
        &'a self,
        hash: Hash,
        mut held: Held<'a, K, V>,
        mut condemned: impl FnMut(&Pair<K, V>) -> bool,
    ) -> Option<Held<'a, K, V>> {
        while condemned(&held) {
            match self.core.remove_held(hash, held) {
                Ok(removed) => return Some(removed),
                Err(gone) => held = self.core.get(hash, |key| *key == gone.key)?,
            }
        }
        None
    }
}

impl<K: hash::Hash + Eq, V, S: BuildHasher> Map<K, V, S> {
    #[inline]
    fn hash<Q: hash::Hash + ?Sized>(&self, key: &Q) -> Hash {
        Hash::mix(self.hasher.hash_one(key), &self.salt)
    }

    #[inline(always)]
    fn find<Q: Eq + ?Sized>(&self, hash: Hash, key: &Q) -> Option<Held<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.core.get(hash, move |own| own.borrow() == key)
    }

    /// The key's entry. Lock-free; allocates only on a thread's first use of the map, or from
    /// inside another of its calls.
    ///
    /// While six of a thread's guards on this map are alive, further ones write to a count in their
    /// entries. It panics if one entry has over a hundred million guards.
    #[inline(always)]
    #[must_use]
    pub fn get<Q: hash::Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Guard<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.find(Hash::mix_to_read(self.hasher.hash_one(key), &self.salt), key).map(Guard)
    }

    /// Whether [`get`](Self::get) finds the key.
    #[inline]
    #[must_use]
    pub fn contains_key<Q: hash::Hash + Eq + ?Sized>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
    {
        self.get(key).is_some()
    }

    /// Inserts an entry, and returns the one that it replaced, key and all. Lock-free; allocates.
    ///
    /// So `key` takes the place of the stored key, which the standard map would keep.
    #[inline]
    pub fn insert(&self, key: K, value: V) -> Option<Guard<'_, K, V>> {
        let hash = self.hash(&key);
        self.core.insert(hash, key, value).map(Guard)
    }

    /// Inserts an entry unless the key has one, and returns it. Lock-free; may allocate.
    ///
    /// # Errors
    ///
    /// The entry that is there, with `key` and `value`.
    ///
    /// ```
    /// let owners = unlatched::Map::new();
    /// assert!(owners.try_insert("printer", "Ada").is_ok());
    /// let refused = owners.try_insert("printer", "Bob").unwrap_err();
    /// assert_eq!((*refused.present, refused.value), ("Ada", "Bob"));
    /// ```
    pub fn try_insert(&self, key: K, value: V) -> Result<Guard<'_, K, V>, Occupied<'_, K, V>> {
        let hash = self.hash(&key);
        if let Some(present) = self.find(hash, &key) {
            return Err(Occupied { present: Guard(present), key, value });
        }
        match self.core.add_and_hold(hash, new_entry(hash, key, value)) {
            Ok(new) => Ok(Guard(new)),
            Err((present, new)) => {
                let Pair { key, value } = Entry::into_inner(new);
                Err(Occupied { present: Guard(present), key, value })
            }
        }
    }

    /// The key's entry, made with `f` if there is none. Lock-free; may allocate.
    ///
    /// Threads that race may each run their `f`. One value goes in, and the others are dropped.
    pub fn get_or_insert_with(&self, key: K, f: impl FnOnce() -> V) -> Guard<'_, K, V> {
        let hash = self.hash(&key);
        if let Some(present) = self.find(hash, &key) {
            // While the guard is a local, as in `lend`.
            drop((key, f));
            return Guard(present);
        }
        match self.core.add_and_hold(hash, new_entry(hash, key, f())) {
            Ok(new) => Guard(new),
            Err((present, refused)) => {
                drop(refused);
                Guard(present)
            }
        }
    }

    /// Replaces the key's value with `f` of it, atomically, and returns the previous entry. Does
    /// nothing if there is none. Lock-free: `f` runs again whenever another write to this key comes
    /// between, even one of its own. Allocates.
    pub fn update<Q: hash::Hash + Eq + ?Sized>(
        &self,
        key: &Q,
        f: impl FnMut(&V) -> V,
    ) -> Option<Guard<'_, K, V>>
    where
        K: Borrow<Q> + Clone,
    {
        let (hash, mut backoff) = (self.hash(key), Backoff::new());
        lend(f, |f| {
            loop {
                let old = self.find(hash, key)?;
                let new = new_entry(hash, old.key.clone(), f(&old.value));
                if let Ok(old) = self.core.replace_held(hash, old, new) {
                    return Some(Guard(old));
                }
                backoff.pause();
            }
        })
    }

    /// Like [`update`](Self::update), but if the key is absent it inserts `f(None)`. It returns
    /// the previous entry, not the new one, and `key` takes the place of the stored key.
    pub fn upsert(&self, mut key: K, f: impl FnMut(Option<&V>) -> V) -> Option<Guard<'_, K, V>> {
        let (hash, mut backoff) = (self.hash(&key), Backoff::new());
        lend(f, move |f| {
            let mut old = self.find(hash, &key);
            loop {
                let new = new_entry(hash, key, f(old.as_ref().map(|old| &old.value)));
                let (present, refused) = match old {
                    Some(old) => match self.core.replace_held(hash, old, new) {
                        Ok(old) => return Some(Guard(old)),
                        Err(refused) => (None, refused),
                    },
                    None => match self.core.add(hash, new) {
                        Ok(_) => return None,
                        Err((present, refused)) => (Some(present), refused),
                    },
                };
                let refused = Entry::into_inner(refused);
                key = refused.key;
                drop(refused.value);
                // An entry that was in the way is the one to replace. With an inconsistent `Eq`, a new
                // search could miss it every time, and every insertion could meet it again.
                old = present.or_else(|| {
                    backoff.pause();
                    self.find(hash, &key)
                });
            }
        })
    }

    /// Removes the key's entry, and returns it. Lock-free; may allocate.
    #[inline]
    pub fn remove<Q: hash::Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Guard<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.core.remove(self.hash(key), move |own| own.borrow() == key).map(Guard)
    }

    /// Removes the key's entry if `condition` is true of its value, atomically, and returns it.
    /// Lock-free: `condition` runs again if the key is given another value meanwhile. May allocate.
    pub fn remove_if<Q: hash::Hash + Eq + ?Sized>(
        &self,
        key: &Q,
        condition: impl FnMut(&V) -> bool,
    ) -> Option<Guard<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        let hash = self.hash(key);
        lend(condition, |condition| {
            self.remove_from(hash, self.find(hash, key)?, |entry| condition(&entry.value))
                .map(Guard)
        })
    }
}
