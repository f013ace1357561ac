//! `dash::DashMap` beside the other maps that lock, all with their default hasher.

use super::runner::{Quantity, Runner, THROUGHPUT, at};
use super::{Axis, Spec};
use crate::contenders::keys::Key;
use crate::harness::Stop;
use crate::results::Better;
use crate::workloads::maps::{additions, churn, lookups, wait_behind_guard};

const KEYS: u64 = 1_000;

const STRINGS: Spec = Spec {
    name: "dash-strings",
    title: "DashMap of 1,000 String keys",
    method: "Every thread picks a key that is present, and reads its u64 or adds one to it in \
        place. An insert and remove puts in a new key and takes out the thread's oldest. A String \
        key has 16 bytes. All use std's RandomState, and the locks guard a HashMap.",
    subject: Some("dash::DashMap"),
    axis: Axis::Cases("call"),
    run: calls::<String>,
};

pub const SPECS: &[Spec] = &[
    STRINGS,
    Spec { name: "dash-numbers", title: "DashMap of 1,000 u64 keys", run: calls::<u64>, ..STRINGS },
    Spec {
        name: "dash-held-guard",
        title: "DashMap's other keys behind a held guard",
        method: "One thread sleeps for a millisecond with one of 1,000 String keys locked for \
            writing. Meanwhile another writes to each of the other keys, and the figure is its \
            slowest call. The locks guard a HashMap.",
        axis: Axis::Cases("case"),
        run: |runner| {
            const SLOWEST: Quantity = Quantity("slowest call", "µs", Better::Lower);
            runner.needs_two_cpus()?;
            let contenders = guarded_maps!(wait_behind_guard(KEYS), String);
            runner.trials(SLOWEST, &at("held for 1 ms", 2), runner.plan.pick(5, 25, 75), contenders)
        },
        ..STRINGS
    },
];

fn calls<K: Key>(runner: &mut Runner) -> Result<(), Stop> {
    for threads in 1..=runner.plan.cpus.len().min(2) {
        let plural = if threads == 1 { "" } else { "s" };
        let setting = |call| at(format!("{call}, {threads} thread{plural}"), threads);
        runner.race(&setting("get"), &|| guarded_maps!(lookups(KEYS), K), &[THROUGHPUT])?;
        runner.race(&setting("get_mut"), &|| guarded_maps!(additions(KEYS), K), &[THROUGHPUT])?;
        runner.race(
            &setting("insert and remove"),
            &|| guarded_maps!(churn(KEYS), K),
            &[THROUGHPUT],
        )?;
    }
    Ok(())
}
