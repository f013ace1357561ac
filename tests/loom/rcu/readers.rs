//! Readers against one writer: safety, and that the last to release it frees the version.

use std::cell::Cell;

use super::{BOTH_FENCES, EVERY_STATE, PLAIN, Scene, State, check, check_large, id, releaser};
use crate::race::{cold, race};

fn read_either(scene: &Scene) {
    assert!(scene.read() <= 1);
}

#[test]
fn a_reader_races_with_a_writer() {
    check(EVERY_STATE, |scene| _ = scene.race([&|| read_either(scene), &|| scene.store(1)]));
}

/// The writer must find a record that is being claimed.
#[test]
fn a_threads_first_read_races_with_a_threads_first_write() {
    check_large(BOTH_FENCES, |scene| _ = race(cold, [&|| read_either(scene), &|| scene.store(1)]));
}

#[test]
fn two_readers_race_with_a_writer() {
    check_large(BOTH_FENCES, |scene| {
        let read = || read_either(scene);
        scene.race([&read, &read, &|| scene.store(1)]);
    });
}

/// Version 2 takes the address of version 0 whenever that has been freed.
#[test]
fn a_read_races_with_two_writes_that_reuse_an_address_and_a_pending_entry() {
    check(BOTH_FENCES, |scene| {
        let write = || (1..=2).for_each(|id| scene.store(id));
        scene.race([&|| assert!(scene.read() <= 2), &write]);
    });
}

#[test]
fn a_guard_is_dropped_on_another_thread_during_a_write() {
    check(EVERY_STATE, |scene| _ = scene.race([&releaser(scene), &|| scene.store(1)]));
}

#[test]
fn of_two_readers_that_release_together_one_frees_the_version() {
    check(BOTH_FENCES, |scene| {
        let (first, second) = (releaser(scene), releaser(scene));
        scene.store(1);
        scene.race([&first, &second]);
    });
}

#[test]
fn two_readers_release_during_a_write() {
    check_large(BOTH_FENCES, |scene| {
        _ = scene.race([&releaser(scene), &releaser(scene), &|| scene.store(1)])
    });
}

/// The late reader's hazard may be paid, and have the last reference.
#[test]
fn a_reader_that_backs_out_frees_what_it_held_up() {
    check(BOTH_FENCES, |scene| {
        let release = releaser(scene);
        let write_and_release = || {
            scene.store(1);
            release();
        };
        scene.race([&|| read_either(scene), &write_and_release]);
    });
}

/// A scan that sees only the slot's next use must still come after the guard's last use.
#[test]
fn a_slot_is_reused_after_its_guard_was_dropped_elsewhere() {
    check_large(BOTH_FENCES, |scene| {
        let other = Scene::new(State::Settled);
        let (sent, lent) = (Cell::new(None), Cell::new(false));
        // The first thread's first slot is taken before the race.
        let lend = || {
            if !lent.replace(true) {
                sent.set(Some(scene.cell.read()));
            }
        };
        let release = || assert_eq!(id(&sent.take().unwrap()), 0);
        race(lend, [&|| assert_eq!(other.read(), 0), &release, &|| scene.store(1)]);
    });
}

/// The reader moves on to another cell while the writer is reading its slot field by field.
#[test]
fn a_slot_is_reused_for_another_cell_during_a_scan() {
    check(BOTH_FENCES, |scene| {
        let other = Scene::new(State::Settled);
        scene.race([&|| assert!(scene.read() + other.read() <= 1), &|| scene.store(1)]);
    });
}

/// The outer guards are on another cell, so the version has a slot that was never used before, or
/// a counted guard.
#[test]
fn nested_guards_take_later_slots_during_a_scan() {
    fn nested<const OUTER: usize>(scene: &Scene) {
        let other = Scene::new(State::Settled);
        let read = || {
            let _outer = [(); OUTER].map(|()| other.cell.read());
            read_either(scene);
        };
        scene.race([&read, &|| scene.store(1)]);
    }
    check(BOTH_FENCES, nested::<1>);
    check(BOTH_FENCES, nested::<2>);
}

#[test]
fn each_nested_guard_keeps_its_own_version() {
    check_large(PLAIN, |scene| {
        let read = || {
            let (outer, inner) = (scene.cell.read(), scene.cell.read());
            let (older, newer) = (id(&outer), id(&inner));
            drop(outer);
            assert!(older <= newer && id(&inner) == newer);
        };
        scene.race([&read, &|| (1..=2).for_each(|id| scene.store(id))]);
    });
}

/// The reader publishes an address that has been freed, and has become a version of another cell.
/// It will never come back for that version, so it must not hold it up: not even if it goes on to
/// read that cell.
#[test]
fn a_stale_hazard_does_not_hold_up_another_cell() {
    check(PLAIN, |scene| {
        let other = Scene::new(State::Plain);
        let read = || {
            read_either(scene);
            assert!(other.read() <= 2);
        };
        let write = || {
            scene.store(1);
            other.store(1);
            // So that the scan which meets the hazard is the last one for this version.
            let _guard = other.cell.read();
            other.store(2);
        };
        scene.race([&read, &write]);
        assert_eq!(other.ledger.alive(), 1);
    });
}

/// The same, seen from the other cell: its version is freed by the write that replaces it.
#[test]
fn a_stale_hazard_is_not_paid_by_another_cell() {
    check(PLAIN, |scene| {
        let other = Scene::new(State::Plain);
        let write = || {
            scene.store(1);
            other.store(1);
            // The reader publishes here, at no cost in preemptions.
            loom::thread::yield_now();
            other.store(2);
            assert_eq!(other.ledger.alive(), 1);
        };
        scene.race([&|| read_either(scene), &write]);
    });
}

#[test]
fn a_snapshot_outlives_the_grace_period() {
    check(BOTH_FENCES, |scene| {
        scene.race([&|| assert!(id(&scene.cell.snapshot()) <= 1), &|| scene.store(1)]);
    });
}

#[test]
fn the_last_snapshot_drops_the_version() {
    check(PLAIN, |scene| {
        let holder = || {
            let snapshot = Cell::new(Some(scene.cell.snapshot()));
            move || assert_eq!(id(&snapshot.take().unwrap().clone()), 0)
        };
        let (first, second) = (holder(), holder());
        scene.store(1);
        scene.race([&first, &second]);
    });
}

#[test]
fn the_barrier_is_disabled_while_a_version_settles() {
    check(&[State::Settling], |scene| {
        let write = || {
            unlatched::rcu::disable_heavy_barrier();
            scene.store(1);
        };
        scene.race([&|| assert!(scene.read() <= scene.read()), &write]);
    });
}
