//! Retiring a few objects with one scan, for a container whose objects have no destructor.
//!
//! A writer leaves what it has unlinked in its desk's *bin*, with the container's share, and empties
//! that when it is full. A waiter cannot count on the writer's coming back, so any thread may empty a
//! bin: it holds a record, and takes the contents by one CAS. So an object that has been unlinked is
//! always in a write that the bin shows, in the bin, or under a record, and a waiter looks in that order.
//!
//! All that is in a bin was unlinked by writes that began at one reading of the clock.

use core::array;
use core::marker::PhantomData;
use core::ptr::{self, NonNull};

use super::domain::{Belongings, Desk};
use super::grace::{Container, Grace, Records, Write};
use super::record::Stamp;
use super::slot::Slot;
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
    /// A write that is under way counts as contents.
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
        // Release: pairs with `may_have`, which thereby sees the records of the earlier contents.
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

    /// Makes the container's shares of `all` the caller's, which must hold a record that is as old.
    #[inline]
    fn take(&self, all: &Contents) -> bool {
        self.emptied.compare_exchange(all.from, all.to, Release, Relaxed).is_ok()
    }

    /// Whether something that was unlinked before `start` may be in it, or on its way there.
    fn may_have(&self, start: Stamp) -> bool {
        // Acquire: pairs with `reopen`.
        !self.is_empty() && self.stamp.load(Acquire) < start.0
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

    fn objects(&self) -> &[*mut ()] {
        &self.objects[..self.len()]
    }
}

/// The bins of one container.
pub(crate) struct Bins<'a, T, B, const SLOTS: usize> {
    grace: &'a Grace<B, SLOTS>,
    container: &'a Container,
    /// The caller's, as for [`Grace::begin`].
    desk: Option<&'a Desk<Records<B>, SLOTS>>,
    _objects: PhantomData<T>,
}

impl<'a, T: AsRef<Tally>, B: Belongings + AsRef<Bin>, const SLOTS: usize> Bins<'a, T, B, SLOTS> {
    /// # Safety
    ///
    /// The bins at these desks, and no others, may be given to it. They must be filled only with the
    /// container's objects, each a box of a `T` that it has unlinked for good. Dropping one must run no
    /// user code. Their readers get deposits, and nothing else may pay the desks' slots.
    #[inline]
    pub(crate) unsafe fn new(
        grace: &'a Grace<B, SLOTS>,
        container: &'a Container,
        desk: Option<&'a Desk<Records<B>, SLOTS>>,
    ) -> Self {
        Self { grace, container, desk, _objects: PhantomData }
    }

    /// Retires what is in `bin`, and gives the objects that nobody reads to `unread`. Fails if another
    /// thread takes some first. Lock-free; allocates if an object has readers.
    #[inline]
    pub(crate) fn try_empty(&self, bin: &Bin, mut unread: impl FnMut(Box<T>)) -> bool {
        let Some(all) = bin.contents() else { return true };
        let write = self.grace.begin_at(all.stamp, self.desk, self.container);
        bin.take(&all) && {
            let objects = all.objects();
            // SAFETY: `take` has given this thread their shares.
            unsafe {
                self.pay_readers(|word| objects.iter().copied().find(|&object| object == word));
                objects.iter().for_each(|&one| self.let_go(&write, one, all.stamp, &mut unread));
            }
            true
        }
    }

    /// As `try_empty` for each, with one scan for them all.
    #[cold]
    fn try_empty_all(&self, bins: Vec<&Bin>) {
        let mut found =
            Vec::from_iter(bins.into_iter().filter_map(|bin| Some((bin, bin.contents()?))));
        let Some(oldest) = found.iter().map(|(_, all)| all.stamp.0).min() else { return };
        let write = self.grace.begin_at(Stamp(oldest), self.desk, self.container);
        found.retain(|(bin, all)| bin.take(all));
        if found.is_empty() {
            return;
        }
        let taken =
            || found.iter().flat_map(|(_, all)| all.objects().iter().map(|&o| (o, all.stamp)));
        let mut sorted = Vec::from_iter(taken().map(|(object, _)| object));
        sorted.sort_unstable();
        // SAFETY: `take` has given this thread their shares.
        unsafe {
            self.pay_readers(|word| sorted.binary_search(&word).ok().map(|index| sorted[index]));
            taken().for_each(|(object, stamp)| self.let_go(&write, object, stamp, drop));
        }
    }

    /// A desk stays on the roster until its bin is empty, so whoever has paid for a scan calls this.
    #[inline]
    pub(crate) fn empty_deserted(&self) {
        let has_any = |desk: &Records<B>| !desk.as_ref().is_empty();
        if let Some(desks) = self.grace.domain.spot_deserted(has_any) {
            self.try_empty_all(desks.map(|desk| desk.as_ref()).collect());
        }
    }

    /// As [`Grace::wait`], which alone would wait for ever for what is in a bin or a deposit.
    pub(crate) fn wait(&self) {
        let wait = self.grace.begin_wait(self.container, ptr::null_mut);
        self.empty_before(wait.start);
        let mut patience = Patience::default();
        let collect = |desk: &Desk<Records<B>, SLOTS>| desk.slots().for_each(Self::collect);
        while !self.grace.is_over(self.container, &wait, collect).expect("no bin is stranded") {
            patience.wait();
        }
    }

    /// Waits until nothing that was unlinked before `start` is in a bin, or on its way to one.
    fn empty_before(&self, start: Stamp) {
        let mut early = Vec::new();
        self.grace
            .domain
            .scan(|desk| early.extend(Some(desk.as_ref()).filter(|b| b.may_have(start))));
        self.try_empty_all(early.clone());
        for bin in early {
            let mut patience = Patience::default();
            while bin.may_have(start) {
                if self.try_empty(bin, drop) && bin.may_have(start) {
                    patience.wait();
                }
            }
        }
    }

    /// It also collects the deposits that readers have missed.
    ///
    /// # Safety
    ///
    /// `find` must give only objects of which the caller has the container's share.
    #[inline(always)]
    unsafe fn pay_readers(&self, find: impl Fn(*mut ()) -> Option<*mut ()>) {
        self.grace.domain.scan(|desk| {
            for slot in desk.slots() {
                if let Some(object) = slot.announced().and_then(&find) {
                    // SAFETY: the container's share keeps it, and the slot gets the new one.
                    unsafe {
                        (*object.cast::<T>()).as_ref().pay();
                        slot.deposit::<T>(object);
                    }
                } else {
                    Self::collect(slot);
                }
            }
        });
    }

    #[inline(always)]
    fn collect(slot: &Slot) {
        // SAFETY: it is a slot at these desks, which only `pay_readers` pays.
        unsafe { slot.collect::<T>() };
    }

    /// # Safety
    ///
    /// The caller must give up the container's share of `object`, whose readers it has paid.
    #[inline(always)]
    unsafe fn let_go(
        &self,
        write: &Write<'_, B>,
        object: *mut (),
        unlinked: Stamp,
        unread: impl FnOnce(Box<T>),
    ) {
        // SAFETY: that share keeps it until it is given up. With the last one, the box is this thread's.
        unsafe {
            let tally = (*object.cast::<T>()).as_ref();
            if tally.is_alone() {
                return unread(Box::from_raw(object.cast()));
            }
            core::hint::cold_path();
            tally.move_to_box(write.linger_in_book(self.container, object, unlinked));
            Tally::let_go::<T>(NonNull::new_unchecked(object));
        }
    }
}
