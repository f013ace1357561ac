//! Streams in the styles that change who wins: how threads wait, and what the buffer has been through.

use super::runner::{Runner, THROUGHPUT, at};
use super::{Axis, Spec};
use crate::contenders::pools::Item;
use crate::harness::Stop;
use crate::plan::OVERSUBSCRIPTION;
use crate::results::distinct;
use crate::workloads::pools::{Wait, aged_stream, stream};
use crossbeam_queue::ArrayQueue;
use unlatched::Buffer;

const fn spec(
    name: &'static str,
    title: &'static str,
    run: fn(&mut Runner) -> Result<(), Stop>,
) -> Spec {
    let method = "Half the threads push and half pop, on one buffer of 1,024 slots. When it is full \
        or empty, a polling thread tries again at once, after a yield if it shares its CPU; one that \
        backs off spins for longer each time and then yields. Eight other threads have taken an aged \
        buffer round a hundred times. An operation is one value received.";
    Spec { name, title, method, subject: Some("Buffer"), axis: Axis::Cases("style"), run }
}

pub const SPECS: &[Spec] = &[
    spec("buffer-styles-8", "Styles of stream, 8-byte values", styles::<u64>),
    spec("buffer-styles-64", "Styles of stream, 64-byte values", styles::<[u64; 8]>),
    spec("buffer-styles-boxed", "Styles of stream, boxed values", styles::<Box<u64>>),
];

fn styles<T: Item>(runner: &mut Runner) -> Result<(), Stop> {
    let oversubscribed = OVERSUBSCRIPTION * runner.plan.cpus.len();
    // The fewest threads and four a CPU, or the nearest to them that the plan has.
    let paired = runner.plan.paired();
    let most = paired.iter().rfind(|&&threads| threads <= oversubscribed).unwrap_or(&paired[0]);
    for threads in distinct([paired[0], *most]) {
        let polling = if runner.plan.is_oversubscribed(threads) { Wait::Yield } else { Wait::Spin };
        for (style, wait) in [("polling", polling), ("backing off", Wait::BackOff)] {
            let setting = |age| at(format!("{0}+{0}, {style}, {age}", threads / 2), threads);
            let fresh = || each!(stream(wait): Buffer<T>, ArrayQueue<T>);
            runner.race(&setting("fresh"), &fresh, &[THROUGHPUT])?;
            let aged = || each!(aged_stream(wait): Buffer<T>, ArrayQueue<T>);
            runner.race(&setting("aged"), &aged, &[THROUGHPUT])?;
        }
    }
    Ok(())
}
