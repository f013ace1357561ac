//! A record: what a waiter needs to know of one object that is being unlinked, or lingers.
//!
//! ```text
//! Free -> Held -+--------------+-> (Dropping) -> Free
//!               +-> Lingering -+
//!               +-> Stranded
//! ```
//!
//! A page's record is Claimed on its way to Held, since any thread may take it.
//!
//! One thread at a time writes to a record: the writer, and then whoever has the object's last
//! share. Stores are Release and loads Acquire. So a waiter that reads any field of a record's next
//! use also sees all that was done under the previous one, and may rightly pass it over.

use core::cell::Cell;
use core::ptr::{self, NonNull};
use std::io;

use super::book::Book;
use super::slot::Source;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicU8, AtomicU64, AtomicUsize, local, os_thread};

/// A reading of a clock that ticks whenever a wait begins.
#[derive(Clone, Copy)]
pub(crate) struct Stamp(pub(super) u64);

impl Stamp {
    /// The low bits, which are enough for saying when an object was born.
    #[inline]
    pub(crate) fn to_word(self) -> usize {
        self.0 as usize
    }

    #[inline]
    pub(crate) fn from_word(word: usize) -> Self {
        Self(word as u64)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    Free,
    /// A writer is about to fill it in, or its page is being swept out.
    Claimed,
    /// A writer is about to unlink an object, or is paying its readers.
    Held,
    /// The object waits for its last share to be given up.
    Lingering,
    /// The object's destructor is running.
    Dropping,
    /// The heavy barrier failed, so nobody can tell whether the object has readers.
    Stranded,
}

#[derive(Default)]
pub(super) struct Record {
    stage: AtomicU8,
    source: AtomicUsize,
    /// When the writer began.
    began: AtomicU64,
    /// This, `born` and `ended` mean nothing while it is Held.
    object: AtomicPtr<()>,
    born: AtomicUsize,
    /// When the writer had unlinked the object.
    ended: AtomicU64,
    /// The system's name for the thread if it is Dropping, and the error if it is Stranded.
    detail: AtomicUsize,
    /// The book that it is in, or null if it is a desk's.
    book: Option<NonNull<Book>>,
}

// SAFETY: the rest is atomics, and a book is made of them too.
unsafe impl Send for Record {}
// SAFETY: as for `Send`.
unsafe impl Sync for Record {}

/// One wait, for what was unlinked from `source` before it began.
pub(super) struct Wait {
    pub(super) source: Source,
    /// The clock's first reading in the wait.
    pub(super) start: Stamp,
    /// What was linked just after that. Only ever compared.
    pub(super) linked: *mut (),
}

/// How a record stands to a wait. The greatest over all records decides.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Verdict {
    #[default]
    Clear,
    AnotherDestructor,
    /// The waiter is itself inside the destructor.
    OwnDestructor,
    Pending,
    Stranded(i32),
}

impl Verdict {
    /// A thread that is inside a destructor does not wait for destructors: it would wait for its
    /// own, or for one that waits for it.
    pub(super) fn is_over(self) -> io::Result<bool> {
        match self {
            Self::Clear | Self::OwnDestructor => Ok(true),
            Self::AnotherDestructor => Ok(IN_DESTRUCTOR.try_with(Cell::get).unwrap_or(false)),
            Self::Pending => Ok(false),
            Self::Stranded(error) => Err(io::Error::from_raw_os_error(error)),
        }
    }
}

local! {
    /// Another copy of the crate cannot see this, so a Dropping record names its thread too.
    static IN_DESTRUCTOR: Cell<bool> = Cell::new(false);
}

/// Drops an object that may have been in a container.
#[inline]
pub(crate) fn in_destructor<T>(object: T) {
    struct Restore(bool);

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            let _ = IN_DESTRUCTOR.try_with(|flag| flag.set(self.0));
        }
    }

    let _restore = IN_DESTRUCTOR.try_with(|flag| Restore(flag.replace(true)));
    drop(object);
}

impl Record {
    #[inline]
    pub(super) fn is(&self, stage: Stage) -> bool {
        self.stage.load(Acquire) == stage as u8
    }

    #[inline]
    pub(super) fn enter(&self, stage: Stage) {
        self.stage.store(stage as u8, Release);
    }

