//! `Map` beside locked maps and other crates' maps, all with one hasher.

use super::idle_threads::with_idle_threads;
use super::runner::{COST, FAIRNESS, Group, Quantity, Runner, THROUGHPUT, at};
use super::{Axis, Spec, THREADS};
use crate::contenders::Name;
use crate::contenders::maps::Dash;
use crate::harness::entry::Trial;
use crate::harness::stats::{self, middle};
use crate::harness::{Stop, os};
use crate::output::number::grouped;
use crate::plan::Length;
use crate::results::{Better, Figure};
use crate::workloads::bustle::{self, job};
use crate::workloads::maps::{
    Mix, Mixer, Recipe, churn, clearing, footprint, growth, insert_and_remove, iteration, lengths,
    mixes, retention,
};
use std::sync::Arc;

const SMALL: u64 = 1_000;
const MEDIUM: u64 = 100_000;
const LARGE: u64 = 2_000_000;

const MIXES: &str = "Every thread picks a key that is present, and looks it up or replaces its \
    value. Keys and values are u64 unless the title says otherwise. A String key has 16 bytes; a \
    write makes a new String and a new Arc of a u64, and a lookup reads through the Arc without \
    cloning it. Skewed keys are picked about in inverse proportion to their rank. All use one fast \
    hasher, papaya is pinned for each call, and the locks guard a HashMap.";

const fn mix(
    name: &'static str,
    title: &'static str,
    run: fn(&mut Runner) -> Result<(), Stop>,
) -> Spec {
    Spec { name, title, method: MIXES, subject: Some("Map"), axis: Axis::Cases("mix"), run }
}

