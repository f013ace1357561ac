//! A slot: where one reader says what it holds.
//!
//! An object is *young* or *settled*, and both sides learn which from the pointer to it. For a young
//! one R and W are ordinary fences. For a settled one R is light and W is heavy, and its reader
//! avoids the swap too: it withdraws the slot's source, fences lightly (L), and checks that no
//! writer has come. If none has, L came before any W, so no scan will pay, and a store may clear
//! the slot.
//!
//! A reader may announce an address that has since been freed, and reused by another container.
//! Paying it would have it drop a value of another type, so a slot also names its [`Source`]. The
//! writer reads that between the address and the CAS, when the slot may have moved on. But a reader
//! guesses only after it has seen the slot free, so any announcement after one that a scan saw is
//! of a guess made after W, and that cannot be a stale form of the writer's own live object.
//! This needs every address to lie inside its object, so that no two live objects share one.
//!
//! Stores are Release and loads Acquire: a scan that sees anything written after a reader left
//! thereby follows all that the reader did with its object.

use core::ptr::{self, NonNull};

use crate::sys::Ordering::{self, AcqRel, Acquire, Release, SeqCst};
use crate::sys::{AtomicPtr, AtomicUsize, barrier, fence};

/// Tells apart the containers that share a domain. Unlike an address it is never reused, and does
/// not change when its container moves. A container's is even.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Source(pub(crate) usize);

impl Source {
    pub(crate) const NONE: Self = Self(usize::MAX);
    /// For a domain that serves one container. A new slot has it.
    pub(crate) const ONLY: Self = Self(0);
}

/// A [`Source`], in whichever form a reader has it.
pub(crate) trait SourceForm {
    fn store(self, to: &AtomicUsize, order: Ordering);
}

impl SourceForm for Source {
    #[inline(always)]
    fn store(self, to: &AtomicUsize, order: Ordering) {
        to.store(self.0, order);
    }
}

const YOUNG: usize = 1;
pub(super) const PAID: usize = 2;
/// No announcement or payment has both bits.
pub(super) const SIGNED: usize = YOUNG | PAID;

/// What a free slot holds: null, or a `Home`, which has the bits `SIGNED`.
#[derive(Clone, Copy)]
pub(crate) struct Vacancy(pub(super) *mut ());

impl Vacancy {
    pub(crate) const UNSIGNED: Self = Self(ptr::null_mut());
}

/// A pointer that is aligned to at least four bytes, with a low bit that is set while its object is
/// young.
pub(crate) struct Published<T>(pub(crate) *mut T);

impl<T> Clone for Published<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Published<T> {}

impl<T> Published<T> {
    #[inline]
    pub(crate) fn young(object: *mut T) -> Self {
        Self(object.map_addr(|address| address | YOUNG))
    }

    #[inline]
    pub(crate) fn is_young(self) -> bool {
        self.0.addr() & YOUNG != 0
    }

    /// The plain pointer, which is also the settled form.
    #[inline]
    pub(crate) fn object(self) -> *mut T {
        self.0.map_addr(|address| address & !YOUNG)
    }
}

/// Only its desk's thread turns a slot from free to taken. Any thread may leave it.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Slot {
    /// A `Source`, or a `deposit`. It comes first, because assembly that is given its address cannot add
    /// an offset for nothing.
    pub(super) source: AtomicUsize,
    /// A `Vacancy`, a reader's `Published`, or a writer's pointer with `PAID`.
    pub(super) word: AtomicPtr<()>,
}

impl Slot {
    #[inline]
    pub(crate) fn is_free(&self) -> bool {
        let word = self.word.load(Acquire);
        word.is_null() || word.addr() & SIGNED == SIGNED
    }

    /// Takes a free slot of this thread, and makes the fence R. The caller must then check that
    /// `guess` is still linked, and leave if it is not.
    ///
    /// If other containers share the domain, `guess` must come from a `SeqCst` load made after the
    /// slot was seen to be free.
    #[inline(always)]
    pub(crate) fn announce<T>(&self, source: impl SourceForm, guess: Published<T>) {
        source.store(&self.source, Release);
        self.word.store(guess.0.cast(), Release);
        if guess.is_young() {
            // Not rare, but next to the fence a jump costs nothing.
            core::hint::cold_path();
            // It measures faster than making the store a swap.
            fence(SeqCst);
        } else {
            barrier::light();
        }
    }

    /// Frees a slot that is not signed. If it was paid, returns the object that the caller now has a
    /// share of.
    #[inline]
    #[must_use]
    pub(crate) fn leave<T>(&self, vacancy: Vacancy) -> Option<NonNull<T>> {
        // Acquire pairs with `pay`. SeqCst puts the slot's next guess after a W whose scan saw this
        // announcement.
        let word = self.word.swap(vacancy.0, SeqCst);
        debug_assert!(word.addr() & SIGNED != SIGNED);
        if word.addr() & PAID == 0 {
            None
        } else {
            NonNull::new(word.map_addr(|at| at & !PAID).cast())
        }
    }

    /// Tries to leave a settled object with no locked instruction. `vacancy` must be a home's, and
    /// `is_quiet` false if any writer that may pay this slot has made its W. If this fails, the caller
    /// must [`Self::leave`].
    #[inline(always)]
    #[must_use]
    pub(crate) fn leave_quietly(&self, vacancy: Vacancy, is_quiet: impl FnOnce() -> bool) -> bool {
        // Any odd number would do, and this one is in a register.
        debug_assert!(vacancy.0.addr() % 2 == 1);
        self.source.store(vacancy.0.addr(), Release);
        barrier::light(); // L
        let quiet = is_quiet();
        if quiet {
            self.vacate(vacancy);
        }
        quiet
    }

    /// Frees a slot that nobody can pay, and that no other thread can take meanwhile.
    #[inline(always)]
    pub(crate) fn vacate(&self, vacancy: Vacancy) {
        self.word.store(vacancy.0, Release);
    }

    /// The slot's word, if that announces `object`'s address.
    #[inline(always)]
    pub(super) fn naming<T>(&self, object: Published<T>) -> Option<*mut ()> {
        let word = self.word.load(Acquire);
        // A settled object has readers from when it was young too. The settled form of a young one
        // is some earlier object's, and is not ordered with this W.
        (word == object.0.cast() || word == Published::young(object.0).0.cast()).then_some(word)
    }

    /// Gives a share of `object` to this slot's reader if it has one. The caller must have the
    /// container's share, and follow the W of the write that unlinked it. `add` adds a share, and `undo`
    /// takes back one that was not needed.
    #[inline]
    pub(crate) fn pay<T>(
        &self,
        source: Source,
        object: Published<T>,
        add: impl FnOnce(),
        undo: impl FnOnce(),
    ) -> bool {
        let Some(word) = self.naming(object) else { return false };
        self.source.load(Acquire) == source.0 && {
            core::hint::cold_path();
            add();
            let marked = object.object().map_addr(|address| address | PAID).cast();
            // Release: publishes the share to `leave`.
            let paid = self.word.compare_exchange(word, marked, AcqRel, Acquire).is_ok();
            if !paid {
                undo();
            }
            paid
        }
    }

    /// Frees the slot if a forgotten guard of `source`, which has no usable guards, is in it.
    pub(super) fn evict(&self, source: Source) {
        if !self.is_free() && self.source.load(Acquire) == source.0 {
            self.vacate(Vacancy::UNSIGNED);
        }
    }
}
