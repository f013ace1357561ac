//! What becomes of an entry that a write takes out.
//!
//! One that has a destructor is retired at once. Nobody can tell when a *plain* one goes, so it waits
//! in its desk's bin, where several share one scan, and its memory then serves the thread's next entries.

use std::ptr;

use super::entry::{Entry, Held};
use super::hash::Hash;
use super::protocol::{Core, Fresh};
use super::visit::MapDesk;
use crate::reclaim::{Bin, Stamp};

/// The largest plain entry, in bytes. It bounds what a desk keeps.
const LARGEST_PLAIN: usize = 128;

impl<K, V> Core<K, V> {
    const IS_PLAIN: bool =
        !std::mem::needs_drop::<(K, V)>() && size_of::<Entry<K, V>>() <= LARGEST_PLAIN;

    #[inline(always)]
    pub(super) fn fresh(&self, hash: Hash, key: K, value: V) -> Fresh<K, V> {
        let desk = if Self::IS_PLAIN { self.idle_desk() } else { None };
        // SAFETY: it is this thread's own desk.
        unsafe { Self::fresh_at(desk, hash, key, value) }
    }

    /// # Safety
    ///
    /// The caller must have the `desk`, in a map of this type.
    #[inline(always)]
    pub(super) unsafe fn fresh_at(
        desk: Option<&MapDesk>,
        hash: Hash,
        key: K,
        value: V,
    ) -> Fresh<K, V> {
        // SAFETY: the caller's promise.
        let spare = desk.filter(|_| Self::IS_PLAIN).and_then(|desk| unsafe { desk.spares.take() });
        Box::write(spare.unwrap_or_else(Box::new_uninit), Entry::new(hash, key, value))
    }

    /// Retires `old` if `unlink` succeeds. Either way the result holds it.
    ///
    /// # Safety
    ///
    /// The caller must have the `desk`, in this map. If `unlink` succeeds it must have taken `old` out of
    /// the map and then made W. It must run no user code.
    #[inline(always)]
    pub(super) unsafe fn dispose<'a, E>(
        &'a self,
        desk: &'a MapDesk,
        old: Held<'a, K, V>,
        unlink: impl FnOnce() -> Result<(), E>,
    ) -> Result<Held<'a, K, V>, (Held<'a, K, V>, E)> {
        if Self::IS_PLAIN {
            let now = self.grace.now();
            if !desk.bin.accepts(now) {
                // SAFETY: the caller's promise.
                unsafe { self.make_room(desk, now) };
            }
            return match desk.bin.fill(old.address(), unlink) {
                Ok(()) => Ok(old),
                Err(refusal) => Err((old, refusal)),
            };
        }
        let write = self.grace.begin(Some(desk), &self.container);
        if let Err(refusal) = unlink() {
            return Err((old, refusal));
        }
        let entry = old.address().cast::<Entry<K, V>>();
        // SAFETY: this write unlinked the entry. The map's share keeps it, and passes to the result.
        unsafe {
            old.withdraw();
            self.grace.retire_and_keep(&self.container, write, entry, &(*entry).shares);
            Ok(Held::new(entry.cast(), None))
        }
    }

    /// # Safety
    ///
    /// The caller must have the `desk`, in this map.
    #[cold]
    #[inline(never)]
    unsafe fn make_room(&self, desk: &MapDesk, now: Stamp) {
        // SAFETY: the caller's promise, and only plain entries go in a bin.
        self.empty(Some(desk), &desk.bin, |dead| unsafe { desk.spares.keep(dead) });
        desk.bin.reopen(now);
        self.empty_a_deserted_bin(desk);
    }

    /// A desk stays on the roster until its bin is empty, so whoever pays for a scan calls this.
    #[inline]
    pub(super) fn empty_a_deserted_bin(&self, desk: &MapDesk) {
        if Self::IS_PLAIN
            && let Some(other) = self.grace.domain.spot_deserted(|other| !other.bin.is_empty())
        {
            self.empty(Some(desk), &other.bin, drop);
        }
    }

    /// `bin` is one of this map's, and `desk` the caller's.
    #[inline]
    fn empty(&self, desk: Option<&MapDesk>, bin: &Bin, unread: impl FnMut(Fresh<K, V>)) {
        // SAFETY: only `dispose` fills a bin, with plain entries that have been unlinked.
        unsafe { self.grace.empty(&self.container, desk, bin, unread) };
    }

    pub(super) fn synchronize(&self) {
        let hurry = |start| {
            if Self::IS_PLAIN {
                self.grace.domain.scan(|desk| {
                    desk.bin.hurry(start, || self.empty(None, &desk.bin, drop));
                });
            }
            // No one entry is linked in place of all the others.
            ptr::null_mut()
        };
        let waited = self.grace.wait(&self.container, hurry, None);
        waited.expect("a map uses no heavy barrier, so nothing is stranded");
    }

    /// The entries that have left the map and are still there. They are now the caller's.
    ///
    /// # Safety
    ///
    /// No guard may be usable, and the map must not be used again.
    pub(super) unsafe fn close(&mut self) -> Vec<*mut ()> {
        // SAFETY: the caller's promise.
        let mut left = unsafe { self.grace.close(&mut self.container) };
        for entry in &left {
            // SAFETY: `close` gave it, and the caller will only drop it.
            unsafe { (*entry.cast::<Entry<K, V>>()).shares.abandon() };
        }
        if Self::IS_PLAIN {
            left.extend(self.grace.domain.desks().flat_map(|desk| desk.bin.left_over()));
        }
        left
    }
}
