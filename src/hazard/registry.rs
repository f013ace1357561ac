//! The registry: every hazard record, and which of them a scan must visit.
//!
//! Each copy of the crate makes one. It is on the heap and is never freed, and each domain points to its
//! own. So a domain works the same for a plug-in's code, and after the copy that made it is unloaded.
//!
//! A record is *owned* while a thread has it, and *active* while it may have a hazard or a pending
//! entry. Those are two bits in its group. A record whose thread has exited stays active for as long as
//! a guard is left in it. It is then an *orphan*, which any thread may claim.

use core::iter;
use core::ptr::NonNull;

use super::pending::Stamp;
use super::record::{Record, release_kept};
use super::settle::Settling;
use super::slot::DomainId;
use super::users::{GROUPS, Groups};
use crate::memory::OnceBox;
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicU64, CachePadded, MODEL, fence, global};

const ROWS: usize = if MODEL { 2 } else { 64 };

/// The records whose numbers are equal modulo `GROUPS`, with a bit for each in both words.
struct Group {
    /// Clearing a bit is Release and setting it Acquire, which passes the record on.
    owned: AtomicU64,
    /// Only a record's owner changes its bit. Clearing it is Release and a scan's load Acquire, so a
    /// writer that skips the record follows all that was done under its hazards.
    active: AtomicU64,
    more: OnceBox<Group>,
    records: [OnceBox<Record>; ROWS],
}

impl Group {
    fn new() -> Self {
        let records = core::array::from_fn(|_| OnceBox::empty());
        Self { owned: 0.into(), active: 0.into(), more: OnceBox::empty(), records }
    }

    fn try_own(&self, row: usize) -> bool {
        self.owned.fetch_or(1 << row, Acquire) & 1 << row == 0
    }
}

/// The places of the bits that are set.
#[inline(always)]
fn ones(mut bits: u64) -> impl Iterator<Item = usize> {
    iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros() as usize)?;
        bits &= bits - 1;
        Some(lowest)
    })
}

pub(super) struct Registry {
    pub(super) settling: Settling,
    clock: CachePadded<AtomicU64>,
    /// The last that was given out. Relaxed: ids only have to be unique.
    ids: CachePadded<AtomicU64>,
    groups: [OnceBox<Group>; GROUPS],
}

global! {
    static OURS: OnceBox<Registry> = OnceBox::new();
}

impl Registry {
    fn new() -> Self {
        Self {
            settling: Settling::new(),
            clock: CachePadded::default(),
            ids: CachePadded::default(),
            groups: core::array::from_fn(|_| OnceBox::empty()),
        }
    }

