//! An entry, which never changes, and a reader's hold on one.

use std::mem::{ManuallyDrop, needs_drop};
use std::ops::Deref;
use std::ptr::NonNull;

use super::hash::Hash;
use crate::reclaim::{Slot, Tally, Vacancy};
use crate::sys::MODEL;

/// The largest plain entry, in bytes. It bounds what a desk keeps. A model's are padded.
const LARGEST_PLAIN: usize = if MODEL { 1024 } else { 128 };

/// Aligned for a word's flags and a slot's. What a lookup reads comes first, in one cache line.
#[repr(C, align(4))]
pub(super) struct Entry<K, V> {
    pub(super) key: K,
    pub(super) value: V,
    /// Its label is the hash.
    pub(super) shares: Tally,
}

impl<K, V> Entry<K, V> {
    /// Whether nobody can tell when it goes.
    pub(super) const IS_PLAIN: bool = !needs_drop::<(K, V)>() && size_of::<Self>() <= LARGEST_PLAIN;

    #[inline]
    pub(super) fn new(hash: Hash, key: K, value: V) -> Self {
        Self { key, value, shares: Tally::new(hash.label()) }
    }

    /// `None` once the entry has been retired.
    #[inline]
    pub(super) fn hash(&self) -> Option<Hash> {
        self.shares.label().map(Hash::from_label)
    }
}

impl<K, V> AsRef<Tally> for Entry<K, V> {
    #[inline]
    fn as_ref(&self) -> &Tally {
        &self.shares
    }
}

/// Keeps an entry of a map that outlives `'a`, by a slot or else by a share. Dropping the last one
/// on a retired entry drops the entry, though a plain one may be left to a later scan.
pub(super) struct Held<'a, K, V> {
    entry: NonNull<Entry<K, V>>,
    slot: Option<&'a Slot>,
}

// SAFETY: it shares a key and a value, and may drop them. Any thread may leave a slot.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Held<'_, K, V> {}
// SAFETY: a shared one gives references to them, and nothing else.
unsafe impl<K: Sync, V: Sync> Sync for Held<'_, K, V> {}

impl<'a, K, V> Held<'a, K, V> {
    /// # Safety
    ///
    /// The caller must give up a `slot` that protects the entry, or with none, a share of it.
    #[inline]
    pub(super) unsafe fn new(entry: *mut (), slot: Option<&'a Slot>) -> Self {
        // SAFETY: a live entry's address is not null.
        Self { entry: unsafe { NonNull::new_unchecked(entry.cast()) }, slot }
    }

    #[inline]
    pub(super) fn address(&self) -> *mut () {
        self.entry.as_ptr().cast()
    }

    /// Trades the slot, if it has one, for a share. It runs no destructor.
    #[cold]
    pub(super) fn counted(self) -> Self {
        if self.slot.is_none() {
            return self;
        }
        // SAFETY: the slot protects it.
        unsafe { self.shares.add() };
        Self { entry: self.entry, slot: None }
    }

    /// Lets go, for the writer that has unlinked the entry and has yet to retire it.
    ///
    /// # Safety
    ///
    /// The caller must be that writer.
    #[inline]
    pub(super) unsafe fn withdraw(self) {
        let this = ManuallyDrop::new(self);
        match this.slot {
            Some(slot) => slot.withdraw(),
            None => this.shares.take_back(),
        }
    }

    /// Ends an announcement, confirmed or not.
    ///
    /// # Safety
    ///
    /// It must be the caller's to end, and the slot must be one for entries of this type.
    #[inline(always)]
    pub(super) unsafe fn leave(slot: &'a Slot) {
        // SAFETY: such a slot is paid only with a share of such an entry, and by a deposit if that is plain.
        unsafe {
            if Entry::<K, V>::IS_PLAIN {
                slot.withdraw();
                slot.collect::<Entry<K, V>>();
            } else if let Some(entry) = slot.leave(Vacancy::UNSIGNED) {
                Tally::let_go::<Entry<K, V>>(entry);
            }
        }
    }
}

impl<K, V> Deref for Held<'_, K, V> {
    type Target = Entry<K, V>;

    #[inline]
    fn deref(&self) -> &Entry<K, V> {
        // SAFETY: the slot or the share keeps it until `self` is dropped.
        unsafe { self.entry.as_ref() }
    }
}

impl<K, V> Drop for Held<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: the slot or the share is this reader's.
        unsafe {
            match self.slot {
                Some(slot) => Self::leave(slot),
                None => Tally::let_go::<Entry<K, V>>(self.entry.cast()),
            }
        }
    }
}
