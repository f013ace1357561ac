//! A domain, whatever its objects are: protecting them, and paying their readers.

use core::ptr::{self, NonNull};

use super::kept::{Allocation, Kept};
use super::owner::{Owned, usual_record};
use super::pending::List;
use super::protected::Protected;
use super::record::{Record, release_kept};
use super::registry::Registry;
use super::slot::{Counted, DomainId, Slot, Slots, WriterFence};
use super::users::{Groups, Users};
use crate::memory::OnceBox;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicU64, MODEL, fence_after_rmw};
use crate::thread;

/// Set in a domain's pointer to its registry until the domain has an id too.
const UNFINISHED: usize = 1;

/// A scan of so many groups and records takes about as long as the rest of a write.
const SHORT_SCAN: u32 = match () {
    // Ageing multiplies the interleavings, so only the models that are about it get there.
    () if cfg!(unlatched_loom) => 6,
    () if MODEL => 4,
    () => 8,
};

/// Longer ones age the users once in so many groups and records, on average.
const AGEING_PERIOD: u32 = if MODEL { 1 } else { 1 << 13 };

/// A structure's share in the protocol. It has nothing for any thread.
pub(crate) struct RawDomain {
    /// This and `id` are set on first use, since a `const fn` cannot.
    registry: AtomicPtr<Registry>,
    id: AtomicU64,
    pub(super) users: Users,
    pub(super) pending: OnceBox<List>,
}

impl RawDomain {
    pub(crate) const fn new() -> Self {
        Self {
            registry: AtomicPtr::new(ptr::null_mut()),
            id: AtomicU64::new(DomainId::NONE.0),
            users: Users::new(),
            pending: OnceBox::new(),
        }
    }

    /// The registry's address once the domain has one and an id, and until then no registry's.
    #[inline(always)]
    pub(super) fn registry_ptr(&self) -> *const Registry {
        // Acquire: pairs with the last store in `init`, so that we see the id.
        self.registry.load(Acquire)
    }

