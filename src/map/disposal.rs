//! What becomes of an entry that a write takes out.
//!
//! One that has a destructor is retired at once. Nobody can tell when a *plain* one goes, so it waits
//! in its desk's bin, where several share one scan, and its memory then serves the thread's next entries.

use std::ptr::{self, NonNull};
use std::{iter, mem};

use super::entry::{Entry, Held};
use super::hash::Hash;
use super::protocol::{Core, Fresh};
use super::visit::{MapDesk, SLOTS, Station};
use crate::reclaim::{Bins, Stamp};

impl<K, V> Core<K, V> {
    const IS_PLAIN: bool = Entry::<K, V>::IS_PLAIN;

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

    /// Retires `old`, or bins it, if `unlink` succeeds. Either way the result holds it.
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
        let bins = self.bins(Some(desk));
        // SAFETY: the caller's promise, and only plain entries go in a bin.
        while !bins.try_empty(&desk.bin, |dead| unsafe { desk.spares.keep(dead) }) {}
        desk.bin.reopen(now);
        bins.empty_deserted();
    }

    /// For a caller that has the `desk`, and has just made a scan.
    #[inline]
    pub(super) fn empty_deserted_bins(&self, desk: &MapDesk) {
        if Self::IS_PLAIN {
            self.bins(Some(desk)).empty_deserted();
        }
    }

    /// For a scan, which could not otherwise take that `desk` off the roster.
    ///
    /// # Safety
    ///
    /// It must be one of this map's.
    #[inline]
    pub(super) unsafe fn collect_deposits(desk: &MapDesk) {
        if Self::IS_PLAIN {
            // SAFETY: its slots are paid only by `Bins`, with this map's entries.
            desk.slots().for_each(|slot| unsafe { slot.collect::<Entry<K, V>>() });
        }
    }

    /// `desk` is the caller's.
    #[inline]
    fn bins<'a>(&'a self, desk: Option<&'a MapDesk>) -> Bins<'a, Entry<K, V>, Station, SLOTS> {
        // SAFETY: only `dispose` fills a bin, with plain entries that have been unlinked, and it
        // retires those in no other way.
        unsafe { Bins::new(&self.grace, &self.container, desk) }
    }

    pub(super) fn synchronize(&self) {
        if Self::IS_PLAIN {
            return self.bins(None).wait();
        }
        // No one entry is linked in place of all the others.
        let waited = self.grace.wait(&self.container, ptr::null_mut, None);
        waited.expect("a map uses no heavy barrier, so nothing is stranded");
    }

    /// The entries that have left the map and are still there. They are now the caller's.
    ///
    /// # Safety
    ///
    /// No guard may be usable, and the map must not be used again.
    pub(super) unsafe fn close(&mut self) -> impl Iterator<Item = *mut ()> + use<K, V> {
        // SAFETY: it is called only with entries of this map that have not been given to the caller.
        let tally = |entry: *mut ()| unsafe { &raw const (*entry.cast::<Entry<K, V>>()).shares };
        let mut first = ptr::null_mut();
        // SAFETY: the map is closed, and each entry is met once.
        let mut list = |entry| unsafe { (*tally(entry)).abandon(mem::replace(&mut first, entry)) };
        // SAFETY: the caller's promise.
        unsafe { self.grace.close(&mut self.container, &mut list) };
        if Self::IS_PLAIN {
            self.grace.domain.desks().flat_map(|desk| desk.bin.left_over()).for_each(list);
        }
        // SAFETY: `successors` reads an entry's link before it gives the entry.
        let next = move |at: &NonNull<()>| NonNull::new(unsafe { (*tally(at.as_ptr())).next() });
        iter::successors(NonNull::new(first), next).map(NonNull::as_ptr)
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use std::thread;

    use crate::Map;

    #[test]
    fn a_guard_on_a_plain_entry_that_is_removed_after_a_wait_has_begun_does_not_hold_it_up() {
        for later_writes in [0, 100] {
            let map = Map::<u8, u8>::from_iter([(0, 0), (1, 1), (2, 2)]);
            let early = map.remove(&0);
            thread::scope(|scope| {
                let waiter = scope.spawn(|| map.synchronize());
                while map.core.grace.now().to_word() == 0 {
                    thread::yield_now();
                }
                let later = map.remove(&1);
                (0..later_writes).for_each(|value| drop(map.insert(2, value)));
                assert!(!waiter.is_finished());
                drop(early);
                waiter.join().unwrap();
                assert_eq!(later.as_deref(), Some(&1));
            });
        }
    }
}
