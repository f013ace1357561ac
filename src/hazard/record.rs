//! A hazard record: one thread's slots and pending entries, for all domains.
//!
//! A record has one owner at a time, and each owner's use happens before the next. It is never freed,
//! so a guard may outlive the thread whose slot it is in, and be released by any other.

use core::cell::Cell;
use core::ptr::NonNull;

use super::kept::{Allocation, Kept};
use super::pending::Pending;
use super::slot::{Counted, DomainId, Slot, Slots};
use super::users::Groups;
use crate::sys::{CachePadded, MODEL};

/// The order of the fields gives each set of slots a first cache line of its own.
#[repr(C)]
pub(super) struct Record {
    /// For guards on cells. They are apart, so that parked guards on nodes do not slow a cell's reads.
    pub(super) cells: Slots,
    /// For guards on nodes, such as a map's entries.
    pub(super) nodes: Slots,
    pub(super) kept: [Slot; 3],
    /// The registry that it is in, and its place there.
    pub(super) registry: NonNull<()>,
    pub(super) number: usize,
    pub(super) group: Groups,
    /// Whether an operation is using it. A call from within that one gets another record.
    pub(super) is_busy: Cell<bool>,
    /// The next of its owner's records, which form a ring. As a rule there is only this one.
    pub(super) next: Cell<Option<&'static Record>>,
    /// How many more reads of cells until one is counted: see `settle`.
    pub(super) until_sample: Cell<u32>,
    pub(super) pending: [Pending; if MODEL { 2 } else { 3 }],
    _lines: [CachePadded<()>; 0],
}

// SAFETY: only its owner uses the cells, and `registry` never changes. The rest is atomics.
unsafe impl Sync for Record {}
// SAFETY: as for `Sync`.
unsafe impl Send for Record {}
// An operation leaves the cells as it found them, even if user code panics in it.
impl core::panic::RefUnwindSafe for Record {}

impl Record {
    pub(super) fn new(registry: NonNull<()>, number: usize) -> Self {
        Self {
            cells: Slots::default(),
            nodes: Slots::default(),
            kept: Default::default(),
            registry,
            number,
            group: Groups::of_record(number),
            is_busy: Cell::new(false),
            next: Cell::new(None),
            until_sample: Cell::new(0),
            pending: Default::default(),
            _lines: [],
        }
    }

    #[inline(always)]
    pub(super) fn kept(&self, which: Kept) -> &Slot {
        &self.kept[which as usize]
    }

    /// The slots that may have a guard in them.
    pub(super) fn guards(&self) -> impl Iterator<Item = &Slot> {
        self.cells.in_use().iter().chain(self.nodes.in_use())
    }

    #[inline]
    pub(super) fn free_pending(&self) -> Option<&Pending> {
        self.pending.iter().find(|pending| pending.is_free())
    }

    /// Whether it has a hazard or a pending entry of `domain`.
    pub(super) fn uses(&self, domain: DomainId) -> bool {
        self.guards().chain(&self.kept).any(|slot| slot.names(domain))
            || self.pending.iter().any(|pending| pending.is_for(domain))
    }

    /// Whether it has no guard and no pending entry. Only its owner can make that false again.
    pub(super) fn is_idle(&self) -> bool {
        self.guards().all(Slot::is_free) && self.pending.iter().all(Pending::is_free)
    }
}

/// Frees one of a record's `kept` slots.
///
/// # Safety
///
/// The caller must own the record, and be done with the memory.
#[inline]
pub(super) unsafe fn release_kept(slot: &Slot) {
    if !slot.is_free()
        && let Some(paid) = slot.release()
    {
        // SAFETY: such a slot is paid only with an `Allocation`, which needs no domain.
        unsafe { Allocation::drop_reference(paid) };
    }
}
