//! A container's note that objects have lingered, and its [`Book`] once it needs one.

use core::ptr::{self, NonNull};

use super::book::Book;
use crate::sys::AtomicPtr;
use crate::sys::Ordering::{Acquire, Relaxed, Release};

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
