//! Interleaved rounds of several entries on one team of pinned threads.

use super::Stop;
use super::bencher::{Bencher, Gate, Mode, STRIDE, Timing};
use super::distance::{self, PingPong};
use super::entry::{Entry, Totals};
use super::os::{self, Usage};
use crate::contenders::Approach;
use crate::plan::{Length, Plan};
use crate::results::Distance;
use hdrhistogram::Histogram;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

/// With a CPU for each thread: short, so that most rounds fall between two disturbances.
const SHORT: Timing =
    Timing { lead_in: Duration::from_micros(100), window: Duration::from_millis(2) };

/// With more threads than CPUs, or data beyond the cache: many time slices, counted once preemption has begun.
const LONG: Timing =
    Timing { lead_in: Duration::from_millis(8), window: Duration::from_millis(40) };

/// Warms an instance's lines and sets up its per-thread state. A long round has its lead-in.
const WARM_UP: Timing = Timing { lead_in: Duration::ZERO, window: Duration::from_micros(500) };

/// The coordinator ends a phase only if the workers have not, as when all wait for a collapsed lock.
/// It sleeps through a short round.
const COORDINATOR_SLEEP: Duration = Duration::from_millis(5);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Watch {
    Throughput,
    /// Time every operation.
    Latency,
}

#[derive(Default)]
pub struct Round {
    /// Which of its contender's instances ran it.
    pub instance: usize,
    /// The contenders' rounds of one turn ran one after another. An extra round has none.
    pub turn: Option<usize>,
    pub window: Duration,
    /// Operations in the window, for each thread that counts.
    pub counts: Vec<u64>,
    pub retries_per_operation: f64,
    /// Nanoseconds on a core for each operation, of the threads that count.
    pub processor_time: f64,
    /// Whether a thread that had a CPU to itself was kept off it, or the distance changed.
    pub disturbed: bool,
    /// Nanoseconds between the team's first and last CPU, before and after. `None` on one CPU.
    pub hand_over: Option<[f64; 2]>,
    pub distance: Option<Distance>,
    /// In nanoseconds.
    pub latencies: Option<Histogram<u64>>,
}

impl Round {
    /// Millions of operations a second.
    pub fn throughput(&self) -> f64 {
        self.counts.iter().sum::<u64>() as f64 / self.window.as_secs_f64() / 1e6
    }

    /// Nanoseconds for one operation of one thread.
    pub fn cost(&self) -> f64 {
        let operations = self.counts.iter().sum::<u64>().max(1);
        self.window.as_nanos() as f64 * self.counts.len() as f64 / operations as f64
    }

    /// The slowest thread's operations as a percentage of an even share.
    pub fn fairness(&self) -> f64 {
        let least = self.counts.iter().min().map_or(0, |least| least * self.counts.len() as u64);
        100.0 * least as f64 / self.counts.iter().sum::<u64>().max(1) as f64
    }
}

pub fn long_timing(plan: &Plan) -> Timing {
    match plan.length {
        Length::Quick => Timing { lead_in: LONG.lead_in / 2, window: LONG.window / 2 },
        _ => LONG,
    }
}

/// Returns each contender's rounds, which its instances run in turn. Every round's result is
/// checked.
pub fn race(
    plan: &Plan,
    threads: usize,
    entries: &[&[Entry]],
    watch: Watch,
) -> Result<Vec<Vec<Round>>, Stop> {
    let oversubscribed = plan.is_oversubscribed(threads);
    let long = plan.has_long_rounds(threads);
    let timing = if long { long_timing(plan) } else { SHORT };
    let rounds = plan.rounds(threads);
    // A contender whose rounds overrun gets fewer of them. A collapsed lock can take seconds to
    // let many waiters go, so only one long round is certain.
    let certain = if long { 1 } else { rounds.div_ceil(3) };
    let allowance = (timing.lead_in + timing.window) * rounds as u32 * 3 / 2;
    thread::scope(|scope| {
        let team = Team::start(scope, plan, threads)?;
        if !long {
            for entry in entries.iter().copied().flatten() {
                team.run(Job { entry, watch, oversubscribed }, WARM_UP)?;
            }
        }
        let run = |index: usize, turn, measured: &mut Vec<Round>| {
            let instance = measured.len() % entries[index].len();
            let job = Job { entry: &entries[index][instance], watch, oversubscribed };
            team.run(job, timing).map(|round| measured.push(Round { instance, turn, ..round }))
        };
        let mut measured: Vec<Vec<Round>> = entries.iter().map(|_| Vec::new()).collect();
        let mut spent = vec![Duration::ZERO; entries.len()];
        let mut order: Vec<usize> = (0..entries.len()).collect();
        for round in 0..rounds {
            fastrand::shuffle(&mut order);
            for &index in &order {
                if round < certain || spent[index] < allowance {
                    let began = Instant::now();
                    run(index, Some(round), &mut measured[index])?;
                    spent[index] += began.elapsed();
                }
            }
        }
        // Make up for rounds set aside or at the rarer distance, for at most half as long again.
        let usual = distance::mark(&mut measured);
        let quiet = |measured: &[Round]| {
            measured.iter().filter(|round| !round.disturbed && round.distance == usual).count()
        };
        let deadline = Instant::now() + allowance * entries.len() as u32 / 3;
        while Instant::now() < deadline
            && let Some(index) = (0..entries.len()).min_by_key(|&index| quiet(&measured[index]))
            && quiet(&measured[index]) < certain
        {
            run(index, None, &mut measured[index])?;
            distance::mark(&mut measured);
        }
        Ok(measured)
    })
}