pub const SPECS: &[Spec] = &[
    mix("map-strings-small", "Map of 1,000 Strings to Arcs", |runner| strings(runner, SMALL)),
    mix("map-strings-medium", "Map of 100,000 Strings to Arcs", |runner| strings(runner, MEDIUM)),
    Spec { axis: THREADS, ..mix("map-threads", "Map of 1,000 keys, 2% writes", by_threads) },
    mix("map-small", "Map of 1,000 keys", |runner| numbers(runner, SMALL)),
    mix("map-medium", "Map of 100,000 keys", |runner| numbers(runner, MEDIUM)),
    mix("map-large", "Map of 2,000,000 keys", |runner| numbers(runner, LARGE)),
    mix("map-skewed", "Map of 100,000 keys, skewed", |runner| {
        runner.needs_two_cpus()?;
        let skewed = [0, 2, 80].map(|percent_writes| Mix { percent_writes, is_skewed: true });
        by_mix(runner, &shared_maps!(mixes(), u64), MEDIUM, skewed, &[2])
    }),
    Spec {
        name: "map-bustle",
        title: "Map in conc-map-bench's mixes",
        method: "The percentages of reads, inserts, removals and updates are 98, 1, 1, 0 in \
            read-heavy; 10, 40, 40, 10 in exchange; and 5, 80, 5, 10 in rapid-grow. As in the bustle \
            crate, a new map of u64 to u64 has room for as many keys as there are operations, and \
            starts three quarters full, or empty in rapid-grow. Each of two threads has its own \
            keys, and most lookups miss. papaya is pinned for each call, and the locks guard a HashMap.",
        subject: Some("Map"),
        axis: Axis::Cases("mix"),
        run: jobs,
    },
    Spec {
        name: "map-churn",
        title: "Map insert and remove",
        method: "In a map of 1,000 other keys, an operation inserts a new key and removes the \
            thread's oldest. The locks guard a HashMap.",
        subject: Some("Map"),
        axis: THREADS,
        run: |runner| {
            // A collapsed queue lock would take seconds to let oversubscribed threads remove their keys.
            let cpus = runner.plan.cpus.len();
            runner.plan.threads.iter_mut().for_each(|threads| *threads = cpus.min(*threads));
            runner.plan.threads.dedup();
            runner.by_threads(|_| maps!(churn(SMALL), u64))
        },
    },
    Spec {
        name: "map-same-key",
        title: "Map insert and remove of one key",
        method: "In a map of 1,000 other u64 keys, one thread inserts a key and removes it: a key \
            that the map has never had, or the same one again and again.",
        subject: Some("Map"),
        axis: Axis::Cases("keys"),
        run: |runner| {
            [("fresh keys", 1), ("one key", 0)].into_iter().try_for_each(|(label, step)| {
                runner.race(
                    &at(label, 1),
                    &|| shared_maps!(insert_and_remove(SMALL, step), u64),
                    &[COST],
                )
            })
        },
    },
    Spec {
        name: "map-iteration",
        title: "Map iteration",
        method: "One thread adds up the values of a map of u64 to u64 that nobody writes to. papaya \
            is pinned, and a lock round a HashMap is held, for a whole pass.",
        subject: Some("Map"),
        axis: Axis::Cases("size"),
        run: |runner| per_entry(runner, |keys, passes| maps!(iteration(keys, passes), u64)),
    },
    Spec {
        name: "map-retain",
        title: "Map retain that keeps everything",
        method: "One thread calls retain on a map of u64 to u64 that nobody writes to, with a \
            closure that reads each value and keeps it. dashmap's iter is shown beside its retain.",
        subject: Some("Map"),
        axis: Axis::Cases("size"),
        run: |runner| {
            per_entry(runner, |keys, passes| {
                let mut all = maps_and_spin_locks!(retention(keys, passes), u64);
                let (name, trial) = iteration::<Dash<u64>>(keys, passes);
                all.push((Name { label: "dashmap iter", ..name }, trial));
                all
            })
        },
    },
    Spec {
        name: "map-clear",
        title: "Map clear",
        method: "One thread fills a new map of u64 to u64 and clears it, and only the clear is \
            timed. A map that keeps its table, and has nothing to drop, need not visit its entries.",
        subject: Some("Map"),
        axis: Axis::Cases("size"),
        run: |runner| {
            // Filling takes far longer than clearing.
            per_entry(runner, |keys, maps| maps_and_spin_locks!(clearing(keys, maps.min(20)), u64))
        },
    },
    Spec {
        name: "map-growth",
        title: "Map filled from empty",
        method: "One thread inserts new u64 keys, and reads the clock once in 16 inserts. The \
            slowest insert is the slowest such batch, by its median over the fills, so that a pause \
            of the machine's does not count. The locks guard a HashMap.",
        subject: Some("Map"),
        axis: Axis::Cases("size"),
        run: fills,
    },
    Spec {
        name: "map-memory",
        title: "Map's bytes an entry",
        method: "What a map of u64 to u64 has asked of the allocator as it grows. Once every key is \
            removed, the figure is what is left for each entry that it had at its largest.",
        subject: Some("Map"),
        axis: Axis::Cases("size"),
        run: memory,
    },
    Spec {
        name: "map-idle-users",
        title: "Map removal beside idle users",
        method: "So many threads use a map of 1,000 keys and then sleep, while one more inserts a \
            new key and removes its oldest. An entry with a String key has a destructor.",
        subject: Some("Map"),
        axis: Axis::Cases("case"),
        run: idle_users,
    },
    Spec {
        name: "map-len",
        title: "Map len after a burst of threads",
        method: "One thread asks for the length of a map of 1,000 keys, before and after 1,000 \
            threads have been alive together, have each inserted and removed a key, and have ended.",
        subject: Some("Map"),
        axis: Axis::Cases("moment"),
        run: length_after_burst,
    },
];

type Contenders = [Recipe<fn(u64) -> Mixer>];

