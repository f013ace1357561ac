//! What sharing a cache line costs, even where no two threads want the same lock.

use super::runner::{COST, at};
use super::{Axis, Spec};
use crate::contenders::locks::{Locked, Std, Ttas};
use crate::workloads::counts::{Walk, packed, padded};
use std::sync::atomic::AtomicU64;

macro_rules! arrays {
    ($layout:ident $walk:tt) => {
        &|| each!($layout $walk: Locked<Ttas, u64>, Locked<Std, u64>, AtomicU64)
    };
}

pub const SPECS: &[Spec] = &[Spec {
    name: "cache",
    title: "An array of 1,024 locked counters",
    method: "Each thread walks round an array, adding one to each counter under that counter's own \
        lock. Packed counters share cache lines; padded ones do not. For scale, the first four \
        cases are known to cost 51, 52, 197 and 127 cycles on a 64-core Opteron.",
    subject: None,
    axis: Axis::Cases("layout"),
    run: |runner| {
        runner.needs_two_cpus()?;
        let cases: [(_, &dyn Fn() -> _); _] = [
            (at("one thread", 1), arrays!(packed(Walk::OwnArray))),
            (at("two threads, separate arrays", 2), arrays!(packed(Walk::OwnArray))),
            (at("two threads, one array", 2), arrays!(packed(Walk::SameArray))),
            (at("two threads, alternate elements, packed", 2), arrays!(packed(Walk::Alternate))),
            (at("two threads, alternate elements, padded", 2), arrays!(padded(Walk::Alternate))),
        ];
        cases.iter().try_for_each(|(setting, entries)| runner.race(setting, *entries, &[COST]))
    },
}];
