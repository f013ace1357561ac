//! What one stalled thread does to the others, and to memory.

use super::runner::{Quantity, Runner, at};
use super::{Axis, Spec};
use crate::contenders::Name;
use crate::contenders::cells::{OneKey, Storable};
use crate::contenders::maps::{Ours, Papaya};
use crate::harness::entry::expect;
use crate::harness::{Stop, stats};
use crate::output::number::grouped;
use crate::results::Better;
use std::sync::Barrier;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

pub const SPECS: &[Spec] = &[
    Spec {
        name: "stall-freeze",
        title: "One thread frozen at a random instruction",
        method: "A signal freezes a busy thread, and a second thread then tries 2,048 operations. \
            It is blocked if one of them spins or sleeps for 2 ms (a lock) or 30 ms (the others). \
            The allocator is outside every guarantee, so a signal that lands inside it is not a \
            trial and is sent again. The spread is a 95% interval.",
        subject: None,
        axis: Axis::Cases("structure"),
        run: blocking::freeze,
    },
    Spec {
        name: "stall-memory",
        title: "Memory behind one stalled reader",
        method: "A reader takes a guard and keeps it while another thread stores new versions; \
            then the versions not yet dropped are counted. A map's versions are the values of one \
            key. Under a lock, and in dashmap and scc, the writer would simply wait for ever.",
        subject: Some("Rcu"),
        axis: Axis::Cases("writes"),
        run: stalled_reader,
    },
    Spec {
        name: "stall-inversion",
        title: "Priority inversion",
        method: "A low-priority thread works flat out. A high-priority thread on the same CPU wakes \
            at a random moment and tries 2,048 operations, and is blocked if one of them spins \
            for 2 ms (a lock) or 30 ms (the others): it would spin for ever. The locks guard a \
            buffer. The spread is a 95% interval.",
        subject: None,
        axis: Axis::Cases("policy"),
        run: blocking::inversion,
    },
];

#[cfg(target_os = "linux")]
mod blocking {
    use super::{Better, Quantity, Runner, Stop, at, stats};
    use crate::contenders::waiting::{CrossbeamUnbounded, OurUnbounded};
    use crate::harness::entry::Entry;
    use crate::harness::probe::{Stall, probe};
    use crate::harness::stall::limit_real_time;
    use crate::workloads::cells::{Pair, updates};
    use crate::workloads::counts::adds;
    use crate::workloads::maps::churn;
    use crate::workloads::pools::pairs;

    const BLOCKED: Quantity = Quantity("blocked", "% of trials", Better::Lower);

    pub fn freeze(runner: &mut Runner) -> Result<(), Stop> {
        let trials = runner.plan.pick(5, 30, 200);
        let channels = each!(pairs(2): OurUnbounded, CrossbeamUnbounded);
        let redrawn = [
            count_blocks(runner, "counter", &counters!(adds()), Stall::Freeze, trials)?,
            count_blocks(runner, "stack", &stacks!(pairs(2), u64), Stall::Freeze, trials)?,
            count_blocks(runner, "buffer", &buffers!(pairs(2), u64), Stall::Freeze, trials)?,
            count_blocks(runner, "queue", &queues!(pairs(2), u64), Stall::Freeze, trials)?,
            count_blocks(runner, "unbounded channel", &channels, Stall::Freeze, trials)?,
            count_blocks(runner, "RCU cell", &cells!(updates(2), Pair), Stall::Freeze, trials)?,
            count_blocks(runner, "map", &maps!(churn(1_000), u64), Stall::Freeze, trials)?,
        ];
        let redrawn = redrawn.concat();
        let list = if redrawn.is_empty() { "none".into() } else { redrawn.join(", ") };
        runner.notes.push(format!("{trials} trials each. Signals sent again: {list}."));
        Ok(())
    }

