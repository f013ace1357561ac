//! Replacing a settled version needs the heavy barrier, on real cores.
//!
//! A reader of a settled version announces itself with a plain store. This reader puts stores that
//! miss the cache in front of that one, so it waits in the store buffer for long enough that a
//! writer without the barrier would scan, see nobody, and free the version.
//!
//! With `--cfg unlatched_stress` a version settles on its second read. Otherwise each takes some
//! 65,000 reads, and far fewer are tried. It can find nothing unless two cores run it at once.

use std::hint::{black_box, spin_loop};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU64, fence};

use fastrand::Rng;
use unlatched::Rcu;

use crate::rack::Rack;
use crate::support::{Ledger, count_reads_to_settle};

/// Larger than a core's own caches.
const SCATTER_BYTES: usize = 64 << 20;

fn spin(rng: &mut Rng, most: u32) {
    (0..rng.u32(..=most)).for_each(|_| spin_loop());
}

#[test]
fn a_settled_version_outlives_a_reader_whose_announcement_is_delayed() {
    let (rack, ledger) = (Rack::new(), Ledger::new());
    let cell = Rcu::new(ledger.track(0));
    // The first version is seen to settle, and the later ones get as many reads as that took.
    let reads_to_settle = count_reads_to_settle(&cell);
    // The writer may replace every version below this.
    let settled = AtomicU64::new(0);
    // However short the run, it lasts until the reader has seen a version replaced.
    let is_over = || rack.has_failed() || rack.is_over() && settled.load(Relaxed) > 1;

    let read = || {
        let (mut rng, mut scatter) = (Rng::new(), vec![0_u8; SCATTER_BYTES]);
        let mut latest = None;
        while !is_over() {
            let places = [(); 16].map(|()| rng.usize(..SCATTER_BYTES));
            places.into_iter().for_each(|place| scatter[place] = 1);
            black_box(&mut scatter);
            let guard = cell.read();
            let id = guard.id();
            // Time for a writer that has missed the announcement to free the version.
            fence(SeqCst);
            spin(&mut rng, 8);
            assert_eq!(guard.id(), id, "a version was freed under its reader");
            drop(guard);
            if latest.replace(id) != Some(id) {
                (0..reads_to_settle).for_each(|_| drop(cell.read()));
                settled.store(id + 1, Relaxed);
            }
        }
    };
    let write = || {
        let (mut rng, mut id) = (Rng::new(), 0);
        while !is_over() {
            if settled.load(Relaxed) > id {
                id += 1;
                let next = ledger.track(id);
                spin(&mut rng, 64);
                cell.store(next);
            }
        }
        rack.count(id);
    };
    rack.side_by_side([&read as &(dyn Fn() + Sync), &write]);
    assert!(ledger.dropped() > 0, "no version was replaced");
    assert_eq!(ledger.alive(), 1);
}
