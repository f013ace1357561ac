//! A slot: one hazard pointer, which says what one reader holds.
//!
//! ```text
//! free --publish--> (domain, object) --pay--> (domain, object, PAID)
//!   ^                     |                          |
//!   +------release--------+--------------------------+
//! ```
//!
//! Only the owner of the slot's record publishes in it. Any thread may release it, and any writer may
//! pay it. Paying is a CAS and releasing is a swap, on one word, so the two sides agree on whether a
//! reference has changed hands.
//!
//! # Why a slot is never paid with another domain's object
//!
//! A reader may publish an address that has just been freed, and is now an object of another domain
//! and type. So a writer pays only a slot that also names its own domain. But it reads the address,
//! reads the domain, and then makes its CAS, and the slot may be released and used again between those
//! steps. Could the CAS then find the same address, published for another domain? Not if *a reader
//! loads its pointer only after it has seen the slot free*. The writer's object was alive when the
//! writer read the earlier hazard, and is alive until the CAS. Meanwhile no other domain can have
//! anything linked at that address, so no reader can load it from one.
//!
//! This needs every address to lie inside its object, so that no two live objects share one. There are two
//! harmless exceptions. One `Arc` can be in two cells, and then the payment is of the right type. And a slot
//! for `kept` memory is not free between uses, but any such memory can be freed by anybody.

use core::ptr::{self, NonNull};

use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicPtr, AtomicU64, AtomicUsize, MODEL, barrier, fence};

/// A kind of object that has a reference count, with which its readers can be paid.
///
/// # Safety
///
/// An object's address must be aligned to four bytes and lie inside it. It must stay alive while it has
/// a reference, and each `drop_reference` must happen before it is freed.
pub(crate) unsafe trait Counted {
    /// # Safety
    ///
    /// The caller must have a reference to `object`, or a validated hazard.
    unsafe fn add_reference(object: NonNull<()>);

    /// If it is the last, this frees the object, which may run a user's destructor.
    ///
    /// # Safety
    ///
    /// The caller must have a reference to give up, and the object's domain must still be there.
    unsafe fn drop_reference(object: NonNull<()>);
}

/// Tells apart the domains of one registry. Unlike an address it is never reused, and does not change
/// when its domain moves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct DomainId(pub(super) u64);

impl DomainId {
    pub(super) const NONE: Self = Self(0);
}

/// Set in a cell's pointer, and so in its readers' slots, while they may read without a fence.
pub(super) const SETTLED: usize = 1;
/// Set by a writer that has added a reference for the slot's reader.
const PAID: usize = 2;

/// Which fence a writer has made, and so which readers it can be sure to see.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum WriterFence {
    Ordinary,
    /// It also orders the readers that make no fence of their own.
    Heavy,
}

/// Every store to a slot is Release, and a scan's loads are Acquire. So a writer that sees anything
/// later than a reader's hazard also sees all that the reader did with the object, and may free it.
#[derive(Default)]
pub(super) struct Slot {
    /// Null while the slot is free.
    object: AtomicPtr<()>,
    /// Stored before `object`, and loaded after it. It means nothing while the slot is free.
    domain: AtomicU64,
}

/// The object that a slot's `word` has a reference to, if it has been paid.
#[inline(always)]
fn payment(word: *mut ()) -> Option<NonNull<()>> {
    if word.addr() & PAID == 0 {
        return None;
    }
    core::hint::cold_path();
    NonNull::new(word.map_addr(|at| at & !PAID))
}

impl Slot {
    #[inline(always)]
    pub(super) fn is_free(&self) -> bool {
        // Acquire: another thread may have released the slot. Our next hazard must come after that
        // thread's use of its object, since it tells a writer that the use is over.
        self.object.load(Acquire).is_null()
    }

    /// Replaces the slot's hazard, if it has one, and returns what was paid to that. The caller must go
    /// on to make the reader's fence, and to validate.
    #[inline(always)]
    pub(super) fn publish(&self, domain: DomainId, object: NonNull<()>) -> Option<NonNull<()>> {
        self.domain.store(domain.0, Release);
        // SeqCst: on x86 this is the reader's fence. Everywhere it comes before our look at the
        // domain's users: see `users`.
        payment(self.object.swap(object.as_ptr(), SeqCst))
    }

    /// Frees the slot. If it was paid, returns the object that the caller now has a reference to.
    #[inline(always)]
    #[must_use]
    pub(super) fn release(&self) -> Option<NonNull<()>> {
        // Acquire: if a writer paid this slot, we must see the reference that it added.
        // SeqCst: a writer that has seen this hazard may still be about to pay it. The next pointer
        // that is loaded for this slot must be no older than that writer's unlink: see the top.
        payment(self.object.swap(ptr::null_mut(), SeqCst))
    }

    /// Frees a slot that no writer can pay, and that no other thread can release meanwhile. No writer is
    /// about to make a CAS on this hazard, so this need not be `SeqCst` as `release` is.
    #[inline(always)]
    pub(super) fn clear(&self) {
        self.object.store(ptr::null_mut(), Release);
    }

    /// `publish` for a free slot and a settled pointer, with only the light half of the reader's fence.
    #[inline(always)]
    pub(super) fn publish_lightly(&self, domain: DomainId, settled: *mut ()) {
        self.domain.store(domain.0, Release);
        self.object.store(settled, Release);
        barrier::light();
    }

