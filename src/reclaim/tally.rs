//! An object's shares in one word, for a container of many small objects whose writers keep what
//! they unlink. It does the work of `Shares`, and is lock-free where that is wait-free.
//!
//! Until the object is retired, the word has the count and a label. Then it is the address of the
//! object's record if the writer is alone, and otherwise of a box that takes over the count.

use core::ptr::{self, NonNull};

use super::domain::Belongings;
use super::grace::{Container, Grace, Retirement, Write};
use super::record::Record;
use super::slot::Published;
use crate::sys::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sys::{AtomicU64, AtomicUsize};

const STATE: u64 = 3;
const COUNTING: u64 = 0;
const ALONE: u64 = 1;
const BOXED: u64 = 2;
/// One share, while it is counting.
const ONE: u64 = STATE + 1;
const LABEL: u64 = !(u64::MAX >> Tally::LABEL_BITS);
/// Half of what fits, which leaves room to pay every slot.
const MOST: u64 = (!LABEL / ONE).div_ceil(2);

/// Loads are Acquire, which pairs with the CAS that publishes the box.
pub(crate) struct Tally(AtomicU64);

struct Company {
    shares: AtomicUsize,
    record: NonNull<Record>,
}

fn count(word: u64) -> u64 {
    (word & !LABEL) / ONE
}

fn encode<T>(address: *mut T, state: u64) -> u64 {
    const { assert!(align_of::<T>() as u64 > STATE) };
    address.expose_provenance() as u64 | state
}

fn decode<T>(word: u64) -> *mut T {
    ptr::with_exposed_provenance_mut((word & !STATE) as usize)
}

impl Tally {
    pub(crate) const LABEL_BITS: u32 = 34;

    /// The container's share, and the top bits of `label`.
    #[inline]
    pub(crate) fn new(label: u64) -> Self {
        Self((label & LABEL | ONE).into())
    }

    /// `None` once the object has been retired.
    #[inline]
    pub(crate) fn label(&self) -> Option<u64> {
        // Relaxed: it never changes.
        Some(self.0.load(Relaxed)).filter(|word| word & STATE == COUNTING).map(|word| word & LABEL)
    }

    /// Changes the word while it is counting. Otherwise returns it.
    #[inline]
    fn change(&self, how: impl Fn(u64) -> u64) -> Result<(), u64> {
        let mut word = self.0.load(Acquire);
        while word & STATE == COUNTING {
            // Release: a share that is given up pairs with `retire_and_keep`.
            match self.0.compare_exchange(word, how(word), Release, Acquire) {
                Ok(_) => return Ok(()),
                Err(now) => word = now,
            }
        }
        Err(word)
    }

    /// Adds a share. Panics, with nothing changed, if there are too many.
    ///
    /// # Safety
    ///
    /// The object must be the caller's alone and not yet linked, or be protected by its slot.
    #[inline]
    pub(crate) unsafe fn add(&self) {
        let add = |word| {
            assert!(count(word) < MOST, "too many guards on one entry");
            word + ONE
        };
        if let Err(word) = self.change(add) {
            // SAFETY: the slot has been paid, so the writer was not alone, and that share keeps the
            // box. Relaxed: it is given up after this.
            unsafe { &(*decode::<Company>(word)).shares }.fetch_add(1, Relaxed);
        }
    }

    /// Adds a share for a slot, for whoever has the container's share of an unlinked object, and has
    /// yet to retire it.
    #[inline]
    pub(super) fn pay(&self) {
        // Relaxed: that share is given up after this.
        self.0.fetch_add(ONE, Relaxed);
    }

    /// For that thread, after its scan: whether the container's share is the only one.
    #[inline]
    pub(super) fn is_alone(&self) -> bool {
        // Acquire: pairs with `change`. Every reader has a share by now.
        count(self.0.load(Acquire)) == 1
    }

    /// Takes back a share, for the same thread as `pay`.
    #[inline]
    pub(crate) fn take_back(&self) {
        // Relaxed: it has the container's share too.
        self.0.fetch_sub(ONE, Relaxed);
    }

    /// Gives up a share. If it was the last, the caller must drop the object under the result.
    ///
    /// # Safety
    ///
    /// The caller must have a share, and the object's container must outlive `'a`.
    #[inline]
    unsafe fn give_up<'a>(&self) -> Option<Retirement<'a>> {
        // While it is counting, the container's share is there too.
        let word = self.change(|word| word - ONE).err()?;
        if word & STATE == ALONE {
            return NonNull::new(decode(word)).map(Retirement::of);
        }
        let company = decode::<Company>(word);
        // SAFETY: each share keeps the box, and the last owns it. AcqRel: that follows the others.
        unsafe {
            let is_last = (*company).shares.fetch_sub(1, AcqRel) == 1;
            is_last.then(|| Retirement::of(Box::from_raw(company).record))
        }
    }

    /// Gives up a share of `object`, a boxed `T`, and drops that if the share was the last.
    ///
    /// # Safety
    ///
    /// The caller must have the share, and the object's container must still be there.
    #[cold]
    #[inline(never)]
    pub(crate) unsafe fn let_go<T: AsRef<Self>>(object: NonNull<()>) {
        let object = object.cast::<T>();
        // SAFETY: the caller's share. With the last one, the box is the caller's too.
        unsafe {
            if let Some(retirement) = object.as_ref().as_ref().give_up() {
                retirement.finish(Box::from_raw(object.as_ptr()));
            }
        }
    }

    /// Frees what forgotten guards or missed deposits have kept. The word then links the object to
    /// `next`, so that listing such objects allocates nothing.
    ///
    /// # Safety
    ///
    /// Its container must have been closed, and only [`Self::next`] may use it afterwards.
    pub(crate) unsafe fn abandon(&self, next: *mut ()) {
        // Relaxed: nobody else is left.
        let word = self.0.load(Relaxed);
        if word & STATE == BOXED {
            // SAFETY: the last share was never given up, and now never will be.
            drop(unsafe { Box::from_raw(decode::<Company>(word)) });
        }
        self.0.store(next.expose_provenance() as u64, Relaxed);
    }

    /// What this thread gave to `abandon`.
    pub(crate) fn next(&self) -> *mut () {
        decode(self.0.load(Relaxed))
    }

    #[cold]
    pub(super) fn move_to_box(&self, record: NonNull<Record>) {
        let company = Box::into_raw(Box::new(Company { shares: 0.into(), record }));
        let mut word = self.0.load(Relaxed);
        loop {
            // SAFETY: it is not published yet. Relaxed: the CAS does that.
            unsafe { &(*company).shares }.store(count(word) as usize, Relaxed);
            // Release: pairs with `change`, which thereby acquires the shares given up so far too.
            match self.0.compare_exchange(word, encode(company, BOXED), Release, Relaxed) {
                Ok(_) => return,
                Err(now) => word = now,
            }
        }
    }
}

impl<B: Belongings, const SLOTS: usize> Grace<B, SLOTS> {
    /// Like [`Self::retire`], but the container's share becomes the caller's. Lock-free; allocates
    /// if the object has readers.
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
        tally: &Tally,
    ) {
        let (add, undo) = (move || tally.pay(), move || tally.take_back());
        self.domain.pay_readers(write.source, Published(object), add, undo);
        let began = write.began;
        let record = self.linger(container, write, true, object.cast(), began);
        if tally.is_alone() {
            // Relaxed: nobody else will look.
            tally.0.store(encode(record.as_ptr(), ALONE), Relaxed);
        } else {
            tally.move_to_box(record);
        }
    }
}
