//! Runs workers on threads that keep being replaced, and watches the heap meanwhile.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{env, panic, thread};

use fastrand::Rng;

use crate::heap;

/// How far the heap may grow in a test. The library needs a few kilobytes here, and the rest is for
/// the threads and the test harness. A leak of one node a call passes it in a few thousand calls.
const HEAP_BOUND: usize = 128 << 10;

/// One test's run. Tests take turns, because they share the heap and want the cores to themselves.
pub struct Rack {
    end: Instant,
    failed: AtomicBool,
    operations: AtomicU64,
    heap_limit: usize,
    _turn: MutexGuard<'static, ()>,
}

/// One step of a thread's work. Steps can be made on any number of threads at once.
pub type Worker<'a> = &'a (dyn Fn(&mut Rng) + Sync);

impl Rack {
    pub fn new() -> Self {
        static TURN: Mutex<()> = Mutex::new(());
        const SECONDS: &str = "UNLATCHED_TORTURE_SECONDS";

        let length = env::var(SECONDS).map_or(Duration::from_millis(250), |text| {
            let length = text.parse().ok().and_then(|secs| Duration::try_from_secs_f64(secs).ok());
            length.unwrap_or_else(|| panic!("{SECONDS} must be a number of seconds, not {text:?}"))
        });
        let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
        let (end, heap_limit) = (Instant::now() + length, heap::bytes_in_use() + HEAP_BOUND);
        Self { end, failed: false.into(), operations: 0.into(), heap_limit, _turn }
    }

    pub fn without_heap_bound(self) -> Self {
        Self { heap_limit: usize::MAX, ..self }
    }

    pub fn has_failed(&self) -> bool {
        self.failed.load(Relaxed)
    }

    pub fn is_over(&self) -> bool {
        self.has_failed() || Instant::now() >= self.end
    }

    /// Keeps one thread on each worker until the time is up. A thread makes from one step to some
    /// thousands, and is then replaced.
    pub fn run(&self, workers: &[Worker<'_>]) {
        self.side_by_side(workers.iter().map(|&worker| {
            move || {
                loop {
                    let life = thread::scope(|s| s.spawn(|| self.live(worker)).join());
                    life.unwrap_or_else(|failure| panic::resume_unwind(failure));
                    if self.is_over() {
                        break;
                    }
                }
            }
        }));
    }

    /// Repeats a round that starts its own threads, and returns how many operations it has made.
    pub fn repeat(&self, round: impl Fn() -> u64) {
        loop {
            self.count(round());
            assert!(heap::bytes_in_use() <= self.heap_limit, "the heap grew past its bound");
            if self.is_over() {
                break println!("operations: {}", self.operations.load(Relaxed));
            }
        }
    }

    /// Runs each job on a thread of its own. A panic in one ends the test for all.
    pub fn side_by_side(&self, jobs: impl IntoIterator<Item = impl FnOnce() + Send>) {
        thread::scope(|s| {
            for job in jobs {
                s.spawn(|| {
                    if let Err(failure) = panic::catch_unwind(panic::AssertUnwindSafe(job)) {
                        self.failed.store(true, Relaxed);
                        panic::resume_unwind(failure);
                    }
                });
            }
        });
        println!("operations: {}", self.operations.load(Relaxed));
    }

    pub fn count(&self, operations: u64) {
        self.operations.fetch_add(operations, Relaxed);
    }

    fn live(&self, worker: Worker<'_>) {
        let mut rng = Rng::new();
        let (lifetime, mut steps) = (1 << rng.u32(0..=13), 0);
        // Looking at the clock takes longer than most steps.
        while steps < lifetime && (steps % 16 != 15 || !self.is_over()) {
            worker(&mut rng);
            assert!(heap::bytes_in_use() <= self.heap_limit, "the heap grew past its bound");
            steps += 1;
        }
        self.count(steps);
    }
}

/// Now and then, gives up the core or sleeps.
pub fn stall(rng: &mut Rng) {
    match rng.u32(..2048) {
        0 => thread::sleep(Duration::from_micros(rng.u64(..2000))),
        1..=4 => thread::yield_now(),
        _ => {}
    }
}
