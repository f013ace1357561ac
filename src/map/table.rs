//! The public face of the map. `protocol` has the algorithm.

use std::borrow::Borrow;
use std::convert::Infallible;
use std::hash::{self, BuildHasher, RandomState};
use std::mem::take;

use super::change::{Change, decide};
use super::entry::{Entry, Held, Pair, new_entry};
use super::hash::{Depth, Hash, Salt};
use super::protocol::Core;
use super::trie::Child;
use super::walk::Walk;
use super::{Guard, Iter, Occupied};
use crate::memory::try_reserve;

/// A hash map for many threads, in which nothing that you hold can make another call wait.
///
/// Use it for a cache, a registry or a table of sessions, whose values are read often and replaced whole.
/// [`get`](Self::get) gives a [`Guard`], which you may keep across a write, a loop or an `await`.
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
/// let before = visits.get("/").unwrap();
/// visits.remove("/"); // does not wait for the guard
/// assert_eq!((*before, visits.len()), (4, 0));
/// ```
///
/// | to | call |
/// | --- | --- |
/// | set a value, whatever was there | [`insert`](Self::insert) |
/// | set one only if there is none | [`try_insert`](Self::try_insert), [`get_or_insert_with`](Self::get_or_insert_with), [`get_or_try_insert_with`](Self::get_or_try_insert_with) |
/// | make a new value from the old one | [`update`](Self::update), [`upsert`](Self::upsert) |
/// | decide whether to keep, put or remove, in one step | [`compute`](Self::compute) |
/// | remove, and look at what it was | [`remove`](Self::remove), [`remove_if`](Self::remove_if) |
/// | remove, and own what it was | [`take`](Self::take) |
///
/// Every call on one key is linearizable. Only `take` and [`synchronize`](Self::synchronize) wait for
/// another thread. The key and value of a removed or replaced entry are dropped as soon as its last guard
/// is gone, by the thread that lets go of it last. So any method may run their destructors. Closures,
/// destructors, `Hash` and `Eq` may use the map.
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
/// - State that is changed in place and also removed needs a lock that the removal takes too.
///   That is what `dash::DashMap` is.
///
/// # Costs
///
/// - **A lookup** writes to no memory that other readers use, and does not allocate.
/// - **A write** allocates a new entry, so it suits values that are cheap to make, or behind an `Arc`. A
///   removal or replacement also reads a cache line for each thread that is using this map.
/// - **Growing** moves a few thousand entries at a time, so no pause grows with the map.
/// - **Memory** is an allocation for each entry, of its key, its value and two words, and about two more
///   words of index. It shrinks with the length, though an emptied map keeps up to half a byte for each
///   entry that it had at its peak. The map has nothing for each thread. A thread keeps one part of some
///   map's index, of up to 32 KB, until its next call on any map.
/// - **Iteration** takes less time for an entry than a lookup does. It also passes over any capacity that
///   has not been used.
///
/// A key whose `Hash` or `Eq` is inconsistent gives wrong answers, as in the standard map, and never
/// undefined behaviour. Keys with equal hashes are searched one by one. See also the
/// [limits](crate#limits).
#[doc(alias = "HashMap")]
pub struct Map<K, V, S = RandomState> {
    pub(super) core: Core<K, V>,
    pub(super) hasher: S,
    salt: Salt,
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

    /// The map's hasher.
    pub fn hasher(&self) -> &S {
        &self.hasher
    }

    /// The number of entries. It is exact if no write is under way, and otherwise may be too high,
    /// but it counts every key that stays in the map. Wait-free; it reads a cache line, or one for each
    /// CPU if writers have contended.
    pub fn len(&self) -> usize {
        self.core.length.get()
    }

