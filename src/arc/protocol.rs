//! A cell of one `Arc`, in terms of `reclaim`. A share is one of the `Arc`'s own references, so a
//! write allocates nothing, and a counted guard is a clone.
//!
//! A load takes effect at the load that confirms its announcement, and a write at its swap or CAS.
//! The same `Arc` may be published again, here or in another cell, so a writer may pay a reader that
//! did not need it. That does no harm as long as the reader notices, which the `Calm` sees to.

use std::marker::PhantomData;
use std::mem::{self, ManuallyDrop};
use std::ptr;

use super::guard::{Guard, Loan};
use super::pointer::Pointer;
use crate::reclaim::{Heat, Home, Published, Seen, Slot, Source};
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicPtr, AtomicUsize, fence_after_rmw};

/// A guard in two parts, which fit in registers.
type Parts<P> = (*mut <P as Pointer>::Base, Option<&'static Slot>);

/// A cell without its public face.
pub(super) struct Core<P: Pointer> {
    /// Holds one reference. Null is never young.
    current: AtomicPtr<P::Base>,
    /// This and `source` are set once, before the first `Arc` is published, since a `const`
    /// constructor cannot.
    home: AtomicPtr<()>,
    source: AtomicUsize,
    heat: Heat,
    _pointer: PhantomData<P>,
}

impl<P: Pointer> Core<P> {
    /// Only a nullable `P` may stay so.
    pub(super) const fn null() -> Self {
        Self {
            current: AtomicPtr::new(ptr::null_mut()),
            home: AtomicPtr::new(Home::UNSET),
            source: AtomicUsize::new(Source::NONE.0),
            heat: Heat::new(),
            _pointer: PhantomData,
        }
    }

    pub(super) fn new(pointer: P) -> Self {
        if P::address(&pointer).is_null() {
            return Self::null();
        }
        let home = Home::new();
        Self {
            home: home.into_raw().into(),
            source: home.commons().new_source().0.into(),
            current: Published::young(P::address(&ManuallyDrop::new(pointer))).0.into(),
            heat: Heat::default(),
            _pointer: PhantomData,
        }
    }

    /// For a caller that has acquired an `Arc` from the cell, or seen the source.
    #[inline]
    fn source(&self) -> Source {
        Source(self.source.load(Relaxed))
    }

    /// As for `source`.
    #[inline]
    fn home(&self) -> Home {
        let home = self.home.load(Relaxed);
        assert!(home != Home::UNSET, "a cell with an `Arc` has a home");
        // SAFETY: it has been set, and was acquired with the `Arc` or the source.
        unsafe { Home::from_raw(home) }
    }

    /// The form in which to publish `new`, once the cell is ready for that.
    #[inline]
    fn prepare(&self, new: &P) -> *mut P::Base {
        let address = P::address(new);
        if P::MAY_BE_NULL && address.is_null() {
            return address;
        }
        // Acquire: pairs with `find_home`.
        if P::MAY_BE_NULL && self.source.load(Acquire) == Source::NONE.0 {
            self.find_home();
        }
        self.heat.reset();
        Published::young(address).0
    }

    #[cold]
    fn find_home(&self) {
        // Racing writers agree on the first of each. Release publishes the winner's commons, and
        // Acquire takes it for the losers.
        let _ = self.home.compare_exchange(Home::UNSET, Home::new().into_raw(), Release, Acquire);
        let source = self.home().commons().new_source();
        // Release: pairs with `prepare`. Relaxed on failure: this thread has the commons already.
        let _ = self.source.compare_exchange(Source::NONE.0, source.0, Release, Relaxed);
    }

    /// The address of the current `Arc`, which is only good for comparing.
    #[inline]
    pub(super) fn peek(&self) -> Published<P::Base> {
        // SeqCst: it may stand for a load.
        Published(self.current.load(SeqCst))
    }

    #[inline(always)]
    pub(super) fn load(&self) -> Guard<P> {
        // Relaxed: it is followed only if this thread has been there before.
        let home = self.home.load(Relaxed);
        // SAFETY: it is a home, or unset.
        let (address, slot) = match unsafe { Home::ready_slot(home) } {
            Some(slot) => {
                // SAFETY: this thread has a desk there, so it has acquired the commons.
                let home = unsafe { Home::from_raw(home) };
                let calm = home.commons().calm();
                if let Some(Seen { object, is_settled }) = self.protect(slot) {
                    let calm = is_settled.then_some(calm);
                    // SAFETY: the slot protects it.
                    return unsafe { Self::lend(object, Loan { slot, home, calm }) };
                }
                self.load_again(slot)
            }
            None => self.load_in_general(),
        };
        let loan = slot.map(|slot| Loan { slot, home: self.home(), calm: None });
        // SAFETY: there is a slot that protects it, or else a reference.
        unsafe { Guard::new(address, loan) }
    }

    /// # Safety
    ///
    /// The loan's slot must have a confirmed announcement of `address`.
    #[inline(always)]
    unsafe fn lend(address: *mut P::Base, loan: Loan) -> Guard<P> {
        let is_null = P::MAY_BE_NULL && address.is_null();
        if is_null {
            // Announcing null has left the slot free, but unsigned.
            loan.slot.vacate(loan.home.vacancy());
        }
        // SAFETY: the caller's promise.
        unsafe { Guard::new(address, (!is_null).then_some(loan)) }
    }

    /// On failure the caller must back out of the slot.
    #[inline(always)]
    fn protect(&self, slot: &Slot) -> Option<Seen<P::Base>> {
        slot.protect(&self.current, || self.source(), |seen| self.count_read(seen))
    }

    #[cold]
    #[inline(never)]
    fn count_read(&self, seen: Published<P::Base>) {
        self.home().commons().count_read(&self.heat, &self.current, seen);
    }

    /// Ends an announcement that was not confirmed, and returns what was paid to it.
    fn back_out(&self, slot: &Slot) -> Option<P> {
        // SAFETY: a writer has added a reference for it, to an `Arc` that was in this cell.
        slot.leave(self.home().vacancy()).map(|paid| unsafe { P::from_address(paid.as_ptr()) })
    }

    /// `stale` is a slot of this thread's own desk, whose announcement was not confirmed.
    #[cold]
    #[inline(never)]
    fn load_again(&self, stale: &Slot) -> Parts<P> {
        drop(self.back_out(stale));
        self.load_in_general()
    }

    #[cold]
    #[inline(never)]
    fn load_in_general(&self) -> Parts<P> {
        while !(P::MAY_BE_NULL && self.peek().0.is_null()) {
            let home = self.home();
            let attempt = home.commons().with_slot(|slot, stays| match self.protect(slot) {
                Some(seen) if stays && !seen.object.is_null() => Ok((seen.object, Some(slot))),
                Some(seen) => {
                    let loan = Loan { slot, home, calm: None };
                    // SAFETY: the slot protects it.
                    let clone = Guard::into_inner(unsafe { Self::lend(seen.object, loan) });
                    Ok((P::address(&ManuallyDrop::new(clone)), None))
                }
                None => Err(self.back_out(slot)),
            });
            if let Ok(parts) = attempt {
                return parts;
            }
        }
        (ptr::null_mut(), None)
    }

    #[inline]
    pub(super) fn swap(&self, new: P) -> P {
        let form = self.prepare(&new);
        mem::forget(new);
        // Release publishes the new `Arc` to `load`, and Acquire receives the old one. SeqCst makes
        // it W on x86.
        let old = Published(self.current.swap(form, SeqCst));
        // SAFETY: the swap replaced it.
        unsafe { self.retire(old) }
    }

    /// Publishes `new` if the cell still holds `seen`.
    #[inline]
    pub(super) fn swap_if(&self, seen: Published<P::Base>, new: P) -> Result<P, P> {
        let form = self.prepare(&new);
        let new = ManuallyDrop::new(new);
        // As in `swap`. Relaxed on failure: the caller looks again.
        match self.current.compare_exchange(seen.0, form, SeqCst, Relaxed) {
            // SAFETY: the CAS replaced it.
            Ok(old) => Ok(unsafe { self.retire(Published(old)) }),
            Err(_) => Err(ManuallyDrop::into_inner(new)),
        }
    }

    /// Pays the guards on `old`, and returns the cell's reference.
    ///
    /// # Safety
    ///
    /// The caller must just have taken `old` out of the cell, by a `SeqCst` swap or CAS.
    #[inline]
    unsafe fn retire(&self, old: Published<P::Base>) -> P {
        fence_after_rmw(); // W, if it is young
        // SAFETY: the cell's reference, which is not dropped until the guards have theirs.
        let pointer = ManuallyDrop::new(unsafe { P::from_address(old.object()) });
        if !P::MAY_BE_NULL || !old.0.is_null() {
            let add = || mem::forget(P::clone(&pointer));
            // SAFETY: the reference that `add` made.
            let undo = || drop(unsafe { P::from_address(old.object()) });
            let commons = self.home().commons();
            let pay = || _ = commons.grace.domain.pay_readers(self.source(), old, add, undo);
            if old.is_young() {
                pay();
            } else if commons.storm(pay).is_err() {
                // Nobody can tell whether it has guards, or for how long.
                add();
            }
        }
        ManuallyDrop::into_inner(pointer)
    }

    /// Empties the cell, which must not be used again. Guards may outlive it, so this is a write.
    fn take(&mut self) -> P {
        // SeqCst: as in `swap`.
        let old = Published(self.current.swap(ptr::null_mut(), SeqCst));
        // SAFETY: the swap replaced it.
        unsafe { self.retire(old) }
    }

    pub(super) fn into_inner(self) -> P {
        ManuallyDrop::new(self).take()
    }
}

impl<P: Pointer> Drop for Core<P> {
    fn drop(&mut self) {
        self.take();
    }
}
