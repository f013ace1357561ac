//! An `Rcu` in terms of `hazard`: a cell whose objects are versions, and whose writes can be waited for.

use std::marker::PhantomData;
use std::ptr::NonNull;
use std::time::Instant;

use super::version::{Snapshot, Version};
use crate::hazard::{Cell, CellGuard, Protected, Retirement, Stamp, Then};
use crate::memory::drop_each;

/// A cell without its public face.
pub(super) struct Core<T> {
    /// It is never empty.
    cell: Cell<Version<T>>,
    _versions: PhantomData<Snapshot<T>>,
}

/// A version that is being read, or that the caller has just replaced. If it is the last of either on a
/// replaced version, dropping it has the cell let go of that version.
pub(super) struct Reading<'a, T>(CellGuard<'a, Version<T>>);

impl<T> Core<T> {
    pub(super) fn new(value: T) -> Self {
        // No waiter can have begun, so any time will do.
        let first = NonNull::from(Box::leak(Box::new(Version::new(value, Stamp::from_word(0)))));
        // SAFETY: a new version has the cell's reference.
        Self { cell: unsafe { Cell::new(first.cast()) }, _versions: PhantomData }
    }

    #[inline(always)]
    pub(super) fn read(&self) -> Reading<'_, T> {
        // SAFETY: the result borrows the cell, which is never empty.
        Reading(unsafe { self.cell.read().unwrap_unchecked() })
    }

    /// Allocates first, so that a waiter does not have to count the allocator as part of the write.
    #[inline(always)]
    fn begin(&self, value: T) -> (Retirement<'_>, *mut Version<T>) {
        self.cell.prepare_write();
        let room = Box::new_uninit();
        let retirement = self.cell.domain.enter().begin_retirement();
        let new = Box::write(room, Version::new(value, retirement.began));
        (retirement, Box::into_raw(new))
    }

    /// # Safety
    ///
    /// `old` must be what the cell has returned for a write that began with `retirement`.
    #[inline(always)]
    unsafe fn finish(
        &self,
        retirement: Retirement<'_>,
        old: Option<NonNull<()>>,
    ) -> Reading<'_, T> {
        // SAFETY: the cell was not empty. It has paid the readers, and given us its reference.
        unsafe {
            let old = old.unwrap_unchecked();
            let born = old.cast::<Version<T>>().as_ref().mark_replaced();
            retirement.attach(old.cast(), born, Then::Drop);
            Reading(Protected::from_reference(old).into())
        }
    }

    #[inline(always)]
    pub(super) fn replace(&self, value: T) -> Reading<'_, T> {
        let (retirement, new) = self.begin(value);
        // SAFETY: `begin` has prepared the write, and a new version has the cell's reference.
        unsafe { self.finish(retirement, self.cell.swap(new.cast())) }
    }

    /// Replaces the version only if it is `expected`, whose address the caller keeps unique.
    #[inline]
    pub(super) fn replace_if(
        &self,
        expected: *mut Version<T>,
        value: T,
    ) -> Result<Reading<'_, T>, T> {
        let (retirement, new) = self.begin(value);
        // SAFETY: as in `replace`. After a failure the new version is still our box.
        unsafe {
            match self.cell.swap_if(expected.cast(), new.cast()) {
                Ok(old) => Ok(self.finish(retirement, old)),
                Err(_) => Err(Box::from_raw(new).value),
            }
        }
    }

    /// Returns false if the deadline comes first.
    pub(super) fn synchronize(&self, deadline: Option<Instant>) -> bool {
        let retry = || {
            if let Err(cause) = self.cell.retry_unpaid() {
                panic!("cannot synchronize: the heavy barrier (membarrier) failed: {cause}");
            }
        };
        let may_go_on = || deadline.is_none_or(|deadline| Instant::now() < deadline);
        self.cell.domain.synchronize(|| self.cell.peek(), retry, may_go_on)
    }

    pub(super) fn snapshot_mut(&mut self) -> Snapshot<T> {
        // SAFETY: the cell has a reference, and `&mut self` keeps it there.
        unsafe { Snapshot::share(self.cell.peek().cast()) }
    }
}

impl<T> Drop for Core<T> {
    fn drop(&mut self) {
        let (current, is_settled) = (self.cell.peek(), self.cell.is_settled());
        // SAFETY: guards borrow the cell, so none is usable.
        let left = unsafe { self.cell.domain.close(is_settled) };
        let mut versions = left.map(NonNull::as_ptr).chain([current]);
        // SAFETY: the cell counts as a snapshot of each, and again no guard is usable.
        drop_each(|| Some(unsafe { Snapshot::<T>::adopt(versions.next()?.cast()) }));
    }
}

impl<T> Reading<'_, T> {
    #[inline(always)]
    pub(super) fn as_raw(&self) -> *mut Version<T> {
        self.0.as_ptr().as_ptr().cast()
    }

    #[inline(always)]
    pub(super) fn value(&self) -> &T {
        // SAFETY: the slot or the reference keeps the version until `self` is dropped.
        unsafe { &(*self.as_raw()).value }
    }

    #[inline]
    pub(super) fn snapshot(&self) -> Snapshot<T> {
        // SAFETY: the cell counts as a snapshot for as long as that.
        unsafe { Snapshot::share(self.as_raw()) }
    }
}
