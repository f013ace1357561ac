//! The speed and memory that the library sets itself, as ratios of ours over theirs.

use Against::{Best, Earlier, Itself};
use At::{Case, Each, Oversubscribed, Threads, Worst};

#[derive(Clone, Copy)]
pub enum At {
    Threads(usize),
    /// Four threads a CPU.
    Oversubscribed,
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
    /// that figure is scaled by the change in a `control` that ran beside it both times.
    Earlier { setting: &'static str, control: &'static str },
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

/// A throughput against the best of the `rivals`.
const fn speed(
    experiment: &'static str,
    contender: &'static str,
    rivals: &'static [&'static str],
    places: &'static [At],
    [floor, target]: [f64; 2],
) -> Goal {
    let (metric, against) = ("throughput", Best(rivals));
    Goal { experiment, metric, contender, against, places, floor, target }
}

/// A time or a size with one bound, which is both its floor and its target.
const fn at_most(
    (experiment, metric): (&'static str, &'static str),
    contender: &'static str,
    against: Against,
    places: &'static [At],
    bound: f64,
) -> Goal {
    Goal { experiment, metric, contender, against, places, floor: bound, target: bound }
}

const ONE: At = Threads(1);
const TWO: At = Threads(2);
const ALL: &[At] = &[Each("")];
const MOSTLY_READS: &[At] = &[
    Case("0% writes, 1 thread"),
    Case("2% writes, 1 thread"),
    Case("0% writes, 2 threads"),
    Case("2% writes, 2 threads"),
];
const HALF_WRITES: &[At] = &[Case("50% writes, 2 threads")];
const GETS_ALONE: &[At] = &[Case("get, 1 thread"), Case("get_mut, 1 thread")];
const GETS_ON_TWO: &[At] = &[Case("get, 2 threads"), Case("get_mut, 2 threads")];
const CHURN_ON_TWO: &[At] = &[Case("insert and remove, 2 threads")];
const BESIDE_OTHER_THREADS: &[At] =
    &[Case("beside 500 idle threads"), Case("and after 200 users have exited")];
const DASHMAP: Against = Best(&["dashmap"]);
const CHANNELS: Against = Best(&["std mpsc", "crossbeam-channel"]);
const BEFORE: Against = Earlier { setting: "a store before", control: "bare swap" };
const ALONE: Against = Earlier { setting: "alone", control: "bare swap" };