/// The filled instances of each contender that is wanted.
fn build(runner: &mut Runner, contenders: &Contenders, keys: u64) -> Vec<Vec<Mixer>> {
    // In a short round, a larger map would still be coming back into the cache.
    runner.plan.long_rounds = keys > SMALL;
    let instances = match keys {
        ..=SMALL => runner.plan.instances(),
        LARGE.. => 1,
        _ => runner.plan.pick(1, 2, 4),
    };
    let wanted = contenders.iter().filter(|recipe| runner.plan.wants(recipe.name.label));
    wanted.map(|recipe| (0..instances).map(|_| (recipe.run)(keys)).collect()).collect()
}

fn group(maps: &[Vec<Mixer>], mix: Mix) -> Group {
    Group(maps.iter().map(|instances| instances.iter().map(|map| map(mix)).collect()).collect())
}

fn by_threads(runner: &mut Runner) -> Result<(), Stop> {
    let maps = build(runner, &maps!(mixes(), u64), SMALL);
    let group = group(&maps, Mix::uniform(2));
    let mut counts = runner.plan.threads.clone().into_iter();
    counts.try_for_each(|n| runner.race_group(&at(n, n), &group, &[THROUGHPUT, FAIRNESS]))
}

fn strings(runner: &mut Runner, keys: u64) -> Result<(), Stop> {
    let contenders = if keys > SMALL && runner.plan.length == Length::Quick {
        shared_maps!(mixes(), String, Arc<u64>)
    } else {
        maps!(mixes(), String, Arc<u64>)
    };
    by_mix(runner, &contenders, keys, [0, 2, 50].map(Mix::uniform), &[1, 2])
}

fn numbers(runner: &mut Runner, keys: u64) -> Result<(), Stop> {
    // A run has no time for the locks' long rounds as well.
    let contenders = if keys > SMALL { shared_maps!(mixes(), u64) } else { maps!(mixes(), u64) };
    by_mix(runner, &contenders, keys, [0, 2, 80].map(Mix::uniform), &[1, 2])
}

/// Races each mix at those of the thread `counts` that have a CPU for each thread.
fn by_mix(
    runner: &mut Runner,
    contenders: &Contenders,
    keys: u64,
    mixes: [Mix; 3],
    counts: &[usize],
) -> Result<(), Stop> {
    let maps = build(runner, contenders, keys);
    let cpus = runner.plan.cpus.len();
    for &threads in counts.iter().filter(|&&threads| threads <= cpus) {
        for mix in mixes {
            let plural = if threads == 1 { "" } else { "s" };
            let label = format!("{}% writes, {threads} thread{plural}", mix.percent_writes);
            runner.race_group(&at(label, threads), &group(&maps, mix), &[THROUGHPUT])?;
        }
    }
    // The process is about to end, and freeing millions of entries takes seconds.
    std::mem::forget(maps);
    Ok(())
}

fn size(keys: u64) -> String {
    format!("{} keys", grouped(keys))
}

fn jobs(runner: &mut Runner) -> Result<(), Stop> {
    runner.needs_two_cpus()?;
    // A job takes about as long as a long round. Each has a new map, so one instance is enough.
    runner.plan.long_rounds = true;
    let capacity = runner.plan.pick(1 << 15, 1 << 18, 1 << 18);
    bustle::MIXES.into_iter().try_for_each(|mix| {
        let entries = maps_and_spin_locks!(job(mix, capacity), u64).into_iter();
        let wanted = entries.filter(|entry| runner.plan.wants(entry.name.label));
        let group = Group(wanted.map(|entry| vec![entry]).collect());
        let label = format!("{}, room for {}", mix.name, grouped(capacity));
        runner.race_group(&at(label, bustle::THREADS), &group, &[THROUGHPUT])
    })
}

/// `contenders` is given a number of keys, and how many passes would meet 100,000 entries.
fn per_entry(runner: &mut Runner, contenders: fn(u64, u64) -> Vec<Trial>) -> Result<(), Stop> {
    const TIME: Quantity = Quantity("time", "ns an entry", Better::Lower);
    os::pin(runner.plan.cpus[0]);
    let trials = runner.plan.pick(1, 9, 25);
    [SMALL, MEDIUM].into_iter().try_for_each(|keys| {
        runner.trials(TIME, &at(size(keys), 1), trials, contenders(keys, MEDIUM / keys))
    })
}

