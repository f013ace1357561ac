//! The timed loop.
//!
//! A round has a lead-in and then a counted window. Whichever thread first sees that a phase is
//! due begins it for all. A worker looks at the phase once a *stride* of operations and at the
//! clock once a *chunk*, which it sizes to last some tens of microseconds.

use crossbeam_utils::CachePadded;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicUsize};
use std::time::{Duration, Instant};

const LEAD_IN: u8 = 0;
const COUNTED: u8 = 1;
const OVER: u8 = 2;

const CHUNK_TIME: Duration = Duration::from_micros(20);
pub const STRIDE: u64 = 64;

#[derive(Clone, Copy, Debug)]
pub struct Timing {
    pub lead_in: Duration,
    pub window: Duration,
}

impl Timing {
    /// For a round that something other than the clock ends.
    pub const ENDLESS: Self = Self { lead_in: Duration::ZERO, window: Duration::MAX };
}

/// What the threads of one round share. Its atomics guard no data, so they are Relaxed.
pub struct Gate {
    phase: CachePadded<AtomicU8>,
    threads: usize,
    arrived: AtomicUsize,
    timing: Timing,
    /// When each phase began.
    began: [OnceLock<Instant>; 3],
}

impl Gate {
    pub fn new(threads: usize, timing: Timing) -> Self {
        let (phase, arrived, began) = Default::default();
        Self { phase, threads, arrived, timing, began }
    }

    /// The starting barrier. Returns the time at which it opened.
    pub fn arrive(&self) -> Instant {
        if self.arrived.fetch_add(1, Relaxed) + 1 == self.threads {
            self.began[0].get_or_init(Instant::now);
        }
        loop {
            match self.began[0].get() {
                Some(&opened) => return opened,
                None => std::thread::yield_now(),
            }
        }
    }

    /// Begins the next phase if it is due, and returns how long it is until the one after.
    pub fn advance(&self, now: Instant) -> Duration {
        let phase = self.phase.load(Relaxed);
        let length = match phase {
            LEAD_IN => self.timing.lead_in,
            COUNTED => self.timing.window,
            _ => return Duration::ZERO,
        };
        let Some(&began) = self.began[usize::from(phase)].get() else { return length };
        let left = length.saturating_sub(now - began);
        if left.is_zero() && self.phase.compare_exchange(phase, phase + 1, Relaxed, Relaxed).is_ok()
        {
            self.began[usize::from(phase) + 1].get_or_init(Instant::now);
        }
        left
    }

    pub fn is_past_lead_in(&self) -> bool {
        self.phase.load(Relaxed) != LEAD_IN
    }

    /// Ends an endless round.
    #[cfg(target_os = "linux")]
    pub fn close(&self) {
        self.phase.store(OVER, Relaxed);
    }

    /// The real length of the counted window, once every thread has finished.
    pub fn window(&self) -> Duration {
        let began = |phase: u8| *self.began[usize::from(phase)].get().expect("the round is over");
        began(OVER) - began(COUNTED)
    }
}

/// How a bencher runs its operations.
pub enum Mode<'a> {
    /// Flat out, looking at the phase once in so many operations.
    Stride(u64),
    /// One at a time, with a call before each that may end the loop by returning false.
    Step(&'a mut dyn FnMut() -> bool),
}

/// Runs one thread's timed loop in one round.
pub struct Bencher<'a> {
    pub thread: usize,
    gate: &'a Gate,
    mode: Mode<'a>,
    chunk: u64,
    chunk_began: Instant,
    before_window: Option<u64>,
    /// Operations in the counted window. A thread that only serves the others sets it to `None`.
    pub counted: Option<u64>,
    /// How long its job took, in a round that is a fixed job and not a window of time.
    pub job_time: Option<Duration>,
}

struct Chunk {
    strides: u64,
    stride: u64,
    phase: u8,
}

impl<'a> Bencher<'a> {
    pub fn new(thread: usize, gate: &'a Gate, mode: Mode<'a>) -> Self {
        let chunk_began = Instant::now();
        let (before_window, counted, job_time) = (None, None, None);
        Self { thread, gate, mode, chunk: 1, chunk_began, before_window, counted, job_time }
    }

    /// For a workload that times a fixed job itself, instead of calling `repeat`. The round then
    /// lasts as long as its slowest thread's job.
    pub fn finish_job(&mut self, operations: u64, time: Duration) {
        (self.counted, self.job_time) = (Some(operations), Some(time));
    }

    pub fn threads(&self) -> usize {
        self.gate.threads
    }

    /// Repeats `operation` until the round is over, and returns how often it ran.
    #[inline(always)]
    pub fn repeat(&mut self, mut operation: impl FnMut()) -> u64 {
        self.attempt(
            #[inline(always)]
            || {
                operation();
                true
            },
        )
    }

    /// Like `repeat`, but counts only the calls that return true.
    #[inline(always)]
    pub fn attempt(&mut self, mut operation: impl FnMut() -> bool) -> u64 {
        let phase = &self.gate.phase;
        let mut done = 0;
        while let Some(chunk) = self.next_chunk(done) {
            for _ in 0..chunk.strides {
                for _ in 0..chunk.stride {
                    done += u64::from(operation());
                }
                if phase.load(Relaxed) != chunk.phase {
                    break;
                }
            }
        }
        done
    }

    #[cold]
    #[inline(never)]
    fn next_chunk(&mut self, done: u64) -> Option<Chunk> {
        let (stride, go_on) = match &mut self.mode {
            Mode::Step(before) => (1, before()),
            Mode::Stride(stride) => {
                let now = Instant::now();
                self.gate.advance(now);
                match now - std::mem::replace(&mut self.chunk_began, now) {
                    took if took < CHUNK_TIME => self.chunk = (self.chunk * 2).min(1 << 20),
                    took if took > 4 * CHUNK_TIME => self.chunk = self.chunk.div_ceil(2),
                    _ => {}
                }
                (self.chunk.min(*stride), true)
            }
        };
        let phase = self.gate.phase.load(Relaxed);
        if phase != LEAD_IN {
            self.counted = Some(done - *self.before_window.get_or_insert(done));
        }
        (go_on && phase != OVER).then_some(Chunk { strides: self.chunk / stride, stride, phase })
    }
}
