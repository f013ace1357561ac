//! Threads, tasks and callers that give up share a line. A lost wake-up would hang the test.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;
use futures_lite::future::{block_on, poll_once};
use unlatched::blocking::Semaphore;

use crate::rack::{Rack, stall};

#[test]
fn no_permit_is_lost_or_doubled() {
    const PERMITS: usize = 2;
    let (rack, semaphore, inside) = (Rack::new(), Semaphore::new(PERMITS), AtomicUsize::new(0));
    let visit = |rng: &mut Rng| {
        let permit = match rng.u8(..5) {
            0 => Some(semaphore.acquire()),
            1 => Some(block_on(semaphore.acquire_async())),
            2 => block_on(poll_once(semaphore.acquire_async())),
            3 => semaphore.acquire_timeout(Duration::from_micros(rng.u64(..200))),
            _ => semaphore.try_acquire(),
        };
        if permit.is_some() {
            assert!(inside.fetch_add(1, Relaxed) < PERMITS, "too many are inside");
            stall(rng);
            inside.fetch_sub(1, Relaxed);
        }
    };
    rack.run(&[&visit, &visit, &visit, &visit, &visit]);
    assert_eq!(semaphore.available_permits(), PERMITS);
}
