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
use crate::reclaim::{Calm, Commons, Heat, Published, Slot, Source};
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicPtr, AtomicUsize, fence_after_rmw};

/// A cell without its public face.
pub(super) struct Core<P: Pointer> {
    /// Holds one reference. Null is never young.
    current: AtomicPtr<P::Base>,
    /// This and `source` are set once, before the first `Arc` is published, since a `const`
    /// constructor cannot.
    commons: AtomicPtr<Commons>,
    source: AtomicUsize,
    heat: Heat,
    _pointer: PhantomData<P>,
}

impl<P: Pointer> Core<P> {
    /// Only a nullable `P` may stay so.
    pub(super) const fn null() -> Self {
        Self {
            current: AtomicPtr::new(ptr::null_mut()),
            commons: AtomicPtr::new(ptr::null_mut()),
            source: AtomicUsize::new(Source::NONE.0),
            heat: Heat::new(),
            _pointer: PhantomData,
        }
    }

    pub(super) fn new(pointer: P) -> Self {
        if P::address(&pointer).is_null() {
            return Self::null();
        }
        let commons = Commons::get();
        Self {
            commons: ptr::from_ref(commons).cast_mut().into(),
            source: commons.new_source().0.into(),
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
    fn commons(&self) -> &'static Commons {
        // SAFETY: a commons is never freed.
        unsafe { self.commons.load(Relaxed).as_ref() }.expect("a cell with an `Arc` has a home")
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
        let new = ptr::from_ref(Commons::get()).cast_mut();
        let _ = self.commons.compare_exchange(ptr::null_mut(), new, Release, Acquire);
        let source = self.commons().new_source();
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
        let home = self.commons.load(Relaxed);
        let ready = Commons::ready_slot(home);
        if let Some(slot) = ready {
            // SAFETY: as just said, and a commons is never freed.
            let commons = unsafe { &*home };
            let calm = commons.calm();
            if let Some(seen) = self.protect(slot) {
                let calm = if seen.is_young() { Calm::NEVER } else { calm };
                // SAFETY: the slot protects it.
                return unsafe { Self::lend(seen.object(), Loan { slot, commons, calm }) };
            }
        }
        let (address, slot) = self.load_in_general(ready);
        let loan = slot.map(|slot| Loan { slot, commons: self.commons(), calm: Calm::NEVER });
        // SAFETY: there is a slot that protects it, or else a reference.
        unsafe { Guard::new(address, loan) }
    }

    /// # Safety
    ///
    /// The loan's slot must have a confirmed announcement of `address`.
    #[inline(always)]
    unsafe fn lend(address: *mut P::Base, loan: Loan) -> Guard<P> {
        // SAFETY: the caller's promise. Announcing null leaves the slot free.
        unsafe { Guard::new(address, (!P::MAY_BE_NULL || !address.is_null()).then_some(loan)) }
    }

    /// On failure the caller must back out of the slot.
    #[inline(always)]
    fn protect(&self, slot: &Slot) -> Option<Published<P::Base>> {
        Commons::protect(slot, &self.current, || self.source(), |seen| self.count_read(seen))
    }

    #[cold]
    #[inline(never)]
    fn count_read(&self, seen: Published<P::Base>) {
        self.commons().count_read(&self.heat, &self.current, seen);
    }

    /// Ends an announcement that was not confirmed, and returns what was paid to it.
    fn back_out(slot: &Slot) -> Option<P> {
        // SAFETY: a writer has added a reference for it, to an `Arc` that was in this cell.
        slot.leave().map(|paid| unsafe { P::from_address(paid.as_ptr()) })
    }

    /// `stale` is a slot of this thread's own desk, whose announcement was not confirmed. The result
    /// is a guard in two parts, which fit in registers.
    #[cold]
    #[inline(never)]
    fn load_in_general(&self, stale: Option<&Slot>) -> (*mut P::Base, Option<&'static Slot>) {
        drop(stale.and_then(Self::back_out));
        while !(P::MAY_BE_NULL && self.peek().0.is_null()) {
            let commons = self.commons();
            let attempt = commons.with_slot(|slot, stays| match self.protect(slot) {
                Some(seen) if stays && !seen.0.is_null() => Ok((seen.object(), Some(slot))),
                Some(seen) => {
                    let loan = Loan { slot, commons, calm: Calm::NEVER };
                    // SAFETY: the slot protects it.
                    let clone = Guard::into_inner(unsafe { Self::lend(seen.object(), loan) });
                    Ok((P::address(&ManuallyDrop::new(clone)), None))
                }
                None => Err(Self::back_out(slot)),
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
            let commons = self.commons();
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
