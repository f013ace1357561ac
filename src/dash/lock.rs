//! The reader-writer lock in each entry, and guards that own both the entry and its lock.
//!
//! The word alone gives exclusion. A reader waits only for a writer that *holds* the lock, so a second read
//! of a key passes a waiting writer.
//!
//! No wake-up is lost. A thread sets `SLEEPERS` under the list's mutex, by an RMW that also tells it whether
//! the lock is still held. If it is, the holder's unlock comes later and sees the bit, and then finds the
//! thread in the list. The bit is cleared only under the mutex, when the list is empty. Such an unlock wakes
//! every reader and one writer. That writer either takes the lock or finds it held, so another unlock follows.

use std::collections::VecDeque;
use std::hash::{BuildHasher, Hash};
use std::marker::PhantomData;
use std::mem::{ManuallyDrop, take};
use std::ptr::{self, NonNull};

use crate::backoff::Spinner;
use crate::map::{Entries, Guard, Map, Occupied, Token};
use crate::memory::OnceBox;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{Arc, AtomicU32, Deadline, MODEL, Parker, SystemMutex, UnsafeCell};

const WRITER: u32 = 1;
const SLEEPERS: u32 = 2;
/// The entry has never had a value. Its maker has held the lock all along.
const VACANT: u32 = 4;
/// The rest of the word counts readers.
const READER: u32 = 8;

/// What a guard holds, as its last parameter.
pub(super) const READ: bool = false;
pub(super) const WRITE: bool = true;

#[derive(Default)]
struct Sleepers {
    readers: Vec<Arc<Parker>>,
    writers: VecDeque<Arc<Parker>>,
}

/// What few entries ever need. It is in the entry, so it is the same for a plug-in's code.
struct Extra {
    sleepers: SystemMutex<Sleepers>,
    token: Token,
}

impl Extra {
    fn new(token: Token) -> Self {
        Self { sleepers: SystemMutex::new(), token }
    }
}

struct RawLock {
    word: AtomicU32,
    spinner: Spinner,
    extra: OnceBox<Extra>,
}

impl RawLock {
    fn admits(word: u32, writes: bool) -> bool {
        word & WRITER == 0 && (!writes || word < READER)
    }

    #[inline]
    fn try_lock(&self, writes: bool) -> bool {
        // Relaxed: the CAS checks it.
        let mut word = self.word.load(Relaxed);
        while Self::admits(word, writes) {
            let held = word.checked_add(if writes { WRITER } else { READER });
            let held = held.expect("too many guards on one key of a DashMap");
            // Acquire: pairs with the Release in `unlock`, so that we see what earlier holders did.
            match self.word.compare_exchange(word, held, Acquire, Relaxed) {
                Ok(_) => return true,
                Err(now) => word = now,
            }
        }
        false
    }

    #[cold]
    fn lock_contended(&self, writes: bool) {
        let attempt = || self.try_lock(writes).then_some(());
        while attempt().or_else(|| self.spinner.poll(Deadline::Never, attempt)).is_none() {
            let me = Arc::<Parker>::default();
            let is_listed = self.with_sleepers(|sleepers| {
                // Relaxed: the word orders this with an unlock, and the mutex orders the list.
                let is_held = !Self::admits(self.word.fetch_or(SLEEPERS, Relaxed), writes);
                if is_held && writes {
                    sleepers.writers.push_back(Arc::clone(&me));
                } else if is_held {
                    sleepers.readers.push(Arc::clone(&me));
                }
                is_held
            });
            if is_listed {
                me.park(Deadline::Never);
            }
        }
    }

    /// Takes `amount` off the word, wrapping.
    #[inline]
    fn unlock(&self, amount: u32) {
        // Release: pairs with the Acquire in `try_lock`, so that the next holder sees what we did.
        let word = self.word.fetch_sub(amount, Release);
        // A reader that is not the last lets nobody in.
        if word & SLEEPERS != 0 && word < 2 * READER {
            self.wake();
        }
    }

    #[cold]
    fn wake(&self) {
        let (readers, writer) = self.with_sleepers(|sleepers| {
            let woken = (take(&mut sleepers.readers), sleepers.writers.pop_front());
            if sleepers.writers.is_empty() {
                // Relaxed: the mutex orders this with the next sleeper's setting it.
                self.word.fetch_and(!SLEEPERS, Relaxed);
            }
            woken
        });
        readers.into_iter().chain(writer).for_each(|parker| parker.unpark());
    }

    fn with_sleepers<R>(&self, work: impl FnOnce(&mut Sleepers) -> R) -> R {
        self.extra().sleepers.with(work)
    }

