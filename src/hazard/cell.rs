//! One pointer, whose readers make no fence once it has *settled*: the heart of `Rcu` and `ArcSwap`.
//!
//! A pointer is published plain, and is protected like any other. Once it has been read often enough, a
//! reader sets a bit in it. Later readers then use liburcu's asymmetric fence: they make only the *light*
//! half, which stops the compiler, and the writer that replaces the pointer makes the *heavy* half, which
//! has every running thread execute a full fence. The two are ordered like two ordinary fences, so the
//! argument for protecting is unchanged. Both sides learn which fence to use from the same word.
//!
//! Such a reader also avoids the swap when it releases. It takes the domain's id out of its slot, makes a
//! light fence, and checks the [`Generation`]. Take any writer that makes a heavy fence:
//!
//! - If its fence comes after that light one, it sees no id in the slot, and does not pay.
//! - If its fence comes before, the reader sees that it has raised the generation. Unless the writer had
//!   finished before the read began, the reader falls back on the swap.
//!
//! So when the check passes nobody has paid, or will, and a plain store may free the slot.
//!
//! A read takes effect at the load that validates it, and a write at its swap or CAS. Every write to the
//! pointer is `SeqCst`, and so is a read's first load, so all are in one order with other `SeqCst` accesses.

use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ptr::{self, NonNull};
use std::io;

use super::domain::RawDomain;
use super::owner::usual_record;
use super::protected::Protected;
use super::record::Record;
use super::registry::Registry;
use super::settle::{Generation, Heat, Quiet};
use super::slot::{Counted, SETTLED, Slot, WriterFence};
use crate::memory::drop_each;
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicPtr, barrier, fence_after_rmw};

/// Keeps this process from using the heavy barrier (`membarrier`, `FlushProcessWriteBuffers`).
///
/// Call it before the first [`Rcu`](crate::Rcu) is made, in a sandbox that would kill the process
/// for that system call or that will begin to refuse it later. Reads then keep their fences, and all
/// else is the same. Called later, it stops more versions from settling, but one that has settled
/// still needs the barrier when it is replaced. Wait-free.
///
/// A plug-in with its own copy of the crate must call it too, for the cells that it makes.
///
/// ```
/// unlatched::rcu::disable_heavy_barrier();
/// assert_eq!(*unlatched::Rcu::new(1).read(), 1);
/// ```
pub fn disable_heavy_barrier() {
    barrier::turn_off();
    Registry::ours_if_made().inspect(|registry| registry.settling.stop());
}

/// It does not drop its object: its owner must take that out first.
pub(crate) struct Cell<C> {
    /// Has one reference, unless it is null.
    pointer: AtomicPtr<()>,
    pub(crate) domain: RawDomain,
    heat: Heat,
    /// The objects for which the heavy fence failed. Nobody can tell yet who reads them.
    unpaid: AtomicPtr<Unpaid>,
    /// Invariant, since objects come in through a shared reference.
    _kind: PhantomData<fn(C) -> C>,
}

/// A link in a Treiber stack that is only ever emptied whole. It has a reference to its object.
struct Unpaid {
    object: NonNull<()>,
    /// An exposed address, for the reason given in `pending`.
    older: usize,
}

/// A read of a cell.
pub(crate) struct CellGuard<'d, C: Counted> {
    protected: ManuallyDrop<Protected<'d, C>>,
    /// For a read that made no fence, which is always in a slot: the generation when it began.
    began: Option<(&'d Generation, Quiet)>,
}

#[inline(always)]
fn object_of(pointer: *mut ()) -> Option<NonNull<()>> {
    NonNull::new(pointer.map_addr(|at| at & !SETTLED))
}

impl<C: Counted> Cell<C> {
    pub(crate) const fn empty() -> Self {
        Self {
            pointer: AtomicPtr::new(ptr::null_mut()),
            domain: RawDomain::new(),
            heat: Heat::new(),
            unpaid: AtomicPtr::new(ptr::null_mut()),
            _kind: PhantomData,
        }
    }

    /// # Safety
    ///
    /// The caller must give up a reference to `object`.
    pub(crate) unsafe fn new(object: NonNull<()>) -> Self {
        let mut cell = Self::empty();
        cell.pointer = object.as_ptr().into();
        cell.init();
        cell
    }

