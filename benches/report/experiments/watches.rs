//! Reads and sends of a `watch`, and waiting for its change.

use super::runner::{Runner, THROUGHPUT, at};
use super::{Axis, Spec, THREADS};
use crate::contenders::watches::{OurWatch, TokioWatch};
use crate::harness::Stop;
use crate::workloads::cells::{Pair, reads, reads_beside_stores, stores};
use crate::workloads::workers::watched_echoes;
use std::time::Duration;

pub const SPECS: &[Spec] = &[
    Spec {
        name: "watch-read",
        title: "Watch read",
        method: "An operation takes a guard, reads a 16-byte value and drops the guard. Two threads \
            read, or one reads while the other sends. The locks guard the value and a version.",
        subject: Some("watch"),
        axis: Axis::Cases("company"),
        run: read,
    },
    Spec {
        name: "watch-send",
        title: "Watch send",
        method: "Every thread replaces a 16-byte value, for which no receiver is waiting. watch \
            allocates a version, and the others write in place. The locks also raise a version, but \
            could wake nobody.",
        subject: Some("watch"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| watches!(stores(1), Pair)),
    },
    Spec {
        name: "watch-round-trip",
        title: "Watch round trip",
        method: "Two tasks on tokio's multi-thread runtime pass a 16-byte value back and forth \
            through two watches, each waiting for a change. An operation is there and back.",
        subject: Some("watch"),
        axis: Axis::Cases("workers"),
        run: |runner| {
            runner.on_workers(
                "a worker for each CPU",
                |workers| each!(watched_echoes(workers): OurWatch<Pair>, TokioWatch<Pair>),
            )
        },
    },
];

fn read(runner: &mut Runner) -> Result<(), Stop> {
    runner.needs_two_cpus()?;
    runner.race(&at("two readers", 2), &|| watches!(reads(), Pair), &[THROUGHPUT])?;
    for (setting, micros) in [("beside a send every 10 µs", 10), ("beside constant sends", 0)] {
        let contenders = || watches!(reads_beside_stores(Duration::from_micros(micros)), Pair);
        runner.race(&at(setting, 2), &contenders, &[THROUGHPUT])?;
    }
    Ok(())
}