#[rustfmt::skip]
pub const GOALS: &[Goal] = &[
    speed("rcu-read", "Rcu", &["arc-swap"], &[ONE, TWO], [2.7, 4.0]),
    speed("rcu-read", "Rcu", &["TtasLock"], &[TWO], [8.0, 50.0]),
    speed("rcu-read", "Rcu", &["McsLock"], &[TWO], [30.0, 150.0]),
    speed("rcu-store", "Rcu", &["arc-swap"], &[ONE], [2.0, 3.0]),
    speed("rcu-mix", "Rcu", &["arc-swap"], &[Worst], [1.0, 1.3]),
    speed("arc-load", "arc::ArcSwap", &["arc-swap"], &[ONE, TWO], [2.5, 4.0]),
    speed("arc-load-full", "arc::ArcSwap", &["arc-swap"], &[ONE, TWO], [1.0, 1.5]),
    speed("arc-store", "arc::ArcSwap", &["arc-swap"], &[ONE, TWO], [2.0, 3.0]),
    speed("buffer-pairs-8", "Buffer", &["ArrayQueue"], &[ONE, TWO, Oversubscribed], [0.8, 1.0]),
    speed("buffer-pairs-64", "Buffer", &["ArrayQueue"], &[ONE, TWO, Oversubscribed], [0.8, 1.0]),
    speed("buffer-stream-8", "Buffer", &["ArrayQueue"], &[TWO, Oversubscribed], [1.0, 2.0]),
    speed("buffer-stream-64", "Buffer", &["ArrayQueue"], &[TWO, Oversubscribed], [1.0, 2.0]),
    speed("buffer-styles-8", "Buffer", &["ArrayQueue"], ALL, [1.0, 2.0]),
    speed("buffer-styles-64", "Buffer", &["ArrayQueue"], ALL, [1.0, 2.0]),
    speed("buffer-styles-boxed", "Buffer", &["ArrayQueue"], ALL, [1.0, 2.0]),
    speed("queue-pairs", "Queue", &["SegQueue"], &[ONE, TWO, Oversubscribed], [1.2, 2.0]),
    speed("queue-stream", "Queue", &["SegQueue"], &[TWO, Oversubscribed], [1.0, 3.0]),
    speed("stack", "Stack", &["parking_lot"], &[ONE], [0.7, 1.0]),
    speed("stack", "Stack", &["parking_lot"], &[TWO, Oversubscribed], [0.8, 1.5]),
    speed("stack", "Stack", &["TtasLock"], &[TWO], [2.0, 8.0]),
    speed("counter", "Counter", &["TtasLock"], &[TWO], [1.5, 5.0]),
    speed("locks", "TtasLock", &["spin"], &[ONE, TWO], [0.9, 1.0]),
    speed("locks", "McsLock", &["mcslock"], &[ONE, TWO], [0.7, 1.0]),
    speed("locks", "Mutex", &["parking_lot"], &[ONE, TWO, Oversubscribed], [0.9, 1.0]),
    speed("channel", "channel", &["crossbeam-channel"], &[TWO, Oversubscribed], [1.0, 3.0]),
    speed("unbounded", "unbounded", &["crossbeam-channel"], &[TWO, Oversubscribed], [1.0, 3.0]),
    speed("rendezvous", "channel", &["crossbeam-channel"], &[TWO, Oversubscribed], [0.8, 1.5]),
    speed("select", "channel", &["crossbeam-channel"], &[TWO, Case("3+1")], [0.8, 1.5]),
    speed("unbounded-receivers", "unbounded", &["crossbeam-channel"], ALL, [0.5, 1.0]),
    speed("channel-tasks", "channel", &["async-channel"], ALL, [0.4, 1.0]),
    speed("semaphore", "Semaphore", &["parking_lot Condvar"], &[Oversubscribed], [1.0, 3.0]),

    speed("map-strings-small", "Map", &["papaya"], MOSTLY_READS, [0.9, 1.3]),
    speed("map-strings-small", "Map", &["papaya"], HALF_WRITES, [1.3, 3.0]),
    speed("map-strings-small", "Map", &["dashmap", "scc"], MOSTLY_READS, [0.7, 1.0]),
    speed("map-strings-small", "Map", &["dashmap", "scc"], HALF_WRITES, [0.5, 1.0]),
    speed("map-strings-medium", "Map", &["papaya"], MOSTLY_READS, [0.9, 1.3]),
    speed("map-strings-medium", "Map", &["papaya"], HALF_WRITES, [1.3, 3.0]),
    speed("map-strings-medium", "Map", &["dashmap", "scc"], MOSTLY_READS, [0.7, 1.0]),
    speed("map-strings-medium", "Map", &["dashmap", "scc"], HALF_WRITES, [0.5, 1.0]),
    speed("map-small", "Map", &["papaya"], ALL, [0.75, 1.3]),
    speed("map-medium", "Map", &["papaya"], ALL, [0.75, 1.3]),
    speed("map-large", "Map", &["papaya"], ALL, [0.75, 1.3]),
    speed("map-bustle", "Map", &["papaya"], ALL, [0.7, 1.5]),
    speed("map-bustle", "Map", &["dashmap", "scc"], ALL, [0.3, 1.0]),
    // These figures are times, so the targets are 2.5 times dashmap's speed and twice papaya's.
    Goal { target: 0.4, ..at_most(("map-iteration", "time"), "Map", DASHMAP, ALL, 1.0) },
    Goal { target: 0.4, ..at_most(("map-retain", "time"), "Map", Best(&["dashmap iter"]), ALL, 1.0) },
    Goal { target: 0.5, ..at_most(("map-clear", "time"), "Map", Best(&["papaya"]), ALL, 1.0) },

    speed("dash-strings", "dash::DashMap", &["dashmap"], GETS_ALONE, [0.6, 1.0]),
    speed("dash-strings", "dash::DashMap", &["dashmap"], GETS_ON_TWO, [0.8, 1.5]),
    speed("dash-strings", "dash::DashMap", &["dashmap"], CHURN_ON_TWO, [0.5, 1.0]),
    speed("dash-numbers", "dash::DashMap", &["dashmap"], GETS_ALONE, [0.25, 0.8]),
    speed("dash-numbers", "dash::DashMap", &["dashmap"], GETS_ON_TWO, [0.25, 0.8]),
    speed("dash-numbers", "dash::DashMap", &["dashmap"], CHURN_ON_TWO, [0.25, 0.8]),

    at_most(("latency-buffer", "latency"), "Buffer", Best(&["ArrayQueue"]), &[Case("p99.9")], 2.0),
    at_most(("short-lived", "cost"), "channel", Best(&["crossbeam-channel"]), ALL, 2.0),
    at_most(("burst-tasks", "time to end"), "Rcu", Best(&["arc-swap"]), ALL, 2.0),
    at_most(("burst-tasks", "cost"), "Rcu", BEFORE, &[Case("a store after")], 2.0),
    at_most(("burst-threads", "cost"), "Rcu", BEFORE, &[Case("a store after")], 2.0),
    at_most(("idle-threads", "cost"), "Rcu", ALONE, BESIDE_OTHER_THREADS, 4.0),
    at_most(("idle-threads", "cost"), "arc::ArcSwap", ALONE, BESIDE_OTHER_THREADS, 4.0),
    at_most(("idle-threads", "cost"), "Map", ALONE, BESIDE_OTHER_THREADS, 4.0),
    at_most(("map-len", "cost"), "Map", DASHMAP, &[Case("after 1,000 threads")], 3.0),
    at_most(("map-same-key", "cost"), "Map", Itself("fresh keys"), &[Case("one key")], 3.0),
    at_most(("wait-one-core", "cost"), "channel", CHANNELS, ALL, 2.0),
    at_most(("wait-idle", "processor time"), "channel", CHANNELS, ALL, 2.0),
    at_most(("map-growth", "slowest insert"), "Map", DASHMAP, &[Case("2,000,000 keys")], 0.1),

    at_most(("map-memory", "memory"), "Map", Best(&["papaya"]), &[Each("keys")], 2.0),
    at_most(("map-memory", "memory"), "Map", Itself("1,000,000 keys"), &[Case("emptied")], 0.02),
];
