//! The speed and memory that the library sets itself, as ratios of ours over theirs.

use Against::{Best, Earlier, Itself};
use At::{Case, Crowd, Each, SlowestInstance, Threads, Worst};

#[derive(Clone, Copy)]
pub enum At {
    Threads(usize),
    /// Four threads a CPU.
    Crowd,
    /// One thread, with our slowest instance against their median.
    SlowestInstance,
    /// The setting with the worst ratio.
    Worst,
    /// The setting of this name.
    Case(&'static str),
    /// Each of the settings whose name holds this, by itself.
    Each(&'static str),
}

#[derive(Clone, Copy)]
pub enum Against {
    /// The best of these, at the same setting.
    Best(&'static [&'static str]),
    /// The same contender at this setting.
    Itself(&'static str),
    /// The same contender at an earlier `setting`. The machine's speed can double in between, so
    /// that figure is scaled by the change in a `yardstick` that ran beside it both times.
    Earlier { setting: &'static str, yardstick: &'static str },
}

pub struct Goal {
    pub experiment: &'static str,
    pub metric: &'static str,
    pub contender: &'static str,
    pub against: Against,
    pub places: &'static [At],
    /// The worst ratio to release with: the least for a throughput, and the most for a cost.
    pub floor: f64,
    pub target: f64,
}

const fn goal(
    (experiment, metric): (&'static str, &'static str),
    contender: &'static str,
    against: Against,
    places: &'static [At],
    [floor, target]: [f64; 2],
) -> Goal {
    Goal { experiment, metric, contender, against, places, floor, target }
}

const fn speed(
    experiment: &'static str,
    contender: &'static str,
    rival: &'static [&'static str; 1],
    places: &'static [At],
    bounds: [f64; 2],
) -> Goal {
    goal((experiment, "throughput"), contender, Best(rival), places, bounds)
}

const ONE: At = Threads(1);
const TWO: At = Threads(2);
const ALL: &[At] = &[Each("")];
const MOSTLY_READS: &[At] = &[Case("0% writes, 2 threads"), Case("2% writes, 2 threads")];
const MOSTLY_WRITES: &[At] = &[Case("80% writes, 2 threads")];
const GROWN: &[At] = &[Case("2,000,000 keys")];
const CROSSBEAM: Against = Best(&["crossbeam-channel"]);
const CHANNELS: Against = Best(&["std mpsc", "crossbeam-channel"]);
const BEFORE: Against = Earlier { setting: "a store before", yardstick: "bare swap" };

#[rustfmt::skip]
pub const GOALS: &[Goal] = &[
    speed("rcu-read", "Rcu", &["arc-swap"], &[ONE, TWO], [2.7, 4.0]),
    speed("rcu-read", "Rcu", &["hazarc"], &[ONE, TWO], [2.0, 3.0]),
    speed("rcu-read", "Rcu", &["crossbeam-epoch"], &[ONE, TWO], [2.0, 3.0]),
    speed("rcu-read", "Rcu", &["TtasLock"], &[TWO], [8.0, 25.0]),
    speed("rcu-read", "Rcu", &["McsLock"], &[TWO], [30.0, 100.0]),
    speed("rcu-store", "Rcu", &["arc-swap"], &[ONE], [2.0, 3.0]),
    speed("rcu-mix", "Rcu", &["arc-swap"], &[Worst], [1.0, 1.3]),
    speed("rcu-mix", "Rcu", &["hazarc"], &[Worst], [0.85, 1.0]),
    speed("arc-load", "arc::ArcSwap", &["arc-swap"], &[ONE, TWO], [2.0, 3.0]),
    speed("arc-load-full", "arc::ArcSwap", &["arc-swap"], &[ONE, TWO], [1.0, 1.5]),
    speed("arc-store", "arc::ArcSwap", &["arc-swap"], &[ONE, TWO], [1.2, 2.0]),
    speed("buffer-pairs-8", "Buffer", &["ArrayQueue"], &[ONE, SlowestInstance], [0.75, 1.0]),
    speed("buffer-pairs-8", "Buffer", &["ArrayQueue"], &[TWO, Crowd], [0.85, 1.5]),
    speed("buffer-stream-8", "Buffer", &["ArrayQueue"], &[TWO, Crowd], [0.7, 1.2]),
    speed("buffer-styles-8", "Buffer", &["ArrayQueue"], ALL, [0.7, 1.2]),
    speed("buffer-pairs-64", "Buffer", &["ArrayQueue"], &[ONE, SlowestInstance, TWO, Crowd], [0.9, 1.5]),
    speed("buffer-stream-64", "Buffer", &["ArrayQueue"], &[TWO, Crowd], [0.9, 1.5]),
    speed("buffer-styles-64", "Buffer", &["ArrayQueue"], ALL, [0.9, 1.5]),
    speed("stack", "Stack", &["parking_lot"], &[ONE], [0.7, 0.9]),
    speed("stack", "Stack", &["parking_lot"], &[TWO], [0.95, 1.3]),
    speed("stack", "Stack", &["parking_lot"], &[Crowd], [0.75, 1.0]),
    speed("stack", "Stack", &["crossbeam-epoch"], &[ONE, TWO, Crowd], [4.0, 6.0]),
    speed("stack", "Stack", &["TtasLock"], &[TWO], [2.0, 4.0]),
    speed("stack", "Stack", &["TtasLock"], &[Crowd], [6.0, 15.0]),
    speed("counter", "Counter", &["TtasLock"], &[TWO, Crowd], [3.0, 5.0]),
    speed("counter", "ShardedCounter", &["fetch_add"], &[TWO], [8.0, 15.0]),
    speed("locks", "TtasLock", &["spin"], &[ONE, TWO], [0.9, 1.0]),
    speed("locks", "McsLock", &["mcslock"], &[ONE, TWO], [0.9, 1.0]),
    speed("locks", "Mutex", &["parking_lot"], &[ONE, TWO, Crowd], [0.9, 1.0]),
    speed("channel", "channel", &["crossbeam-channel"], &[TWO, Crowd], [0.9, 1.5]),
    speed("queue-pairs", "Queue", &["SegQueue"], &[ONE], [1.3, 2.0]),
    speed("queue-pairs", "Queue", &["SegQueue"], &[TWO, Crowd], [0.7, 1.2]),
    speed("queue-stream", "Queue", &["SegQueue"], &[TWO], [1.5, 3.0]),
    speed("queue-stream", "Queue", &["SegQueue"], &[Crowd], [1.0, 2.0]),
    speed("unbounded", "unbounded", &["crossbeam-channel"], &[TWO, Crowd], [0.9, 1.5]),
    speed("map-small", "Map", &["papaya"], ALL, [0.9, 1.5]),
    speed("map-small", "Map", &["dashmap"], MOSTLY_READS, [0.8, 1.5]),
    speed("map-small", "Map", &["dashmap"], MOSTLY_WRITES, [0.4, 1.0]),
    speed("map-medium", "Map", &["papaya"], ALL, [0.9, 1.5]),
    speed("map-medium", "Map", &["dashmap"], MOSTLY_READS, [0.8, 1.5]),
    speed("map-medium", "Map", &["dashmap"], MOSTLY_WRITES, [0.4, 1.0]),
    speed("map-large", "Map", &["papaya"], ALL, [0.9, 1.5]),
    speed("map-large", "Map", &["dashmap"], MOSTLY_READS, [0.8, 1.5]),
    speed("map-large", "Map", &["dashmap"], MOSTLY_WRITES, [0.4, 1.0]),
    speed("map-growth", "Map", &["papaya"], GROWN, [1.2, 2.0]),

    goal(("latency-buffer", "latency"), "Buffer", Best(&["ArrayQueue"]), &[Case("p99.9")], [3.0, 1.0]),
    goal(("short-lived", "cost"), "channel", CROSSBEAM, ALL, [2.0, 1.0]),
    goal(("burst-tasks", "time to end"), "Rcu", Best(&["arc-swap"]), ALL, [2.0, 1.0]),
    goal(("burst-tasks", "cost"), "Rcu", BEFORE, &[Case("a store after")], [2.0, 1.0]),
    goal(("burst-threads", "cost"), "Rcu", BEFORE, &[Case("a store after")], [2.0, 1.0]),
    goal(("wait-one-core", "cost"), "channel", CHANNELS, ALL, [2.0, 1.0]),
    goal(("wait-idle", "processor time"), "channel", CHANNELS, ALL, [2.0, 1.0]),
    goal(("map-growth", "slowest insert"), "Map", Best(&["dashmap"]), GROWN, [0.1, 0.01]),

    goal(("map-memory", "memory"), "Map", Best(&["papaya"]), &[Each("keys")], [2.0, 1.25]),
    goal(("map-memory", "memory"), "Map", Itself("1,000,000 keys"), &[Case("emptied")], [0.1, 0.1]),
    goal(("short-lived", "memory"), "channel", CROSSBEAM, ALL, [1.5, 1.5]),
];
