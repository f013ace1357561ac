//! Throughput of the locks, and of what sleeps.

use super::runner::{COST, PROCESSOR_TIME, Quantity, Runner, at};
use super::{Axis, SIDES, Spec, THREADS};
use crate::contenders::tasks::{AsyncChannel, TokioChannel};
use crate::contenders::waiting::{CrossbeamChannel, OurChannel, StdChannel};
use crate::harness::entry::Entry;
use crate::harness::{Stop, os};
use crate::results::Better;
use crate::workloads::counts::{adds, seated_adds};
use crate::workloads::tasks::{permit_shares, sender_shares};
use crate::workloads::waiting::{echoes, messages, permits, rare_messages, turns};
use crate::workloads::workers::owned_permits;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use unlatched::blocking::Semaphore;

pub fn every_lock(threads: usize) -> Vec<Entry> {
    let mut entries = locks!(adds());
    entries.extend(seated_locks!(seated_adds(), threads));
    entries
}

pub const SPECS: &[Spec] = &[
    Spec {
        name: "locks",
        title: "Lock and unlock",
        method: "Every thread locks, adds one to a u64 and unlocks. PetersonLock has two seats; \
            CyclicLock has 2, 8, 64 or 512, the fewest that are enough.",
        subject: Some("Mutex"),
        axis: THREADS,
        run: |runner| runner.by_threads(every_lock),
    },
    Spec {
        name: "channel",
        title: "Blocking channel",
        method: "Half the threads send and half receive, through a channel of 1,024 u64 values. \
            An operation is one value received. A \"Condvar\" row is a VecDeque under that \
            crate's mutex, with two condition variables.",
        subject: Some("channel"),
        axis: SIDES,
        run: |runner| runner.by_sides(|| channels!(messages())),
    },
    Spec {
        name: "semaphore",
        title: "Semaphore acquire and release",
        method: "Every thread takes the only permit, adds one to a count and gives the permit \
            back. A \"Condvar\" row is a count under that crate's mutex and condition variable.",
        subject: Some("Semaphore"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| semaphores!(permits())),
    },
    Spec {
        name: "semaphore-owned",
        title: "Owned permits",
        method: "Every task clones the semaphore's Arc, takes the only permit as an owned one, adds \
            one to a count and gives the permit back, on tokio's multi-thread runtime with a worker \
            for each CPU. tokio's semaphore serves its waiters strictly in order.",
        subject: Some("Semaphore"),
        axis: Axis::Cases("tasks"),
        run: |runner| {
            [("1 task", 1), ("8 tasks", 8)].into_iter().try_for_each(|(setting, tasks)| {
                runner.on_workers(setting, |workers| {
                    each!(owned_permits(workers, tasks): Semaphore, tokio::sync::Semaphore)
                })
            })
        },
    },
    Spec {
        name: "condvar",
        title: "Condvar round trip",
        method: "Two threads take turns under a mutex, each waking the other. An operation is a \
            turn of each. Every condition variable is used with its own crate's mutex.",
        subject: Some("Condvar"),
        axis: THREADS,
        run: |runner| runner.race(&at(2, 2), &|| monitors!(turns()), &[COST]),
    },
    Spec {
        name: "wait-one-core",
        title: "Channel round trip on one core",
        method: "Two threads on one CPU pass a value back and forth through two channels of one \
            slot: by themselves, and then beside a third that computes without pause.",
        subject: Some("channel"),
        axis: Axis::Cases("company"),
        run: one_core,
    },
    Spec {
        name: "wait-idle",
        title: "Processor time of a mostly idle receiver",
        method: "A sender sleeps for 500 µs before each message. The figure is the receiver's time \
            on its CPU for one message, spinning and system calls included.",
        subject: Some("channel"),
        axis: SIDES,
        run: idle_receiver,
    },
    Spec {
        name: "wait-tasks",
        title: "Fairness among tasks",
        method: "Eight tasks on one tokio thread send into a full channel of one slot, or take the \
            only permit and yield while they hold it, until they have had 8,000 turns in all.",
        subject: None,
        axis: Axis::Cases("shared"),
        run: tasks,
    },
];

fn one_core(runner: &mut Runner) -> Result<(), Stop> {
    runner.plan.cpus.truncate(1);
    let cpu = runner.plan.cpus[0];
    let contenders = || each!(echoes(): OurChannel, CrossbeamChannel, StdChannel);
    runner.race(&at("alone", 2), &contenders, &[COST])?;
    // Relaxed: it guards no data.
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        scope.spawn(|| {
            os::pin(cpu);
            while !std::hint::black_box(&is_over).load(Relaxed) {}
        });
        let outcome = runner.race(&at("beside a busy thread", 2), &contenders, &[COST]);
        is_over.store(true, Relaxed);
        outcome
    })
}

fn idle_receiver(runner: &mut Runner) -> Result<(), Stop> {
    if os::Usage::of_this_thread().is_none() {
        return Err(Stop::Skipped("it needs Linux's per-thread clocks".into()));
    }
    runner.plan.long_rounds = true;
    let pause = Duration::from_micros(500);
    let contenders = || each!(rare_messages(pause): OurChannel, CrossbeamChannel, StdChannel);
    runner.race(&at("1+1", 2), &contenders, &[PROCESSOR_TIME])
}

fn tasks(runner: &mut Runner) -> Result<(), Stop> {
    const SHARE: Quantity = Quantity("fairness", "last task, % of an even share", Better::Higher);
    let senders = each!(sender_shares(): OurChannel, TokioChannel, AsyncChannel);
    runner.trials(SHARE, &at("a full channel", 1), 1, senders)?;
    let holders = each!(permit_shares(): Semaphore, tokio::sync::Semaphore);
    runner.trials(SHARE, &at("one permit", 1), 1, holders)
}
