//! The records of one container for which the desks have no room: objects that counted guards keep.
//!
//! There can be any number, so they are kept where only this container's waits look. They form a
//! list, which writers add to and waiters walk. Free pages are swept out when they outnumber the
//! others, by one thread at a time, and freed once no waiter is walking. Nobody waits for a sweep,
//! so a thread that stalls in one, or in a walk, delays the freeing of pages and nothing else.

use core::iter;
use core::ptr::{self, NonNull};

use super::record::{Record, Stage, Verdict, Wait};
use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::{AtomicBool, AtomicPtr, AtomicUsize};

struct Page {
    record: Record,
    /// The next older page. Once linked it is changed only by the sweeper.
    next: AtomicPtr<Page>,
    /// The page that was swept out before it. Relaxed, like `swept`: only the sweeper follows them.
    swept_before: AtomicPtr<Page>,
}

const UNLINKED: *mut Page = ptr::without_provenance_mut(1);

#[derive(Default)]
pub(super) struct Book {
    newest: AtomicPtr<Page>,
    /// At least the number of pages whose record is not free.
    in_use: AtomicUsize,
    /// About the number of the others. Relaxed: it only says when to sweep.
    spent: AtomicUsize,
    is_swept: AtomicBool,
    /// The last of the pages that are out of the list, and may still have a walker on them.
    swept: AtomicPtr<Page>,
    walkers: AtomicUsize,
}

impl Book {
    /// Adds a page for the writer that holds `record`.
    pub(super) fn add(&self, record: &Record) -> NonNull<Record> {
        let record = record.copy_for(self.into());
        let page = Box::into_raw(Box::new(Page {
            record,
            next: UNLINKED.into(),
            swept_before: ptr::null_mut::<Page>().into(),
        }));
        // Relaxed: freeing the writer's first record publishes it.
        self.in_use.fetch_add(1, Relaxed);
        // SAFETY: a page is not freed before its record is.
        let (next, record) =
            unsafe { (&(*page).next, NonNull::new_unchecked(&raw mut (*page).record)) };
        // Release publishes the page to a walk, and Acquire takes the older one for the link.
        let older = self.newest.load(Acquire);
        next.store(older, Relaxed);
        if let Err(_lost) = self.newest.compare_exchange(older, page, AcqRel, Relaxed) {
            // A swap keeps the write wait-free. Until the link is made, a waiter has to look again.
            next.store(UNLINKED, Relaxed);
            // Release: pairs with the loads of a walk.
            next.store(self.newest.swap(page, AcqRel), Release);
        }
        record
    }

    /// Calls `free`, which frees a record of this book. Constant time on average.
    #[cold]
    pub(super) fn spend(&self, free: impl FnOnce()) {
        self.spent.fetch_add(1, Relaxed);
        free();
        // Release: pairs with the load in `judge`.
        self.in_use.fetch_sub(1, Release);
        self.tidy(false);
    }

    /// Sweeps if most pages are spent, or if `is_due`.
    fn tidy(&self, is_due: bool) {
        // The second turn is for those who found this thread sweeping.
        for is_due in [is_due, false] {
            let is_due = is_due || self.spent.load(Relaxed) > self.in_use.load(Relaxed);
            // Acquire: pairs with the previous sweeper's store.
            if is_due && !self.is_swept.swap(true, Acquire) {
                self.sweep();
                self.is_swept.store(false, Release);
            }
        }
    }

    fn sweep(&self) {
        let mut link = &self.newest;
        // Acquire: pairs with the writes in `add`.
        while let Some(page) = NonNull::new(link.load(Acquire)).filter(|p| p.as_ptr() != UNLINKED) {
            // SAFETY: only the sweeper frees pages.
            let Page { record, next, swept_before } = unsafe { page.as_ref() };
            // The CAS fails only at the head, and the next sweep then takes the page. Release: it
            // passes the older page on. A free record's page has been linked.
            if record.is(Stage::Free)
                && link
                    .compare_exchange(page.as_ptr(), next.load(Acquire), Release, Relaxed)
                    .is_ok()
            {
                swept_before.store(self.swept.load(Relaxed), Relaxed);
                self.swept.store(page.as_ptr(), Relaxed);
                self.spent.fetch_sub(1, Relaxed);
            } else {
                link = next;
            }
        }
        // It adds nothing. Either it sees a walker, or that one's walk comes after these changes.
        if self.walkers.fetch_add(0, AcqRel) == 0 {
            // SAFETY: they are out of the list, and their records' last users are done.
            unsafe { free_all(self.swept.load(Relaxed), |page| &mut page.swept_before) };
            self.swept.store(ptr::null_mut(), Relaxed);
        }
    }

