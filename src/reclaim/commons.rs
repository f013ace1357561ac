//! The domain that all cells made by one copy of the crate share.
//!
//! It is on the heap and is never freed, and each cell points to it. So a cell works the same for
//! another copy of the crate, and after the copy that made it has been unloaded.

use core::ptr;
use std::io;

use super::domain::Desk;
use super::grace::{Container, Grace, Records};
use super::settle::{Heat, Settling};
use super::slot::{Published, Slot, Source};
use super::streak::Sample;
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicPtr, AtomicU64, AtomicUsize, CachePadded, MODEL, OnceBox, global};
use crate::thread;

/// The last is never kept: it is what a counted guard is taken through.
const SLOTS: usize = if MODEL { 3 } else { 8 };

type CommonDesk = Desk<Records<()>, SLOTS>;

pub(crate) struct Commons {
    pub(crate) grace: Grace<(), SLOTS>,
    settling: Settling,
    /// See [`Calm`].
    storms: CachePadded<AtomicU64>,
    /// The last source that was given out. Relaxed: they only have to be unique.
    sources: CachePadded<AtomicUsize>,
    /// Takes over when the sources run low, as they can on a 32-bit target.
    next: OnceBox<Commons>,
}

// No user code runs while any of it is half changed.
impl std::panic::RefUnwindSafe for Commons {}

global! {
    static FIRST: OnceBox<Commons> = OnceBox::new();
}

/// What a reader that cannot look at its cell when it leaves notes instead, before it announces.
///
/// A writer that replaces a settled object raises a word before W, and lowers it to a new value
/// after its scan. If the word is low and the same at both ends of a read, no such scan met it.
#[derive(Clone, Copy)]
pub(crate) struct Calm(u64);

impl Calm {
    /// The bits below this count the writers.
    const GENERATION: u64 = 1 << 24;
}

impl Commons {
    fn new() -> Self {
        Self {
            grace: Grace::new(),
            settling: Settling::new(),
            storms: CachePadded::default(),
            sources: CachePadded::default(),
            next: OnceBox::new(),
        }
    }

