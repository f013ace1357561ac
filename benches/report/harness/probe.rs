//! Asks whether one stalled thread blocks another.
//!
//! A *worker* runs a workload flat out. In each trial a *coordinator* stalls it, has a *prober* do a
//! burst of the same operations, and watches. The verdict goes by the prober's own CPU time and
//! sleep, never by the wall clock, so a busy machine cannot make a contender look blocked.
//!
//! Under real-time policies anything that spins could itself invert, so the three talk only
//! through atomics and sleep. The atomics guard no data and are Relaxed, but for `turn`.

use super::bencher::{Bencher, Gate, Mode, STRIDE, Timing};
use super::entry::Entry;
use super::stall::{Frozen, Raised};
use super::{Stop, allocator, os};
use crate::contenders::pools::CAPACITY;
use crate::plan::Plan;
use libc::c_int;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU8, AtomicUsize};
use std::thread::{self, Thread};
use std::time::Duration;

/// Twice round a buffer, so that the prober meets any slot that the worker holds.
const BURST: usize = 2 * CAPACITY;
const POLL: Duration = Duration::from_micros(200);

const IDLE: u8 = 0;
const ASKED: u8 = 1;
const BUSY: u8 = 2;
const DISMISSED: u8 = 3;

#[derive(Clone, Copy)]
pub enum Stall {
    /// A signal holds the worker.
    Freeze,
    /// The prober outranks the worker on its core, under this policy.
    Priority(c_int),
}

#[derive(Default)]
pub struct Outcome {
    pub blocked: usize,
    /// Freezes that landed inside the allocator and were drawn again.
    pub redrawn: usize,
}

/// A thread as the system knows it.
struct OsThread {
    thread: Thread,
    handle: libc::pthread_t,
    clock: libc::clockid_t,
    stat: String,
}

// SAFETY: a `pthread_t`, which is a pointer on some systems, may be used from any thread.
unsafe impl Send for OsThread {}
// SAFETY: as above.
unsafe impl Sync for OsThread {}

impl OsThread {
    fn pinned_to(cpu: usize) -> Self {
        os::pin(cpu);
        let mut clock = 0;
        // SAFETY: these only ask about the calling thread.
        let (handle, id) = unsafe {
            libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock);
            (libc::pthread_self(), libc::syscall(libc::SYS_gettid))
        };
        Self {
            thread: thread::current(),
            handle,
            clock,
            stat: format!("/proc/self/task/{id}/stat"),
        }
    }

    fn is_asleep(&self) -> bool {
        let stat = std::fs::read_to_string(&self.stat).expect("/proc is mounted");
        stat.rsplit_once(") ").is_some_and(|(_, fields)| fields.starts_with('S'))
    }
}

struct Probe<'a> {
    entry: &'a Entry,
    gate: Gate,
    worker: OnceLock<OsThread>,
    prober: OnceLock<OsThread>,
    /// The prober's state. The Release of `ASKED` publishes the reset of `cut_short` to its Acquire.
    turn: AtomicU8,
    progress: AtomicUsize,
    cut_short: AtomicBool,
}

pub fn probe(plan: &Plan, entry: &Entry, stall: Stall, trials: usize) -> Result<Outcome, Stop> {
    if !std::path::Path::new("/proc/self/task").exists() {
        return Err(Stop::Skipped("it needs /proc, to see whether a thread is asleep".into()));
    }
    let probe = &Probe {
        entry,
        gate: Gate::new(2, Timing::ENDLESS),
        worker: OnceLock::new(),
        prober: OnceLock::new(),
        turn: AtomicU8::new(IDLE),
        progress: AtomicUsize::new(0),
        cut_short: AtomicBool::new(false),
    };
    let cpu = plan.cpus[plan.cpus.len() - 1];
    let workers_cpu = if let Stall::Freeze = stall { plan.cpus[0] } else { cpu };
    let outcome = thread::scope(|scope| {
        scope.spawn(|| probe.work(workers_cpu));
        scope.spawn(|| probe.answer(cpu));
        let outcome = scope.spawn(|| probe.coordinator(cpu, stall, trials)).join();
        probe.gate.close();
        probe.ask(DISMISSED);
        outcome.expect("the coordinator does not panic")
    })?;
    entry.check().map(|()| outcome)
}

