//! A cell in terms of `reclaim`. A read takes effect at the load that confirms its announcement, and
//! a write at its swap or CAS.
//!
//! A reader of a settled version leaves quietly if the version is still in the cell: any writer that
//! may pay it has replaced that version first, and a version is never published twice.

use std::marker::PhantomData;
use std::ptr::{self, NonNull};
use std::time::Instant;
use std::{io, iter, mem};

use super::version::{Snapshot, Version};
use crate::reclaim::{
    Commons, Home, Nameplate, Published, Resident, Retirement, Seen, Shares, Slot, Stamp, Unlinked,
    Vacancy, Write,
};
use crate::sys::Ordering::{Acquire, Relaxed, SeqCst};
use crate::sys::{AtomicPtr, drop_each, fence_after_rmw};

/// A cell without its public face.
pub(super) struct Core<T> {
    /// Holds one reference to the version, which lasts until the version's last share is given up.
    current: AtomicPtr<Version<T>>,
    resident: Resident,
    _versions: PhantomData<Snapshot<T>>,
}

/// A version, and the slot that protects it. With no slot there is a share, and the form is young.
type Held<T> = (Option<&'static Slot>, Published<Version<T>>);

/// A version that is being read. Dropping this leaves.
pub(super) struct Reading<'a, T> {
    core: &'a Core<T>,
    slot: Option<&'static Slot>,
    version: *mut Version<T>,
    /// The cell's, kept so that leaving need not load it.
    vacancy: Vacancy,
    /// Whether it was read as settled, through a slot.
    is_settled: bool,
}

/// A version that has just been replaced, with the cell's share of it. It must be retired.
#[must_use]
pub(super) struct Replaced<'a, T> {
    core: &'a Core<T>,
    /// The cell's. By now another writer may have the cell's cache line.
    commons: &'static Commons,
    write: Write<'a, ()>,
    old: Published<Version<T>>,
}

impl<T> Core<T> {
    pub(super) fn new(value: T) -> Self {
        let home = Home::new();
        let first = Box::new(Version::new(value, home.commons().grace.now()));
        Self {
            current: Published::young(Box::into_raw(first)).0.into(),
            resident: Resident::new(home),
            _versions: PhantomData,
        }
    }

