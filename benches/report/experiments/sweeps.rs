//! Sweeps along which optimism and locking change places.

use super::runner::{RETRIES, Runner, THROUGHPUT, at};
use super::{Axis, Spec};
use crate::contenders::cells::OneCas;
use crate::harness::Stop;
use crate::harness::entry::Entry;
use crate::output::number::grouped;
use crate::workloads::cells::{Pair, updates};
use crate::workloads::counts::spaced;
use unlatched::Counter;

const STEPS: &[u32] = &[0, 4, 16, 64, 256, 1_024];

pub const SPECS: &[Spec] = &[
    Spec {
        name: "sweep-writes",
        title: "Share of writes",
        method: "Every thread reads a 16-byte value, and once in so many operations reads, copies \
            and updates it, retrying if another update came first.",
        subject: Some("Rcu"),
        axis: Axis::Scale("operations per write"),
        run: |runner| {
            sweep(runner, &[1, 3, 10, 100, 1_000], |period| cells!(updates(period), Pair))
        },
    },
    Spec {
        name: "sweep-section",
        title: "Length of the section",
        method: "Every thread updates a shared count, computing for so many steps under the lock \
            or between the load and the CAS, and for 64 steps between operations. A step is a \
            multiply, a shift and an xor: about five cycles.",
        subject: Some("Counter"),
        axis: Axis::Scale("steps in the section"),
        run: |runner| sweep(runner, STEPS, |steps| counts(steps, 64)),
    },
    Spec {
        name: "sweep-private",
        title: "Private work between operations",
        method: "Every thread adds one to a shared count, then computes by itself for so many \
            steps of about five cycles.",
        subject: Some("Counter"),
        axis: Axis::Scale("private steps"),
        run: |runner| sweep(runner, STEPS, |steps| counts(0, steps)),
    },
];

fn counts(inside: u32, between: u32) -> Vec<Entry> {
    beside_locks!(spaced(inside, between), u64: Counter, OneCas)
}

fn sweep(
    runner: &mut Runner,
    values: &[u32],
    entries: impl Fn(u32) -> Vec<Entry>,
) -> Result<(), Stop> {
    let threads = runner.contended()?;
    values.iter().try_for_each(|&value| {
        runner.race(&at(grouped(value.into()), threads), &|| entries(value), &[THROUGHPUT, RETRIES])
    })
}
