//! A domain: a desk with a few slots for each thread, and a roster of the desks that scans visit.
//!
//! A desk is on the roster while its `tenant` is a tenure's number. A thread that finds another
//! number there *moves in* by CAS, and joins the roster if need be. Nothing happens at thread exit.
//! Instead each scan looks at one desk, and if that one's thread has gone, clears all such desks
//! whose slots are free off the roster. A thread that finds its desk being cleared borrows another.

use core::ops::{Deref, Range};
use core::ptr::{self, NonNull};

use super::roster::Roster;
use super::settle::{random, stir};
use super::slot::{Published, Slot, Source};
use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::{AtomicUsize, MODEL};
use crate::thread::{Mine, Seat, Seats, Shortcut};

/// What a domain's owner keeps at each desk.
pub(crate) trait Belongings: Default + Send + Sync {
    /// So many desks are quicker to scan than to check for threads that have gone, and keep little.
    const FEW: usize = 2;

    /// Whether the desk's slots may have deposits, and otherwise have the source that they were made with.
    const TAKES_DEPOSITS: bool = false;

    /// Whether scans need not visit it. Only the desk's thread may make this false again.
    fn is_idle(&self) -> bool {
        true
    }

    /// Lets go of whatever a thread that has gone kept between calls. No thread has the desk
    /// meanwhile, and what they did before happened before this. It must run no user code.
    fn vacate(&self) {}
}

impl Belongings for () {
    const FEW: usize = 4;
}

/// Even, unlike any tenure's number.
const OFF_ROSTER: usize = 0;
const BEING_CLEARED: usize = 2;

/// What scans read comes first, so that it is one cache line while few slots are in use.
#[repr(C)]
pub(crate) struct Desk<B, const SLOTS: usize> {
    /// The slots from here on are free. It is at least one. Written by the desk's thread, and when
    /// it is cleared.
    used: AtomicUsize,
    /// Writes are Release and the others' loads Acquire, which passes the desk on.
    tenant: AtomicUsize,
    slots: [Slot; SLOTS],
    belongings: B,
}

impl<B: Belongings, const SLOTS: usize> Desk<B, SLOTS> {
    fn new() -> Self {
        let slots = core::array::from_fn(|_| Slot::default());
        Self { used: 1.into(), tenant: OFF_ROSTER.into(), slots, belongings: B::default() }
    }

    /// For the desk's thread: the first free slot, and how many slots come after it.
    #[inline]
    pub(crate) fn free_slot(&self) -> Option<(&Slot, usize)> {
        let index = self.slots.iter().position(Slot::is_free)?;
        // Relaxed: this thread wrote it, or acquired it with the desk.
        if index >= self.used.load(Relaxed) {
            self.use_up_to(index);
        }
        Some((&self.slots[index], SLOTS - 1 - index))
    }

    /// For the desk's thread: the first slot, if it is free and unsigned. Scans always visit it.
    /// It is only for [`Slot::replace`].
    #[inline(always)]
    pub(crate) fn first_slot(&self) -> Option<&Slot> {
        // Relaxed: that swap acquires.
        Some(&self.slots[0]).filter(|slot| slot.word.load(Relaxed).is_null())
    }

    #[cold]
    fn use_up_to(&self, index: usize) {
        // Release: as for a slot. The announcement's R comes after this, and orders it with W.
        self.used.store(index + 1, Release);
    }

    /// The slots that may be taken.
    #[inline]
    pub(crate) fn slots(&self) -> impl Iterator<Item = &Slot> {
        // Acquire: pairs with `use_up_to` and `clear`.
        self.slots.iter().take(self.used.load(Acquire))
    }

    /// Frees the slots of forgotten guards of `source`, which has no usable ones.
    pub(super) fn evict(&self, source: Source) {
        self.slots().for_each(|slot| slot.evict(source));
    }

    fn is_idle(&self) -> bool {
        self.slots().all(Slot::is_free)
            && self.belongings.is_idle()
            && !(B::TAKES_DEPOSITS && self.slots().any(Slot::has_deposit))
    }
}

impl<B, const SLOTS: usize> Deref for Desk<B, SLOTS> {
    type Target = B;

    #[inline]
    fn deref(&self) -> &B {
        &self.belongings
    }
}

/// An unused one is a few words, and has allocated nothing.
pub(crate) struct Domain<B, const SLOTS: usize> {
    seats: Seats<Desk<B, SLOTS>>,
    shortcut: Shortcut,
    roster: Roster<Seat<Desk<B, SLOTS>>>,
}

