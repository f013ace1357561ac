//! No guard of an `ArcSwap` sees a dead value, and no reference is lost or left over.

use std::sync::{Arc, Mutex};

use fastrand::Rng;
use unlatched::arc::ArcSwapOption;

use crate::rack::{Rack, stall};
use crate::support::Ledger;

#[test]
fn arcs_move_between_cells_that_come_and_go() {
    const MOST_GUARDS: usize = 12;

    let (rack, ledger) = (Rack::new(), Ledger::new());
    let cells = [(); 2].map(|()| ArcSwapOption::const_empty());
    let pick = |rng: &mut Rng| &cells[rng.usize(..cells.len())];
    // A guard left here outlives its thread and its cell, and is dropped by another thread.
    let left_behind = Mutex::new(None);

    let read = |rng: &mut Rng| {
        let guards = Vec::from_iter((0..rng.usize(1..MOST_GUARDS)).map(|_| {
            let guard = pick(rng).load();
            stall(rng);
            (guard.as_deref().map(crate::support::Tracked::id), guard)
        }));
        for (id, guard) in guards {
            assert_eq!(guard.as_ref().map(|value| value.id()), id);
        }
    };
    let write = |rng: &mut Rng| {
        match rng.u8(..8) {
            0 => pick(rng).store(None),
            1 | 2 => pick(rng).store(pick(rng).load_full()),
            3 => {
                let guard = ArcSwapOption::new(pick(rng).load_full()).load();
                let earlier = left_behind.lock().unwrap().replace(guard);
                earlier.inspect(|guard| _ = guard.as_ref().map(|value| value.id()));
            }
            4 => drop(pick(rng).rcu(|_| Arc::new(ledger.track(rng.u64(..))))),
            _ => pick(rng).store(Some(Arc::new(ledger.track(rng.u64(..))))),
        }
        assert!(ledger.alive() <= cells.len() + 1 + 5 * MOST_GUARDS, "old values pile up");
    };
    rack.run(&[&read, &read, &read, &write, &write]);

    drop((cells, left_behind));
    assert_eq!(ledger.alive(), 0);
}
