//! Which cache lines a stream asks for before it needs them.
//!
//! A locked instruction waits for every miss before it, so a stream between distant cores would
//! otherwise move one line at a time.

use super::Buffer;
use super::cells::CellId;
use super::ring::{BATCH, End, Side};
use crate::sys::{WritePrefetch, prefetch};

/// How many operations take about as long as a line does from a distant core.
const LOOKAHEAD: usize = 32;

const LINE: usize = 64;

/// Which of `capacity` slots or cells of a `T` to fetch at `index`: one for each line in which those of a
/// later batch begin. A line beyond them may be anybody's. The capacity must be one that is prefetched.
#[inline(always)]
fn ahead<T>(index: usize, capacity: usize) -> impl Iterator<Item = usize> {
    let size = size_of::<T>().clamp(size_of::<u64>(), LINE);
    let (step, lines) = (LINE / size, BATCH.div_ceil(LINE / size));
    // Larger values take longer to pass, and for them the next batch measures best.
    let next = index + if size == size_of::<u64>() { LOOKAHEAD } else { BATCH };
    let first = next.checked_sub(capacity).unwrap_or(next).min(capacity - 1 - (lines - 1) * step);
    (0..lines).map(move |line| first + line * step)
}

/// `None` if a ring of this capacity is not prefetched. In a small one, the lines ahead are those that the
/// other side is using.
pub(super) fn prefetcher(capacity: usize) -> Option<WritePrefetch> {
    WritePrefetch::detect().filter(|_| capacity > 2 * LOOKAHEAD)
}

impl<T> Buffer<T> {
    /// For a thread that has exchanged `spare` at `end`, the first slot of a batch.
    #[inline(always)]
    pub(super) fn fetch_ahead(&self, side: Side, end: End<'_>, spare: CellId) {
        let Some(for_writing) = self.prefetcher else { return };
        let (capacity, is_push) = (self.ring.capacity(), matches!(side, Side::Tail));
        // Cells that come in order show a stream, and where its next cells are.
        if end.cell.0 == spare.0 + 1 {
            for cell in ahead::<T>(end.cell.0, capacity) {
                let address = self.cells.address(CellId(cell));
                if is_push { for_writing.prefetch(address) } else { prefetch(address) }
            }
        } else if !is_push {
            if !self.has_a_backlog(end) {
                return;
            }
            self.fetch_scattered(end.index());
        }
        for slot in ahead::<u64>(end.index(), capacity) {
            for_writing.prefetch(self.ring.address(slot));
        }
    }

    /// Whether a batch of full slots began at `head`.
    #[inline(always)]
    pub(super) fn has_a_backlog(&self, head: End<'_>) -> bool {
        self.ring.value_at(head.index() + BATCH - 1).is_some()
    }

    /// Prefetches the values of the batch after slot `head`. Left to miss on each, a consumer can
    /// stay slower than its producer, and never find the Empty at which it would put the cells in
    /// order.
    #[inline(always)]
    fn fetch_scattered(&self, head: usize) {
        let next = head + BATCH..head + 2 * BATCH;
        for later in next.map_while(|index| self.ring.value_at(index)) {
            prefetch(self.cells.address(later));
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[test]
    fn nothing_outside_the_ring_is_fetched() {
        let fetched = [0, 67, 68, 99, 5000].map(|index| Vec::from_iter(ahead::<u64>(index, 100)));
        assert_eq!(fetched, [[32, 40], [91, 99], [0, 8], [31, 39], [91, 99]]);
        assert!(ahead::<[u64; 8]>(83, 100).eq(84..100));
        assert!(prefetcher(64).is_none());
    }

    #[test]
    fn each_line_of_a_batch_is_fetched() {
        assert!(ahead::<()>(0, 100).eq([32, 40]));
        assert!(ahead::<[u64; 2]>(0, 100).eq([16, 20, 24, 28]));
        assert!(ahead::<[u64; 3]>(0, 100).eq((16..32).step_by(2)));
        assert!(ahead::<[u64; 100]>(0, 100).eq(16..32));
    }
}
