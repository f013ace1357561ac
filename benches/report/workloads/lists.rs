//! The workload for sorted lists. A key's value is its own number, and keys start at 1, so that each
//! counts in a sum.

use super::maps::below;
use super::pools::Checksum;
use crate::contenders::maps::Table;
use crate::harness::bencher::Bencher;
use crate::harness::entry::{Entry, expect};

/// Lookups, inserts and removals of random keys among twice `length`. Inserts and removals are equally
/// likely, so the list stays about that long, and about half of the calls of each kind succeed.
pub fn set_operations<T: Table>(length: u64, percent_writes: u64) -> Entry {
    let list = T::empty();
    let first_keys = (1..=length).rev().map(|half| 2 * half);
    let first_sum: u64 = first_keys.inspect(|&key| _ = list.put(key, key)).sum();
    let work = move |list: &T, bencher: &mut Bencher| {
        let (mut checksum, mut random) = (Checksum::default(), fastrand::Rng::new());
        let operations = bencher.repeat(|| {
            let bits = random.u64(..);
            let (key, choice) = (1 + below(2 * length, bits), below(200, bits >> 32));
            if choice >= 2 * percent_writes {
                checksum.require(list.find(key).is_none_or(|value| value == key));
            } else if choice >= percent_writes {
                checksum.received(list.take(key).unwrap_or(0));
            } else if list.put(key, key).is_none() {
                checksum.sent(key);
            }
        });
        checksum.close(operations)
    };
    Entry::new(T::NAME, list, work, move |list, total| {
        let expected = first_sum.wrapping_add(total.checksum);
        let found = (1..=2 * length).filter_map(|key| list.find(key)).sum();
        expect("the sum of the values", list.sum(), expected)?;
        expect("the sum of the values that lookups find", found, expected)
    })
}
