//! Without `std` there are no thread-locals, so no thread has an id or a cache.

use super::id::ThreadId;

#[inline]
pub(super) fn current() -> ThreadId {
    ThreadId::NONE
}

pub(super) fn acquire(_may_allocate: bool) -> Option<ThreadId> {
    None
}

pub(super) fn prepare() {}

pub(super) struct CacheKey;

impl CacheKey {
    pub(super) const fn new() -> Self {
        Self
    }

    /// # Safety
    ///
    /// As for the form that has a cache.
    #[inline(always)]
    pub(super) unsafe fn get_or<'a, T>(&self, _: impl FnOnce() -> Option<&'a T>) -> Option<&'a T> {
        None
    }

    pub(super) fn prepare(&self) {}
}