    /// The first in a process registers for the heavy barrier, which can take milliseconds.
    #[cold]
    fn init(&self) {
        barrier::prepare();
        if barrier::is_off() {
            Registry::ours().settling.stop();
        }
        self.domain.init();
    }

    /// The object's address or null, which is only good for comparing.
    #[inline]
    pub(crate) fn peek(&self) -> *mut () {
        self.pointer.load(SeqCst).map_addr(|at| at & !SETTLED)
    }

    /// Lock-free: it retries only if the cell changes meanwhile.
    ///
    /// # Safety
    ///
    /// If dropping a reference to a `C` uses its domain, the cell must outlive `'d`.
    #[inline(always)]
    pub(crate) unsafe fn read<'d>(&self) -> Option<CellGuard<'d, C>> {
        let registry = self.domain.registry_ptr();
        if let Some(record) = usual_record(registry)
            && let Some(slot) = record.cells.free()
        {
            // Only now that the slot has been seen free: see `slot`.
            let first = self.pointer.load(SeqCst);
            if first.addr() & SETTLED != 0 {
                // SAFETY: one of its records has this address, and a registry is never freed.
                let generation = unsafe { &*(*registry).settling.generation };
                let began = Some((generation, generation.note()));
                // SAFETY: it is a free slot of our own record.
                if let Some(protected) = unsafe { self.try_protect_lightly(slot, first) } {
                    return Some(CellGuard { protected: ManuallyDrop::new(protected), began });
                }
            } else {
                // Not rare, but next to two locked instructions a jump costs nothing.
                core::hint::cold_path();
                // SAFETY: as above. The load is `SeqCst`, and `pay_readers` pays these slots.
                let protect = || unsafe { self.domain.try_protect(record, slot, || self.load()) };
                if let Some(protected) = self.counting_reads(record, protect) {
                    return Some(protected.into());
                }
            }
        }
        // SAFETY: the caller's promise.
        unsafe { self.read_in_general() }.map(CellGuard::from)
    }

    #[inline(always)]
    fn load(&self) -> Option<NonNull<()>> {
        object_of(self.pointer.load(SeqCst))
    }

