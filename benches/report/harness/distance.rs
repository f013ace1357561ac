//! How far apart the cores are, as the time that one takes to hand a cache line to the other.
//!
//! A host can move a virtual CPU at any moment, and a contended ratio moves severalfold with it.
//! So the distance is measured before and after each round, and the rounds are sorted by it.

use super::race::Round;
use super::stats::middle;
use crate::results::Distance::{self, Far, Near};
use crossbeam_utils::CachePadded;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Two groups of readings closer than this ratio are one distance that lies across the boundary.
const GAP: f64 = 1.5;

const BATCHES: usize = 5;
const ROUND_TRIPS: u32 = 16;
/// Ends a ping-pong between two threads that hardly ever run at the same time.
const TIME_LIMIT: Duration = Duration::from_millis(20);
/// Loads before a yield. Until the two have met, one may be waiting for a thread that shares the
/// other's CPU. After that, a yield would hand a busy neighbour a time slice for each return.
const MEETING_SPINS: u32 = 100_000;
const EXCHANGE_SPINS: u32 = 3_000_000;
const OVER: u64 = u64::MAX;

/// A count that two threads raise in turn. It guards no data, so it is Relaxed.
#[derive(Default)]
pub struct PingPong(CachePadded<AtomicU64>);

impl PingPong {
    /// One thread's side. Returns the nanoseconds for a hand-over in the least disturbed batch.
    pub fn serve(&self) -> f64 {
        self.0.store(1, Relaxed);
        let mut count = self.wait_past(1, MEETING_SPINS);
        let met = Instant::now();
        let mut best = Duration::MAX;
        for _ in 0..BATCHES {
            let began = Instant::now();
            for _ in 0..ROUND_TRIPS {
                self.0.store(count + 1, Relaxed);
                count = self.wait_past(count + 1, EXCHANGE_SPINS);
            }
            best = best.min(began.elapsed());
            if met.elapsed() > TIME_LIMIT {
                break;
            }
        }
        self.0.store(OVER, Relaxed);
        best.as_nanos() as f64 / f64::from(2 * ROUND_TRIPS)
    }

    /// The other thread's side.
    pub fn answer(&self) {
        let mut count = self.wait_past(0, MEETING_SPINS);
        while count != OVER {
            self.0.store(count + 1, Relaxed);
            count = self.wait_past(count + 1, EXCHANGE_SPINS);
        }
    }

    fn wait_past(&self, seen: u64, spins: u32) -> u64 {
        loop {
            // No spin hint: one can last as long as the hand-over.
            if let Some(count) = (0..spins).map(|_| self.0.load(Relaxed)).find(|&b| b != seen) {
                return count;
            }
            std::thread::yield_now();
        }
    }
}

/// Gives each round its distance, sets aside those during which it changed, and returns the one
/// that was met most.
pub fn mark(measured: &mut [Vec<Round>]) -> Option<Distance> {
    let readings = || measured.iter().flatten().filter_map(|round| round.hand_over).flatten();
    let typical = |distance| middle(readings().filter(|&ns| Distance::of(ns) == distance));
    let is_split = typical(Near).zip(typical(Far)).is_some_and(|(near, far)| far > GAP * near);
    let commonest = Distance::of(middle(readings())?);
    for round in measured.iter_mut().flatten() {
        let Some(readings) = round.hand_over else { continue };
        let [before, after] = if is_split { readings.map(Distance::of) } else { [commonest; 2] };
        round.distance = Some(before);
        round.disturbed |= before != after;
    }
    Some(commonest)
}

/// Each contender's rounds at each distance, the commoner distance first. At the rarer one, a
/// contender has none unless two were undisturbed or it ran nowhere else.
pub fn split(mut measured: Vec<Vec<Round>>) -> [Vec<Vec<Round>>; 2] {
    let commonest = mark(&mut measured);
    let sorted = measured.into_iter().map(|rounds| {
        let (usual, mut rare): (Vec<_>, Vec<_>) =
            rounds.into_iter().partition(|round| round.distance == commonest);
        if !usual.is_empty() && rare.iter().filter(|round| !round.disturbed).count() < 2 {
            rare.clear();
        }
        (usual, rare)
    });
    sorted.unzip().into()
}