impl<B: Belongings, const SLOTS: usize> Domain<B, SLOTS> {
    const FEW: usize = if MODEL { 1 } else { B::FEW };

    pub(crate) const fn new() -> Self {
        Self { seats: Seats::new(), shortcut: Shortcut::new(), roster: Roster::new() }
    }

    /// The calling thread's own desk, if it is quick to find and on the roster. Wait-free.
    #[inline(always)]
    pub(crate) fn ready(&self) -> Option<&Desk<B, SLOTS>> {
        // SAFETY: such a desk stays on the roster while the thread has its identity.
        unsafe { self.shortcut.or_search(move || self.search()) }
    }

    /// The same, if the thread has a shortcut to it. It calls nothing.
    #[inline(always)]
    pub(crate) fn known(&self) -> Option<&Desk<B, SLOTS>> {
        // SAFETY: as in `ready`.
        unsafe { self.shortcut.known() }
    }

    /// Tries to leave the thread that shortcut, and returns whether it has it now. Wait-free.
    #[cold]
    #[inline(never)]
    pub(crate) fn learn(&self) -> bool {
        // SAFETY: as in `ready`.
        self.search().is_some_and(|desk| unsafe { self.shortcut.leave_to(desk) })
    }

    #[inline(always)]
    fn search(&self) -> Option<&Desk<B, SLOTS>> {
        // Relaxed: only this thread can have written that number.
        let has_moved_in =
            |seat: &&Seat<Desk<B, SLOTS>>| seat.tenant.load(Relaxed) == seat.tenure();
        self.seats.ready().filter(has_moved_in).map(Deref::deref)
    }

    /// A desk on the roster that `suits`, as a new one must: the thread's own if that does, and
    /// otherwise a borrowed one. Lock-free; may allocate.
    #[inline]
    pub(crate) fn desk(&self, suits: impl Fn(&Desk<B, SLOTS>) -> bool) -> Mine<'_, Desk<B, SLOTS>> {
        let takes = |seat: &Seat<_>| self.move_in(seat) && suits(seat);
        let first = Some(self.seats.mine(Desk::new)).filter(|mine| takes(mine.seat()));
        first.or_else(|| self.seats.borrow_if(takes)).unwrap_or_else(|| {
            let new = self.seats.borrow_new(Desk::new());
            assert!(takes(new.seat()), "a new desk suits everybody");
            new
        })
    }

    #[inline]
    fn move_in(&self, seat: &Seat<Desk<B, SLOTS>>) -> bool {
        // Relaxed: the CAS checks any number but this thread's own.
        let (previous, me) = (seat.tenant.load(Relaxed), seat.tenure());
        previous == me || self.take_over(seat, previous, me)
    }

    #[cold]
    fn take_over(&self, seat: &Seat<Desk<B, SLOTS>>, previous: usize, me: usize) -> bool {
        // Now, since a thread's first call is the one that may allocate.
        self.shortcut.prepare();
        let moved = previous != BEING_CLEARED
            && seat.tenant.compare_exchange(previous, me, AcqRel, Relaxed).is_ok();
        if moved && previous == OFF_ROSTER {
            self.roster.add(seat);
        }
        stir(me ^ ptr::from_ref(seat).addr());
        moved
    }

    /// Visits each desk whose thread is alive or that is not idle, some perhaps twice. Wait-free.
    #[inline(always)]
    pub(crate) fn scan<'a>(&'a self, mut visit: impl FnMut(&'a Desk<B, SLOTS>)) {
        let len = self.roster.len();
        // SAFETY: seats last as long as the domain.
        self.roster.for_each(len, |seat| visit(unsafe { seat.as_ref() }));
        if len > Self::FEW {
            self.spot_check(len);
        }
    }

    /// Every desk that there has been, on the roster or not.
    pub(crate) fn desks(&self) -> impl Iterator<Item = &Desk<B, SLOTS>> {
        self.seats.iter().map(Deref::deref)
    }

    /// Pays each reader of `object`, as [`Slot::pay`] does, and returns whether there was one.
    #[inline(always)]
    pub(crate) fn pay_readers<T>(
        &self,
        source: Source,
        object: Published<T>,
        add: impl Fn(),
        undo: impl Fn(),
    ) -> bool {
        // With few desks and no reader, a write calls nothing and so keeps its registers.
        let is_unread = |seat: NonNull<Seat<Desk<B, SLOTS>>>| {
            // SAFETY: seats last as long as the domain.
            unsafe { seat.as_ref() }.slots().all(|slot| slot.naming(object).is_none())
        };
        !self.roster.few(Self::FEW).is_some_and(|mut seats| seats.all(is_unread))
            && self.pay_in_general(source, object, add, undo)
    }

    #[cold]
    #[inline(never)]
    fn pay_in_general<T>(
        &self,
        source: Source,
        object: Published<T>,
        add: impl Fn(),
        undo: impl Fn(),
    ) -> bool {
        let mut any = false;
        self.scan(|desk| {
            desk.slots().for_each(|slot| any |= slot.pay(source, object, &add, &undo))
        });
        any
    }

    fn spot_check(&self, len: usize) {
        // SAFETY: seats last as long as the domain.
        let seat = |member: NonNull<_>| unsafe { member.as_ref() };
        let is_stale =
            |at| self.roster.get(at).is_none_or(|m| Self::deserted_by(seat(m)).is_some());
        if sample(len).any(is_stale) {
            self.roster.prune(|member| Self::clear(seat(member)));
        }
    }

    /// About all the desks that `suit` and whose threads have gone, if there are many desks and a spot
    /// check meets such a one.
    #[inline]
    pub(crate) fn spot_deserted(
        &self,
        suit: impl Fn(&B) -> bool + Copy,
    ) -> Option<impl Iterator<Item = &B>> {
        let len = Some(self.roster.len()).filter(|&len| len > Self::FEW)?;
        let deserted = move |at| {
            // SAFETY: seats last as long as the domain.
            let seat = unsafe { self.roster.get(at)?.as_ref() };
            // Relaxed: the answer is only advice.
            let is_deserted = seat.tenant.load(Relaxed) != seat.tenure();
            Some(&seat.belongings).filter(|belongings| is_deserted && suit(belongings))
        };
        sample(len).find_map(deserted).map(|_| (0..len).filter_map(deserted))
    }

    /// The tenant of an idle desk, if that has gone.
    fn deserted_by(seat: &Seat<Desk<B, SLOTS>>) -> Option<usize> {
        // The tenure is read second, so it is no older than the tenant's number.
        let tenant = seat.tenant.load(Acquire);
        (tenant != seat.tenure() && seat.is_idle()).then_some(tenant)
    }

    #[cold]
    fn clear(seat: &Seat<Desk<B, SLOTS>>) -> Option<Cleared<'_>> {
        // Any thread that has used the desk since the check has changed the number.
        seat.tenant
            .compare_exchange(Self::deserted_by(seat)?, BEING_CLEARED, Relaxed, Relaxed)
            .ok()?;
        seat.belongings.vacate();
        // Release: a scan that skips the slots for this follows their readers.
        seat.used.store(1, Release);
        Some(Cleared(&seat.tenant))
    }
}

