//! Putting cells back in order.
//!
//! Between one producer and one consumer, the slots' cells and the two spares go round in one cycle:
//! the push at position `p` receives cell `p`, modulo the length of that cycle. So values lie in
//! memory in their order. But whenever another thread takes over an end, it puts in a spare that
//! belongs elsewhere, until each value costs a cache miss. A consumer that has time to spend undoes
//! that, by trading its spare with empty slots. Which cell an empty slot owns matters only to speed.

use super::cells::CellId;
use super::ring::{Cursor, Ring};

/// The order that cells should have, in the empty slots of the lap that starts at a head.
struct Order {
    capacity: usize,
    head: usize,
    /// The cell that the head's slot should own.
    first: usize,
}

impl Order {
    fn at(ring: &Ring, head: &Cursor) -> Self {
        let (capacity, (laps, head)) = (ring.capacity(), ring.laps_and_index(head));
        let position = laps.wrapping_mul(capacity as u64).wrapping_add(head as u64);
        Self { capacity, head, first: (position % (capacity as u64 + 2)) as usize }
    }

    /// The slot that should own `cell`. Spares that are not of the cycle have none.
    fn home(&self, CellId(cell): CellId) -> Option<usize> {
        let cycle = self.capacity + 2;
        let steps = if cell < self.first { cell + cycle - self.first } else { cell - self.first };
        (cell < cycle && steps < self.capacity).then(|| self.slot(steps))
    }

    fn slot(&self, steps: usize) -> usize {
        let index = self.head + steps;
        index.checked_sub(self.capacity).unwrap_or(index)
    }
}

/// Looks at up to `reach` slots behind `head`, which was empty just now, and makes at most as many
/// trades. Returns the spare that the caller has afterwards, and the number of trades. Wait-free.
pub(super) fn tidy(ring: &Ring, head: &Cursor, mut spare: CellId, reach: usize) -> (CellId, usize) {
    let (order, mut trades) = (Order::at(ring, head), 0);
    for steps in (0..ring.capacity()).rev().take(reach) {
        let index = order.slot(steps);
        let is_astray = |cell| order.home(cell).is_some_and(|home| home != index);
        let mut taken = ring.trade_if(index, spare, is_astray);
        while let Some(cell) = taken {
            (spare, trades) = (cell, trades + 1);
            if trades == reach {
                return (spare, trades);
            }
            taken = order.home(spare).and_then(|home| ring.trade_if(home, spare, |_| true));
        }
    }
    (spare, trades)
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use alloc::vec::Vec;

    use super::super::ring::Cursors;
    use super::*;

    /// A ring with one producer and one consumer.
    struct Stream {
        ring: Ring,
        cursors: Cursors,
        producers: CellId,
        consumers: CellId,
    }

    impl Stream {
        fn new(capacity: usize) -> Self {
            let ring = Ring::new(Vec::new(), capacity);
            let (producers, consumers) = (CellId(capacity + 1), CellId(capacity));
            Self { cursors: ring.cursors(), ring, producers, consumers }
        }

        /// Returns the cell that the value was in.
        fn pass_one(&mut self) -> usize {
            let Cursors { head, tail } = &self.cursors;
            for (cursor, spare) in [(tail, &mut self.producers), (head, &mut self.consumers)] {
                let end = self.ring.find(cursor);
                assert!(end.ready && self.ring.exchange(end, cursor, *spare, || ()));
                *spare = end.cell;
            }
            self.consumers.0
        }

        /// The cells of one whole cycle of values.
        fn cycle(&mut self) -> Vec<usize> {
            Vec::from_iter((0..self.ring.capacity() + 2).map(|_| self.pass_one()))
        }

        fn tidy(&mut self, reach: usize) -> usize {
            let (spare, trades) = tidy(&self.ring, &self.cursors.head, self.consumers, reach);
            self.consumers = spare;
            trades
        }
    }

    fn breaks(cells: &[usize]) -> usize {
        cells.windows(2).filter(|pair| pair[1] != pair[0] + 1).count()
    }

    #[test]
    fn shuffled_cells_come_back_in_order_and_none_is_lost() {
        let mut rng = fastrand::Rng::with_seed(1);
        for capacity in [64, 100, 257] {
            let mut stream = Stream::new(capacity);
            for _ in 0..4 * capacity {
                let cell = stream.ring.trade_if(rng.usize(..capacity), stream.consumers, |_| true);
                stream.consumers = cell.unwrap();
            }
            assert!(breaks(&stream.cycle()) > capacity * 3 / 4);
            for _ in 0..30 {
                (0..rng.usize(1..capacity)).for_each(|_| _ = stream.pass_one());
                assert!(stream.tidy(capacity / 4) <= capacity / 4);
            }
            let mut cells = stream.cycle();
            assert!(breaks(&cells) <= 6, "{cells:?}");
            cells.sort_unstable();
            assert!(cells.into_iter().eq(0..capacity + 2));
        }
    }

    #[test]
    fn the_order_that_a_stream_keeps_by_itself_needs_no_trade() {
        let mut stream = Stream::new(8);
        for _ in 0..100 {
            stream.pass_one();
            assert_eq!(stream.tidy(8), 0);
        }
    }

    #[test]
    fn full_slots_keep_their_cells() {
        let ring = Ring::new(Vec::new(), 2);
        let tail = ring.cursors().tail;
        ring.pass_alone(ring.find(&tail), &tail);
        let traded =
            [0, 1].map(|index| ring.trade_if(index, CellId(2), |_| true).map(|cell| cell.0));
        assert_eq!(traded, [None, Some(1)]);
    }
}
