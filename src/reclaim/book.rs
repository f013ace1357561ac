//! The records of one container for which the desks have no room: objects that counted guards keep.
//!
//! There can be any number, so they are kept where only this container's waits look. They form a
//! list of pages, which writers add to and waiters walk. Free pages are swept out when they
//! outnumber the others, by one thread at a time, and freed once nobody is walking.
//!
//! Nobody waits for a sweep, and pages do not pile up behind a thread that stalls in one or in a
//! walk. No more are swept out until the last have been freed, and while a sweep is overdue, writers
//! use free pages again instead of adding any. A writer or the sweeper takes one by claiming its record.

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
    /// At least the number of pages whose record is in use.
    in_use: AtomicUsize,
    /// About the number of the others. Relaxed: it only says when a sweep is due.
    spent: AtomicUsize,
    is_swept: AtomicBool,
    /// The last of the pages that are out of the list, and may still have a walker on them.
    swept: AtomicPtr<Page>,
    walkers: AtomicUsize,
    /// Where the search for a free page goes on: the one that it last found, or null.
    bookmark: AtomicPtr<Page>,
}

impl Book {
    /// A page's record, Held for the same writer as `record`. Wait-free. It takes constant time on
    /// average, unless a writer has stalled with a page that is not linked yet.
    pub(super) fn add(&self, record: &Record) -> NonNull<Record> {
        let page = self.walk(|| {
            let free = if self.is_mostly_spent() { self.claim_page() } else { None };
            // Relaxed: freeing the writer's first record publishes it.
            self.in_use.fetch_add(1, Relaxed);
            free.unwrap_or_else(|| self.new_page())
        });
        // SAFETY: its record is claimed, and a page is not swept until that is free again.
        unsafe {
            page.as_ref().record.hold_like(record);
            NonNull::new_unchecked(&raw mut (*page.as_ptr()).record)
        }
    }

    /// Links a page whose record is claimed. For a walker, so that no other page comes to have the
    /// older one's address.
    fn new_page(&self) -> NonNull<Page> {
        let page = Box::into_raw(Box::new(Page {
            record: Record::claimed_in(self.into()),
            next: UNLINKED.into(),
            swept_before: ptr::null_mut::<Page>().into(),
        }));
        // SAFETY: a page is not freed before its record is.
        let next = unsafe { &(*page).next };
        // Release publishes the page to a walk, and Acquire takes the older one for the link.
        let older = self.newest.load(Acquire);
        next.store(older, Relaxed);
        if let Err(_lost) = self.newest.compare_exchange(older, page, AcqRel, Relaxed) {
            // A swap keeps the write wait-free. Until the link is made, a waiter has to look again.
            next.store(UNLINKED, Relaxed);
            // Release: pairs with the loads of a walk.
            next.store(self.newest.swap(page, AcqRel), Release);
        }
        // SAFETY: it is a box's address.
        unsafe { NonNull::new_unchecked(page) }
    }

    /// For a walker. Most pages are free, so a lap from the bookmark finds one in every few steps.
    #[cold]
    fn claim_page(&self) -> Option<NonNull<Page>> {
        // SAFETY: the caller is a walker, and a sweep clears the bookmark before it frees a page.
        let page = unsafe {
            let mut lap = pages(&self.bookmark).chain(pages(&self.newest)).flatten();
            lap.find(|page| page.as_ref().record.claim())?
        };
        // Release: pairs with `pages`.
        self.bookmark.store(page.as_ptr(), Release);
        self.spent.fetch_sub(1, Relaxed);
        Some(page)
    }

    /// Calls `free`, which frees a record of this book. Constant time on average.
    #[cold]
    pub(super) fn spend(&self, free: impl FnOnce()) {
        self.spent.fetch_add(1, Relaxed);
        free();
        // Release: pairs with the load in `judge`.
        self.in_use.fetch_sub(1, Release);
        self.tidy();
    }