    /// The home for a new cell. The first call registers for the heavy barrier.
    pub(crate) fn get() -> &'static Self {
        let mut commons = FIRST.get_or_init(Self::new);
        while commons.sources.load(Relaxed) > usize::MAX / 2 {
            commons = commons.next.get_or_init(Self::new);
        }
        commons
    }

    /// For a cell that got this home from [`Self::get`] just now.
    pub(crate) fn new_source(&self) -> Source {
        Source(self.sources.fetch_add(2, Relaxed) + 2)
    }

    pub(super) fn stop_all_settling() {
        core::iter::successors(FIRST.get(), |commons| commons.next.get())
            .for_each(|commons| commons.settling.stop());
    }

    /// This thread's own desk, if it has been here lately. Wait-free.
    #[inline(always)]
    pub(crate) fn ready_desk(&self) -> Option<&'static CommonDesk> {
        let [of, _, desk] = thread::memo();
        // SAFETY: a memo that names a commons has this thread's own desk there.
        ptr::eq(of, ptr::from_ref(self).cast()).then(|| unsafe {
            core::hint::assert_unchecked(!desk.is_null());
            &*desk.cast()
        })
    }

    /// Calls `announce` with a free slot, and whether a guard may stay in it. If not, the slot must
    /// be left before any user code runs. Lock-free; may allocate.
    #[inline]
    pub(crate) fn with_slot<R>(
        &'static self,
        announce: impl FnOnce(&'static Slot, bool) -> R,
    ) -> R {
        let _loan;
        let (desk, is_own) = match self.ready_desk().filter(|desk| desk.free_slot().is_some()) {
            Some(desk) => (desk, true),
            None => {
                _loan = self.grace.domain.desk(|desk| desk.free_slot().is_some());
                (&**_loan.seat(), !_loan.is_borrowed())
            }
        };
        let (slot, more) = desk.free_slot().expect("only a desk's thread takes its slots");
        if is_own && more > 0 {
            let pointers = (ptr::from_ref(self), ptr::from_ref(slot), ptr::from_ref(desk));
            thread::set_memo([pointers.0.cast(), pointers.1.cast(), pointers.2.cast()]);
        }
        announce(slot, more > 0)
    }

    /// As `ready_desk`, for a writer: the next call will find the desk, if the thread has its own.
    #[inline]
    pub(crate) fn writing_desk(&'static self) -> Option<&'static CommonDesk> {
        match self.ready_desk() {
            None => self.sit_down(),
            ready => ready,
        }
    }

    #[cold]
    #[inline(never)]
    fn sit_down(&'static self) -> Option<&'static CommonDesk> {
        self.with_slot(|_, _| ());
        self.ready_desk()
    }

    /// Counts a sampled read of `seen`, and settles it if it has had enough.
    pub(crate) fn count_read<T>(&self, heat: &Heat, cell: &AtomicPtr<T>, seen: Published<T>) {
        let sample = Sample { cell: ptr::from_ref(cell).addr(), version: seen.0.addr() };
        if self.settling.warm(heat, sample) {
            // SeqCst, like every write to a cell: see `Slot::protect`. Failure means that the object has
            // been replaced or settled already.
            let _ = cell.compare_exchange(seen.0, seen.object(), SeqCst, Relaxed);
        }
    }

    /// As [`Grace::close`]. That scans only if something has lingered, so this also frees the slots in
    /// which the calling thread forgot guards on the last object.
    ///
    /// # Safety
    ///
    /// As there.
    pub(crate) unsafe fn close(&self, container: &mut Container, left: impl FnMut(*mut ())) {
        self.ready_desk().inspect(|desk| desk.evict(container.source));
        // SAFETY: the caller's promise.
        unsafe { self.grace.close(container, left) }
    }

    /// The fence W for a settled object. After an error nothing has been ordered.
    #[cold]
    pub(crate) fn heavy_fence(&self) -> io::Result<()> {
        self.settling.timed_barrier()
    }

    #[inline(always)]
    pub(crate) fn calm(&self) -> Calm {
        // Acquire: pairs with the second addition in `storm`.
        Calm(self.storms.load(Acquire) & !(Calm::GENERATION - 1))
    }

    #[inline(always)]
    pub(crate) fn is_still(&self, calm: Calm) -> bool {
        // Relaxed: L and W order it.
        self.storms.load(Relaxed) == calm.0
    }

    /// Makes W for a settled object whose readers note the [`Calm`], and then calls `scan`.
    #[cold]
    pub(crate) fn storm(&self, scan: impl FnOnce()) -> io::Result<()> {
        // Relaxed: W orders it.
        self.storms.fetch_add(1, Relaxed);
        let fenced = self.heavy_fence().map(|()| scan());
        self.storms.fetch_add(Calm::GENERATION - 1, Release);
        fenced
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;
    use crate::Rcu;

    #[test]
    fn cells_move_to_a_new_home_before_the_sources_repeat() {
        let (old_home, old) = (Commons::get(), Rcu::new(1));
        old_home.sources.fetch_add(usize::MAX / 2 + 1, Relaxed);
        let (new_home, new) = (Commons::get(), Rcu::new(2));
        assert!(!ptr::eq(old_home, new_home));
        let guards = (old.read(), new.read());
        [&old, &new].into_iter().for_each(|cell| cell.store(3));
        assert_eq!((*guards.0, *guards.1, *old.read()), (1, 2, 3));
    }

    #[test]
    fn a_dropped_cell_frees_the_slots_of_its_forgotten_guards() {
        for is_replaced in [false, true] {
            let (home, cell) = (Commons::get(), Rcu::new(0));
            (0..SLOTS).for_each(|_| core::mem::forget(cell.read()));
            if is_replaced {
                cell.store(1);
            }
            drop(cell);
            assert!(home.ready_desk().is_none_or(|desk| desk.slots().all(Slot::is_free)));
        }
    }
}
