//! The records that the calling thread owns.
//!
//! As a rule it has one, from its first use until it exits. It gets another for each other registry that
//! it uses, which takes a plug-in, and for each level of calls that are made from within an operation.
//! They form a ring, of which a thread-local points to one. A thread that is past its exit work owns
//! none, and claims one for each operation.

use core::iter;
use core::ptr::{self, NonNull};

use super::record::Record;
use super::registry::Registry;
use crate::thread::{self, Client};

/// The thread's usual record, if that is in `registry`, which may be any pointer. Wait-free.
#[inline(always)]
pub(super) fn usual_record(registry: *const Registry) -> Option<&'static Record> {
    // SAFETY: only `find_or_claim` sets this attachment, and records are never freed.
    let record = unsafe { thread::attached(Client::Hazard)?.cast::<Record>().as_ref() };
    ptr::eq(record.registry.as_ptr().cast(), registry).then_some(record)
}

/// The sole use of a record, for one operation.
pub(super) struct Owned {
    pub(super) record: &'static Record,
    /// Whether it was claimed for this operation alone.
    is_temporary: bool,
}

impl Owned {
    /// The thread's usual record, unless that is busy or in another registry. Wait-free.
    #[inline(always)]
    pub(super) fn usual(registry: *const Registry) -> Option<Self> {
        let record = usual_record(registry).filter(|record| !record.is_busy.get())?;
        record.is_busy.set(true);
        Some(Self { record, is_temporary: false })
    }

    /// Lock-free; may allocate.
    pub(super) fn find_or_claim(registry: &'static Registry) -> Self {
        let mut found = None;
        let choose = |usual: Option<NonNull<()>>| {
            // SAFETY: as in `usual_record`.
            let usual = usual.map(|usual| unsafe { usual.cast::<Record>().as_ref() });
            let is_in_it = |record: &&Record| ptr::eq(Registry::of(record), registry);
            let free = ring(usual).filter(is_in_it).find(|record| !record.is_busy.get());
            let record = *found.insert(free.unwrap_or_else(|| insert(usual, registry.claim())));
            // A nested call leaves the usual record as it is, and a change of registry does not.
            NonNull::from(usual.filter(is_in_it).unwrap_or(record)).cast()
        };
        // SAFETY: the attachment is in a ring of records that this thread owns until it exits.
        unsafe { thread::attach(Client::Hazard, choose, release_all) };
        let record = found.unwrap_or_else(|| registry.claim());
        record.is_busy.set(true);
        Self { record, is_temporary: found.is_none() }
    }
}

impl Drop for Owned {
    #[inline(always)]
    fn drop(&mut self) {
        self.record.is_busy.set(false);
        if self.is_temporary {
            core::hint::cold_path();
            // SAFETY: it was claimed for this operation, which is over.
            unsafe { Registry::release(self.record) };
        }
    }
}

/// Each record of the ring once. It reads a record's link before it gives that record out.
fn ring(first: Option<&'static Record>) -> impl Iterator<Item = &'static Record> {
    iter::successors(first, move |record| {
        record.next.get().filter(|&next| first.is_some_and(|first| !ptr::eq(next, first)))
    })
}

fn insert(ring: Option<&'static Record>, new: &'static Record) -> &'static Record {
    new.next.set(ring.map_or(Some(new), |before| before.next.replace(Some(new))));
    new
}

/// # Safety
///
/// `usual` must be in a ring of records that the calling thread owns, and will not use again.
unsafe fn release_all(usual: NonNull<()>) {
    // SAFETY: the caller's promise.
    unsafe { ring(Some(usual.cast().as_ref())).for_each(|record| Registry::release(record)) };
}
