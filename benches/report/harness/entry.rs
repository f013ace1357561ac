//! One contender doing one workload, and the check of its result.

use super::Stop;
use super::bencher::{Bencher, Gate, Mode, Timing};
use crate::contenders::Name;
use crossbeam_utils::CachePadded;
use std::sync::{Arc, Mutex};

/// What a thread did in a round, or all threads in all rounds so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    pub operations: u64,
    /// A wrapping sum whose meaning is the workload's.
    pub checksum: u64,
    /// Calls of an update's closure after its first.
    pub retries: u64,
    /// Operations whose answer was seen to be wrong on the spot.
    pub faults: u64,
}

impl Totals {
    pub fn add(&mut self, other: Self) {
        self.operations += other.operations;
        self.checksum = self.checksum.wrapping_add(other.checksum);
        self.retries += other.retries;
        self.faults += other.faults;
    }
}

/// Something timed or counted as a whole. It gives its figure, or says what was wrong.
pub type Trial = (Name, Box<dyn Fn() -> Result<f64, String>>);

type Work = dyn Fn(&mut Bencher) -> Totals + Send + Sync;
type Check = dyn Fn(&mut Totals) -> Result<(), String> + Send + Sync;

/// The one dynamic call is into `work`, which holds the whole loop.
pub struct Entry {
    pub name: Name,
    work: Box<Work>,
    check: Box<Check>,
    total: Mutex<Totals>,
}

impl Entry {
    /// `state` lives as long as the entry, on cache lines of its own. `check` runs while no thread
    /// is working, with the total of all rounds; if it takes leftovers out, it adds them there.
    pub fn new<S: Send + Sync + 'static>(
        name: Name,
        state: S,
        work: impl Fn(&S, &mut Bencher) -> Totals + Send + Sync + 'static,
        check: impl Fn(&S, &mut Totals) -> Result<(), String> + Send + Sync + 'static,
    ) -> Self {
        let state = Arc::new(CachePadded::new(state));
        let checked = Arc::clone(&state);
        Self {
            name,
            work: Box::new(move |bencher| work(&state, bencher)),
            check: Box::new(move |total| check(&checked, total)),
            total: Mutex::default(),
        }
    }

    pub fn work(&self, bencher: &mut Bencher) -> Totals {
        let totals = (self.work)(bencher);
        self.total.lock().unwrap().add(totals);
        totals
    }

    /// Does so many operations on this thread, outside any round.
    pub fn step(&self, thread: usize, operations: usize) {
        let mut left = 0..operations;
        let gate = Gate::new(thread + 1, Timing::ENDLESS);
        self.work(&mut Bencher::new(thread, &gate, Mode::Step(&mut || left.next().is_some())));
    }

    pub fn check(&self) -> Result<(), Stop> {
        let mut total = self.total.lock().unwrap();
        expect("the number of wrong answers", total.faults, 0)
            .and_then(|()| (self.check)(&mut total))
            .map_err(|what| Stop::wrong(self.name, &what))
    }
}

pub fn expect(what: &str, found: u64, expected: u64) -> Result<(), String> {
    if found == expected { Ok(()) } else { Err(format!("{what} is {found}, not {expected}")) }
}