    /// [`RawDomain::try_protect`] for a settled pointer that has just been loaded.
    ///
    /// # Safety
    ///
    /// As for that.
    #[inline(always)]
    unsafe fn try_protect_lightly<'d>(
        &self,
        slot: &'d Slot,
        first: *mut (),
    ) -> Option<Protected<'d, C>> {
        slot.publish_lightly(self.domain.id(), first);
        // SAFETY: it is our hazard, and it is released at once unless the next lines validate it.
        let mut protected = unsafe { Protected::in_slot(NonNull::dangling(), slot) };
        // Acquire: pairs with the write that published the object. `first` may point to a dead one at the
        // same address, so this is the pointer to use.
        let second = Some(self.pointer.load(Acquire)).filter(|&second| second == first)?;
        // SAFETY: it points one byte into a live object.
        protected.object = unsafe { NonNull::new_unchecked(second.byte_sub(SETTLED)) };
        Some(protected)
    }

    /// For a thread's first read, one with no slot to stay in, and one that has failed to validate.
    ///
    /// # Safety
    ///
    /// As for `read`.
    #[cold]
    #[inline(never)]
    unsafe fn read_in_general<'d>(&self) -> Option<Protected<'d, C>> {
        loop {
            // A cell that has never had an object has no registry.
            self.load()?;
            let operation = self.domain.enter();
            let record = operation.owned.record;
            // SAFETY: the load is `SeqCst`, and `pay_readers` pays these slots.
            let protect = || unsafe { operation.try_protect(&record.cells, || self.load()) };
            if let Some(protected) = self.counting_reads(record, protect) {
                return Some(protected);
            }
        }
    }

    /// Calls `protect`, for the owner of `record`, and settles the object if it has been read enough.
    #[inline(always)]
    fn counting_reads<'d>(
        &self,
        record: &Record,
        protect: impl FnOnce() -> Option<Protected<'d, C>>,
    ) -> Option<Protected<'d, C>> {
        // Before the fence, so that the swap that releases has no store to wait for.
        let is_sampled = Heat::is_sampled(&record.until_sample);
        let protected = protect()?;
        if is_sampled {
            self.count_read(Registry::of(record), protected.as_ptr().as_ptr());
        }
        Some(protected)
    }

    #[cold]
    #[inline(never)]
    fn count_read(&self, registry: &Registry, protected: *mut ()) {
        if registry.settling.should_settle(&self.heat) {
            let settled = protected.map_addr(|at| at | SETTLED);
            // Failure means that the object has been replaced, or has settled already.
            let _ = self.pointer.compare_exchange(protected, settled, SeqCst, Relaxed);
        }
    }

    /// Must come before a write that publishes an object. It may run a destructor.
    #[inline(always)]
    pub(crate) fn prepare_write(&self) {
        if self.domain.registry().is_none() {
            self.init();
        }
        // If it fails again, the next write will try once more.
        if self.has_unpaid() {
            let _ = self.retry_unpaid();
        }
        self.heat.reset();
    }

    /// Publishes `new`. Returns the cell's reference to the old object, whose readers it has paid.
    /// Wait-free, and it does not allocate, unless the heavy fence fails.
    ///
    /// # Safety
    ///
    /// `new` must be null, or an object with a reference that the caller gives up after `prepare_write`.
    #[inline(always)]
    pub(crate) unsafe fn swap(&self, new: *mut ()) -> Option<NonNull<()>> {
        // Release publishes the new object to `read`, and Acquire receives the old one.
        // SAFETY: the swap has unlinked it.
        unsafe { self.pay_readers(self.pointer.swap(new, SeqCst)) }
    }

    /// Like `swap`, if the cell has the object at `expected`, or null. Otherwise `new` is still the
    /// caller's, and this returns the address that the cell has.
    ///
    /// # Safety
    ///
    /// As for `swap`.
    #[inline]
    pub(crate) unsafe fn swap_if(
        &self,
        expected: *mut (),
        new: *mut (),
    ) -> Result<Option<NonNull<()>>, *mut ()> {
        let mut pointer = self.pointer.load(SeqCst);
        // It repeats only if the object has settled, or has been published again.
        while pointer.addr() & !SETTLED == expected.addr() {
            match self.pointer.compare_exchange(pointer, new, SeqCst, SeqCst) {
                // SAFETY: the CAS has unlinked it.
                Ok(old) => return Ok(unsafe { self.pay_readers(old) }),
                Err(now) => pointer = now,
            }
        }
        Err(pointer.map_addr(|at| at & !SETTLED))
    }

    /// # Safety
    ///
    /// The caller must just have taken `old` out of the cell, by a `SeqCst` swap or CAS.
    #[inline(always)]
    unsafe fn pay_readers(&self, old: *mut ()) -> Option<NonNull<()>> {
        // The writer's fence, which pairs with the reader's: see `RawDomain::readers_fence`.
        fence_after_rmw();
        let object = object_of(old)?;
        // SAFETY: the caller has the cell's reference, and these slots hold only this cell's `C`s.
        unsafe {
            if old.addr() & SETTLED == 0 {
                self.domain.pay_readers::<C>(object, WriterFence::Ordinary, |r| r.cells.in_use());
            } else if self.pay_heavily(object).is_err() {
                C::add_reference(object);
                self.push_unpaid(Box::new(Unpaid { object, older: 0 }));
            }
        }
        Some(object)
    }

    /// # Safety
    ///
    /// The caller must have a reference to `object`, which has been unlinked from this cell.
    #[cold]
    #[inline(never)]
    unsafe fn pay_heavily(&self, object: NonNull<()>) -> io::Result<()> {
        let registry =
            self.domain.registry().expect("a cell that has had an object has a registry");
        // SAFETY: the caller's promise, and this runs after the fence.
        let pay = || unsafe {
            self.domain.pay_readers::<C>(object, WriterFence::Heavy, |r| r.cells.in_use())
        };
        registry.settling.with_heavy_fence(pay)
    }

    #[cold]
    fn push_unpaid(&self, link: Box<Unpaid>) {
        let (link, mut older) = (Box::into_raw(link), ptr::null_mut::<Unpaid>());
        link.expose_provenance();
        loop {
            // SAFETY: nobody else has the link until the CAS.
            unsafe { (*link).older = older.addr() };
            // Release: pairs with `retry_unpaid`. Relaxed on failure: it is not followed here.
            match self.unpaid.compare_exchange(older, link, Release, Relaxed) {
                Ok(_) => return,
                Err(now) => older = now,
            }
        }
    }

    #[inline(always)]
    fn has_unpaid(&self) -> bool {
        // Relaxed: the swap in `retry_unpaid` acquires them.
        !self.unpaid.load(Relaxed).is_null()
    }

    /// Makes the heavy fence again for each object for which it has failed. It may run destructors.
    #[cold]
    #[inline(never)]
    pub(crate) fn retry_unpaid(&self) -> io::Result<()> {
        if !self.has_unpaid() {
            return Ok(());
        }
        // Acquire: pairs with `push_unpaid`.
        let (mut next, mut outcome) = (self.unpaid.swap(ptr::null_mut(), Acquire), Ok(()));
        // SAFETY: the swap made the links ours, with their references.
        drop_each(|| unsafe {
            let link = Box::from_raw(NonNull::new(next)?.as_ptr());
            next = ptr::with_exposed_provenance_mut(link.older);
            if let Err(cause) = self.pay_heavily(link.object) {
                outcome = Err(cause);
                self.push_unpaid(link);
                return Some(None);
            }
            Some(Some(Protected::<C>::from_reference(link.object)))
        });
        outcome
    }

    /// Empties a cell whose guards may outlive it, and returns its reference. If the heavy fence fails
    /// now there is no later chance, so another reference is leaked. It does not allocate.
    pub(crate) fn take(&mut self) -> Option<NonNull<()>> {
        let object = object_of(*self.pointer.get_mut())?;
        let is_settled = self.is_settled();
        self.pointer = ptr::null_mut::<()>().into();
        // No read is under way, so every hazard happened before this, and no ordinary fence is needed. But
        // a guard may be being released, which the heavy fence is for.
        // SAFETY: we have the cell's reference.
        unsafe {
            if !is_settled {
                self.domain.pay_readers::<C>(object, WriterFence::Ordinary, |r| r.cells.in_use());
            } else if self.pay_heavily(object).is_err() {
                C::add_reference(object);
            }
        }
        Some(object)
    }

    pub(crate) fn is_settled(&mut self) -> bool {
        self.pointer.get_mut().addr() & SETTLED != 0
    }
}

