//! What every guard is made of: an object, and the slot or the reference that keeps it alive.

use core::marker::PhantomData;
use core::ptr::NonNull;

use super::slot::{Counted, Slot};

/// Keeps an object of a domain that outlives `'d`. Dropping it is the one way to release.
pub(crate) struct Protected<'d, C: Counted> {
    pub(super) object: NonNull<()>,
    /// `None` if it has a reference of its own instead.
    pub(super) slot: Option<&'d Slot>,
    _kind: PhantomData<fn() -> C>,
}

impl<'d, C: Counted> Protected<'d, C> {
    /// # Safety
    ///
    /// The slot must have a hazard of a domain of `C`s, which the caller gives up. Until that has been
    /// validated, the result may only be dropped.
    #[inline(always)]
    pub(super) unsafe fn in_slot(object: NonNull<()>, slot: &'d Slot) -> Self {
        Self { object, slot: Some(slot), _kind: PhantomData }
    }

    /// # Safety
    ///
    /// The caller must give up a reference to `object`, whose domain must outlive `'d`.
    #[inline(always)]
    pub(crate) unsafe fn from_reference(object: NonNull<()>) -> Self {
        Self { object, slot: None, _kind: PhantomData }
    }

    /// # Safety
    ///
    /// The caller must have a reference to `object` or a validated hazard, and its domain outlive `'d`.
    #[inline(always)]
    pub(crate) unsafe fn add_reference(object: NonNull<()>) -> Self {
        // SAFETY: the caller's promise.
        unsafe {
            C::add_reference(object);
            Self::from_reference(object)
        }
    }

    #[inline(always)]
    pub(crate) fn as_ptr(&self) -> NonNull<()> {
        self.object
    }

    /// Takes over the structure's reference, and lets go of whatever kept the object until now.
    ///
    /// # Safety
    ///
    /// The caller must have unlinked the object, and not yet have paid its readers. Nobody else pays
    /// for it, so the slot cannot change meanwhile, and needs no swap.
    #[inline(always)]
    pub(super) unsafe fn take_over(&mut self) {
        match self.slot.take() {
            Some(slot) => slot.clear(),
            // SAFETY: our own reference. It is not the last, since the structure's is still there.
            None => unsafe { C::drop_reference(self.object) },
        }
    }
}

impl<C: Counted> Clone for Protected<'_, C> {
    /// Adds a reference, so the clone needs no slot.
    #[inline]
    fn clone(&self) -> Self {
        // SAFETY: `self` keeps the object alive.
        unsafe { Self::add_reference(self.object) }
    }
}

impl<C: Counted> Drop for Protected<'_, C> {
    #[inline(always)]
    fn drop(&mut self) {
        // A payment has the writer's pointer. If our hazard was never validated, that may be to another
        // object than ours at the same address.
        if let Some(reference) = self.slot.map_or(Some(self.object), Slot::release) {
            // SAFETY: it is our own reference, or one that a writer of our domain added for us.
            unsafe { C::drop_reference(reference) };
        }
    }
}
