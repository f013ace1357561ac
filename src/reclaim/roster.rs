//! A set of pointers that is walked in time proportional to its present size.
//!
//! It is a dense array. Anyone may append. One thread at a time removes, by moving the last entry
//! into the gap; walks go from the last entry down, so they meet a moving entry at least once.
//!
//! Writes are Release and loads Acquire: whoever sees that an entry has left a place sees it in its
//! new one, or sees what the remover saw.

use core::ptr::{self, NonNull};

use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::{AtomicBool, AtomicPtr, AtomicUsize, MODEL, Table};

const NEAR: usize = if MODEL { 2 } else { 4 };

pub(super) struct Roster<T> {
    len: AtomicUsize,
    /// An entry is null until its appender writes it, and dangling if it is a gap.
    near: [AtomicPtr<T>; NEAR],
    far: Table<AtomicPtr<T>>,
    is_pruning: AtomicBool,
}

impl<T> Roster<T> {
    const GAP: *mut T = ptr::without_provenance_mut(1);

    pub(super) const fn new() -> Self {
        Self {
            len: AtomicUsize::new(0),
            near: [const { AtomicPtr::new(ptr::null_mut()) }; NEAR],
            far: Table::new(),
            is_pruning: AtomicBool::new(false),
        }
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len.load(Acquire)
    }

    fn entry(&self, index: usize) -> Option<&AtomicPtr<T>> {
        self.near.get(index).or_else(|| self.far.get(index - NEAR))
    }

    #[inline]
    fn member(entry: &AtomicPtr<T>) -> Option<NonNull<T>> {
        NonNull::new(entry.load(Acquire)).filter(|member| member.as_ptr() != Self::GAP)
    }

    pub(super) fn get(&self, index: usize) -> Option<NonNull<T>> {
        Self::member(self.entry(index)?)
    }

    /// Wait-free; may allocate.
    pub(super) fn add(&self, member: &T) {
        let index = self.len.fetch_add(1, AcqRel);
        let blank = || AtomicPtr::from(ptr::null_mut());
        let entry =
            self.near.get(index).unwrap_or_else(|| self.far.get_or_grow(index - NEAR, blank));
        entry.store(ptr::from_ref(member).cast_mut(), Release);
    }

    /// What `for_each` would meet, unless that is over `most` entries.
    #[inline(always)]
    pub(super) fn few(&self, most: usize) -> Option<impl Iterator<Item = NonNull<T>>> {
        Some(self.near[..most].get(..self.len())?.iter().rev().filter_map(Self::member))
    }

    /// Meets every member that is there throughout, some perhaps twice. Wait-free.
    #[inline(always)]
    pub(super) fn for_each(&self, len: usize, mut visit: impl FnMut(NonNull<T>)) {
        let mut end = len;
        while end > 0 {
            let run = match end.checked_sub(NEAR + 1) {
                None => &self.near[..end],
                // A missing bucket has only entries that are not written yet.
                Some(last) => self.far.bucket_up_to(last).unwrap_or(&[]),
            };
            run.iter().rev().filter_map(Self::member).for_each(&mut visit);
            end -= run.len().max(1);
        }
    }

    /// Removes each member for which `evict` gives something, and drops that once it is out. Does
    /// nothing while another thread is here.
    pub(super) fn prune<R>(&self, mut evict: impl FnMut(NonNull<T>) -> Option<R>) {
        // Acquire: pairs with the store below.
        if self.is_pruning.swap(true, Acquire) {
            return;
        }
        let len = self.len();
        for entry in (0..len).filter_map(|index| self.entry(index)) {
            if let Some(_until_it_is_out) = Self::member(entry).and_then(&mut evict) {
                entry.store(Self::GAP, Release);
            }
        }
        self.close_gaps(len);
        self.is_pruning.store(false, Release);
    }

    /// Stops early if an entry is being appended. The next pruning goes on from there.
    fn close_gaps(&self, mut len: usize) {
        let is_gap = |entry: &&AtomicPtr<T>| entry.load(Acquire) == Self::GAP;
        let mut entries =
            (0..len).filter_map(|index| self.entry(index).filter(is_gap).zip(Some(index)));
        while let Some(last) = len.checked_sub(1).and_then(|index| self.entry(index)) {
            let member = last.load(Acquire);
            if member.is_null() {
                return;
            }
            if member != Self::GAP {
                let Some((gap, _)) = entries.next().filter(|&(_, index)| index < len) else {
                    return;
                };
                gap.store(member, Release);
            }
            last.store(ptr::null_mut(), Release);
            if self.len.compare_exchange(len, len - 1, Release, Relaxed).is_err() {
                return last.store(Self::GAP, Release);
            }
            len -= 1;
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn it_is_as_long_as_what_is_left_whichever_members_go() {
        let members = Vec::from_iter(0..100_usize);
        for stays in
            [|n| n % 7 == 0, |n| n > 90, |n| n < 3, |_| false, |_| true] as [fn(usize) -> bool; 5]
        {
            let roster = Roster::new();
            members.iter().for_each(|member| roster.add(member));
            // SAFETY: the members outlive the roster.
            let read = |member: NonNull<usize>| unsafe { member.read() };
            roster.prune(|member| (!stays(read(member))).then_some(()));
            let mut left = Vec::new();
            roster.for_each(roster.len(), |member| left.push(read(member)));
            left.sort_unstable();
            assert_eq!(left, Vec::from_iter((0..100).filter(|&n| stays(n))));
            assert_eq!(roster.len(), left.len());
        }
    }
}