    #[inline(always)]
    pub(super) fn registry(&self) -> Option<&'static Registry> {
        let registry = Some(self.registry_ptr()).filter(|at| at.addr() & UNFINISHED == 0)?;
        // SAFETY: it is null or a registry, and those are never freed.
        unsafe { registry.as_ref() }
    }

    /// For a caller that has got a registry from this domain.
    #[inline(always)]
    pub(super) fn id(&self) -> DomainId {
        DomainId(self.id.load(Relaxed))
    }

    /// Racing threads may be of different copies of the crate. They agree on the first one's registry,
    /// and then on the first id from that. Wait-free; allocates once in a process.
    #[cold]
    pub(super) fn init(&self) -> &'static Registry {
        let ours = ptr::from_ref(Registry::ours()).cast_mut().map_addr(|at| at | UNFINISHED);
        // Release publishes the winner's registry, and Acquire takes it for the losers.
        let first = self.registry.compare_exchange(ptr::null_mut(), ours, Release, Acquire);
        let chosen = first.err().unwrap_or(ours).map_addr(|at| at & !UNFINISHED);
        // SAFETY: it is some copy's registry, and those are never freed.
        let registry = unsafe { &*chosen };
        // Relaxed: the store below publishes the id, whichever thread's it is.
        let _ = self.id.compare_exchange(DomainId::NONE.0, registry.new_id().0, Relaxed, Relaxed);
        self.registry.store(chosen, Release);
        registry
    }

    /// Begins an operation. Lock-free; allocates on a thread's first use of any domain.
    #[inline(always)]
    pub(crate) fn enter(&self) -> Operation<'_> {
        let owned = Owned::usual(self.registry_ptr()).unwrap_or_else(|| self.find_record());
        Operation { domain: self, owned }
    }

    #[cold]
    #[inline(never)]
    fn find_record(&self) -> Owned {
        Owned::find_or_claim(self.registry().unwrap_or_else(|| self.init()))
    }

    /// [`Operation::kept`] and [`Operation::owner`], for a call that runs no user code and begins no
    /// operation while it uses the memory. Wait-free.
    #[inline(always)]
    pub(crate) fn kept(&self, which: Kept) -> Option<(NonNull<Allocation>, usize)> {
        let record = usual_record(self.registry_ptr()).filter(|record| !record.is_busy.get())?;
        Some((record.kept(which).own_hazard(self.id())?.cast(), record.number))
    }

    /// For the owner of `record`, which has just published a hazard there.
    #[inline(always)]
    fn readers_fence(&self, record: &Record) {
        self.users.join(record.group);
        // It pairs with the fence that a writer makes after its unlink. If ours is first, the writer's scan
        // sees the hazard, and pays it. If the writer's is first, our validation sees the unlink, and we do
        // not touch the object.
        fence_after_rmw();
    }

    /// The one way to protect: load, publish, fence, and validate by loading again. `None` if `load`
    /// gives nothing, or something else the second time. Then a destructor may have run. Wait-free.
    ///
    /// # Safety
    ///
    /// - The caller must own `record`, in this domain's registry, and have just seen its `slot` free: see
    ///   `slot` for why that must come first. `load` must not take that slot.
    /// - If `load` gives an object, that must have been linked at some moment of that call, as seen by
    ///   `SeqCst` loads or after a `SeqCst` fence.
    /// - It must be a `C`, and whoever unlinks it must pay slots of that set.
    #[inline(always)]
    pub(super) unsafe fn try_protect<'d, C: Counted>(
        &self,
        record: &Record,
        slot: &'d Slot,
        mut load: impl FnMut() -> Option<NonNull<()>>,
    ) -> Option<Protected<'d, C>> {
        let first = load()?;
        slot.publish(self.id(), first);
        self.readers_fence(record);
        // SAFETY: it is our hazard, and it is released at once unless the next line validates it.
        let mut protected = unsafe { Protected::in_slot(first, slot) };
        // `first` may point to a dead object at the same address, so this is the pointer to use.
        protected.object = load().filter(|&second| second == first)?;
        Some(protected)
    }

    /// Gives a reference to each reader that has `object` in one of its record's `slots`. Afterwards no
    /// slot protects it unpaid, or ever will. Wait-free.
    ///
    /// # Safety
    ///
    /// The caller must have unlinked `object` and then made that `fence`, and must have the structure's
    /// reference. All of this domain's hazards in such slots must be released as `C`s.
    #[inline(always)]
    pub(super) unsafe fn pay_readers<C: Counted>(
        &self,
        object: NonNull<()>,
        fence: WriterFence,
        slots: impl Fn(&Record) -> &[Slot],
    ) {
        // A reader that makes no fence does not join the users either.
        let groups = if fence == WriterFence::Heavy { Groups::ALL } else { self.users.to_scan() };
        // A reader initializes the domain before it publishes anything.
        let Some(registry) = self.registry() else { return };
        let id = self.id();
        // SAFETY: the caller's promise.
        let pay = |slot: &Slot| unsafe { slot.pay::<C>(id, object, fence) };
        let length = registry.scan(groups, |record| slots(record).iter().for_each(pay));
        if length > SHORT_SCAN && thread::random(AGEING_PERIOD) < length {
            self.age_users(registry);
        }
    }

    #[cold]
    #[inline(never)]
    fn age_users(&self, registry: &Registry) {
        registry.release_orphans();
        self.users.age(|groups| {
            let mut in_use = Groups::NONE;
            registry.scan(groups, |record| {
                if record.uses(self.id()) {
                    in_use.0 |= record.group.0;
                }
            });
            in_use
        });
    }

    /// Pays the threads that keep a leaf or a block, and drops the structure's reference. Wait-free.
    ///
    /// # Safety
    ///
    /// The caller must have unlinked `memory` for good. It must then have made the writer's fence, unless
    /// it has exclusive access to the structure.
    pub(crate) unsafe fn retire_kept(&self, memory: NonNull<Allocation>) {
        // SAFETY: the caller's promise, and these slots hold nothing but `Allocation`s.
        unsafe {
            self.pay_readers::<Allocation>(memory.cast(), WriterFence::Ordinary, |r| &r.kept);
            Allocation::drop_reference(memory.cast());
        }
    }
}

