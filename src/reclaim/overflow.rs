//! The records of one container for which the desks have no room: objects that counted guards keep.
//!
//! There can be any number, so they are kept where only this container's waits look. They form a
//! list. A writer adds a page by a swap, and links it afterwards. Free pages are swept out when they
//! outnumber the others, by a thread that finds nobody else walking the list; no thread but a waiter
//! ever waits for that. A thread that stalls in a walk delays the freeing of pages, never of objects.

use core::iter;
use core::ptr::{self, NonNull};

use super::record::{Record, Stage, Verdict, Wait};
use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::{AtomicBool, AtomicPtr, AtomicUsize};

struct Page {
    record: Record,
    /// The next older page. Once linked it is changed only by the walker.
    next: AtomicPtr<Page>,
}

const UNLINKED: *mut Page = ptr::without_provenance_mut(1);

#[derive(Default)]
pub(super) struct Book {
    newest: AtomicPtr<Page>,
    /// At least the number of pages whose record is not free.
    in_use: AtomicUsize,
    /// About the number of the others. Relaxed: it only says when to sweep.
    spent: AtomicUsize,
    is_walked: AtomicBool,
}

impl Book {
    /// Adds a page for the writer that holds `record`.
    pub(super) fn add(&self, record: &Record) -> NonNull<Record> {
        let record = record.copy_for(self.into());
        let page = Box::into_raw(Box::new(Page { record, next: UNLINKED.into() }));
        // Relaxed: freeing the writer's first record publishes it.
        self.in_use.fetch_add(1, Relaxed);
        // Release publishes the page to a walk, and Acquire takes the older one for the link.
        let older = self.newest.swap(page, AcqRel);
        // SAFETY: a page is not freed before its record is.
        unsafe {
            // Release: pairs with the loads of a walk.
            (*page).next.store(older, Release);
            NonNull::new_unchecked(&raw mut (*page).record)
        }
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

    fn tidy(&self) {
        // The second turn is for those who found this thread walking.
        for _ in 0..2 {
            if self.spent.load(Relaxed) > self.in_use.load(Relaxed) {
                self.walk(|| self.sweep());
            }
        }
    }

    fn walk<R>(&self, walk: impl FnOnce() -> R) -> Option<R> {
        // Acquire: pairs with the previous walker's store.
        (!self.is_walked.swap(true, Acquire)).then(|| {
            let result = walk();
            self.is_walked.store(false, Release);
            result
        })
    }

    /// For the walker.
    fn sweep(&self) {
        let (mut link, mut swept) = (&self.newest, 0);
        // Acquire: pairs with the swap and the store in `add`.
        while let Some(page) = NonNull::new(link.load(Acquire)).filter(|p| p.as_ptr() != UNLINKED) {
            // SAFETY: only the walker frees pages.
            let Page { record, next } = unsafe { page.as_ref() };
            // The CAS fails only at the head, and the next sweep then takes the page. Release: whoever
            // adds a page passes the older one on. A free record's page has been linked.
            if record.is(Stage::Free)
                && link
                    .compare_exchange(page.as_ptr(), next.load(Acquire), Release, Relaxed)
                    .is_ok()
            {
                // SAFETY: `add` boxed it, it is out of the list, and its record's last user is done.
                drop(unsafe { Box::from_raw(page.as_ptr()) });
                swept += 1;
            } else {
                link = next;
            }
        }
        self.spent.fetch_sub(swept, Relaxed);
    }

    /// Each record, and `None` where a page is not linked yet.
    ///
    /// # Safety
    ///
    /// No other thread may walk while the records are in use.
    unsafe fn records(&self) -> impl Iterator<Item = Option<&Record>> {
        let mut link = Some(&self.newest);
        iter::from_fn(move || {
            // Acquire: as in `sweep`.
            let page = NonNull::new(link.take()?.load(Acquire))?;
            // SAFETY: only a walker frees pages.
            let page = (page.as_ptr() != UNLINKED).then(|| unsafe { page.as_ref() });
            link = page.map(|page| &page.next);
            Some(page.map(|page| &page.record))
        })
    }

    /// Stops at the first record that the waiter must wait for.
    pub(super) fn judge(&self, wait: &Wait<'_>) -> Verdict {
        // Acquire: pairs with `spend`.
        if self.in_use.load(Acquire) == 0 {
            return Verdict::Clear;
        }
        let verdict = self.walk(|| {
            let mut worst = Verdict::Clear;
            // SAFETY: this thread is the walker.
            let mut records = unsafe { self.records() };
            while worst < Verdict::Pending
                && let Some(record) = records.next()
            {
                worst = worst.max(record.map_or(Verdict::Pending, |record| record.judge(wait)));
            }
            worst
        });
        self.tidy();
        verdict.unwrap_or(Verdict::Pending)
    }

    pub(super) fn all(&mut self) -> impl Iterator<Item = &Record> {
        // SAFETY: the book is borrowed exclusively.
        unsafe { self.records() }.flatten()
    }
}

impl Drop for Book {
    fn drop(&mut self) {
        let mut next = NonNull::new(*self.newest.get_mut());
        while let Some(page) = next {
            // SAFETY: `add` boxed and linked each page, and nobody else is left.
            next = NonNull::new(*unsafe { Box::from_raw(page.as_ptr()) }.next.get_mut());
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