    fn extra(&self) -> &Extra {
        self.extra.get_or_init(|| Extra::new(Token::default()))
    }
}

/// What the map has for a key. There is no value while the entry is vacant, or once it has been removed.
pub(super) struct KeyLock<V> {
    raw: RawLock,
    value: UnsafeCell<Option<V>>,
}

// SAFETY: as for `RwLock`: readers share the value, and a writer may move it to its own thread.
unsafe impl<V: Send + Sync> Sync for KeyLock<V> {}

impl<V> KeyLock<V> {
    fn new(word: u32, value: Option<V>) -> Self {
        let word = if MODEL {
            // A model can mask only an atomic that starts at zero. Relaxed: it is not shared yet.
            let atomic = AtomicU32::from(0);
            atomic.store(word, Relaxed);
            atomic
        } else {
            AtomicU32::new(word)
        };
        let (spinner, extra) = (Spinner::new(), OnceBox::empty());
        Self { raw: RawLock { word, spinner, extra }, value: UnsafeCell::new(value) }
    }

    pub(super) fn token(&self) -> &Token {
        &self.raw.extra().token
    }

    /// An entry that is not vacant never is again.
    pub(super) fn is_vacant(&self) -> bool {
        // Relaxed: it gives no access to the value.
        self.raw.word.load(Relaxed) & VACANT != 0
    }

    pub(super) fn into_value(self) -> Option<V> {
        // SAFETY: we own it, so no guard is usable.
        self.value.with_mut(|value| unsafe { (*value).take() })
    }
}

/// An entry that is alive, and not locked by this.
pub(super) type Unlocked<'a, K, V> = Guard<'a, K, KeyLock<V>>;

/// Whether to wait for a lock that is held.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Wait {
    Yes,
    No,
}

/// An entry, and its lock.
pub(super) struct Locked<'a, K, V, const WRITES: bool>(Unlocked<'a, K, V>);

impl<'a, K, V, const WRITES: bool> Locked<'a, K, V, WRITES> {
    /// Gives the entry back if it would have to wait, and may not.
    #[inline]
    pub(super) fn new(entry: Unlocked<'a, K, V>, wait: Wait) -> Result<Self, Unlocked<'a, K, V>> {
        if !entry.raw.try_lock(WRITES) {
            if wait == Wait::No {
                return Err(entry);
            }
            entry.raw.lock_contended(WRITES);
        }
        Ok(Self(entry))
    }

    /// Returns false if the entry has left the map already.
    #[inline]
    pub(super) fn unlink(&mut self, entries: &Entries<'a, K, KeyLock<V>>) -> bool {
        entries.remove(&mut self.0)
    }

    #[inline]
    pub(super) fn unlock(self) -> Unlocked<'a, K, V> {
        self.into_entry(if WRITES { WRITER } else { READER })
    }

    /// Takes `amount` off the lock's word, in place of what dropping this would.
    #[inline]
    fn into_entry(self, amount: u32) -> Unlocked<'a, K, V> {
        // SAFETY: the old guard is neither used nor dropped again.
        let entry = unsafe { ptr::read(&ManuallyDrop::new(self).0) };
        entry.raw.unlock(amount);
        entry
    }

    #[inline]
    pub(super) fn key(&self) -> &K {
        Guard::key(&self.0)
    }

    #[inline]
    pub(super) fn contents(&self) -> &Option<V> {
        // SAFETY: we hold the lock, so nobody else writes.
        self.0.value.with(|value| unsafe { &*value })
    }

    #[inline]
    pub(super) fn value(&self) -> &V {
        self.contents().as_ref().expect("the entry has a value")
    }
}

impl<'a, K, V> Locked<'a, K, V, WRITE> {
    /// Inserts a vacant entry that is locked from the start. If the key has an entry, returns both.
    #[inline]
    pub(super) fn insert_vacant<S: BuildHasher>(
        map: &'a Map<K, KeyLock<V>, S>,
        key: K,
    ) -> Result<Self, (Unlocked<'a, K, V>, K)>
    where
        K: Hash + Eq,
    {
        let inserted = map.try_insert(key, KeyLock::new(WRITER | VACANT, None));
        inserted.map(Self).map_err(|Occupied { present, key, .. }| (present, key))
    }

    #[inline]
    pub(super) fn contents_mut(&mut self) -> (&K, &mut Option<V>) {
        // SAFETY: we hold the lock for writing, and are borrowed exclusively.
        (self.key(), self.0.value.with_mut(|value| unsafe { &mut *value }))
    }

    #[inline]
    pub(super) fn pair_mut(&mut self) -> (&K, &mut V) {
        let (key, contents) = self.contents_mut();
        (key, contents.as_mut().expect("the entry has a value"))
    }

    /// Gives a vacant entry its value.
    #[inline]
    pub(super) fn fill(&mut self, value: V) {
        *self.contents_mut().1 = Some(value);
        // Relaxed: the unlock publishes the value.
        self.0.raw.word.fetch_and(!VACANT, Relaxed);
    }

    pub(super) fn downgrade(self) -> Locked<'a, K, V, READ> {
        Locked(self.into_entry(WRITER.wrapping_sub(READER)))
    }

