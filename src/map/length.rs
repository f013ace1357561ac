//! A map's length, kept as two rising counts, in stripes.
//!
//! An entry is added before it is linked, and subtracted once it is unlinked or has failed to go in.
//! Whoever reads a subtraction and then the additions therefore sees its addition too. So a total
//! that overlaps writes may be too high, but never leaves out a key that stays.
//!
//! There is one stripe at first. As in Java's `LongAdder`, a thread that meets another in a stripe moves:
//! here to that of its CPU. So there are no more stripes than CPUs, rounded up to a power of two.

use crate::memory::{OnceBox, Table};
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicUsize, CachePadded, MODEL};
use crate::thread;

/// Both counts wrap.
#[derive(Default)]
struct Stripe {
    added: AtomicUsize,
    subtracted: AtomicUsize,
}

pub(crate) struct Length {
    /// Which bits of a CPU's number choose its stripe. Relaxed: any stripe will do for any thread.
    mask: AtomicUsize,
    first: OnceBox<CachePadded<Stripe>>,
    later: Table<CachePadded<Stripe>>,
}

impl Length {
    pub(crate) const fn new() -> Self {
        Self { mask: AtomicUsize::new(0), first: OnceBox::new(), later: Table::new() }
    }

    /// Wait-free; may allocate.
    #[inline(always)]
    pub(crate) fn add(&self) {
        // Relaxed: the CAS that links the entry publishes it.
        self.count(|stripe| &stripe.added, |count| count.fetch_add(1, Relaxed));
    }

    #[inline(always)]
    pub(crate) fn subtract(&self) {
        // Release: pairs with `subtracted`.
        self.count(|stripe| &stripe.subtracted, |count| count.fetch_add(1, Release));
    }

    #[inline(always)]
    fn count(
        &self,
        which: impl Fn(&Stripe) -> &AtomicUsize,
        raise: impl Fn(&AtomicUsize) -> usize,
    ) {
        let count = which(match (thread::last_cpu() & self.mask.load(Relaxed)).checked_sub(1) {
            None => self.first.get_or_init(CachePadded::default),
            Some(index) => self.later.get_or_grow(index, CachePadded::default),
        });
        // A model would try every old value of a load, which only looks like one more rival.
        let seen = if MODEL { count.fetch_add(0, Relaxed) } else { count.load(Relaxed) };
        if raise(count) != seen {
            self.spread();
        }
    }

    #[cold]
    fn spread(&self) {
        let mask = self.mask.load(Relaxed);
        if thread::note_cpu() > mask {
            let _ = self.mask.compare_exchange(mask, 2 * mask + 1, Relaxed, Relaxed);
        }
    }

    fn sum(&self, read: impl Fn(&Stripe) -> usize) -> usize {
        let stripes = self.first.get().into_iter().chain(self.later.iter());
        stripes.map(|stripe| read(stripe)).fold(0, usize::wrapping_add)
    }

    /// How many entries have left the map, or have failed to go in, wrapping.
    pub(super) fn subtracted(&self) -> usize {
        self.sum(|stripe| stripe.subtracted.load(Acquire))
    }

    pub(crate) fn get(&self) -> usize {
        let bound = || {
            let subtracted = self.subtracted();
            self.sum(|stripe| stripe.added.load(Relaxed)).wrapping_sub(subtracted)
        };
        // A thread that is preempted between the sums counts every insertion made meanwhile.
        bound().min(bound())
    }
}