    #[inline(always)]
    fn commons(&self) -> &'static Commons {
        self.resident.home.commons()
    }

    #[inline(always)]
    pub(super) fn read(&self) -> Reading<'_, T> {
        let (ready, nameplate) = self.resident.ready_slot();
        let reading = |slot, Seen { object, is_settled }| Reading {
            core: self,
            slot,
            version: object,
            vacancy: nameplate.vacancy(),
            is_settled,
        };
        // Two calls and not one with an `Option`, which the quick path would have to make.
        let (slot, held) = match ready {
            Some(slot) => match self.protect(slot, nameplate) {
                Some(seen) => return reading(Some(slot), seen),
                None => self.read_again(slot),
            },
            None => self.read_in_general(),
        };
        reading(slot, Seen { object: held.object(), is_settled: !held.is_young() })
    }

    #[inline(always)]
    fn protect(&self, slot: &Slot, nameplate: Nameplate) -> Option<Seen<Version<T>>> {
        // SAFETY: the slot protects what is sampled.
        let sampled = |seen| unsafe { self.count_read(seen) };
        slot.protect(&self.current, || nameplate, sampled)
    }

    /// `stale` is a slot whose announcement was not confirmed.
    #[cold]
    #[inline(never)]
    fn read_again(&self, stale: &Slot) -> Held<T> {
        // SAFETY: the announcement was this thread's, for this cell.
        unsafe { self.leave(stale, self.resident.home.vacancy()) };
        self.read_in_general()
    }

    #[cold]
    #[inline(never)]
    fn read_in_general(&self) -> Held<T> {
        let nameplate = self.resident.nameplate();
        let announce = |slot, stays| (slot, stays, self.protect(slot, nameplate));
        loop {
            match self.commons().with_slot(announce) {
                (slot, true, Some(Seen { object, is_settled })) => {
                    let form =
                        if is_settled { Published(object) } else { Published::young(object) };
                    return (Some(slot), form);
                }
                // SAFETY: the slot protects the version, and is this thread's to leave. The new
                // share keeps that from running a destructor.
                (slot, false, Some(Seen { object, .. })) => unsafe {
                    (*object).shares.add();
                    self.leave(slot, nameplate.vacancy());
                    return (None, Published::young(object));
                },
                // SAFETY: as in `read_again`.
                (stale, _, None) => unsafe { self.leave(stale, nameplate.vacancy()) },
            }
        }
    }

    /// # Safety
    ///
    /// A slot must protect `seen`.
    #[cold]
    #[inline(never)]
    unsafe fn count_read(&self, seen: Published<Version<T>>) {
        // SAFETY: the caller keeps it alive.
        self.commons().count_read(unsafe { &(*seen.object()).heat }, &self.current, seen);
    }

    /// # Safety
    ///
    /// The slot must have an announcement for this cell, which is the caller's to end. `vacancy` must
    /// be its home's.
    #[inline]
    unsafe fn leave(&self, slot: &Slot, vacancy: Vacancy) {
        if let Some(version) = slot.leave(vacancy) {
            // SAFETY: only this cell's writers pay such a slot, each with a share.
            unsafe { self.give_up(version) };
        }
    }

    /// # Safety
    ///
    /// The caller must have a share of `version`, which must be this cell's.
    #[cold]
    #[inline(never)]
    unsafe fn give_up(&self, version: NonNull<Version<T>>) {
        // SAFETY: the caller's share, and with the last one the cell's reference.
        unsafe {
            if let Some(retirement) = Shares::give_up(&raw const (*version.as_ptr()).shares) {
                let_go(retirement, version.as_ptr());
            }
        }
    }

    /// Allocates first, so that a waiter does not have to count the allocator as part of the write.
    #[inline(always)]
    fn begin(&self, value: T) -> (&'static Commons, Write<'_, ()>, *mut Version<T>) {
        let (room, commons) = (Box::new_uninit(), self.commons());
        let write = commons.grace.begin(commons.writing_desk(), &self.resident.container);
        let new = Box::write(room, Version::new(value, write.began));
        (commons, write, Box::into_raw(new))
    }

    #[inline(always)]
    pub(super) fn replace(&self, value: T) -> Replaced<'_, T> {
        let (commons, write, new) = self.begin(value);
        // Release publishes the new version to `read`, and Acquire receives the old one. SeqCst
        // makes it W on x86.
        let old = Published(self.current.swap(Published::young(new).0, SeqCst));
        fence_after_rmw(); // W, if the old version is young
        Replaced { core: self, commons, write, old }
    }

    /// Replaces the version only if it is `expected`, whose address the caller keeps unique with a
    /// snapshot or a guard.
    #[inline]
    pub(super) fn replace_if(
        &self,
        expected: *mut Version<T>,
        value: T,
    ) -> Result<Replaced<'_, T>, T> {
        let (commons, write, new) = self.begin(value);
        // The version can only go from young to settled, so two attempts in that order are enough.
        for form in [Published::young(expected).0, expected] {
            // As in `replace`. On failure the caller may act on the fact that there was a write.
            match self.current.compare_exchange(form, Published::young(new).0, SeqCst, Acquire) {
                Ok(old) => {
                    fence_after_rmw(); // W, if the old version is young
                    return Ok(Replaced { core: self, commons, write, old: Published(old) });
                }
                Err(actual) if actual != expected => break,
                Err(_settled) => {}
            }
        }
        // SAFETY: `begin` boxed it just now, and it was never published.
        Err(unsafe { Box::from_raw(new) }.value)
    }

    /// See `Grace::wait`.
    pub(super) fn wait(&self, deadline: Option<Instant>) -> io::Result<bool> {
        // SeqCst: see there.
        let linked = || Published(self.current.load(SeqCst)).object().cast();
        self.commons().grace.wait(&self.resident.container, linked, deadline)
    }

    pub(super) fn snapshot_mut(&mut self) -> Snapshot<T> {
        // SAFETY: the cell has a reference, and `&mut self` keeps it there.
        unsafe { Snapshot::share(Published(*self.current.get_mut()).object()) }
    }
}

