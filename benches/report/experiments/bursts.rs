//! Whether cost follows what is in use now, or the most that the process ever had.

use super::idle_threads::with_idle_threads;
use super::runner::{COST, Group, Quantity, Runner, at};
use super::{Axis, Spec};
use crate::contenders::maps::Ours;
use crate::contenders::waiting::{Channel, CrossbeamChannel, OurChannel};
use crate::harness::entry::{Trial, expect};
use crate::harness::{Stop, allocator};
use crate::results::Better;
use crate::workloads::cells::{Pair, bare_swaps, stores};
use crate::workloads::maps::{Mix, mixes};
use crate::workloads::tasks::guard_burst;
use crate::workloads::waiting::one_shots;
use std::sync::Arc;

macro_rules! guarded_cells {
    ($f:ident $args:tt) => {
        each!($f $args: unlatched::Rcu<Pair>, unlatched::arc::ArcSwap<Pair>, arc_swap::ArcSwap<Pair>)
    };
}

pub const SPECS: &[Spec] = &[
    Spec {
        name: "burst-tasks",
        title: "After a burst of tasks",
        method: "50,000 tasks on one tokio thread each hold a guard. The time to end is that of one \
            store and of waking them all to drop their guards. The cost is that of one thread's \
            store to another cell, before the burst and once it is over. A bare swap of one box for \
            another shows how the machine's speed moved meanwhile, which the target allows for.",
        subject: Some("Rcu"),
        axis: Axis::Cases("moment"),
        run: |runner| {
            const TIME: Quantity = Quantity("time to end", "ms", Better::Lower);
            around(runner, &|runner, _| {
                let trials = runner.plan.pick(1, 5, 15);
                runner.trials(
                    TIME,
                    &at("50,000 tasks", 1),
                    trials,
                    guarded_cells!(guard_burst(50_000)),
                )
            })
        },
    },
    Spec {
        name: "burst-threads",
        title: "After a burst of threads",
        method: "One thread stores a 16-byte value, before and after 1,500 threads have been alive \
            together, have each read the cell, and have ended. A bare swap of one box for another \
            shows how the machine's speed moved meanwhile, which the target allows for.",
        subject: Some("Rcu"),
        axis: Axis::Cases("moment"),
        run: |runner| {
            around(runner, &|_, group| {
                with_idle_threads(
                    &[1_500],
                    &|idle_thread| group.touch(idle_thread),
                    &mut |_| Ok(()),
                )
            })
        },
    },
    Spec {
        name: "idle-threads",
        title: "A write beside idle threads",
        method: "One thread stores a 16-byte value in a cell, or replaces a value in a map of 1,000 \
            Strings to Arcs. It does so alone; then beside 500 sleeping threads that have each read \
            other cells and maps; then, still beside those, after 200 more have been alive \
            together, have each read this one, and have ended. A bare swap of one box for another \
            shows how the machine's speed moved meanwhile, which the target allows for.",
        subject: None,
        axis: Axis::Cases("company"),
        run: beside_idle_threads,
    },
    Spec {
        name: "short-lived",
        title: "Many short-lived structures",
        method: "One thread makes a channel of one slot, sends and receives a u64, and drops it, \
            beside sleeping threads that have each done the same. Memory is what a channel of four \
            slots has asked of the allocator once a new thread has used it.",
        subject: Some("channel"),
        axis: Axis::Scale("idle threads"),
        run: short_lived,
    },
];

type Burst = dyn Fn(&mut Runner, &Group) -> Result<(), Stop>;

fn around(runner: &mut Runner, burst: &Burst) -> Result<(), Stop> {
    let group =
        runner.group(&|| guarded_cells!(stores(1)).into_iter().chain([bare_swaps()]).collect());
    runner.race_group(&at("a store before", 1), &group, &[COST])?;
    burst(runner, &group)?;
    runner.race_group(&at("a store after", 1), &group, &[COST])
}

fn beside_idle_threads(runner: &mut Runner) -> Result<(), Stop> {
    let contenders = || {
        let map = (mixes::<Ours<String, Arc<u64>>>().run)(1_000);
        let mut entries = each!(stores(1): unlatched::Rcu<Pair>, unlatched::arc::ArcSwap<Pair>);
        entries.extend([map(Mix::uniform(100)), bare_swaps()]);
        entries
    };
    let (written, others) = (runner.group(&contenders), runner.group(&contenders));
    runner.race_group(&at("alone", 1), &written, &[COST])?;
    with_idle_threads(&[500], &|idle_thread| others.touch(idle_thread), &mut |_| {
        runner.race_group(&at("beside 500 idle threads", 1), &written, &[COST])?;
        with_idle_threads(&[200], &|user| written.touch(user), &mut |_| Ok(()))?;
        runner.race_group(&at("and after 200 users have exited", 1), &written, &[COST])
    })
}

fn short_lived(runner: &mut Runner) -> Result<(), Stop> {
    const MEMORY: Quantity = Quantity("memory", "bytes", Better::Lower);
    let group = runner.group(&|| each!(one_shots(): OurChannel, CrossbeamChannel));
    let touch =
        |idle_thread| group.0.iter().for_each(|instances| instances[0].step(idle_thread, 1));
    with_idle_threads(&[0, 500], &touch, &mut |idle_threads| {
        runner.race_group(&at(idle_threads, 1), &group, &[COST])?;
        runner.trials(
            MEMORY,
            &at(idle_threads, 1),
            1,
            each!(channel_bytes(): OurChannel, CrossbeamChannel),
        )
    })
}

fn channel_bytes<C: Channel>() -> Trial {
    let count = || {
        let used = || {
            let channel = C::bounded(4);
            channel.send(7);
            (channel.recv(), channel)
        };
        // The first also sets up this thread's own state.
        let _first = used();
        let ((received, _channel), bytes) = allocator::watch(used);
        expect("the value received", received, 7).map(|()| bytes as f64)
    };
    (C::NAME, Box::new(move || std::thread::spawn(count).join().expect("it does not panic")))
}
