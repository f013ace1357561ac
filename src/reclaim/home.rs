//! A reader's quick way into a commons.
//!
//! A thread remembers one slot, in whichever commons it used last. A reader needs that slot to be
//! free, and to be one that its cell's writers scan. So whoever leaves a slot *signs* it with its
//! commons, and one comparison tells both. A slot that is free but unsigned is signed by the next guard.

use core::mem::offset_of;
use core::ptr::{self, NonNull};

use super::commons::Commons;
use super::grace::Container;
use super::settle;
use super::slot::{Published, SIGNED, Slot, SourceForm, Vacancy};
use crate::sys::Ordering::{self, Acquire, SeqCst};
use crate::sys::{AtomicPtr, AtomicUsize, MODEL, Twin};
use crate::thread;

/// A pointer to a commons, in the form that its slots are signed with.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub(crate) struct Home(NonNull<()>);

// SAFETY: it stands for a `&'static Commons`.
unsafe impl Send for Home {}
// SAFETY: as for `Send`.
unsafe impl Sync for Home {}

impl Home {
    /// For a cell that has no home yet. No slot is signed with it.
    pub(crate) const UNSET: *mut () = ptr::without_provenance_mut(SIGNED);

    /// The home for a new cell. See [`Commons::get`].
    pub(crate) fn new() -> Self {
        const { assert!(align_of::<Commons>() > SIGNED) };
        // SAFETY: it is at least as large as its alignment.
        Self(unsafe { NonNull::from(Commons::get()).cast().byte_add(SIGNED) })
    }

    #[inline(always)]
    pub(crate) fn into_raw(self) -> *mut () {
        self.0.as_ptr()
    }

    /// # Safety
    ///
    /// `raw` must be from `into_raw`, and that commons must have been acquired.
    #[inline(always)]
    pub(crate) unsafe fn from_raw(raw: *mut ()) -> Self {
        // SAFETY: the caller's promise.
        Self(unsafe { NonNull::new_unchecked(raw) })
    }

    #[inline(always)]
    pub(crate) fn commons(self) -> &'static Commons {
        // SAFETY: this undoes `new`, and a commons is never freed.
        unsafe { self.0.byte_sub(SIGNED).cast().as_ref() }
    }

    /// What its slots are left with. No other slot may be.
    #[inline(always)]
    pub(crate) fn vacancy(self) -> Vacancy {
        Vacancy(self.into_raw())
    }

    /// A free slot of this thread's own desk in the home `raw`, if that is quick to find. It is
    /// `None` for [`Self::UNSET`]. Wait-free.
    ///
    /// # Safety
    ///
    /// `raw` must be that, or have the address of one from `into_raw`.
    #[inline(always)]
    pub(crate) unsafe fn ready_slot(raw: *mut ()) -> Option<&'static Slot> {
        // SAFETY: the caller's promise.
        unsafe { Self::if_ready(thread::memo()[1], raw) }
    }

    /// # Safety
    ///
    /// As for `ready_slot`, and `slot` must be the one in this thread's memo.
    #[inline(always)]
    unsafe fn if_ready(slot: *const (), raw: *mut ()) -> Option<&'static Slot> {
        if MODEL && slot.is_null() {
            return None;
        }
        // SAFETY: a memo has a slot of this thread's own desk in some commons, whose word comes
        // second. Or it is blank, and has a null there, which is no home.
        unsafe {
            core::hint::assert_unchecked(!slot.is_null());
            // Acquire: as in `Slot::is_free`.
            let word =
                (*slot.byte_add(offset_of!(Slot, word)).cast::<AtomicPtr<()>>()).load(Acquire);
            (word == raw).then(|| &*slot.cast::<Slot>())
        }
    }
}

/// A container and its home.
#[repr(C)]
pub(crate) struct Resident {
    pub(crate) home: Home,
    pub(crate) container: Container,
}

/// All that a reader needs of a [`Resident`], from one load: its home's address, and its source.
#[derive(Clone, Copy)]
pub(crate) struct Nameplate(Twin);

impl Resident {
    pub(crate) fn new(home: Home) -> Self {
        Self { home, container: Container::new(home.commons().new_source()) }
    }

