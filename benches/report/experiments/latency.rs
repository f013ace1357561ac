//! How long single operations take, out to the tail.

use super::runner::{Quantity, Runner, at};
use super::waiting::every_lock;
use super::{Axis, Spec};
use crate::harness::entry::Entry;
use crate::harness::race::Watch;
use crate::harness::{Stop, stats};
use crate::plan::OVERSUBSCRIPTION;
use crate::results::Better;
use crate::workloads::cells::{Pair, stores};
use crate::workloads::counts::adds;
use crate::workloads::pools::pairs;
use std::time::Instant;

const LATENCY: Quantity = Quantity("latency", "ns", Better::Lower);
const AXIS: Axis = Axis::Scale("percentile");

const QUANTILES: [(&str, f64); 6] =
    [("p50", 0.5), ("p90", 0.9), ("p99", 0.99), ("p99.9", 0.999), ("p99.99", 0.9999), ("max", 1.0)];

pub const SPECS: &[Spec] = &[
    Spec {
        name: "latency-counter",
        title: "Latency of a counter add",
        method: "Every thread adds one to a shared counter.",
        subject: Some("Counter"),
        axis: AXIS,
        run: |runner| contended(runner, |_| counters!(adds())),
    },
    Spec {
        name: "latency-stack",
        title: "Latency of a stack push and pop",
        method: "Every thread pushes and then pops a u64.",
        subject: Some("Stack"),
        axis: AXIS,
        run: |runner| contended(runner, |threads| stacks!(pairs(threads), u64)),
    },
    Spec {
        name: "latency-buffer",
        title: "Latency of a buffer push and pop",
        method: "Every thread pushes and then pops a u64.",
        subject: Some("Buffer"),
        axis: AXIS,
        run: |runner| contended(runner, |threads| buffers!(pairs(threads), u64)),
    },
    Spec {
        name: "latency-queue",
        title: "Latency of a queue push and pop",
        method: "Every thread pushes and then pops a u64.",
        subject: Some("Queue"),
        axis: AXIS,
        run: |runner| contended(runner, |threads| queues!(pairs(threads), u64)),
    },
    Spec {
        name: "latency-rcu",
        title: "Latency of RCU reads and stores",
        method: "Every thread reads a 16-byte value, and replaces it once in 20 operations.",
        subject: Some("Rcu"),
        axis: AXIS,
        run: |runner| contended(runner, |_| cells!(stores(20), Pair)),
    },
    Spec {
        name: "latency-locks",
        title: "Latency of lock and unlock",
        method: "Every thread locks, adds one and unlocks.",
        subject: Some("Mutex"),
        axis: AXIS,
        run: |runner| contended(runner, every_lock),
    },
    Spec {
        name: "latency-crowded",
        title: "Latency of lock and unlock, four threads a CPU",
        method: "Every thread locks, adds one and unlocks. The tail includes time spent waiting \
            for a CPU.",
        subject: Some("Mutex"),
        axis: AXIS,
        run: |runner| {
            let threads = OVERSUBSCRIPTION * runner.plan.cpus.len();
            percentiles(runner, threads, &|| every_lock(threads))
        },
    },
];

fn contended(runner: &mut Runner, entries: impl Fn(usize) -> Vec<Entry>) -> Result<(), Stop> {
    let threads = runner.contended()?;
    percentiles(runner, threads, &|| entries(threads))
}

/// The shortest time that the clock can show, in nanoseconds.
fn clock_step() -> f64 {
    let step = |_| {
        let start = Instant::now();
        std::iter::repeat_with(|| start.elapsed().as_nanos()).find(|&nanos| nanos > 0)
    };
    (0..1000).filter_map(step).min().unwrap_or(0) as f64
}

fn percentiles(
    runner: &mut Runner,
    threads: usize,
    contenders: &dyn Fn() -> Vec<Entry>,
) -> Result<(), Stop> {
    let step = clock_step();
    runner
        .notes
        .push(format!("Each time includes a reading of the clock, which takes about {step} ns."));
    let measured = runner.run(threads, &runner.group(contenders), Watch::Latency)?;
    for (label, quantile) in QUANTILES {
        for (name, rounds) in &measured {
            runner.record(
                LATENCY,
                *name,
                &at(label, threads).during(rounds),
                stats::latency(rounds, quantile, step),
            );
        }
    }
    Ok(())
}
