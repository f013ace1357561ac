//! What a thread has noticed about a queue's traffic. It affects speed, and never an answer.

use crate::sys::{Cell, MODEL, spin};

pub(super) struct Habits {
    /// How many values this thread has pushed.
    own: Cell<u64>,
    /// How many the others had pushed when it last made a block.
    others: Cell<u64>,
    /// The queue's total when that number last changed.
    alone_since: Cell<u64>,
    /// How many values had been popped when it last found the queue empty.
    last_empty: Cell<u64>,
}

impl Habits {
    /// A private block may be wasted, so it takes this many blocks' worth of pushing alone.
    const BLOCKS_ALONE: u64 = 4;

    pub(super) fn new() -> Self {
        let [own, others, alone_since, last_empty] = [0; 4].map(Cell::new);
        Self { own, others, alone_since, last_empty }
    }

    #[inline]
    pub(super) fn count_push(&self) {
        self.own.set(self.own.get() + 1);
    }

    /// Whether a block of `capacity` slots that comes after `total` values should be private.
    pub(super) fn pushes_alone(&self, total: u64, capacity: usize) -> bool {
        let others = total - self.own.get();
        if self.others.replace(others) != others {
            self.alone_since.set(total);
        }
        if MODEL {
            // Short programs must meet both kinds of block.
            return self.own.get() % 2 == 1;
        }
        total - self.alone_since.get() >= Self::BLOCKS_ALONE * capacity as u64
    }

    /// Notes an Empty after `popped` values. Returns whether they are coming as a stream, and not
    /// one at a time to a consumer that waits for each.
    #[inline]
    pub(super) fn is_in_a_stream(&self, popped: u64) -> bool {
        popped - self.last_empty.replace(popped) > 1
    }
}

/// Pauses, and for much longer if a rival moves `cursor` flat out. Each return to such a one costs
/// several cache lines, which between distant cores take longer than the first pause.
#[cold]
#[inline(never)]
pub(super) fn stand_back(cursor: impl Fn() -> usize) {
    const GLANCE: u32 = 32;
    const RIVALS_TURN: u32 = 512;
    if !MODEL {
        let before = cursor();
        spin(GLANCE);
        if cursor().wrapping_sub(before) > GLANCE as usize / 2 {
            spin(RIVALS_TURN);
        }
    }
}
