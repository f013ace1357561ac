//! The mixes of conc-map-bench (<https://github.com/xacrimon/conc-map-bench>), run in the way of
//! the `bustle` crate, which is a port of libcuckoo's benchmark. `docs/report.md` has the differences.
//!
//! A round is a fixed job on a new map. Each thread has its own sequence of keys: it inserts the
//! next, removes the oldest, and looks up or updates any, present or not. So it knows every answer.

use super::maps::below;
use super::pools::Checksum;
use crate::contenders::maps::HashTable;
use crate::harness::bencher::{Bencher, Gate, Timing};
use crate::harness::entry::{Entry, Totals, expect};
use crossbeam_utils::CachePadded;
use std::iter::repeat_n;
use std::ops::Range;
use std::sync::RwLock;

pub const THREADS: usize = 2;

/// A value starts as its key's index in the sequence. An update adds this, which leaves that legible.
const UPDATE: u64 = 1 << 32;

#[derive(Clone, Copy)]
enum Operation {
    Read,
    Insert,
    Remove,
    Update,
}

#[derive(Clone, Copy)]
pub struct Mix {
    pub name: &'static str,
    /// Reads, inserts, removals and updates.
    percentages: [usize; 4],
    percent_prefilled: u64,
}

pub const MIXES: [Mix; 3] = [
    Mix { name: "read-heavy", percentages: [98, 1, 1, 0], percent_prefilled: 75 },
    Mix { name: "exchange", percentages: [10, 40, 40, 10], percent_prefilled: 75 },
    Mix { name: "rapid-grow", percentages: [5, 80, 5, 10], percent_prefilled: 0 },
];

impl Mix {
    /// A hundred operations, in an order that is the same for every contender.
    fn cycle(self) -> Vec<Operation> {
        let kinds = [Operation::Read, Operation::Insert, Operation::Remove, Operation::Update];
        let shares = kinds.into_iter().zip(self.percentages);
        let mut cycle = Vec::from_iter(shares.flat_map(|(kind, count)| repeat_n(kind, count)));
        fastrand::Rng::with_seed(1).shuffle(&mut cycle);
        cycle
    }
}

/// One thread's keys, and its account of the values that it has in the map.
struct Worker<'a, T> {
    table: &'a T,
    thread: u64,
    /// The length of its sequence.
    keys: u64,
    /// The indices of the keys that are in the map.
    present: Range<u64>,
    random: fastrand::Rng,
    checksum: Checksum,
}

impl<T: HashTable> Worker<'_, T> {
    /// Scatters the keys. Both steps can be undone, so no two are equal.
    #[inline(always)]
    fn key(&self, index: u64) -> u64 {
        let product = (self.thread << 32 | index).wrapping_mul(0xd6e8_feb8_6659_fd93);
        product ^ product >> 32
    }

    /// Any index of the sequence, and whether its key is in the map.
    #[inline(always)]
    fn pick(&mut self) -> (u64, bool) {
        let index = below(self.keys, self.random.u64(..));
        (index, self.present.contains(&index))
    }

    #[inline(always)]
    fn perform(&mut self, operation: Operation) {
        let is_right = match operation {
            Operation::Read => {
                let (index, is_present) = self.pick();
                let found = self.table.find(self.key(index));
                found.map(|value| value % UPDATE) == is_present.then_some(index)
            }
            Operation::Insert => {
                let index = self.present.end;
                self.present.end += 1;
                self.checksum.sent(index);
                self.table.put(self.key(index), index).is_none()
            }
            Operation::Remove => {
                let oldest = self.present.next();
                let removed = self.table.take(self.key(oldest.unwrap_or(self.present.end)));
                self.checksum.received(removed.unwrap_or(0));
                removed.map(|value| value % UPDATE) == oldest
            }
            Operation::Update => {
                let (index, is_present) = self.pick();
                self.checksum.sent(UPDATE * u64::from(is_present));
                self.table.add_to(self.key(index), UPDATE) == is_present
            }
        };
        self.checksum.require(is_right);
    }
}

/// For `THREADS` threads, which between them do about as many operations as the map has room for.
pub fn job<T: HashTable>(mix: Mix, capacity: u64) -> Entry {
    let prefill = capacity * mix.percent_prefilled / 100 / THREADS as u64;
    let keys = (capacity / THREADS as u64 + prefill).next_power_of_two();
    let (cycle, cycles) = (mix.cycle(), capacity / THREADS as u64 / 100);
    // A map, and the barrier at which the threads meet once they have filled it.
    let fresh = move || {
        (CachePadded::new(T::with_room(capacity as usize)), Gate::new(THREADS, Timing::ENDLESS))
    };
    let work = move |round: &RwLock<(CachePadded<T>, Gate)>, bencher: &mut Bencher| {
        let (table, filled) = &*round.read().unwrap();
        let (thread, random, checksum) =
            (bencher.thread as u64, fastrand::Rng::new(), Checksum::default());
        let mut worker = Worker { table: &**table, thread, keys, present: 0..0, random, checksum };
        // glibc merges the last contender's freed entries at the next large request. Make it now.
        drop(std::hint::black_box(Vec::<u8>::with_capacity(4096)));
        (0..prefill).for_each(|_| worker.perform(Operation::Insert));
        let began = filled.arrive();
        for _ in 0..cycles {
            cycle.iter().for_each(|&operation| worker.perform(operation));
        }
        let operations = cycles * cycle.len() as u64;
        bencher.finish_job(operations, began.elapsed());
        worker.checksum.close(operations)
    };
    let check = move |round: &RwLock<(CachePadded<T>, Gate)>, total: &mut Totals| {
        let (table, _) = std::mem::replace(&mut *round.write().unwrap(), fresh());
        expect("the sum of the values", table.sum(), std::mem::take(&mut total.checksum))
    };
    Entry::new(T::NAME, RwLock::new(fresh()), work, check)
}