    #[inline(always)]
    pub(crate) fn nameplate(&self) -> Nameplate {
        const { assert!(offset_of!(Self, container.source.0) == size_of::<usize>()) };
        // SAFETY: the home and the source are its first two words, and never change.
        Nameplate(unsafe { Twin::read(ptr::from_ref(self).cast()) })
    }

    /// As [`Home::ready_slot`].
    #[inline(always)]
    pub(crate) fn ready_slot(&self) -> (Option<&'static Slot>, Nameplate) {
        // The slot's load comes first, since the next one waits for it.
        let (slot, nameplate) = (thread::memo()[1], self.nameplate());
        // SAFETY: it is the memo's slot, and a home's address.
        (unsafe { Home::if_ready(slot, nameplate.vacancy().0) }, nameplate)
    }
}

impl Nameplate {
    /// As [`Home::vacancy`]. A vacancy is only ever compared.
    #[inline(always)]
    pub(crate) fn vacancy(self) -> Vacancy {
        Vacancy(ptr::without_provenance_mut(self.0.first()))
    }
}

impl SourceForm for Nameplate {
    #[inline(always)]
    fn store(self, to: &AtomicUsize, order: Ordering) {
        self.0.store_second(to, order);
    }
}

/// An object that a slot protects. Its form is apart from its address, so that the compiler can
/// follow each form to where the reader leaves.
pub(crate) struct Seen<T> {
    pub(crate) object: *mut T,
    pub(crate) is_settled: bool,
}

impl Slot {
    /// Announces the object in `cell`. `None` if it was no longer there by then; the caller must
    /// then leave the slot. `sampled` is for one in many reads of a young object.
    #[inline(always)]
    pub(crate) fn protect<T, S: SourceForm>(
        &self,
        cell: &AtomicPtr<T>,
        source: impl FnOnce() -> S,
        sampled: impl FnOnce(Published<T>),
    ) -> Option<Seen<T>> {
        // SeqCst: see `announce`.
        let guess = Published(cell.load(SeqCst));
        // Acquire: pairs with the swap or CAS that published the object. The guess may point to a
        // dead one at the same address, so this is the pointer to use.
        let confirm = || Some(cell.load(Acquire)).filter(|&seen| seen == guess.0);
        if !guess.is_young() {
            self.announce(source(), guess);
            return confirm().map(|object| Seen { object, is_settled: true });
        }
        core::hint::cold_path();
        // Before the fence, so that the swap that leaves has no store to wait for.
        let is_sampled = settle::roll();
        self.announce(source(), guess);
        let seen = Published(confirm()?);
        if is_sampled {
            sampled(seen);
        }
        Some(Seen { object: seen.object(), is_settled: false })
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::super::Source;
    use super::*;

    #[test]
    fn a_nameplate_has_the_home_and_the_source() {
        let (resident, word) = (Resident::new(Home::new()), AtomicUsize::new(0));
        resident.nameplate().store(&word, Ordering::Release);
        assert_eq!(word.into_inner(), resident.container.source.0);
        assert_eq!(resident.nameplate().vacancy().0, resident.home.into_raw());
    }

    #[test]
    fn a_slot_is_ready_only_while_it_is_free_and_only_for_the_home_that_signed_it() {
        let (home, cell) = (Home::new(), AtomicPtr::new(ptr::dangling_mut::<u64>()));
        let another = home.into_raw().wrapping_byte_add(size_of::<Commons>());
        // SAFETY: each has the form of a home, and none is followed.
        let is_ready = |raw| unsafe { Home::ready_slot(raw) }.is_some();
        let ready = || [home.into_raw(), another, Home::UNSET].map(is_ready);
        let slot = home.commons().with_slot(|slot, _| slot);
        slot.vacate(home.vacancy());
        assert_eq!((ready(), slot.is_free()), ([true, false, false], true));
        assert!(slot.protect(&cell, || Source::NONE, |_| ()).is_some());
        assert_eq!((ready(), slot.is_free()), ([false; 3], false));
        assert_eq!(slot.leave::<u64>(home.vacancy()), None);
        assert_eq!(ready(), [true, false, false]);
    }
}