    /// Whether [`len`](Self::len) is zero, which it never is while some key stays in the map.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Guards on the entries. Their order may differ between maps and runs, whatever the hasher, and
    /// changes with insertions and removals. Each step is lock-free, and may allocate.
    ///
    /// It meets each key that stays in the map exactly once, and any other once at most. Between
    /// steps it keeps a part of the index alive, and no entry, unless several keys have one hash. A
    /// forgotten iterator leaks those, and its own memory.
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
    /// Blocking; does not allocate. It holds up no reader or writer, and later ones do not hold it
    /// up, though writes that are under way when it is called may count as earlier, and it may wait for
    /// a thread that has stalled inside another call or a guard's drop. It polls, so it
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
            // Most entries are kept, so only the others enter the retry loop.
            if !keep(&held.key, &held.value) {
                let mut is_first = true;
                decide(&self.core, hash, Some(held), None, |_, entry| {
                    let goes =
                        |entry: &Pair<K, V>| take(&mut is_first) || !keep(&entry.key, &entry.value);
                    (Change::remove_if(entry.is_some_and(goes)), ())
                });
            }
        }
    }

    /// Removes the entries one by one, so keys that are inserted meanwhile may stay. Lock-free; may
    /// allocate.
    pub fn clear(&self) {
        if !self.core.clear() {
            self.retain(|_, _| false);
        }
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

    /// The key's entry. Lock-free; allocates only on a thread's first use of the library, or from
    /// inside `Eq` or a destructor that another call has run.
    ///
    /// While seven of a thread's guards on any maps are alive, further ones write to a count in their
    /// entries.
    #[doc(alias = "pin", alias = "pin_owned")]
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
    #[doc(alias = "or_insert_with")]
    pub fn get_or_insert_with(&self, key: K, f: impl FnOnce() -> V) -> Guard<'_, K, V> {
        let Ok(entry) = self.get_or_try_insert_with(key, || Ok::<_, Infallible>(f()));
        entry
    }

    /// Like [`get_or_insert_with`](Self::get_or_insert_with), but `f` may fail.
    ///
    /// # Errors
    ///
    /// What `f` failed with. The map is then unchanged.
    ///
    /// ```
    /// let numbers = unlatched::Map::new();
    /// let parse = |text: &'static str| numbers.get_or_try_insert_with(text, || text.parse::<u8>());
    /// assert_eq!(*parse("7").unwrap(), 7);
    /// assert!(parse("seven").is_err() && numbers.len() == 1);
    /// ```
    #[doc(alias = "or_try_insert_with")]
    pub fn get_or_try_insert_with<E>(
        &self,
        key: K,
        f: impl FnOnce() -> Result<V, E>,
    ) -> Result<Guard<'_, K, V>, E> {
        // Whatever is not needed is dropped while the result is a local. Rust would leak that on its way
        // out if a destructor panicked, and a leaked guard holds up `synchronize` for ever.
        let hash = self.hash(&key);
        if let Some(present) = self.find(hash, &key) {
            drop((key, f));
            return Ok(Guard(present));
        }
        let new = match f() {
            Ok(value) => new_entry(hash, key, value),
            Err(error) => {
                drop(key);
                return Err(error);
            }
        };
        match self.core.add_and_hold(hash, new) {
            Ok(new) => Ok(Guard(new)),
            Err((present, refused)) => {
                drop(refused);
                Ok(Guard(present))
            }
        }
    }

    /// Inserts an entry unless the key has one, and returns whether it did.
    pub(crate) fn add(&self, key: K, value: V) -> bool {
        let hash = self.hash(&key);
        self.find(hash, &key).is_none() && self.core.add(hash, new_entry(hash, key, value)).is_ok()
    }

    /// Shows the key's value to `f`, and makes the [`Change`] that `f` asks for, in one atomic step. Returns
    /// the rest of what `f` gave.
    ///
    /// Lock-free: `f` runs again whenever another write to this key comes between, even one of its own, and
    /// only its last run counts. So it should have no other effect. If it panics, nothing has changed. A
    /// [`Put`](Change::Put) allocates, and `key` then takes the place of the stored key.
    ///
    /// ```
    /// use unlatched::{Map, map::Change};
    ///
    /// // Takes one from a stock, and forgets the item when none is left.
    /// let stock = Map::<_, _>::from_iter([("nails", 2)]);
    /// let take_one = || {
    ///     stock.compute("nails", |left| match left {
    ///         None => (Change::Keep, false),
    ///         Some(1) => (Change::Remove, true),
    ///         Some(left) => (Change::Put(left - 1), true),
    ///     })
    /// };
    /// assert_eq!([take_one(), take_one(), take_one()], [true, true, false]);
    /// assert!(stock.is_empty());
    /// ```
    #[doc(alias = "entry")]
    pub fn compute<R>(&self, key: K, mut f: impl FnMut(Option<&V>) -> (Change<V>, R)) -> R {
        let hash = self.hash(&key);
        let found = self.find(hash, &key);
        let f = move |_: &mut _, entry: Option<&Pair<K, V>>| f(entry.map(|entry| &entry.value));
        let (old, result) = decide(&self.core, hash, found, Some(key), f);
        // While `result` is a local.
        drop(old);
        result
    }

    /// Replaces the key's value with `f` of it, atomically, and returns the previous entry. Does
    /// nothing if there is none. Lock-free: `f` runs again whenever another write to this key comes
    /// between, even one of its own. Allocates.
    #[doc(alias = "alter", alias = "get_mut")]
    pub fn update<Q: hash::Hash + Eq + ?Sized>(
        &self,
        key: &Q,
        mut f: impl FnMut(&V) -> V,
    ) -> Option<Guard<'_, K, V>>
    where
        K: Borrow<Q> + Clone,
    {
        let hash = self.hash(key);
        let f = move |key: &mut _, entry: Option<&Pair<K, V>>| {
            let Some(entry) = entry else { return (Change::Keep, ()) };
            *key = Some(entry.key.clone());
            (Change::Put(f(&entry.value)), ())
        };
        decide(&self.core, hash, self.find(hash, key), None, f).0.map(Guard)
    }

    /// Like [`update`](Self::update), but if the key is absent it inserts `f(None)`. It returns
    /// the previous entry, not the new one, and `key` takes the place of the stored key.
    #[doc(alias = "update_or_insert_with", alias = "and_modify")]
    pub fn upsert(&self, key: K, mut f: impl FnMut(Option<&V>) -> V) -> Option<Guard<'_, K, V>> {
        let hash = self.hash(&key);
        let found = self.find(hash, &key);
        let f = move |_: &mut _, entry: Option<&Pair<K, V>>| {
            (Change::Put(f(entry.map(|e| &e.value))), ())
        };
        decide(&self.core, hash, found, Some(key), f).0.map(Guard)
    }

    /// Removes the key's entry, and returns it. Lock-free; may allocate.
    #[inline]
    pub fn remove<Q: hash::Hash + Eq + ?Sized>(&self, key: &Q) -> Option<Guard<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        self.core.remove(self.hash(key), move |own| own.borrow() == key).map(Guard)
    }

    /// Removes the key's entry, and hands over its key and value.
    ///
    /// **Blocking.** The removal is lock-free, and is seen at once. The call then waits until the entry's
    /// other guards are gone, and for nothing else. So it never returns if the caller has such a guard, as
    /// it does inside a closure that has been lent the value. It polls, so it may return up to a millisecond
    /// late. May allocate.
    ///
    /// Two kinds of guard are out of sight. A method that runs a key's `Eq` or a destructor has one on the entry
    /// that it is looking at. An iterator, or `retain`, has one on each key with the same hash as the last that
    /// it gave. In those places use [`remove`](Self::remove).
    ///
    /// ```
    /// use std::sync::mpsc;
    ///
    /// let (pending, (reply, answer)) = (unlatched::Map::new(), mpsc::channel());
    /// pending.insert(7, reply);
    /// let (_, reply) = pending.take(&7).unwrap();
    /// drop(reply);
    /// assert_eq!(answer.recv(), Err::<(), _>(mpsc::RecvError));
    /// ```
    pub fn take<Q: hash::Hash + Eq + ?Sized>(&self, key: &Q) -> Option<(K, V)>
    where
        K: Borrow<Q>,
    {
        let Pair { key, value } = Held::wait_and_take(self.remove(key)?.0);
        Some((key, value))
    }

    /// Removes the key's entry if `condition` is true of its value, atomically, and returns it.
    /// Lock-free: `condition` runs again if the key is given another value meanwhile. May allocate.
    pub fn remove_if<Q: hash::Hash + Eq + ?Sized>(
        &self,
        key: &Q,
        mut condition: impl FnMut(&V) -> bool,
    ) -> Option<Guard<'_, K, V>>
    where
        K: Borrow<Q>,
    {
        let hash = self.hash(key);
        let f = move |_: &mut _, entry: Option<&Pair<K, V>>| {
            (Change::remove_if(entry.is_some_and(|entry| condition(&entry.value))), ())
        };
        decide(&self.core, hash, self.find(hash, key), None, f).0.map(Guard)
    }
}