impl Probe<'_> {
    fn work(&self, cpu: usize) {
        // First use sets up per-thread state, under locks that are not the contender's.
        self.entry.step(0, 16);
        self.worker.get_or_init(|| OsThread::pinned_to(cpu));
        allocator::watch(|| {
            self.entry.work(&mut Bencher::new(0, &self.gate, Mode::Stride(STRIDE)))
        });
    }

    fn answer(&self, cpu: usize) {
        self.prober.get_or_init(|| OsThread::pinned_to(cpu));
        loop {
            match self.turn.load(Acquire) {
                ASKED => {
                    self.turn.store(BUSY, Relaxed);
                    let mut left = 0..BURST;
                    let mut step = || {
                        self.progress.fetch_add(1, Relaxed);
                        left.next().is_some() && !self.cut_short.load(Relaxed)
                    };
                    self.entry.work(&mut Bencher::new(1, &self.gate, Mode::Step(&mut step)));
                    self.turn.store(IDLE, Relaxed);
                }
                DISMISSED => return,
                _ => thread::park(),
            }
        }
    }

    fn ask(&self, turn: u8) {
        self.cut_short.store(false, Relaxed);
        self.turn.store(turn, Release);
        self.prober.wait().thread.unpark();
    }

    fn coordinator(&self, cpu: usize, stall: Stall, trials: usize) -> Result<Outcome, Stop> {
        let me = OsThread::pinned_to(cpu);
        let (worker, prober) = (self.worker.wait().handle, self.prober.wait().handle);
        let raise = |thread, priority| match stall {
            Stall::Freeze => Ok(None),
            // SAFETY: the worker and the prober end only after the coordinator.
            Stall::Priority(policy) => unsafe { Raised::new(thread, policy, priority) }.map(Some),
        };
        let _above_both = raise(me.handle, 3)?;
        let mut outcome = Outcome::default();
        let mut done = 0;
        while done < trials {
            let ranks = (raise(prober, 2)?, raise(worker, 1)?);
            thread::sleep(Duration::from_micros(fastrand::u64(50..250)));
            let mut frozen = None;
            if let Stall::Freeze = stall {
                // SAFETY: as above.
                frozen = unsafe { Frozen::new(worker) };
                if frozen.is_none() {
                    outcome.redrawn += 1;
                    continue;
                }
            }
            self.ask(ASKED);
            outcome.blocked += usize::from(self.is_blocked());
            done += 1;
            self.cut_short.store(true, Relaxed);
            drop((frozen, ranks));
            while self.turn.load(Relaxed) != IDLE {
                thread::sleep(POLL);
            }
        }
        Ok(outcome)
    }

    /// Watches until the burst ends, or one operation has spun or slept for too long.
    fn is_blocked(&self) -> bool {
        // A block lasts until the worker is let go, so a long limit costs only time. It is spent on
        // those that might be innocent: a system call of theirs can take 20 ms.
        let is_lock = self.entry.name.approach.is_lock();
        let limit = Duration::from_millis(if is_lock { 2 } else { 30 });
        let prober = self.prober.wait();
        let (mut seen, mut since, mut slept) = (None, Duration::ZERO, Duration::ZERO);
        loop {
            thread::sleep(POLL);
            match self.turn.load(Relaxed) {
                IDLE => return false,
                ASKED => continue,
                _ => {}
            }
            let running = os::read_clock(prober.clock).expect("the prober is alive");
            let progress = Some(self.progress.load(Relaxed));
            if std::mem::replace(&mut seen, progress) != progress {
                (since, slept) = (running, Duration::ZERO);
            }
            slept = if prober.is_asleep() { slept + POLL } else { Duration::ZERO };
            if slept.max(running - since) >= limit {
                return true;
            }
        }
    }
}