fn fills(runner: &mut Runner) -> Result<(), Stop> {
    const SLOWEST: Quantity = Quantity("slowest insert", "µs", Better::Lower);
    let (keys, fills) = runner.plan.pick((MEDIUM, 3), (LARGE, 3), (LARGE, 9));
    let mut contenders = maps!(growth(), u64);
    contenders.retain(|recipe| runner.plan.wants(recipe.name.label));
    os::pin(runner.plan.cpus[0]);
    let mut timed = vec![Vec::new(); contenders.len()];
    for _ in 0..fills {
        for (recipe, timed) in contenders.iter().zip(&mut timed) {
            timed.push((recipe.run)(keys).map_err(|what| Stop::wrong(recipe.name, &what))?);
        }
    }
    for (recipe, fills) in contenders.iter().zip(timed) {
        let over_fills = |of: &dyn Fn(&[f64]) -> f64| {
            stats::of_trials(&Vec::from_iter(fills.iter().map(|batches| of(batches))))
        };
        let setting = at(size(keys), 1);
        let speed = over_fills(&|batches| keys as f64 / batches.iter().sum::<f64>() / 1e6);
        runner.record(THROUGHPUT, recipe.name, &setting, speed);

        let raw = over_fills(&|batches| batches.iter().copied().fold(0.0, f64::max) * 1e6);
        let typical = |batch| middle(fills.iter().map(|batches: &Vec<f64>| batches[batch]));
        let value = (0..fills[0].len()).filter_map(typical).fold(0.0, f64::max) * 1e6;
        let slowest = Figure { value, low: raw.low.min(value), high: raw.high.max(value), ..raw };
        runner.record(SLOWEST, recipe.name, &setting, slowest);
    }
    Ok(())
}

fn memory(runner: &mut Runner) -> Result<(), Stop> {
    const MEMORY: Quantity = Quantity("memory", "bytes an entry", Better::Lower);
    let sizes = &[SMALL, MEDIUM, LARGE / 2][..runner.plan.pick(2, 3, 3)];
    let mut contenders = shared_maps!(footprint(), u64);
    contenders.retain(|recipe| runner.plan.wants(recipe.name.label));
    for Recipe { name, run } in contenders {
        let labels = sizes.iter().map(|&keys| size(keys)).chain(["emptied".into()]);
        for (label, bytes) in labels.zip(run(sizes).map_err(|what| Stop::wrong(name, &what))?) {
            runner.record(MEMORY, name, &at(label, 1), stats::exact(bytes));
        }
    }
    Ok(())
}

fn length_after_burst(runner: &mut Runner) -> Result<(), Stop> {
    let group = runner.group(&|| shared_maps!(lengths(SMALL), u64));
    runner.race_group(&at("before", 1), &group, &[COST])?;
    with_idle_threads(&[1_000], &|idle_thread| group.touch(idle_thread), &mut |_| Ok(()))?;
    runner.race_group(&at("after 1,000 threads", 1), &group, &[COST])
}

fn idle_users(runner: &mut Runner) -> Result<(), Stop> {
    let groups = [
        ("u64", runner.group(&|| shared_maps!(churn(SMALL), u64))),
        ("String", runner.group(&|| shared_maps!(churn(SMALL), String))),
    ];
    let entries = || groups.iter().flat_map(|(_, group)| &group.0).flatten();
    with_idle_threads(
        &[0, 100],
        &|idle_thread| entries().for_each(|entry| entry.step(idle_thread, 1)),
        &mut |idle_threads| {
            groups.iter().try_for_each(|(key, group)| {
                runner.race_group(
                    &at(format!("{key} keys, {idle_threads} idle users"), 1),
                    group,
                    &[COST],
                )
            })
        },
    )
}
