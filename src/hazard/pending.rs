//! What `synchronize` knows of an object from just before it is unlinked until it has been dropped.
//!
//! ```text
//! free --begin--> unlinking --unlinked--> kept by readers --start_dropping--> dropping --> free
//! ```
//!
//! A [`Pending`] entry is in its writer's record, or if that has no room, in the domain's [`List`]. One
//! thread at a time writes to it: the writer, and then whoever drops the object's last reference. Stores
//! are Release and loads Acquire. So a waiter that reads any field of an entry's next use also sees all
//! that was done under the previous one, destructor included, and may rightly pass it over.

use core::ptr::{self, NonNull};

use super::slot::DomainId;
use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicU64, AtomicUsize, os_thread};

/// A reading of the registry's clock, which ticks whenever a `synchronize` begins.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) struct Stamp(pub(super) u64);

impl Stamp {
    /// For keeping in a header. On a 32-bit target it may come back earlier, which is safe.
    #[inline]
    pub(crate) fn to_word(self) -> usize {
        self.0.try_into().unwrap_or(usize::MAX)
    }

    #[inline]
    pub(crate) fn from_word(word: usize) -> Self {
        Self(word as u64)
    }
}

/// One call of `synchronize`.
///
/// It must wait for whatever was unlinked before it began. Such a writer read the clock before the
/// waiter's tick, so its entry has an earlier stamp. But so has that of a writer which read the clock,
/// stalled, and unlinked something later, on which the waiter itself may have a guard. A cell tells those
/// apart: such an object was either `linked` just after the tick, or made after it, and then its entry is
/// stamped with that time instead.
pub(super) struct Waiter {
    pub(super) domain: DomainId,
    /// The clock after this call's tick. Writes that read an earlier one are waited for.
    pub(super) start: Stamp,
    /// An object that was still linked after that, or null. It is only compared.
    pub(super) linked: *mut (),
}

/// What an entry means to a waiter. The greatest over all entries decides.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    Clear,
    /// Only a destructor is left, on another thread.
    Dropping,
    /// The waiter is itself inside an object's destructor.
    InOwnDestructor,
    Wait,
}

#[derive(Default)]
pub(super) struct Pending {
    /// `NONE` while the entry is free.
    domain: AtomicU64,
    /// The object was linked at this time or later.
    stamp: AtomicU64,
    /// Null while the writer is unlinking it.
    object: AtomicPtr<()>,
    /// Zero until the destructor starts. Then the system's name for its thread, or one.
    dropper: AtomicUsize,
    list: Option<NonNull<List>>,
}

// SAFETY: it is made of atomics, and a pointer to more of them.
unsafe impl Send for Pending {}
// SAFETY: as for `Send`.
unsafe impl Sync for Pending {}

impl Pending {
    #[inline]
    pub(super) fn is_free(&self) -> bool {
        self.is_for(DomainId::NONE)
    }

    #[inline]
    pub(super) fn is_for(&self, domain: DomainId) -> bool {
        self.domain.load(Acquire) == domain.0
    }

    /// Takes a free entry, for the owner of its record.
    #[inline]
    pub(super) fn begin(&self, domain: DomainId, now: Stamp) {
        self.stamp.store(now.0, Release);
        self.object.store(ptr::null_mut(), Release);
        self.dropper.store(0, Release);
        self.domain.store(domain.0, Release);
    }

    #[inline]
    pub(super) fn unlinked(&self, object: NonNull<()>, linked_at: Stamp) {
        self.stamp.store(linked_at.0, Release);
        self.object.store(object.as_ptr(), Release);
    }

    #[inline]
    pub(super) fn start_dropping(&self) {
        self.dropper.store(os_thread::name().unwrap_or(1), Release);
    }

    /// The object, if this entry is for `domain`.
    pub(super) fn object_of(&self, domain: DomainId) -> Option<NonNull<()>> {
        self.is_for(domain).then(|| NonNull::new(self.object.load(Acquire)))?
    }

    /// # Safety
    ///
    /// The entry must be the caller's, and not be used again. Its domain must still be there.
    #[inline]
    pub(super) unsafe fn free(this: NonNull<Self>) {
        // SAFETY: a sweep may free the entry as soon as the store is made, so only that word is
        // borrowed. A list lasts as long as its domain.
        unsafe {
            let list = (*this.as_ptr()).list;
            (*this.as_ptr()).domain.store(DomainId::NONE.0, Release);
            if let Some(list) = list {
                list.as_ref().note_freed();
            }
        }
    }

