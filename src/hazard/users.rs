//! A domain's users: the groups of records that its writers must scan.
//!
//! A record's group is its number modulo 32. So a write does not look at threads that use only other
//! structures, but for those that share a group with a user.
//!
//! **Joining.** A reader publishes its hazard, sets its group's bit unless that is set, makes its fence,
//! and validates. A writer loads the bits after its own fence. So if the reader's fence is first, the
//! writer sees the bit as well as the hazard.
//!
//! **Ageing.** Otherwise one burst of threads would set every bit for good. The word has a *recent*
//! half, which readers test, and an *old* half. Writers scan both, and get them with one load. Now and
//! then a writer moves the recent bits to the old half, makes a fence, makes those of the groups that
//! still use the domain recent again, and clears the old half. Take a reader that found its bit set:
//!
//! - If it looked before the move, its hazard was published before the move too. So the ageing writer
//!   sees the hazard after its fence, and sets the bit again before it clears the old half.
//! - If it looked after the move, the bit that it found or set is recent, and this round leaves it.
//!
//! The publication, the look and the move are all `SeqCst`, which gives them that one order. Whatever
//! else a scan needs in order to reach the slot is stored before a `SeqCst` fence of the reader's.
//!
//! A writer whose pending entry stays in its record joins in the same way. It has made the writer's fence
//! between filling in the entry and looking at its bit.

use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicU64, MODEL, fence};

pub(super) const GROUPS: usize = if MODEL { 2 } else { 32 };

/// A set of groups.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Groups(pub(super) u32);

impl Groups {
    pub(super) const NONE: Self = Self(0);
    pub(super) const ALL: Self = Self(u32::MAX >> (32 - GROUPS));

    /// The one group that has the record with this `number`.
    #[inline(always)]
    pub(super) fn of_record(number: usize) -> Self {
        Self(1 << (number % GROUPS))
    }
}

/// The recent groups in the low half, and the old ones in the high half.
pub(super) struct Users(AtomicU64);

impl Users {
    const RECENT: u64 = u32::MAX as u64;

    pub(super) const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// For a thread that has just published a hazard or a pending entry in a record of this `group`.
    #[inline(always)]
    pub(super) fn join(&self, group: Groups) {
        if self.0.load(SeqCst) as u32 & group.0 == 0 {
            core::hint::cold_path();
            self.0.fetch_or(group.0.into(), SeqCst);
        }
    }

    #[inline(always)]
    pub(super) fn to_scan(&self) -> Groups {
        // Acquire: pairs with the end of `age`. A writer that skips a group must follow its readers.
        let word = self.0.load(Acquire);
        Groups(word as u32 | (word >> 32) as u32)
    }

    /// Keeps, of the present users, those that `still_in_use` gives back. Wait-free: it does nothing if
    /// another thread is here. So one that stalls here leaves scans long, but right.
    pub(super) fn age(&self, still_in_use: impl FnOnce(Groups) -> Groups) {
        // Relaxed: the CAS checks it. With no bit to move, nothing would keep other threads out.
        let recent = self.0.load(Relaxed);
        if !(1..=Self::RECENT).contains(&recent)
            || self.0.compare_exchange(recent, recent << 32, SeqCst, Relaxed).is_err()
        {
            return;
        }
        fence(SeqCst);
        // Relaxed: both halves are in one word, so nobody sees the next change without this one.
        self.0.fetch_or(still_in_use(Groups(recent as u32)).0.into(), Relaxed);
        // Release: pairs with `to_scan`.
        self.0.fetch_and(Self::RECENT, Release);
    }
}
