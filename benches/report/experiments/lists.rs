//! The example's list on `hazard`, beside the same list on other reclaimers and under locks.

use super::runner::{Runner, THROUGHPUT, at};
use super::{Axis, Spec};
use crate::harness::Stop;
use crate::workloads::lists::set_operations;

const SHORT: Spec = Spec {
    name: "list-short",
    title: "Sorted list of 8 keys",
    method: "Every thread picks a random u64 key, of which about half are present, and looks it up, \
        inserts it or removes it. The list on hazard is examples/sorted_list.rs, which takes a guard \
        on each node that it passes. On crossbeam-epoch and seize the same algorithm takes one guard \
        for a call. The locks guard a plain linked list.",
    subject: Some("hazard"),
    axis: Axis::Cases("mix"),
    run: |runner| by_mix(runner, 8),
};

pub const SPECS: &[Spec] = &[
    SHORT,
    Spec {
        name: "list-long",
        title: "Sorted list of 128 keys",
        run: |runner| by_mix(runner, 128),
        ..SHORT
    },
];

/// Alone, and if there are two CPUs or more, on the most threads that have one each.
fn by_mix(runner: &mut Runner, length: u64) -> Result<(), Stop> {
    let contended = (!runner.plan.is_oversubscribed(2)).then(|| runner.plan.contended());
    for threads in [1].into_iter().chain(contended) {
        for percent_writes in [2, 50] {
            let plural = if threads == 1 { "" } else { "s" };
            let setting =
                at(format!("{percent_writes}% writes, {threads} thread{plural}"), threads);
            runner.race(
                &setting,
                &|| lists!(set_operations(length, percent_writes)),
                &[THROUGHPUT],
            )?;
        }
    }
    Ok(())
}