    pub(super) fn judge(&self, waiter: &Waiter) -> Verdict {
        let domain = DomainId(self.domain.load(Acquire));
        if domain == DomainId::NONE {
            return Verdict::Clear;
        }
        let (dropper, object) = (self.dropper.load(Acquire), self.object.load(Acquire));
        // A writer that began before the waiter may have stalled, and then unlinked a later object.
        let is_later = Stamp(self.stamp.load(Acquire)) >= waiter.start
            || !object.is_null() && object == waiter.linked;
        if Some(dropper) == os_thread::name() {
            Verdict::InOwnDestructor
        } else if domain != waiter.domain || is_later {
            Verdict::Clear
        } else if dropper != 0 {
            Verdict::Dropping
        } else {
            Verdict::Wait
        }
    }
}

/// The entries of one domain for which its writers' records had no room. There can be any number.
///
/// It is a Treiber stack that is only ever emptied whole, so it needs no protection. A
/// *sweep* takes the whole stack, frees the entries that are no longer needed, and pushes the rest back.
/// A thread that stalls there keeps what it took, and holds up no other sweep. It does hold up
/// `synchronize`, unless no entry is in use.
#[derive(Default)]
pub(super) struct List {
    newest: AtomicPtr<Link>,
    /// How many entries are not free.
    live: AtomicUsize,
    /// How many have become free since the last sweep began. Relaxed: it only says when to sweep.
    freed: AtomicUsize,
    /// How many sweeps have begun, in the high half, and how many are under way, in the low half.
    sweeps: AtomicU64,
}

#[repr(C)]
struct Link {
    pending: Pending,
    /// It belongs to whoever has taken the link off the stack, or has yet to push it.
    /// It is an exposed address. A push may succeed though the link that it saw on top has been freed,
    /// and another has its address. That is the right link, but the pointer that it saw is dead.
    older: usize,
}

impl Link {
    fn at(address: usize) -> *mut Self {
        ptr::with_exposed_provenance_mut(address)
    }
}

impl List {
    const BEGUN: u64 = 1 << 32;
    const UNDER_WAY: u64 = 1;

    /// A new entry, begun as `Pending::begin` would. Lock-free; allocates.
    #[cold]
    pub(super) fn add(&self, domain: DomainId, now: Stamp) -> NonNull<Pending> {
        let pending = Pending { list: Some(self.into()), ..Pending::default() };
        pending.begin(domain, now);
        let link = Box::into_raw(Box::new(Link { pending, older: 0 }));
        link.expose_provenance();
        // Relaxed: whatever tells a waiter of this write comes later, and is Release.
        self.live.fetch_add(1, Relaxed);
        // SAFETY: it is a new box, which begins with the entry.
        unsafe {
            self.push(link, link);
            NonNull::new_unchecked(link.cast())
        }
    }

    /// # Safety
    ///
    /// The links from `first` to `last` must be the caller's.
    unsafe fn push(&self, first: *mut Link, last: *mut Link) {
        let mut older = self.newest.load(Relaxed);
        loop {
            // SAFETY: the caller's promise.
            unsafe { (*last).older = older.addr() };
            // Release: pairs with the swap in `sweep`. Relaxed on failure: it is not followed here.
            match self.newest.compare_exchange(older, first, Release, Relaxed) {
                Ok(_) => return,
                Err(now) => older = now,
            }
        }
    }

    /// Sweeps when free entries outnumber the others, so it takes constant time on average.
    #[cold]
    fn note_freed(&self) {
        // Release: pairs with `judge`, for which zero means that every destructor has ended.
        let live = self.live.fetch_sub(1, Release) - 1;
        if self.freed.fetch_add(1, Relaxed) >= live {
            self.sweep(|_| ());
        }
    }