impl Drop for RawDomain {
    /// Other threads let go of this domain's leaves and blocks at their next call, or when they exit.
    fn drop(&mut self) {
        if let Some(record) = usual_record(self.registry_ptr()) {
            for slot in record.kept.iter().filter(|slot| slot.own_hazard(self.id()).is_some()) {
                // SAFETY: it is this thread's record, and no operation on this domain is left.
                unsafe { release_kept(slot) };
            }
        }
    }
}

/// One call's use of a domain and of a record.
pub(crate) struct Operation<'d> {
    pub(super) domain: &'d RawDomain,
    pub(super) owned: Owned,
}

impl<'d> Operation<'d> {
    /// A number that no other thread's operation has at the same time. Each use of it happens before the
    /// next, and a thread's operations as a rule all have the same one.
    #[inline(always)]
    pub(crate) fn owner(&self) -> usize {
        self.owned.record.number
    }

    /// [`RawDomain::try_protect`] through a free one of `slots`. If only the last is free, the guard takes
    /// a reference and releases it.
    ///
    /// # Safety
    ///
    /// As for that. `slots` must be one of the record's sets.
    #[inline(always)]
    pub(super) unsafe fn try_protect<'s, C: Counted>(
        &self,
        slots: &'s Slots,
        load: impl FnMut() -> Option<NonNull<()>>,
    ) -> Option<Protected<'s, C>> {
        let (slot, may_stay) = slots.free().map_or_else(|| (slots.last(), false), |s| (s, true));
        // SAFETY: the caller's promise. The record is busy, so `load` cannot take the slot.
        let protected = unsafe { self.domain.try_protect(self.owned.record, slot, load) }?;
        if may_stay {
            return Some(protected);
        }
        core::hint::cold_path();
        Some(protected.clone())
    }

    /// The memory of this domain that the record keeps in that slot. It is alive if a load has found it
    /// linked since [`Self::keep`] published it, and then stays so until the slot is next changed.
    #[inline(always)]
    pub(crate) fn kept(&self, which: Kept) -> Option<NonNull<Allocation>> {
        Some(self.owned.record.kept(which).own_hazard(self.domain.id())?.cast())
    }

    /// Whether that slot has `memory` already, so that the load which found it linked has validated it.
    #[inline(always)]
    pub(crate) fn keeps(&self, which: Kept, memory: NonNull<Allocation>) -> bool {
        self.owned.record.kept(which).has(self.domain.id(), memory.cast())
    }

    /// Moves that slot to `memory`, and makes the reader's fence. The caller must then validate.
    ///
    /// A payment needs no care here. If another domain makes one by mistake, for its own memory at the
    /// same address, the validation fails, and the reference is dropped like any other.
    #[inline(always)]
    pub(crate) fn keep(&self, which: Kept, memory: NonNull<Allocation>) {
        let record = self.owned.record;
        if let Some(paid) = record.kept(which).publish(self.domain.id(), memory.cast()) {
            // SAFETY: such a slot is paid only with an `Allocation`, which needs no domain.
            unsafe { Allocation::drop_reference(paid) };
        }
        self.domain.readers_fence(record);
    }

    /// For a caller that has validated that slot, and will take the pointer from it later. The one that
    /// was published may be to dead memory at the same address, so this puts `validated` in its place.
    pub(crate) fn renew_kept(&self, which: Kept, validated: NonNull<Allocation>) {
        self.owned.record.kept(which).renew(validated.cast());
    }

    pub(crate) fn release_kept(&self, which: Kept) {
        // SAFETY: it is our record, and `kept` promises nothing beyond this change.
        unsafe { release_kept(self.owned.record.kept(which)) };
    }
}