    /// Each record, and `None` where a page is not linked yet.
    ///
    /// # Safety
    ///
    /// No page may be freed while the records are in use.
    unsafe fn records(&self) -> impl Iterator<Item = Option<&Record>> {
        let mut link = Some(&self.newest);
        iter::from_fn(move || {
            // Acquire: as in `sweep`.
            let page = NonNull::new(link.take()?.load(Acquire))?;
            // SAFETY: the caller's promise.
            let page = Some(page).filter(|p| p.as_ptr() != UNLINKED).map(|p| unsafe { p.as_ref() });
            link = page.map(|page| &page.next);
            Some(page.map(|page| &page.record))
        })
    }

    /// Stops at the first record that the waiter must wait for.
    pub(super) fn judge(&self, wait: &Wait) -> Verdict {
        // Acquire: pairs with `spend`.
        if self.in_use.load(Acquire) == 0 {
            return Verdict::Clear;
        }
        // Acquire here and Release below: they pair with the addition in `sweep`.
        self.walkers.fetch_add(1, Acquire);
        // SAFETY: this thread is counted as a walker.
        let (mut records, mut worst) = (unsafe { self.records() }, Verdict::Clear);
        while worst < Verdict::Pending
            && let Some(record) = records.next()
        {
            worst = worst.max(record.map_or(Verdict::Pending, |record| record.judge(wait)));
        }
        self.walkers.fetch_sub(1, Release);
        // This walk may have kept pages from being freed.
        self.tidy(!self.swept.load(Relaxed).is_null());
        worst
    }

    pub(super) fn all(&mut self) -> impl Iterator<Item = &Record> {
        // SAFETY: the book is borrowed exclusively.
        unsafe { self.records() }.flatten()
    }
}

/// Frees the pages from `first` on.
///
/// # Safety
///
/// Nobody may use them again.
unsafe fn free_all(first: *mut Page, link: fn(&mut Page) -> &mut AtomicPtr<Page>) {
    let mut next = first;
    while !next.is_null() {
        // SAFETY: `add` boxed it.
        next = *link(&mut *unsafe { Box::from_raw(next) }).get_mut();
    }
}

impl Drop for Book {
    fn drop(&mut self) {
        // SAFETY: nobody else is left, and each page is in one of the two lists.
        unsafe {
            free_all(*self.newest.get_mut(), |page| &mut page.next);
            free_all(*self.swept.get_mut(), |page| &mut page.swept_before);
        }
    }
}

/// One word: null until an object has lingered, and a book once one is needed.
pub(super) struct Overflow(AtomicPtr<Book>);

impl Overflow {
    /// Objects have lingered, but only in desks' records.
    const BOOKLESS: *mut Book = ptr::without_provenance_mut(1);

    pub(super) const fn new() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()))
    }

    #[inline]
    pub(super) fn note_lingering(&self) {
        // Relaxed: it matters only to `take`.
        if self.0.load(Relaxed).is_null() {
            let _ = self.0.compare_exchange(ptr::null_mut(), Self::BOOKLESS, Relaxed, Relaxed);
        }
    }

    pub(super) fn book(&self) -> Option<&Book> {
        // Acquire: pairs with the CAS in `book_or_new`.
        let book = NonNull::new(self.0.load(Acquire)).filter(|b| b.as_ptr() != Self::BOOKLESS)?;
        // SAFETY: it lasts until `take`.
        Some(unsafe { book.as_ref() })
    }

    pub(super) fn book_or_new(&self) -> &Book {
        self.book().unwrap_or_else(|| {
            self.note_lingering();
            let new = Box::into_raw(Box::default());
            // Release: pairs with `book`, which on failure acquires the winner's.
            if self.0.compare_exchange(Self::BOOKLESS, new, Release, Relaxed).is_err() {
                // SAFETY: it came from a box just now, and was never shared.
                drop(unsafe { Box::from_raw(new) });
            }
            self.book().expect("it was just published")
        })
    }

    /// `None` if no object ever lingered. It must be called, or the book leaks.
    pub(super) fn take(&mut self) -> Option<Option<Box<Book>>> {
        let book = NonNull::new(*core::mem::replace(self, Self::new()).0.get_mut())?.as_ptr();
        // SAFETY: `book_or_new` boxed it, and nobody else is left.
        Some((book != Self::BOOKLESS).then(|| unsafe { Box::from_raw(book) }))
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::super::record::Stamp;
    use super::super::slot::Source;
    use super::*;

    #[test]
    fn a_wait_is_not_over_while_a_page_that_is_not_linked_yet_may_hide_older_ones() {
        let (book, later) = (Book::default(), Record::default());
        later.hold(Source::ONLY, Stamp(1));
        book.add(&later);
        let wait = Wait { source: Source::ONLY, start: Stamp(1), linked: ptr::null_mut() };
        // SAFETY: its record is never freed, so it lasts as long as the book.
        let next = unsafe { &(*book.newest.load(Relaxed)).next };
        for (link, verdict) in [(UNLINKED, Verdict::Pending), (ptr::null_mut(), Verdict::Clear)] {
            next.store(link, Relaxed);
            assert!(book.judge(&wait) == verdict);
        }
    }
}