/// The places on a roster of `len` that a spot check looks at.
fn sample(len: usize) -> Range<usize> {
    // A model must take the same steps in every execution.
    if MODEL {
        return 0..len;
    }
    let at = ((u64::from(random()) * len as u64) >> 32) as usize;
    at..at + 1
}

/// Lets threads move in again when it is dropped.
struct Cleared<'a>(&'a AtomicUsize);

impl Drop for Cleared<'_> {
    fn drop(&mut self) {
        self.0.store(OFF_ROSTER, Release);
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use std::sync::Barrier;
    use std::thread;

    use super::super::slot::Vacancy;
    use super::*;

    #[test]
    fn after_a_burst_scans_visit_only_live_threads_and_held_slots() {
        const THREADS: usize = 300;
        let (domain, all_here) = (Domain::<(), 2>::new(), Barrier::new(THREADS));
        let visited = || {
            let mut desks = 0;
            domain.scan(|_| desks += 1);
            desks
        };
        for _ in 0..2 {
            let sit = || {
                let desk = domain.desk(|_| true).seat();
                let (slot, _) = desk.free_slot().unwrap();
                slot.announce(Source::ONLY, Published::young(ptr::dangling_mut::<u64>()));
                all_here.wait();
                slot
            };
            let mut slots = thread::scope(|s| {
                let threads = Vec::from_iter((0..THREADS).map(|_| s.spawn(sit)));
                Vec::from_iter(threads.into_iter().map(|thread| thread.join().unwrap()))
            });
            assert_eq!([visited(), visited()], [THREADS; 2]);
            for held in [10, 0] {
                slots
                    .drain(held..)
                    .for_each(|slot| assert_eq!(slot.leave::<()>(Vacancy::UNSIGNED), None));
                (0..10).for_each(|_| _ = visited());
                assert_eq!(visited(), held);
            }
        }
    }
}
