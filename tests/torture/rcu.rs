//! No reader of an `Rcu` sees a dead version or goes back in time, and few versions are ever alive.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use fastrand::Rng;
use unlatched::Rcu;
use unlatched::rcu::Snapshot;

use crate::guards::LeftBehind;
use crate::rack::{Rack, stall};
use crate::support::{Ledger, Tracked};

/// Each thread holds at most this many versions at a time, in guards or in a call. That is more
/// than it has slots.
const EACH: usize = 12;

#[test]
fn readers_stall_while_writers_count_upwards() {
    let (rack, ledger) = (Rack::new(), Ledger::new());
    // Two cells, so that an address that one frees comes back in the other.
    let cells = [(); 2].map(|()| Rcu::new(ledger.track(0)));
    let pick = |rng: &mut Rng| &cells[rng.usize(..cells.len())];
    let next = |old: &Tracked| ledger.track(old.id() + 1);
    let writes = AtomicU64::new(0);
    let stalled = cells[0].read();
    let left_behind = LeftBehind::new();

    let read = |rng: &mut Rng| {
        let cell = pick(rng);
        left_behind.read_many(rng, EACH, || cell.read());
    };
    let write = |rng: &mut Rng| {
        let cell = pick(rng);
        let wrote = if rng.bool() {
            cell.update(next).id();
            true
        } else {
            let seen = cell.snapshot();
            stall(rng);
            cell.compare_exchange(&seen, next(&seen)).is_ok()
        };
        writes.fetch_add(wrote.into(), Relaxed);
        // The count goes up and down in one place, so this is a true figure for one moment.
        assert!(ledger.alive() <= cells.len() + 2 + 5 * EACH, "old versions pile up");
    };
    rack.run(&[&read, &read, &read, &write, &write]);

    assert_eq!(stalled.id(), 0);
    drop((stalled, left_behind));
    assert_eq!(ledger.alive(), cells.len());
    assert_eq!(cells.iter().map(|cell| cell.read().id()).sum::<u64>(), writes.into_inner());
}

#[test]
fn synchronize_gives_every_old_version_back_to_its_writer() {
    let (rack, ledger) = (Rack::new(), Ledger::new());
    let version = |id| (ledger.track(id), AtomicUsize::new(0));
    let (cell, elsewhere) = (Rcu::new(version(0)), Rcu::new(()));

    let read = |rng: &mut Rng| {
        let _slots = Vec::from_iter((0..rng.usize(..2) * EACH).map(|_| elsewhere.read()));
        let guard = cell.read();
        let (value, readers) = &*guard;
        readers.fetch_add(1, Relaxed);
        let id = value.id();
        stall(rng);
        assert_eq!(value.id(), id);
        readers.fetch_sub(1, Relaxed);
    };
    let reclaim = |rng: &mut Rng| {
        let old = cell.swap(version(rng.u64(..)));
        cell.synchronize();
        let (_, readers) = Snapshot::try_unwrap(old).expect("nobody else has the old version");
        assert_eq!(readers.into_inner(), 0);
    };
    rack.run(&[&read, &read, &reclaim, &reclaim]);
    assert_eq!(ledger.alive(), 1);
}