    fn is_mostly_spent(&self) -> bool {
        self.spent.load(Relaxed) > self.in_use.load(Relaxed)
    }

    /// Frees the pages that were swept out, and sweeps if that is due.
    fn tidy(&self) {
        // The second turn is for those who found this thread sweeping.
        for _ in 0..2 {
            let is_due = self.is_mostly_spent() || !self.swept.load(Relaxed).is_null();
            // Acquire: pairs with the previous sweeper's store.
            if !is_due || self.is_swept.swap(true, Acquire) {
                return;
            }
            if self.free_swept() && self.is_mostly_spent() {
                self.sweep();
                self.free_swept();
            }
            self.is_swept.store(false, Release);
        }
    }

    fn sweep(&self) {
        let mut link = &self.newest;
        // Acquire: pairs with the writes in `new_page`.
        while let Some(page) = NonNull::new(link.load(Acquire)).filter(|p| p.as_ptr() != UNLINKED) {
            // SAFETY: only the sweeper frees pages.
            let Page { record, next, swept_before } = unsafe { page.as_ref() };
            if !record.claim() {
                link = next;
                continue;
            }
            // Release: it passes the older page on. A free record's page has been linked.
            if link.compare_exchange(page.as_ptr(), next.load(Acquire), Release, Relaxed).is_ok() {
                swept_before.store(self.swept.load(Relaxed), Relaxed);
                self.swept.store(page.as_ptr(), Relaxed);
                self.spent.fetch_sub(1, Relaxed);
            } else {
                // That fails only at the head. The page is left to the next sweep, or to a writer.
                record.enter(Stage::Free);
                link = next;
            }
        }
        // Relaxed: it follows the stores that named those pages, whose records were freed after
        // them, and `free_swept` publishes it.
        self.bookmark.store(ptr::null_mut(), Relaxed);
    }

    /// For the sweeper. Returns whether no page that was swept out is left.
    fn free_swept(&self) -> bool {
        let swept = self.swept.load(Relaxed);
        if swept.is_null() {
            return true;
        }
        // It adds nothing. Either it sees a walker, or that one's walk comes after the sweep.
        let is_unseen = self.walkers.fetch_add(0, AcqRel) == 0;
        if is_unseen {
            // SAFETY: they are out of the list, and their records' last users are done.
            unsafe { free_all(swept, |page| &mut page.swept_before) };
            self.swept.store(ptr::null_mut(), Relaxed);
        }
        is_unseen
    }

    /// No page that `walker` can reach is freed until it returns.
    fn walk<R>(&self, walker: impl FnOnce() -> R) -> R {
        // Acquire here and Release below: they pair with the addition in `free_swept`.
        self.walkers.fetch_add(1, Acquire);
        let found = walker();
        self.walkers.fetch_sub(1, Release);
        // This walk may have kept pages from being freed.
        self.tidy();
        found
    }

    /// Each record, and `None` where a page is not linked yet.
    ///
    /// # Safety
    ///
    /// As for [`pages`].
    unsafe fn records(&self) -> impl Iterator<Item = Option<&Record>> {
        // SAFETY: the caller's promise.
        unsafe { pages(&self.newest).map(|page| page.map(|page| &page.as_ref().record)) }
    }

    /// Stops at the first record that the waiter must wait for.
    pub(super) fn judge(&self, wait: &Wait) -> Verdict {
        // Acquire: pairs with `spend`.
        if self.in_use.load(Acquire) == 0 {
            return Verdict::Clear;
        }
        self.walk(|| {
            // SAFETY: this thread is a walker.
            let (mut records, mut worst) = (unsafe { self.records() }, Verdict::Clear);
            while worst < Verdict::Pending
                && let Some(record) = records.next()
            {
                worst = worst.max(record.map_or(Verdict::Pending, |record| record.judge(wait)));
            }
            worst
        })
    }

    pub(super) fn all(&mut self) -> impl Iterator<Item = &Record> {
        // SAFETY: the book is borrowed exclusively.
        unsafe { self.records() }.flatten()
    }
}