    #[inline]
    pub(super) fn hold(&self, source: Source, began: Stamp) {
        // Mostly they are as last time, and each store that is saved shortens the writer's fence.
        // Relaxed: this thread has acquired the record.
        if (self.source.load(Relaxed), self.began.load(Relaxed)) != (source.0, began.0) {
            self.source.store(source.0, Release);
            self.began.store(began.0, Release);
        }
        self.enter(Stage::Held);
    }

    /// # Safety
    ///
    /// The record must be the caller's, and not be used again. Its container must still be there.
    #[inline]
    pub(super) unsafe fn free(this: NonNull<Self>) {
        // SAFETY: a page may be swept as soon as its stage is stored, so no more is borrowed.
        let (book, stage) = unsafe { ((*this.as_ptr()).book, &(*this.as_ptr()).stage) };
        let free = || stage.store(Stage::Free as u8, Release);
        match book {
            // SAFETY: a book lasts as long as its container.
            Some(book) => unsafe { book.as_ref() }.spend(free),
            None => free(),
        }
    }

    pub(super) fn claimed_in(book: NonNull<Book>) -> Self {
        Self { stage: (Stage::Claimed as u8).into(), book: Some(book), ..Self::default() }
    }

    /// Takes a page's record if it is free.
    pub(super) fn claim(&self) -> bool {
        let (free, claimed) = (Stage::Free as u8, Stage::Claimed as u8);
        // Acquire pairs with `free`, and a waiter that reads this follows that store too. The load
        // is Relaxed: it only spares a busy record's cache line.
        self.stage.load(Relaxed) == free
            && self.stage.compare_exchange(free, claimed, Acquire, Relaxed).is_ok()
    }

    /// Holds it for the calling writer, which holds `other`.
    pub(super) fn hold_like(&self, other: &Self) {
        // Relaxed: this thread wrote them, or acquired them with the record.
        self.hold(Source(other.source.load(Relaxed)), Stamp(other.began.load(Relaxed)));
    }

    #[inline]
    pub(super) fn describe(&self, object: *mut (), born: Stamp, ended: Stamp) {
        self.object.store(object, Release);
        self.born.store(born.to_word(), Release);
        self.ended.store(ended.0, Release);
    }

    #[inline]
    pub(super) fn start_dropping(&self) {
        self.detail.store(os_thread::name().unwrap_or(0), Release);
        self.enter(Stage::Dropping);
    }

    pub(super) fn strand(&self, cause: &io::Error) {
        self.detail.store(cause.raw_os_error().unwrap_or(0).cast_unsigned() as usize, Release);
        self.enter(Stage::Stranded);
    }

    /// The object that `source`, which nobody is using, has left here.
    pub(super) fn left_by(&self, source: Source) -> Option<*mut ()> {
        let is_ours = !self.is(Stage::Free) && self.source.load(Acquire) == source.0;
        is_ours.then(|| self.object.load(Acquire))
    }

    /// A writer that began before the wait may have stalled, and then unlinked what was still linked
    /// when the wait began, or what was born after that.
    fn came_later(&self, wait: &Wait) -> bool {
        self.ended.load(Acquire).checked_sub(wait.start.0).is_some_and(|ticks| {
            let born_after = self.born.load(Acquire).wrapping_sub(wait.start.to_word());
            ptr::eq(self.object.load(Acquire), wait.linked) || born_after as u64 <= ticks
        })
    }

    pub(super) fn judge(&self, wait: &Wait) -> Verdict {
        let stage = self.stage.load(Acquire);
        let is = |other| stage == other as u8;
        let detail = || self.detail.load(Acquire);
        match () {
            () if is(Stage::Free) || is(Stage::Claimed) => Verdict::Clear,
            () if is(Stage::Dropping) && os_thread::name().is_some_and(|me| me == detail()) => {
                Verdict::OwnDestructor
            }
            () if self.source.load(Acquire) != wait.source.0 => Verdict::Clear,
            () if self.began.load(Acquire) >= wait.start.0 => Verdict::Clear,
            () if is(Stage::Held) => Verdict::Pending,
            () if self.came_later(wait) => Verdict::Clear,
            () if is(Stage::Lingering) => Verdict::Pending,
            () if is(Stage::Dropping) => Verdict::AnotherDestructor,
            // A stranded record is never used again.
            () => Verdict::Stranded((detail() as u32).cast_signed()),
        }
    }
}