    pub fn inversion(runner: &mut Runner) -> Result<(), Stop> {
        limit_real_time();
        let trials = runner.plan.pick(4, 20, 100);
        for (label, policy) in [("FIFO", libc::SCHED_FIFO), ("round-robin", libc::SCHED_RR)] {
            let mut entries = buffers!(pairs(2), u64);
            entries.push(adds::<unlatched::Counter>());
            entries.push(pairs::<unlatched::Stack<u64>>(2));
            entries.push(updates::<unlatched::Rcu<Pair>>(2));
            count_blocks(runner, label, &entries, Stall::Priority(policy), trials)?;
        }
        runner.notes.push(format!("{trials} trials each."));
        Ok(())
    }

    /// Records how often each entry was blocked, and returns who had freezes drawn again.
    fn count_blocks(
        runner: &mut Runner,
        label: &str,
        entries: &[Entry],
        stall: Stall,
        trials: usize,
    ) -> Result<Vec<String>, Stop> {
        let mut redrawn = Vec::new();
        for entry in entries {
            let outcome = probe(&runner.plan, entry, stall, trials)?;
            runner.record(
                BLOCKED,
                entry.name,
                &at(label, 2),
                stats::percentage(outcome.blocked, trials),
            );
            if outcome.redrawn > 0 {
                redrawn.push(format!("{} for {} ({label})", outcome.redrawn, entry.name.label));
            }
        }
        Ok(redrawn)
    }
}

#[cfg(not(target_os = "linux"))]
mod blocking {
    use super::{Runner, Stop};

    pub fn freeze(_: &mut Runner) -> Result<(), Stop> {
        Err(Stop::Skipped("it needs Linux's signals and per-thread clocks".into()))
    }

    pub fn inversion(_: &mut Runner) -> Result<(), Stop> {
        Err(Stop::Skipped("it needs Linux's real-time scheduling policies".into()))
    }
}

/// A value that counts how many of its kind are alive. Relaxed: the count is read by the writer.
struct Version {
    number: u64,
    alive: &'static AtomicU64,
}

impl Version {
    fn new(number: u64, alive: &'static AtomicU64) -> Self {
        alive.fetch_add(1, Relaxed);
        Self { number, alive }
    }
}

impl Drop for Version {
    fn drop(&mut self) {
        self.alive.fetch_sub(1, Relaxed);
    }
}

fn stalled_reader(runner: &mut Runner) -> Result<(), Stop> {
    const ALIVE: Quantity = Quantity("versions alive", "count", Better::Lower);
    let writes = runner.plan.pick(100_000, 1_000_000, 1_000_000);
    let setting = at(format!("after {} writes", grouped(writes)), 2);
    let mut outcomes = versioned_cells!(versions_alive(writes), Version);
    outcomes.extend(
        each!(versions_alive(writes): OneKey<Ours<(), Version>>, OneKey<Papaya<(), Version>>),
    );
    for outcome in outcomes {
        let (name, alive) = outcome?;
        runner.record(ALIVE, name, &setting, stats::exact(alive as f64));
    }
    Ok(())
}

fn versions_alive<C: Storable<Value = Version>>(writes: u64) -> Result<(Name, u64), Stop> {
    // Leaked, since a collector may drop a version long after its cell.
    let alive: &AtomicU64 = Box::leak(Box::default());
    let (cell, meeting) = (C::holding(Version::new(0, alive)), Barrier::new(2));
    let (count, held) = std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            cell.view(|version| {
                meeting.wait();
                meeting.wait();
                version.number
            })
        });
        meeting.wait();
        (1..=writes).for_each(|number| cell.set(Version::new(number, alive)));
        let count = alive.load(Relaxed);
        meeting.wait();
        (count, reader.join().expect("the reader does not panic"))
    });
    expect("the stalled reader's version", held, 0)
        .and(expect("the last version", cell.view(|version| version.number), writes))
        .map_err(|what| Stop::wrong(C::NAME, &what))?;
    Ok((C::NAME, count))
}
