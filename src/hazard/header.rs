//! The two words at the start of a node or a version, and the end of such an object's life.

use core::ptr::{self, NonNull};

use super::pending::Pending;
use crate::sys::Ordering::{AcqRel, Acquire, Relaxed};
use crate::sys::{AtomicPtr, AtomicUsize};
use crate::thread;

pub(crate) struct Header {
    /// One for the structure, and one for each paid slot and each guard that has no slot.
    references: AtomicUsize,
    /// The client's until the object is retired, and then the address of its pending entry. Relaxed: the
    /// writer stores that while it has a reference, and only whoever drops the last one follows it.
    word: AtomicPtr<Pending>,
}

impl Header {
    /// With the structure's reference.
    #[inline]
    pub(crate) fn new(word: usize) -> Self {
        Self { references: 1.into(), word: ptr::without_provenance_mut::<Pending>(word).into() }
    }

    /// What `new` was given, or once the object has been retired, some even number.
    #[inline(always)]
    pub(crate) fn word(&self) -> usize {
        self.word.load(Relaxed).addr()
    }

    #[inline]
    pub(super) fn set_word(&self, word: *mut Pending) {
        self.word.store(word, Relaxed);
    }

    /// For a domain that is being dropped, which links its objects through their words.
    pub(super) fn linked(&self) -> *mut () {
        self.word.load(Relaxed).cast()
    }

    /// For a caller that has a reference. If it is the only one, and the object's readers have been
    /// paid, nobody can add another.
    #[inline]
    pub(super) fn has_one_reference(&self) -> bool {
        // Acquire: pairs with the subtraction in `drop_reference`.
        self.references.load(Acquire) == 1
    }

    #[inline]
    pub(crate) fn add_reference(&self) {
        // Relaxed: the reference or the slot that keeps the object is given up later, with Release.
        if self.references.fetch_add(1, Relaxed) > isize::MAX as usize {
            // Only forgotten guards get here, and the count must not wrap. `Arc` does the same.
            std::process::abort();
        }
    }

    /// If the reference was the last, the caller must drop the object through the result.
    ///
    /// # Safety
    ///
    /// The caller must have a reference to give up, and the object's domain must outlive the result.
    #[inline]
    pub(crate) unsafe fn drop_reference(this: NonNull<Self>) -> Option<LastReference> {
        // SAFETY: the caller's reference keeps the object until the subtraction, and only the count is
        // borrowed for that. After it, the object is touched only if that reference was the last.
        unsafe {
            // AcqRel: every holder's use of the object happens before the last one drops it.
            if !this.as_ref().has_one_reference()
                && (*this.as_ptr()).references.fetch_sub(1, AcqRel) != 1
            {
                return None;
            }
            // The structure's reference has gone, so the object has been retired.
            Some(LastReference(NonNull::new_unchecked(this.as_ref().word.load(Relaxed))))
        }
    }
}

/// The pending entry of an object that has no references left. Dropping this frees the entry, after
/// which `synchronize` no longer waits for the object.
pub(crate) struct LastReference(NonNull<Pending>);

impl LastReference {
    /// Drops `object`. Its destructor may panic, or use the domain.
    #[inline]
    pub(crate) fn drop_object<T>(self, object: Box<T>) {
        if !core::mem::needs_drop::<T>() {
            return drop(object);
        }
        // SAFETY: an entry lasts until it is freed.
        unsafe { self.0.as_ref() }.start_dropping();
        thread::in_destructor(object);
    }
}

impl Drop for LastReference {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the entry came with the last reference, and its domain is still there.
        unsafe { Pending::free(self.0) };
    }
}