    /// This copy of the crate's.
    pub(super) fn ours() -> &'static Self {
        OURS.get_or_init(Self::new)
    }

    pub(super) fn ours_if_made() -> Option<&'static Self> {
        OURS.get()
    }

    #[inline(always)]
    pub(super) fn of(record: &Record) -> &'static Self {
        // SAFETY: `claim` made the record with its own address, and a registry is never freed.
        unsafe { record.registry.cast().as_ref() }
    }

    pub(super) fn new_id(&self) -> DomainId {
        DomainId(self.ids.fetch_add(1, Relaxed) + 1)
    }

    #[inline]
    pub(super) fn now(&self) -> Stamp {
        // Relaxed: a `synchronize` that happens after this load ticks to a later time.
        Stamp(self.clock.load(Relaxed))
    }

    /// A time that is later than that of any write that happened before.
    pub(super) fn tick(&self) -> Stamp {
        // SeqCst: the caller's look at what is linked must come after this.
        Stamp(self.clock.fetch_add(1, SeqCst) + 1)
    }

    #[inline(always)]
    fn parts(&self, group: usize) -> impl Iterator<Item = &Group> {
        iter::successors(self.groups[group].get(), |part| part.more.get())
    }

    /// The part of a group, and the row in that, where the record with this `number` belongs.
    fn place(&self, number: usize) -> (&Group, usize) {
        let (first, row) = (self.groups[number % GROUPS].get_or_init(Group::new), number / GROUPS);
        ((0..row / ROWS).fold(first, |part, _| part.more.get_or_init(Group::new)), row % ROWS)
    }

    /// Takes the record with the lowest number that has no owner, so that records are reused and
    /// spread evenly over the groups. Lock-free; may allocate.
    pub(super) fn claim(&'static self) -> &'static Record {
        let first_unowned = |group| {
            let mut row = 0;
            for part in self.parts(group) {
                // Relaxed: `try_own` checks it.
                let owned = part.owned.load(Relaxed).trailing_ones() as usize;
                row += owned;
                if owned < ROWS {
                    break;
                }
            }
            row * GROUPS + group
        };
        loop {
            let number = (0..GROUPS).map(first_unowned).min().expect("there are groups");
            let (part, row) = self.place(number);
            if part.try_own(row) {
                let new = || Record::new(NonNull::from(self).cast(), number);
                let record = part.records[row].get_or_init(new);
                // Release: a scan that sees the bit must find the record.
                part.active.fetch_or(1 << row, Release);
                // SeqCst: pairs with the fence of a writer that ages the users. See `users`.
                fence(SeqCst);
                return record;
            }
        }
    }

    /// Gives a record back, and lets go of the memory that it kept. Wait-free.
    ///
    /// # Safety
    ///
    /// The caller must own the record, and no operation may be using it.
    pub(super) unsafe fn release(record: &Record) {
        let (part, row) = Self::of(record).place(record.number);
        // SAFETY: the caller's promise.
        record.kept.iter().for_each(|slot| unsafe { release_kept(slot) });
        if record.is_idle() {
            record.cells.forget_use();
            record.nodes.forget_use();
            part.active.fetch_and(!(1 << row), Release);
        }
        part.owned.fetch_and(!(1 << row), Release);
    }

    /// Takes the orphans whose last guard has gone out of scans. Wait-free.
    pub(super) fn release_orphans(&self) {
        for part in (0..GROUPS).flat_map(|group| self.parts(group)) {
            // Relaxed: `try_own` checks it.
            for row in ones(part.active.load(Acquire) & !part.owned.load(Relaxed)) {
                if let Some(record) = part.records[row].get()
                    && record.is_idle()
                    && part.try_own(row)
                {
                    // SAFETY: we own it, and have begun no operation.
                    unsafe { Self::release(record) };
                }
            }
        }
    }

    /// Visits the active records of `groups`. Returns how many groups and records that was. Wait-free.
    #[inline(always)]
    pub(super) fn scan<'a>(&'a self, groups: Groups, mut visit: impl FnMut(&'a Record)) -> u32 {
        let mut length = 0;
        for group in ones(groups.0.into()) {
            for part in self.parts(group % GROUPS) {
                length += 1;
                for row in ones(part.active.load(Acquire)) {
                    length += 1;
                    visit(part.records[row % ROWS].get().expect("an active record has been made"));
                }
            }
        }
        length
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn scans_visit_only_owned_records_and_those_that_have_a_guard_left() {
        const RECORDS: usize = GROUPS * ROWS + 100;
        static REGISTRY: OnceBox<Registry> = OnceBox::new();
        let registry = REGISTRY.get_or_init(Registry::new);
        let visited = || {
            let mut records = 0;
            registry.scan(Groups::ALL, |_| records += 1);
            records
        };
        for _ in 0..2 {
            let records = Vec::from_iter((0..RECORDS).map(|_| registry.claim()));
            assert!(records.iter().map(|record| record.number).eq(0..RECORDS));
            assert_eq!(visited(), RECORDS);
            let slots =
                Vec::from_iter(records[..10].iter().filter_map(|record| record.nodes.free()));
            slots
                .iter()
                .for_each(|slot| _ = slot.publish(DomainId(1), NonNull::<u32>::dangling().cast()));
            // SAFETY: each was claimed above.
            records.into_iter().for_each(|record| unsafe { Registry::release(record) });
            for held in [10, 3, 0] {
                slots[held..].iter().for_each(|slot| assert_eq!(slot.release(), None));
                registry.release_orphans();
                assert_eq!(visited(), held);
            }
        }
    }
}
