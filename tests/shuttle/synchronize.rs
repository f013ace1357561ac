//! A writer that stalls at any step does not make `synchronize` wait for a guard that came later.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use shuttle::thread;
use unlatched::Rcu;

use crate::oracle::schedule::{Policy, execute};

const WRITER: usize = 1;
const WAITER: usize = 2;

/// The writer takes some steps, the waiter runs until it spins or ends, and the main thread acts.
/// Then the writer finishes, and last the waiter.
struct Script {
    writer_steps: usize,
    act: Arc<AtomicUsize>,
}

impl Policy for Script {
    fn next(&mut self, runnable: &[usize], spinning: Option<usize>) -> Option<usize> {
        let can = |thread| runnable.contains(&thread);
        match self.act.load(Relaxed) {
            1 if self.writer_steps > 0 && can(WRITER) => {
                self.writer_steps -= 1;
                Some(WRITER)
            }
            1 if can(WAITER) && spinning != Some(WAITER) => Some(WAITER),
            1 => {
                self.act.store(if can(WRITER) { 2 } else { 3 }, Relaxed);
                Some(0)
            }
            _ => runnable.first().copied(),
        }
    }
}

/// A wait that never ends is reported as a livelock.
#[test]
fn a_stalled_writer_does_not_make_it_wait_for_later_guards() {
    for (stores, guards) in [(0, 1), (1, 1), (0, 4), (1, 4)] {
        let was_stalled = |writer_steps| {
            let act = Arc::new(AtomicUsize::new(0));
            let script = Script { writer_steps, act: Arc::clone(&act) };
            let body = move || {
                let cell = Arc::new(Rcu::new(0));
                let jobs: [fn(&Rcu<u8>); 2] = [|cell| cell.store(9), Rcu::synchronize];
                let threads = jobs.map(|job| {
                    let cell = Arc::clone(&cell);
                    thread::spawn(move || job(&cell))
                });
                act.store(1, Relaxed);
                thread::yield_now();
                (1..=stores).for_each(|n| cell.store(n));
                let _later = Vec::from_iter((0..guards).map(|_| cell.read()));
                threads.into_iter().for_each(|thread| thread.join().unwrap());
                act.load(Relaxed) == 2
            };
            execute(script, body).unwrap()
        };
        assert!((0..).take_while(|&steps| was_stalled(steps)).count() > 10);
    }
}