/// Lets go of the cell's reference. The destructor, if it runs, may panic or use the cell.
///
/// # Safety
///
/// The version's last share must have been given up, for this `retirement`.
#[inline]
unsafe fn let_go<T>(retirement: Retirement<'_>, version: *mut Version<T>) {
    // SAFETY: the cell's reference, which no guard needs any more.
    if let Some(last) = Snapshot::into_last(unsafe { Snapshot::adopt(version) }) {
        retirement.finish(last);
    }
}

impl<T> Drop for Core<T> {
    fn drop(&mut self) {
        // SAFETY: each that `close` gives is a version of this cell, which still has a reference to it.
        let shares = |version: *mut ()| unsafe { &(*version.cast::<Version<T>>()).shares };
        let mut first = ptr::null_mut();
        let list = |version| shares(version).set_next(mem::replace(&mut first, version));
        // SAFETY: guards borrow the cell, so none is usable.
        unsafe { self.commons().close(&mut self.resident.container, list) };
        // `successors` reads a version's link before it gives the version.
        let left =
            iter::successors(NonNull::new(first), |v| NonNull::new(shares(v.as_ptr()).next()));
        let current = Published(*self.current.get_mut()).object();
        let mut versions = left.map(|version| version.as_ptr().cast()).chain([current]);
        // SAFETY: the cell has a reference to each, and again no guard is usable.
        drop_each(|| versions.next().map(|version| unsafe { Snapshot::adopt(version) }));
    }
}

impl<T> Reading<'_, T> {
    #[inline]
    pub(super) fn value(&self) -> &T {
        // SAFETY: the slot or the share keeps the version until `self` is dropped.
        unsafe { &(*self.version).value }
    }

    #[inline]
    pub(super) fn as_raw(&self) -> *mut Version<T> {
        self.version
    }

    #[inline]
    pub(super) fn snapshot(&self) -> Snapshot<T> {
        // SAFETY: the cell keeps its reference for as long as that.
        unsafe { Snapshot::share(self.version) }
    }
}

impl<T> Drop for Reading<'_, T> {
    #[inline(always)]
    fn drop(&mut self) {
        let Self { core, slot, version, vacancy, is_settled } = *self;
        // Relaxed: the fences order it, and the pointer is not followed.
        let is_current = || core.current.load(Relaxed) == version;
        // SAFETY: a settled version comes with a slot. The slot or the share is this reader's.
        unsafe {
            if !is_settled || !slot.unwrap_unchecked().leave_quietly(vacancy, is_current) {
                std::hint::cold_path();
                match slot {
                    Some(slot) => core.leave(slot, vacancy),
                    None => core.give_up(NonNull::new_unchecked(version)),
                }
            }
        }
    }
}

impl<T> Replaced<'_, T> {
    #[inline]
    pub(super) fn snapshot(&self) -> Snapshot<T> {
        // SAFETY: `self` has the cell's reference.
        unsafe { Snapshot::share(self.old.object()) }
    }

    /// Lets go of the version now if nobody reads it, and otherwise leaves that to its last reader.
    #[inline(always)]
    pub(super) fn retire(self) {
        let Self { core, commons, write, old } = self;
        // SAFETY: `self` has the cell's share.
        let (shares, heat) = unsafe { (&(*old.object()).shares, &(*old.object()).heat) };
        if mem::needs_drop::<T>() {
            heat.mark_old();
        }
        let unlinked = Unlinked { object: old, shares, born: Stamp::from_word(shares.word()) };
        // W, if the version is settled.
        if !old.is_young()
            && let Err(cause) = commons.heavy_fence()
        {
            return commons.grace.strand(&core.resident.container, write, unlinked, &cause);
        }
        // SAFETY: this write replaced the version, and has made W.
        unsafe {
            if let Some(retirement) =
                commons.grace.retire(&core.resident.container, write, unlinked)
            {
                let_go(retirement, old.object());
            }
        }
    }
}
