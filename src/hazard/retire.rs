//! Retiring an object that has a [`Header`], and waiting until retired objects are gone.
//!
//! A writer takes a pending entry *before* it unlinks, so whoever sees the change also sees the entry.
//! The entry stays with the object until its destructor has run. It starts in the writer's record, and
//! moves to the domain's list if it would leave the record with none free. A waiter looks at the records
//! and then at the list, the way that entries move, until none is left from before its tick.

use core::mem::ManuallyDrop;
use core::ptr::{self, NonNull};

use super::domain::{Operation, RawDomain};
use super::header::Header;
use super::pending::{List, Pending, Stamp, Verdict, Waiter};
use super::record::Record;
use super::registry::Registry;
use super::users::Groups;
use crate::backoff::SleepingBackoff;
use crate::thread;

/// A write that is about to unlink an object. Dropping this calls it off.
pub(crate) struct Retirement<'d> {
    domain: &'d RawDomain,
    /// The record that has the entry, unless the list does.
    record: Option<&'static Record>,
    pending: NonNull<Pending>,
    pub(crate) began: Stamp,
}

/// What the writer does next with the structure's reference.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Then {
    Drop,
    Keep,
}

impl<'d> Operation<'d> {
    /// To be called just before unlinking. Wait-free, unless the record has no free entry, as it may not
    /// inside a destructor. Then it is lock-free, and allocates.
    #[inline(always)]
    pub(crate) fn begin_retirement(&self) -> Retirement<'d> {
        let (domain, record) = (self.domain, self.owned.record);
        let began = Registry::of(record).now();
        match record.free_pending() {
            Some(pending) => {
                pending.begin(domain.id(), began);
                Retirement { domain, record: Some(record), pending: pending.into(), began }
            }
            None => Retirement { domain, record: None, pending: domain.add_to_list(began), began },
        }
    }
}

impl Retirement<'_> {
    /// Leaves the entry with `object`, until its last reference is dropped. Wait-free, unless the object
    /// stays and takes the record's last free entry. Then it is lock-free, and allocates.
    ///
    /// `born` is a reading of the clock from before the object was linked. With that, a waiter can tell
    /// that a writer which stalled across its tick has unlinked a later object.
    ///
    /// # Safety
    ///
    /// The caller must have unlinked the object for good since this began, made the writer's fence, and
    /// paid the readers. It must still have the structure's reference.
    #[inline(always)]
    pub(crate) unsafe fn attach(mut self, object: NonNull<Header>, born: Stamp, then: Then) {
        // SAFETY: the caller's reference.
        let header = unsafe { object.as_ref() };
        if let Some(record) = self.record
            && (then == Then::Keep || !header.has_one_reference())
        {
            if record.free_pending().is_some() {
                // So that the domain finds the entry if it is dropped, and a guard has been forgotten.
                self.domain.users.join(record.group);
            } else {
                // The new entry is there before the old one is freed.
                self = Self { record: None, pending: self.domain.add_to_list(self.began), ..self };
            }
        }
        let Self { pending, began, .. } = *ManuallyDrop::new(self);
        // SAFETY: the entry is ours until the header has it.
        unsafe { pending.as_ref() }
            .unlinked(object.cast(), if born > began { born } else { began });
        header.set_word(pending.as_ptr());
    }
}

impl Drop for Retirement<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the entry is ours, and the domain is borrowed.
        unsafe { Pending::free(self.pending) };
    }
}

impl RawDomain {
    #[cold]
    #[inline(never)]
    fn add_to_list(&self, began: Stamp) -> NonNull<Pending> {
        self.pending.get_or_init(List::default).add(self.id(), began)
    }

    /// Waits until the objects that were unlinked before this call are gone. It polls, and returns false
    /// if `may_go_on` does between two looks.
    ///
    /// `linked` must give an object that is linked, by a `SeqCst` load, or null. `before_look` runs
    /// before each look.
    pub(crate) fn synchronize(
        &self,
        linked: impl FnOnce() -> *mut (),
        mut before_look: impl FnMut(),
        mut may_go_on: impl FnMut() -> bool,
    ) -> bool {
        // A writer initializes the domain before it unlinks anything.
        let Some(registry) = self.registry() else { return true };
        let waiter = Waiter { domain: self.id(), start: registry.tick(), linked: linked() };
        let mut backoff = SleepingBackoff::default();
        loop {
            before_look();
            if self.is_clear(registry, &waiter) {
                return true;
            } else if !may_go_on() {
                return false;
            }
            backoff.wait();
        }
    }

    fn is_clear(&self, registry: &Registry, waiter: &Waiter) -> bool {
        let mut worst = Verdict::Clear;
        // All of them, since a writer that is still unlinking has not joined the users.
        registry.scan(Groups::ALL, |record| {
            worst =
                record.pending.iter().map(|entry| entry.judge(waiter)).fold(worst, Verdict::max);
        });
        if let Some(list) = self.pending.get().filter(|_| worst < Verdict::Wait) {
            worst = worst.max(list.judge(waiter));
        }
        // A thread that is inside a destructor does not wait for destructors: it would wait for its own,
        // or for one that waits for it. Another copy of the crate can tell that only from an entry.
        match worst {
            Verdict::Clear | Verdict::InOwnDestructor => true,
            Verdict::Dropping => thread::is_in_destructor(),
            Verdict::Wait => false,
        }
    }

    /// Frees the slots of forgotten guards, and returns the objects that such guards have kept. Those are
    /// now the caller's, whatever their counts say. Wait-free, and it does not allocate.
    ///
    /// `may_be_settled` says that there may be hazards of readers that have not joined the users.
    ///
    /// # Safety
    ///
    /// No guard of this domain may be used again.
    pub(crate) unsafe fn close(
        &mut self,
        may_be_settled: bool,
    ) -> impl Iterator<Item = NonNull<()>> + use<> {
        let (id, mut first) = (self.id(), ptr::null_mut::<()>());
        let mut take = |pending: &Pending| {
            let object = pending.object_of(id)?;
            // SAFETY: it is pending, so it is alive, and nobody else will look at it.
            unsafe { object.cast::<Header>().as_ref() }.set_word(first.cast());
            first = object.as_ptr();
            Some(())
        };
        if let Some(mut list) = self.pending.take() {
            list.drain(|pending| _ = take(pending));
        }
        if let Some(registry) = self.registry() {
            let users = self.users.to_scan();
            registry.scan(users, |record| {
                for pending in record.pending.iter().filter(|pending| take(pending).is_some()) {
                    // SAFETY: nobody will drop the object's last reference, so the entry is ours.
                    unsafe { Pending::free(pending.into()) };
                }
            });
            // A forgotten guard that has kept an object may be from a read that made no fence.
            let groups = if may_be_settled || !first.is_null() { Groups::ALL } else { users };
            registry.scan(groups, |record| {
                // Any use of a slot for this domain happened before this, so one that still names it has
                // not been released, and nobody else will change it.
                record.guards().filter(|slot| slot.names(id)).for_each(|slot| slot.clear());
            });
        }
        // `successors` reads an object's link before it gives the object.
        let next = |object: &NonNull<()>| {
            // SAFETY: it has not been given yet, and `take` linked it through its header.
            NonNull::new(unsafe { object.cast::<Header>().as_ref() }.linked())
        };
        core::iter::successors(NonNull::new(first), next)
    }
}
