//! Retiring a few objects with one scan, for a container whose objects have no destructor.
//!
//! A writer leaves what it has unlinked in its desk's *bin*, with the container's share, and empties
//! that when it is full. A waiter cannot count on the writer's coming back, so any thread may empty a
//! bin: it holds a record, and takes the contents by one CAS. So an object that has been unlinked is
//! always in a write that the bin shows, in the bin, or under a record, and a waiter looks in that order.
//!
//! All that is in a bin was unlinked by writes that began at one reading of the clock.

use core::array;

use super::domain::{Belongings, Desk};
use super::grace::{Container, Grace, Records, Write};
use super::record::Stamp;
use super::slot::Published;
use super::tally::Tally;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicU64, MODEL, Patience};

/// How many objects a bin holds.
pub(crate) const BATCH: usize = if MODEL || cfg!(unlatched_stress) { 2 } else { 16 };

/// Added to `filled` while a write is under way.
const UNLINKING: u64 = 1;
/// What an object counts for.
const ONE: u64 = 2;

/// A ring that only the desk's thread adds to.
#[derive(Default)]
pub(crate) struct Bin {
    /// Stores are Release and the others' loads Acquire, which passes on the objects, the stamp and
    /// the writes' fences W.
    filled: AtomicU64,
    /// The CAS is Release and loads Acquire: whoever sees that objects have gone sees their record,
    /// and their places are not filled again while they are being read.
    emptied: AtomicU64,
    /// It changes only while the bin is empty.
    stamp: AtomicU64,
    objects: [AtomicPtr<()>; BATCH],
}

/// What seemed to be in a bin. It is right if `emptied` is still `from`.
struct Contents {
    from: u64,
    to: u64,
    stamp: Stamp,
    objects: [*mut (); BATCH],
}

impl Bin {
    pub(crate) fn is_empty(&self) -> bool {
        self.emptied.load(Acquire) == self.filled.load(Acquire)
    }

    /// For the desk's thread: whether it can take the object of a write that begins `now`.
    #[inline(always)]
    pub(crate) fn accepts(&self, now: Stamp) -> bool {
        // Relaxed: this thread wrote them, or acquired them with the desk.
        self.filled.load(Relaxed) - self.emptied.load(Acquire) < BATCH as u64 * ONE
            && self.stamp.load(Relaxed) == now.0
    }

    /// For the desk's thread, once it has emptied the bin: makes it accept writes that begin `now`.
    pub(crate) fn reopen(&self, now: Stamp) {
        // Release: pairs with `hurry`, which thereby sees the records of the earlier contents.
        self.stamp.store(now.0, Release);
    }

    /// For the desk's thread, if the bin accepts it. `unlink` must make W if it succeeds, and run no
    /// user code. The container's share of `object` is then the bin's.
    #[inline(always)]
    pub(crate) fn fill<E>(
        &self,
        object: *mut (),
        unlink: impl FnOnce() -> Result<(), E>,
    ) -> Result<(), E> {
        // Relaxed: as in `accepts`, and the last store publishes the object.
        let filled = self.filled.load(Relaxed);
        self.place(filled).store(object, Relaxed);
        self.filled.store(filled + UNLINKING, Release);
        let outcome = unlink();
        self.filled.store(if outcome.is_ok() { filled + ONE } else { filled }, Release);
        outcome
    }

    #[inline(always)]
    fn place(&self, position: u64) -> &AtomicPtr<()> {
        &self.objects[(position / ONE) as usize % BATCH]
    }

    #[inline]
    fn contents(&self) -> Option<Contents> {
        let from = self.emptied.load(Acquire);
        let to = self.filled.load(Acquire) & !UNLINKING;
        // Relaxed: they are no older than `to`, and the CAS fails if any is newer.
        (from != to).then(|| Contents {
            from,
            to,
            stamp: Stamp(self.stamp.load(Relaxed)),
            objects: array::from_fn(|index| self.place(from + index as u64 * ONE).load(Relaxed)),
        })
    }

    /// Calls `empty` until nothing that was unlinked before `start` is in the bin or on its way there.
    pub(crate) fn hurry(&self, start: Stamp, mut empty: impl FnMut()) {
        let mut patience = Patience::default();
        loop {
            let is_unlinking = self.filled.load(Acquire) & UNLINKING != 0;
            if self.stamp.load(Acquire) >= start.0 {
                return;
            }
            empty();
            if !is_unlinking {
                return;
            }
            patience.wait();
        }
    }

    /// The objects, for a container that is being dropped.
    pub(crate) fn left_over(&self) -> impl Iterator<Item = *mut ()> {
        self.contents().into_iter().flat_map(|all| all.objects.into_iter().take(all.len()))
    }
}

impl Contents {
    fn len(&self) -> usize {
        ((self.to - self.from) / ONE) as usize
    }
}

impl<B: Belongings, const SLOTS: usize> Grace<B, SLOTS> {
    /// Retires what is in `bin`, and gives those that nobody reads to `unread`. `desk` is as for
    /// [`Self::begin`]. Lock-free; allocates if an object has readers.
    ///
    /// # Safety
    ///
    /// The bin must have been filled only with `container`'s objects, each a box of a `T` that it has
    /// unlinked for good. Dropping a `T` must run no user code.
    #[inline]
    pub(crate) unsafe fn empty<T: AsRef<Tally>>(
        &self,
        container: &Container,
        desk: Option<&Desk<Records<B>, SLOTS>>,
        bin: &Bin,
        unread: impl FnMut(Box<T>),
    ) {
        while let Some(all) = bin.contents() {
            let write = self.begin_at(all.stamp, desk, container);
            if bin.emptied.compare_exchange(all.from, all.to, Release, Relaxed).is_ok() {
                // SAFETY: the caller's promise, and the CAS has made the shares this thread's.
                return unsafe {
                    self.retire_all(container, &write, &all.objects[..all.len()], unread);
                };
            }
        }
    }

    /// # Safety
    ///
    /// The objects must be as `empty` needs, and the caller must have the container's share of each.
    #[inline]
    unsafe fn retire_all<T: AsRef<Tally>>(
        &self,
        container: &Container,
        write: &Write<'_, B>,
        objects: &[*mut ()],
        mut unread: impl FnMut(Box<T>),
    ) {
        // SAFETY: it is used only while that share keeps the object.
        let tally = |object: *mut ()| unsafe { (*object.cast::<T>()).as_ref() };
        self.domain.scan(|desk| {
            for slot in desk.slots() {
                if let Some(object) = slot.naming_one_of(objects) {
                    let (add, undo) = (|| tally(object).pay(), || tally(object).take_back());
                    slot.pay(container.source, Published(object), add, undo);
                }
            }
        });
        for &object in objects {
            if tally(object).is_alone() {
                // SAFETY: every reader has a share by now, and there is no other.
                unread(unsafe { Box::from_raw(object.cast()) });
                continue;
            }
            core::hint::cold_path();
            tally(object).move_to_box(write.linger_in_book(container, object));
            // SAFETY: the container's share. With the last one, the box is this thread's.
            unsafe {
                if let Some(retirement) = tally(object).give_up() {
                    retirement.finish(Box::from_raw(object.cast::<T>()));
                }
            }
        }
    }
}