    /// The first half of a release without a swap. A writer whose heavy fence comes after this sees
    /// no domain here, and so does not pay. The caller must find out whether one came before.
    #[inline(always)]
    pub(super) fn withdraw_lightly(&self) {
        self.domain.store(DomainId::NONE.0, Release);
        barrier::light();
    }

    /// For the record's owner: the address that it has published for `domain`, paid or not.
    #[inline(always)]
    pub(super) fn own_hazard(&self, domain: DomainId) -> Option<NonNull<()>> {
        // Relaxed: this thread wrote both, and a payment changes only the one bit.
        let object = NonNull::new(self.object.load(Relaxed).map_addr(|at| at & !PAID));
        object.filter(|_| self.domain.load(Relaxed) == domain.0)
    }

    /// For the record's owner: whether it has published `object` for `domain`, and has not been paid.
    #[inline(always)]
    pub(super) fn has(&self, domain: DomainId, object: NonNull<()>) -> bool {
        // Relaxed: as in `own_hazard`.
        self.object.load(Relaxed) == object.as_ptr() && self.domain.load(Relaxed) == domain.0
    }

    /// Replaces an unpaid hazard with a pointer that has the same address.
    pub(super) fn renew(&self, object: NonNull<()>) {
        // Relaxed: no scan can tell the difference.
        let _ = self.object.compare_exchange(object.as_ptr(), object.as_ptr(), Relaxed, Relaxed);
    }

    /// Whether it has a hazard of `domain`, paid or not.
    pub(super) fn names(&self, domain: DomainId) -> bool {
        // SeqCst: pairs with `publish`, for the ageing of users.
        !self.object.load(SeqCst).is_null() && self.domain.load(Acquire) == domain.0
    }

    /// Gives this slot's reader a reference to `object`, if that is what it protects. Wait-free.
    ///
    /// # Safety
    ///
    /// The caller must have a reference to `object`, and every hazard of `domain` in this slot must be
    /// released as a `C`.
    #[inline(always)]
    pub(super) unsafe fn pay<C: Counted>(
        &self,
        domain: DomainId,
        object: NonNull<()>,
        fence: WriterFence,
    ) {
        let word = self.object.load(Acquire);
        // A settled object may still have readers from before it settled. But after an ordinary fence
        // a settled hazard is of some earlier object, and its reader would not notice a payment.
        let ignored = if fence == WriterFence::Heavy { SETTLED } else { 0 };
        if word.addr() & !ignored == object.addr().get() && self.domain.load(Acquire) == domain.0 {
            // SAFETY: the caller's promise.
            unsafe { self.mark_paid::<C>(word, object) };
        }
    }

    /// # Safety
    ///
    /// As for `pay`, which has found `word` here.
    #[cold]
    #[inline(never)]
    unsafe fn mark_paid<C: Counted>(&self, word: *mut (), object: NonNull<()>) {
        let paid = object.as_ptr().map_addr(|at| at | PAID);
        // SAFETY: the caller's reference keeps the object, so the one that we may drop is not the last.
        unsafe {
            C::add_reference(object);
            // Release: pairs with `release`, which takes the reference. On failure the reader has
            // gone, and Acquire is for what it did before.
            if self.object.compare_exchange(word, paid, AcqRel, Acquire).is_err() {
                C::drop_reference(object);
            }
        }
    }
}

/// How many slots a thread has for one kind of guard.
const SLOTS: usize = if MODEL { 3 } else { 8 };

/// A guard may stay in any of them but the last, through which further guards take references.
#[repr(C)]
pub(super) struct Slots {
    /// How many have been used, so that a scan reads one cache line while few are. At least one.
    used: AtomicUsize,
    slots: [Slot; SLOTS],
}

impl Default for Slots {
    fn default() -> Self {
        Self { used: 1.into(), slots: Default::default() }
    }
}

impl Slots {
    /// For the record's owner: a free slot in which a guard may stay.
    #[inline(always)]
    pub(super) fn free(&self) -> Option<&Slot> {
        if self.slots[0].is_free() { Some(&self.slots[0]) } else { self.later_free() }
    }

    #[cold]
    #[inline(never)]
    fn later_free(&self) -> Option<&Slot> {
        (1..SLOTS - 1).find(|&index| self.slots[index].is_free()).map(|index| self.open(index))
    }

    /// For the record's owner, which must release it again before its operation ends.
    #[cold]
    pub(super) fn last(&self) -> &Slot {
        self.open(SLOTS - 1)
    }

    /// Makes scans visit the slot at `index`.
    fn open(&self, index: usize) -> &Slot {
        // Relaxed: only the record's owner writes it.
        if index >= self.used.load(Relaxed) {
            self.used.store(index + 1, Release);
            // SeqCst: pairs with the fence of a writer that ages the users. See `users`.
            fence(SeqCst);
        }
        &self.slots[index]
    }

    /// For the record's owner, when all are free.
    pub(super) fn forget_use(&self) {
        // Release: a scan that skips the later slots for this must follow their readers.
        self.used.store(1, Release);
    }

    /// Those that may have a hazard.
    #[inline(always)]
    pub(super) fn in_use(&self) -> &[Slot] {
        // Acquire: pairs with `forget_use`.
        &self.slots[..self.used.load(Acquire).min(SLOTS)]
    }
}