#[derive(Clone, Copy)]
struct Job<'a> {
    entry: &'a Entry,
    watch: Watch,
    oversubscribed: bool,
}

/// One thread's part of a `Round`.
struct ThreadResult {
    totals: Totals,
    counted: Option<u64>,
    job_time: Option<Duration>,
    off_core: bool,
    running: Duration,
    hand_over: Option<[f64; 2]>,
    latencies: Option<Histogram<u64>>,
}

/// What the threads of one round meet at.
struct Barriers {
    gate: Gate,
    before: PingPong,
    after: PingPong,
}

/// Its threads end when it is dropped.
struct Team<'a> {
    workers: Vec<Sender<(Job<'a>, Arc<Barriers>)>>,
    results: Receiver<ThreadResult>,
}

impl<'a> Team<'a> {
    fn start(scope: &'a Scope<'a, '_>, plan: &Plan, threads: usize) -> Result<Self, Stop> {
        let (finished, results) = mpsc::channel();
        let mut workers = Vec::new();
        let last = threads.min(plan.cpus.len()) - 1;
        for (index, &cpu) in plan.cpus.iter().cycle().take(threads).enumerate() {
            let (worker, jobs) = mpsc::channel::<(Job, Arc<Barriers>)>();
            let finished = finished.clone();
            let serve = move || {
                os::pin(cpu);
                let measure_distance = |ping_pong: &PingPong| {
                    if index == last && last > 0 {
                        ping_pong.answer();
                    }
                    (index == 0 && last > 0).then(|| ping_pong.serve())
                };
                jobs.iter().try_for_each(|(job, barriers)| {
                    let before = measure_distance(&barriers.before);
                    let result = job.work(index, &barriers.gate);
                    let hand_over = before.zip(measure_distance(&barriers.after)).map(Into::into);
                    finished.send(ThreadResult { hand_over, ..result }).ok()
                })
            };
            thread::Builder::new().spawn_scoped(scope, serve).map_err(|error| {
                Stop::Failed(format!("cannot start {threads} threads: {error}"))
            })?;
            workers.push(worker);
        }
        Ok(Self { workers, results })
    }

    fn run(&self, job: Job<'a>, timing: Timing) -> Result<Round, Stop> {
        let gate = Gate::new(self.workers.len(), timing);
        let barriers =
            Arc::new(Barriers { gate, before: PingPong::default(), after: PingPong::default() });
        let gate = &barriers.gate;
        for worker in &self.workers {
            worker.send((job, Arc::clone(&barriers))).expect("the worker is alive");
        }
        let mut results = Vec::new();
        while results.len() < self.workers.len() {
            let nap = gate.advance(Instant::now()).max(COORDINATOR_SLEEP);
            results.extend(self.results.recv_timeout(nap));
        }
        job.entry.check()?;
        let sum = |part: fn(&Totals) -> u64| results.iter().map(|s| part(&s.totals)).sum::<u64>();
        let operations = sum(|t| t.operations).max(1) as f64;
        let running: Duration = results.iter().filter_map(|s| s.counted.and(Some(s.running))).sum();
        let job_time = results.iter().filter_map(|result| result.job_time).max();
        Ok(Round {
            instance: 0,
            turn: None,
            window: job_time.unwrap_or_else(|| gate.window()),
            counts: results.iter().filter_map(|result| result.counted).collect(),
            retries_per_operation: sum(|t| t.retries) as f64 / operations,
            processor_time: running.as_nanos() as f64 / operations,
            hand_over: results.iter().find_map(|result| result.hand_over),
            distance: None,
            disturbed: !job.oversubscribed && results.iter().any(|result| result.off_core),
            latencies: results.into_iter().filter_map(|s| s.latencies).reduce(|a, b| a + b),
        })
    }
}

impl Job<'_> {
    fn work(self, thread: usize, gate: &Gate) -> ThreadResult {
        let mut latencies = (self.watch == Watch::Latency).then(histogram);
        let opened = gate.arrive();
        let before = Usage::of_this_thread();
        let (totals, counted, job_time) = {
            let mut stopwatch = latencies.as_mut().map(|latencies| stopwatch(gate, latencies));
            let spins = self.entry.name.approach == Approach::SpinLock;
            let mode = match &mut stopwatch {
                Some(stopwatch) => Mode::Step(stopwatch),
                // A queue lock among preempted threads takes milliseconds for each operation.
                None if self.oversubscribed && spins => Mode::Stride(1),
                None => Mode::Stride(STRIDE),
            };
            let mut bencher = Bencher::new(thread, gate, mode);
            (self.entry.work(&mut bencher), bencher.counted, bencher.job_time)
        };
        let elapsed = opened.elapsed();
        let usage = before.zip(Usage::of_this_thread());
        let off_core = usage.is_some_and(|(before, after)| after.was_off_core(before, elapsed));
        let running =
            usage.map_or(Duration::ZERO, |(before, after)| after.running - before.running);
        ThreadResult { totals, counted, job_time, off_core, running, hand_over: None, latencies }
    }
}

/// From a nanosecond to a minute, to two digits.
pub fn histogram() -> Histogram<u64> {
    Histogram::new_with_bounds(1, 60_000_000_000, 2).expect("valid bounds")
}

/// Records the time from each call to the next, once the lead-in is over.
fn stopwatch(gate: &Gate, latencies: &mut Histogram<u64>) -> impl FnMut() -> bool {
    let mut started: Option<Instant> = None;
    move || {
        let now = Instant::now();
        if let Some(started) = started.replace(now).filter(|_| gate.is_past_lead_in()) {
            latencies.saturating_record((now - started).as_nanos() as u64);
        }
        gate.advance(now);
        true
    }
}
