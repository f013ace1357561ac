//! Seats that take every thread the same few instructions to find.
//!
//! The directory is as quick for a structure's first user, but its third takes a dozen more.

use super::seats::{Mine, Seat, Seats};
use super::shortcut::Shortcut;

/// [`Seats`], and a [`Shortcut`] to each thread's own.
pub(crate) struct QuickSeats<T> {
    shortcut: Shortcut,
    all: Seats<T>,
}

impl<T> QuickSeats<T> {
    pub(crate) const fn new() -> Self {
        Self { shortcut: Shortcut::new(), all: Seats::new() }
    }

    /// As [`Seats::ready`].
    #[inline(always)]
    pub(crate) fn ready(&self) -> Option<&Seat<T>> {
        // SAFETY: a seat that is ready is the identity's for good, and lasts as long as `self`.
        unsafe { self.shortcut.or_search(move || self.all.ready()) }
    }

    /// As [`Seats::mine`].
    #[inline]
    pub(crate) fn mine(&self, init: impl FnOnce() -> T) -> Mine<'_, T> {
        // SAFETY: `ready` gives only the thread's own seat.
        self.ready().map_or_else(|| self.find_or_add(init), |seat| unsafe { Mine::own(seat) })
    }

    /// `mine`, for a caller whose seat is not ready.
    #[cold]
    #[inline(never)]
    pub(crate) fn find_or_add(&self, init: impl FnOnce() -> T) -> Mine<'_, T> {
        // Now, since a thread's first call is the one that may allocate.
        self.shortcut.prepare();
        self.all.find_or_add(init)
    }

    #[inline]
    pub(crate) fn iter(&self) -> impl Iterator<Item = &Seat<T>> {
        self.all.iter()
    }

    /// As [`Seats::reserve`].
    pub(crate) fn reserve(&self, threads: usize, init: impl FnMut() -> T) {
        self.shortcut.prepare();
        self.all.reserve(threads, init);
    }
}
