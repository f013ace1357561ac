//! Throughput of each structure beside its locked equivalents and other crates.

use super::runner::{COST, FAIRNESS, THROUGHPUT, at};
use super::{Axis, SIDES, Spec, THREADS};
use crate::contenders::cells::PlainLoad;
use crate::output::number::grouped;
use crate::workloads::cells::{Pair, reads, stores};
use crate::workloads::counts::{adds, increments};
use crate::workloads::pools::{Wait, pairs, round_trip, stream};

const PAIRS: &str = "An operation is a push and then a pop, by every thread, on one buffer of \
    1,024 slots. The locks guard a VecDeque.";

const STREAM: &str = "Half the threads push and half pop, on one buffer of 1,024 slots, backing \
    off when it is full or empty. An operation is one value received. The locks guard a VecDeque.";

pub const SPECS: &[Spec] = &[
    Spec {
        name: "atomic-word",
        title: "Atomic update of 8 bytes",
        method: "Every thread adds one to a shared value through a closure. \"One CAS\" is a \
            load and a CAS that retries at once.",
        subject: Some("Atomic"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| words!(increments())),
    },
    Spec {
        name: "atomic-wide",
        title: "Atomic update of 16 bytes",
        method: "Every thread changes both words of a shared value. AtomicTagged changes its \
            pointer, and with it its tag.",
        subject: Some("WideAtomic"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| double_words!(increments())),
    },
    Spec {
        name: "counter",
        title: "Counter add",
        method: "Every thread adds one to a shared counter. ShardedCounter alone does not return \
            the previous count.",
        subject: Some("Counter"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| counters!(adds())),
    },
    Spec {
        name: "stack",
        title: "Stack push and pop",
        method: "An operation is a push and then a pop of a u64, by every thread. The locks guard \
            a Vec; \"crossbeam-epoch\" is the textbook Treiber stack on that crate.",
        subject: Some("Stack"),
        axis: THREADS,
        run: |runner| runner.by_threads(|threads| stacks!(pairs(threads), u64)),
    },
    Spec {
        name: "buffer-pairs-8",
        title: "Buffer push and pop, 8-byte values",
        method: PAIRS,
        subject: Some("Buffer"),
        axis: THREADS,
        run: |runner| runner.by_threads(|threads| buffers!(pairs(threads), u64)),
    },
    Spec {
        name: "buffer-pairs-64",
        title: "Buffer push and pop, 64-byte values",
        method: PAIRS,
        subject: Some("Buffer"),
        axis: THREADS,
        run: |runner| runner.by_threads(|threads| buffers!(pairs(threads), [u64; 8])),
    },
    Spec {
        name: "buffer-stream-8",
        title: "Buffer stream, 8-byte values",
        method: STREAM,
        subject: Some("Buffer"),
        axis: SIDES,
        run: |runner| runner.by_sides(|| buffers!(stream(Wait::BackOff), u64)),
    },
    Spec {
        name: "buffer-stream-64",
        title: "Buffer stream, 64-byte values",
        method: STREAM,
        subject: Some("Buffer"),
        axis: SIDES,
        run: |runner| runner.by_sides(|| buffers!(stream(Wait::BackOff), [u64; 8])),
    },
    Spec {
        name: "buffer-round-trip",
        title: "Buffer round trip",
        method: "Two threads pass one value back and forth through two buffers, polling. An \
            operation is there and back.",
        subject: Some("Buffer"),
        axis: Axis::Cases("value size"),
        run: |runner| {
            runner.needs_two_cpus()?;
            runner.race(&at("8-byte values", 2), &|| buffers!(round_trip(), u64), &[COST])?;
            runner.race(&at("64-byte values", 2), &|| buffers!(round_trip(), [u64; 8]), &[COST])
        },
    },
    Spec {
        name: "rcu-read",
        title: "RCU read",
        method: "Every thread takes a guard, reads a 16-byte value and drops the guard. Nothing \
            writes, and each cell with no lock has been read a million times before. \"Plain load\" \
            follows a pointer with no protection.",
        subject: Some("Rcu"),
        axis: THREADS,
        run: |runner| {
            runner.by_threads(|_| {
                let mut entries = cells!(reads(), Pair);
                entries.push(reads::<PlainLoad<Pair>>());
                entries
            })
        },
    },
    Spec {
        name: "rcu-store",
        title: "RCU store",
        method: "Every thread replaces a 16-byte value. The locks write in place; the others \
            allocate a version and free the old one.",
        subject: Some("Rcu"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| cells!(stores(1), Pair)),
    },
    Spec {
        name: "rcu-mix",
        title: "RCU reads mixed with stores",
        method: "Two threads read a 16-byte value, and each replaces it once in so many operations.",
        subject: Some("Rcu"),
        axis: Axis::Scale("operations per write"),
        run: |runner| {
            runner.needs_two_cpus()?;
            [2, 10, 100, 1_000, 10_000, 100_000].into_iter().try_for_each(|period| {
                let setting = at(grouped(period.into()), 2);
                runner.race(&setting, &|| cells!(stores(period), Pair), &[THROUGHPUT, FAIRNESS])
            })
        },
    },
];