    /// Like `unlink`, and puts an entry in its place, which is not locked.
    pub(super) fn replace(
        &mut self,
        entries: &Entries<'a, K, KeyLock<V>>,
        key: K,
        value: V,
    ) -> bool {
        let new = KeyLock::new(0, Some(value));
        new.raw.extra.get_or_init(|| Extra::new(self.0.token().clone()));
        entries.replace(&mut self.0, key, new)
    }
}

impl<K, V, const WRITES: bool> Drop for Locked<'_, K, V, WRITES> {
    /// The entry stays alive until after this, so it may still wake sleepers.
    #[inline]
    fn drop(&mut self) {
        self.0.raw.unlock(if WRITES { WRITER } else { READER });
    }
}

/// A lock, and a part of its value. The value is on the heap, so it stays where it is when this moves.
pub(super) struct Part<'a, K, V, T, const WRITES: bool> {
    /// Only its key is used, so that nothing aliases `part`.
    locked: Locked<'a, K, V, WRITES>,
    part: NonNull<T>,
    _invariant: PhantomData<*mut T>,
}

// SAFETY: it is a guard that may be sent, and a `&T`.
unsafe impl<K: Send + Sync, V: Send + Sync, T: Sync> Send for Part<'_, K, V, T, READ> {}
// SAFETY: it is a guard that may be sent, and a `&mut T`.
unsafe impl<K: Send + Sync, V: Send + Sync, T: Send> Send for Part<'_, K, V, T, WRITE> {}
// SAFETY: a shared one gives only `&K` and `&T`.
unsafe impl<K: Sync, V, T: Sync, const WRITES: bool> Sync for Part<'_, K, V, T, WRITES> {}

impl<'a, K, V, T, const WRITES: bool> Part<'a, K, V, T, WRITES> {
    pub(super) fn pair(&self) -> (&K, &T) {
        // SAFETY: it is borrowed from the value, whose lock we hold, or else from something static.
        (self.locked.key(), unsafe { self.part.as_ref() })
    }

    /// The caller must have borrowed `part` from the old one, mutably if `WRITES`.
    fn narrow<U>(self, part: NonNull<U>) -> Part<'a, K, V, U, WRITES> {
        Part { locked: self.locked, part, _invariant: PhantomData }
    }
}

impl<'a, K, V, T> Part<'a, K, V, T, READ> {
    pub(super) fn try_map<U>(
        self,
        choose: impl FnOnce(&T) -> Option<&U>,
    ) -> Result<Part<'a, K, V, U, READ>, Self> {
        match choose(self.pair().1).map(NonNull::from) {
            Some(part) => Ok(self.narrow(part)),
            None => Err(self),
        }
    }
}

impl<'a, K, V, T> Part<'a, K, V, T, WRITE> {
    pub(super) fn pair_mut(&mut self) -> (&K, &mut T) {
        // SAFETY: as in `pair`. It was borrowed mutably, and so are we.
        (self.locked.key(), unsafe { self.part.as_mut() })
    }

    pub(super) fn try_map<U>(
        mut self,
        choose: impl FnOnce(&mut T) -> Option<&mut U>,
    ) -> Result<Part<'a, K, V, U, WRITE>, Self> {
        match choose(self.pair_mut().1).map(NonNull::from) {
            Some(part) => Ok(self.narrow(part)),
            None => Err(self),
        }
    }
}

impl<'a, K, V, const WRITES: bool> Part<'a, K, V, V, WRITES> {
    pub(super) fn whole(locked: Locked<'a, K, V, WRITES>) -> Self {
        let part = match WRITES {
            // SAFETY: we hold the lock for writing, and own the guard.
            true => locked.0.value.with_mut(|at| unsafe { &mut *at }).as_mut().map(NonNull::from),
            false => locked.contents().as_ref().map(NonNull::from),
        };
        Self { locked, part: part.expect("the entry has a value"), _invariant: PhantomData }
    }

    pub(super) fn into_locked(self) -> Locked<'a, K, V, WRITES> {
        self.locked
    }
}
