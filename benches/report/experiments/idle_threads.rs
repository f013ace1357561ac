//! Threads that do something once and then sleep.

use crate::harness::Stop;
use std::sync::{RwLock, mpsc};
use std::thread;

/// For each of the ascending `counts`, brings the idle threads up to that many and calls `measure`.
/// Each calls `touch` with its number first, one at a time. All have ended on return.
pub fn with_idle_threads(
    counts: &[usize],
    touch: &(dyn Fn(usize) + Sync),
    measure: &mut dyn FnMut(usize) -> Result<(), Stop>,
) -> Result<(), Stop> {
    let sleep_lock = &RwLock::new(());
    let (report, reports) = mpsc::channel();
    thread::scope(|scope| {
        let until_the_end = sleep_lock.write();
        let mut idle_threads = Vec::new();
        for &wanted in counts {
            for number in idle_threads.len() + 1..=wanted {
                let report = report.clone();
                let idle = move || {
                    touch(number);
                    let _ = report.send(());
                    drop(sleep_lock.read());
                };
                let idle_thread =
                    thread::Builder::new().stack_size(128 << 10).spawn_scoped(scope, idle);
                idle_threads.push(idle_thread.map_err(|error| {
                    Stop::Skipped(format!("it cannot start {wanted} threads: {error}"))
                })?);
                reports.recv().expect("the idle thread reports");
            }
            measure(wanted)?;
        }
        drop(until_the_end);
        // The scope alone would not wait for their thread-local destructors.
        idle_threads
            .into_iter()
            .for_each(|idle_thread| idle_thread.join().expect("the idle thread does not panic"));
        Ok(())
    })
}