    /// Gives `visit` each entry that is not free. Returns false if another sweep may have had some.
    fn sweep(&self, mut visit: impl FnMut(&Pending)) -> bool {
        // Acquire: pairs with the subtraction below, so we see what earlier sweeps pushed back.
        let before = self.sweeps.fetch_add(Self::BEGUN + Self::UNDER_WAY, Acquire);
        let mut is_whole = before.is_multiple_of(Self::BEGUN);
        loop {
            self.freed.store(0, Relaxed);
            // Acquire: pairs with `push`. Release: a sweep that finds the stack as we leave it must
            // see that we have begun.
            let mut next = self.newest.swap(ptr::null_mut(), AcqRel);
            is_whole &=
                self.sweeps.load(Relaxed) / Self::BEGUN == (before / Self::BEGUN + 1) % Self::BEGUN;
            let (mut first, mut last, mut kept) = (ptr::null_mut::<Link>(), ptr::null_mut(), 0);
            // SAFETY: the swap made these links ours. A free entry's last user is done with it.
            unsafe {
                while let Some(link) = NonNull::new(next).map(NonNull::as_ptr) {
                    next = Link::at((*link).older);
                    if (*link).pending.is_free() {
                        drop(Box::from_raw(link));
                        continue;
                    }
                    visit(&(*link).pending);
                    (*link).older = first.addr();
                    (first, last, kept) = (link, if kept == 0 { link } else { last }, kept + 1);
                }
                if kept > 0 {
                    self.push(first, last);
                }
            }
            // Entries that became free while we had them were missed by the sweeps that they prompted.
            // Acquire: pairs with `note_freed`, so that the next round sees those entries free.
            if kept <= 2 * self.live.load(Acquire) {
                break;
            }
        }
        self.sweeps.fetch_sub(Self::UNDER_WAY, Release);
        is_whole
    }

    pub(super) fn judge(&self, waiter: &Waiter) -> Verdict {
        let mut worst = Verdict::Clear;
        // Acquire: pairs with `note_freed`.
        let is_seen = self.live.load(Acquire) == 0
            || self.sweep(|pending| worst = worst.max(pending.judge(waiter)));
        if is_seen { worst } else { Verdict::Wait }
    }

    /// Gives `visit` each entry, and frees them all.
    pub(super) fn drain(&mut self, mut visit: impl FnMut(&Pending)) {
        let mut next = *core::mem::take(&mut self.newest).get_mut();
        while !next.is_null() {
            // SAFETY: `add` boxed it, and nobody else is left.
            let link = unsafe { Box::from_raw(next) };
            visit(&link.pending);
            next = Link::at(link.older);
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    const DOMAIN: DomainId = DomainId(1);
    const WAITER: Waiter = Waiter { domain: DOMAIN, start: Stamp(1), linked: ptr::null_mut() };

    /// Adds so many entries, and then frees them.
    fn add_and_free(list: &List, entries: usize) {
        let entries = Vec::from_iter((0..entries).map(|_| list.add(DOMAIN, Stamp(0))));
        // SAFETY: each is freed once, and the list is still there.
        entries.into_iter().for_each(|entry| unsafe { Pending::free(entry) });
    }

    #[test]
    fn entries_do_not_pile_up_behind_a_stalled_sweep() {
        let list = List::default();
        let later = list.add(DOMAIN, Stamp(1));
        assert!(list.judge(&WAITER) == Verdict::Clear);
        list.sweep(|_| {
            (0..1000).for_each(|_| add_and_free(&list, 10));
            let mut left = 0;
            // SAFETY: no other thread has the list.
            let mut next = unsafe { list.newest.load(Relaxed).as_ref() };
            while let Some(link) = next {
                // SAFETY: the same.
                (left, next) = (left + 1, unsafe { Link::at(link.older).as_ref() });
            }
            assert!(left <= 2, "{left}");
            // A waiter cannot tell what the stalled sweep has.
            assert!(list.judge(&WAITER) == Verdict::Wait);
        });
        // SAFETY: it is freed once.
        unsafe { Pending::free(later) };
        assert!(list.newest.load(Relaxed).is_null());
    }

    #[test]
    fn a_sweep_does_not_put_back_for_good_what_became_free_meanwhile() {
        let list = List::default();
        let mut entry = Some(list.add(DOMAIN, Stamp(0)));
        // SAFETY: it is freed once.
        list.sweep(|_| entry.take().into_iter().for_each(|entry| unsafe { Pending::free(entry) }));
        assert!(list.newest.load(Relaxed).is_null());
    }
}