/// Each page from `first`'s on, and `None` where one is not linked yet.
///
/// # Safety
///
/// None of them may be freed while this or they are in use.
unsafe fn pages(first: &AtomicPtr<Page>) -> impl Iterator<Item = Option<NonNull<Page>>> {
    let mut link = Some(first);
    iter::from_fn(move || {
        // Acquire: as in `sweep`.
        let page =
            Some(NonNull::new(link.take()?.load(Acquire))?).filter(|p| p.as_ptr() != UNLINKED);
        // SAFETY: the caller's promise.
        link = page.map(|page| unsafe { &page.as_ref().next });
        Some(page)
    })
}

/// Frees the pages from `first` on.
///
/// # Safety
///
/// Nobody may use them again.
unsafe fn free_all(first: *mut Page, link: fn(&mut Page) -> &mut AtomicPtr<Page>) {
    let mut next = first;
    while !next.is_null() {
        // SAFETY: `new_page` boxed it.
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

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::super::record::Stamp;
    use super::super::slot::Source;
    use super::*;

    const WAIT: Wait = Wait { source: Source::ONLY, start: Stamp(1), linked: ptr::null_mut() };

    fn add(book: &Book, began: u64) -> NonNull<Record> {
        let writers = Record::default();
        writers.hold(Source::ONLY, Stamp(began));
        book.add(&writers)
    }

    /// Adds so many records, and then frees them.
    fn tide(book: &Book, height: usize) {
        let records = Vec::from_iter((0..height).map(|_| add(book, 1)));
        // SAFETY: each is freed once, and the book is still there.
        records.into_iter().for_each(|record| unsafe { Record::free(record) });
    }

    fn allocated(book: &Book) -> usize {
        // SAFETY: no other thread has the book.
        unsafe {
            let swept = iter::successors(book.swept.load(Relaxed).as_ref(), |page| {
                page.swept_before.load(Relaxed).as_ref()
            });
            swept.count() + pages(&book.newest).count()
        }
    }

    #[test]
    fn pages_do_not_pile_up_behind_a_stalled_sweeper() {
        let book = Book::default();
        book.is_swept.store(true, Relaxed);
        (0..1000).for_each(|_| tide(&book, 10));
        assert_eq!(allocated(&book), 19);
        book.is_swept.store(false, Relaxed);
        tide(&book, 1);
        assert_eq!((allocated(&book), book.bookmark.load(Relaxed)), (0, ptr::null_mut()));
    }

    #[test]
    fn pages_do_not_pile_up_behind_a_stalled_walker() {
        let book = Book::default();
        book.walk(|| {
            (0..1000).for_each(|_| tide(&book, 10));
            // The first sweep took six, which have to wait for this walk.
            assert_eq!(allocated(&book), 6 + 19);
        });
        assert_eq!(allocated(&book), 0);
    }

    #[test]
    fn a_page_that_is_used_again_is_judged_by_its_new_writer() {
        let book = Book::default();
        book.is_swept.store(true, Relaxed);
        for (began, verdict) in [(0, Verdict::Pending), (1, Verdict::Clear), (0, Verdict::Pending)]
        {
            let record = add(&book, began);
            assert!(book.judge(&WAIT) == verdict && allocated(&book) == 1);
            // SAFETY: it is not used again.
            unsafe { Record::free(record) };
        }
    }

    #[test]
    fn a_wait_is_not_over_while_a_page_that_is_not_linked_yet_may_hide_older_ones() {
        let book = Book::default();
        add(&book, 1);
        // SAFETY: its record is never freed, so it lasts as long as the book.
        let next = unsafe { &(*book.newest.load(Relaxed)).next };
        for (link, verdict) in [(UNLINKED, Verdict::Pending), (ptr::null_mut(), Verdict::Clear)] {
            next.store(link, Relaxed);
            assert!(book.judge(&WAIT) == verdict);
        }
    }
}
