//! Threads that do something once and then sleep.

use crate::harness::Stop;
use std::sync::{RwLock, mpsc};
use std::thread;

/// For each of the ascending `counts`, brings the sleepers up to that many and calls `measure`.
/// Each calls `visit` with its number first, one at a time. All have ended on return.
pub fn with_idlers(
    counts: &[usize],
    visit: &(dyn Fn(usize) + Sync),
    measure: &mut dyn FnMut(usize) -> Result<(), Stop>,
) -> Result<(), Stop> {
    let bed = &RwLock::new(());
    let (report, reports) = mpsc::channel();
    thread::scope(|scope| {
        let until_the_end = bed.write();
        let mut idlers = Vec::new();
        for &wanted in counts {
            for number in idlers.len() + 1..=wanted {
                let report = report.clone();
                let idle = move || {
                    visit(number);
                    let _ = report.send(());
                    drop(bed.read());
                };
                let idler = thread::Builder::new().stack_size(128 << 10).spawn_scoped(scope, idle);
                idlers.push(idler.map_err(|error| {
                    Stop::Skipped(format!("it cannot start {wanted} threads: {error}"))
                })?);
                reports.recv().expect("the idler reports");
            }
            measure(wanted)?;
        }
        drop(until_the_end);
        // The scope alone would not wait for their thread-local destructors.
        idlers.into_iter().for_each(|idler| idler.join().expect("the idler does not panic"));
        Ok(())
    })
}