impl<C> Drop for Cell<C> {
    /// The references of objects that are still unpaid are forgotten.
    fn drop(&mut self) {
        let mut next = *self.unpaid.get_mut();
        while !next.is_null() {
            // SAFETY: it was boxed, and nobody else is left.
            next = ptr::with_exposed_provenance_mut(unsafe { Box::from_raw(next) }.older);
        }
    }
}

impl<C: Counted> CellGuard<'_, C> {
    #[inline(always)]
    pub(crate) fn as_ptr(&self) -> NonNull<()> {
        self.protected.as_ptr()
    }

    /// A reference to the object, which the caller then has. Wait-free, and it runs no destructor.
    #[inline(always)]
    pub(crate) fn into_reference(self) -> NonNull<()> {
        let object = self.as_ptr();
        if self.protected.slot.is_some() {
            // SAFETY: the slot keeps it alive until `self` is dropped.
            unsafe { C::add_reference(object) };
        } else {
            core::mem::forget(self);
        }
        object
    }
}

impl<'d, C: Counted> From<Protected<'d, C>> for CellGuard<'d, C> {
    #[inline(always)]
    fn from(protected: Protected<'d, C>) -> Self {
        Self { protected: ManuallyDrop::new(protected), began: None }
    }
}

impl<C: Counted> Drop for CellGuard<'_, C> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some((generation, noted)) = self.began {
            // SAFETY: a read that made no fence is always in a slot.
            let slot = unsafe { self.protected.slot.unwrap_unchecked() };
            slot.withdraw_lightly();
            if generation.is_still(noted) {
                return slot.clear();
            }
        }
        core::hint::cold_path();
        // SAFETY: this is its last use. A copy is dropped, so that the guard can stay in registers.
        drop(unsafe { ManuallyDrop::take(&mut self.protected) });
    }
}
