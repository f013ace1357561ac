//! For a container with a domain of its own, whose objects never settle and whose writers keep what
//! they unlink.

use core::ptr::{self, NonNull};

use super::domain::Belongings;
use super::grace::{Container, Grace, Retirement, Shares, Write};
use super::slot::{PAID, Published, Slot, Source};
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::fence_after_rmw;

impl Slot {
    /// Leaves and announces in one step, for [`Source::ONLY`], and makes the fence R. If the slot
    /// was paid, returns the object that the caller now has a share of.
    #[inline(always)]
    pub(crate) fn replace<T>(&self, guess: *mut T) -> Option<NonNull<T>> {
        self.source.store(Source::ONLY.0, Release);
        // Acquire pairs with `pay`. SeqCst makes it R on x86.
        let word = self.word.swap(guess.cast(), SeqCst);
        fence_after_rmw();
        NonNull::new(word.map_addr(|at| at & !PAID).cast()).filter(|_| word.addr() & PAID != 0)
    }

    /// For the desk's thread: whether its last `replace` announced `object`. Once the slot has been
    /// paid, either answer may come.
    #[inline(always)]
    pub(crate) fn names<T>(&self, object: *mut T) -> bool {
        // Relaxed: this thread wrote it, or acquired it with the desk.
        self.word.load(Relaxed) == object.cast()
    }

    /// Frees a slot whose object the caller has itself unlinked, so that nobody else can pay it.
    #[inline]
    pub(crate) fn withdraw(&self) {
        self.word.store(ptr::null_mut(), Release);
    }
}

impl Shares {
    /// Like [`Self::give_up`], with no locked instruction if the share is the only one.
    ///
    /// # Safety
    ///
    /// As for that.
    #[inline]
    pub(crate) unsafe fn give_up_likely_last<'a>(&self) -> Option<Retirement<'a>> {
        // Acquire: pairs with `give_up`. Every reader of a retired object has a share.
        if self.count.load(Acquire) == 1 {
            // SAFETY: the container's share is gone or is this one, so the note is a record.
            Some(Retirement::of(unsafe { NonNull::new_unchecked(self.note.load(Relaxed)) }))
        } else {
            // SAFETY: the caller's promise.
            unsafe { self.give_up() }
        }
    }

    /// Takes back a share, for a caller that has another.
    #[inline]
    pub(crate) fn take_back(&self) {
        // Relaxed: the other is given up after this.
        self.count.fetch_sub(1, Relaxed);
    }
}

impl<B: Belongings, const SLOTS: usize> Grace<B, SLOTS> {
    /// Like [`Self::retire`], but the container's share becomes the caller's.
    ///
    /// # Safety
    ///
    /// As for that.
    #[inline(always)]
    pub(crate) unsafe fn retire_and_keep<T>(
        &self,
        container: &Container,
        write: Write<'_, B>,
        object: *mut T,
        shares: &Shares,
    ) {
        let (add, undo) = (|| shares.add(), || shares.take_back());
        self.domain.pay_readers(container.source, Published(object), add, undo);
        let began = write.began;
        let record = self.linger(container, write, true, object.cast(), began);
        // Release: whoever finds this in place of the word, and fences, sees the object unlinked.
        shares.note.store(record.as_ptr(), Release);
    }
}
