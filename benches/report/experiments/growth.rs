//! Cost and memory as capacity, depth and the number of live threads grow tenfold and more.

use super::idle_threads::with_idle_threads;
use super::runner::{COST, Quantity, Runner, at};
use super::{Axis, Spec};
use crate::contenders::Name;
use crate::contenders::pools::{CAPACITY, Item, Pool};
use crate::contenders::reclaimers::Treiber;
use crate::harness::entry::Entry;
use crate::harness::{Stop, allocator, stats};
use crate::output::number::grouped;
use crate::results::{Better, Figure};
use crate::workloads::cells::{Pair, reads, stores};
use crate::workloads::counts::adds;
use crate::workloads::pools::{Order, fill_and_empty, pairs};
use std::sync::Mutex;
use unlatched::{Buffer, Rcu, ShardedCounter, Stack};

const MEMORY: Quantity = Quantity("memory", "KiB", Better::Lower);

pub const SPECS: &[Spec] = &[
    Spec {
        name: "growth-capacity",
        title: "Buffer capacity",
        method: "One thread fills a buffer with u64 values and empties it. An operation is one \
            push or one pop. Memory is what the full buffer has asked of the allocator.",
        subject: Some("Buffer"),
        axis: Axis::Scale("slots"),
        run: |runner| sizes(runner, buffers!(filled(), u64), Order::OldestFirst),
    },
    Spec {
        name: "growth-depth",
        title: "Stack depth",
        method: "One thread pushes so many u64 values and pops them all. An operation is one push \
            or one pop. Memory is what the stack has asked of the allocator at that depth.",
        subject: Some("Stack"),
        axis: Axis::Scale("values"),
        run: |runner| sizes(runner, stacks!(filled(), u64), Order::NewestFirst),
    },
    Spec {
        name: "growth-threads",
        title: "Live threads",
        method: "So many threads use each structure once and then sleep, while one more adds, \
            pushes and pops, or reads. Memory is what the sleepers' operations allocated.",
        subject: None,
        axis: Axis::Scale("idle threads"),
        run: |runner| {
            let contenders = || {
                let mut entries = vec![adds::<ShardedCounter>(), reads::<Rcu<Pair>>()];
                entries.extend(each!(pairs(1): Stack<u64>, Treiber<u64>, Buffer<u64>));
                entries
            };
            among_idle_threads(runner, &contenders, 1)
        },
    },
    Spec {
        name: "growth-readers",
        title: "RCU store with idle readers",
        method: "So many threads read the cell once and then sleep, while one more stores. Memory \
            is what the sleepers' reads allocated.",
        subject: Some("Rcu"),
        axis: Axis::Scale("idle readers"),
        // The workload reads once before its first operation.
        run: |runner| among_idle_threads(runner, &|| versioned_cells!(stores(1), Pair), 0),
    },
];

fn kibibytes(bytes: isize) -> Figure {
    stats::exact(bytes.max(0) as f64 / 1024.0)
}

struct Filled {
    name: Name,
    entry: fn(usize, Order) -> Entry,
    /// What the contender holds with so many values in it.
    bytes: fn(usize) -> isize,
}

fn filled<P: Pool>() -> Filled {
    let bytes = |size| {
        // Leaked: a collector would free the nodes later, in the middle of another's count.
        let fill = || {
            let pool = P::bounded(size);
            assert!((0..size as u64).all(|n| pool.put(Item::pack(n)).is_ok()));
            std::mem::forget(pool);
        };
        // The first also sets up this thread's own state.
        fill();
        allocator::watch(fill).1
    };
    Filled { name: P::NAME, entry: fill_and_empty::<P>, bytes }
}

fn sizes(runner: &mut Runner, pools: Vec<Filled>, order: Order) -> Result<(), Stop> {
    // All memory is counted before a race can leave garbage behind.
    let count = |size| (size, Vec::from_iter(pools.iter().map(|pool| (pool.bytes)(size))));
    for (size, bytes) in [CAPACITY, 10 * CAPACITY].map(count) {
        let setting = at(grouped(size as u64), 1);
        let contenders = || pools.iter().map(|pool| (pool.entry)(size, order)).collect();
        runner.race(&setting, &contenders, &[COST])?;
        for (pool, bytes) in pools.iter().zip(bytes) {
            runner.record(MEMORY, pool.name, &setting, kibibytes(bytes));
        }
    }
    Ok(())
}

/// Races one thread while ever more others, having done `operations` on each instance, sleep.
fn among_idle_threads(
    runner: &mut Runner,
    contenders: &dyn Fn() -> Vec<Entry>,
    operations: usize,
) -> Result<(), Stop> {
    let group = runner.group(contenders);
    let bytes = Mutex::new(vec![0; group.0.len()]);
    let touch = |idle_thread: usize| {
        for (instances, sum) in group.0.iter().zip(&mut *bytes.lock().unwrap()) {
            *sum += allocator::watch(|| instances[0].step(idle_thread, operations)).1;
            instances[1..].iter().for_each(|entry| entry.step(idle_thread, operations));
        }
    };
    with_idle_threads(&[1, 10, 100, 1_000], &touch, &mut |idle_threads| {
        let setting = at(grouped(idle_threads as u64), 1);
        runner.race_group(&setting, &group, &[COST])?;
        for (instances, &bytes) in group.0.iter().zip(&*bytes.lock().unwrap()) {
            runner.record(MEMORY, instances[0].name, &setting, kibibytes(bytes));
        }
        Ok(())
    })
}
