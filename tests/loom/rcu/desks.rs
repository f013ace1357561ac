//! Desks that threads have left: clearing them off the roster, moving in again, and borrowing.

use std::cell::Cell;
use std::time::Duration;

use unlatched::ShardedCounter;

use super::{Age, BOTH_FENCES, Scene, YOUNG, check_large, check_to, id};
use crate::race::{Visitor, cold, race, spawn};

/// The reader moves in before the desk is cleared or afterwards, or borrows another meanwhile.
#[test]
fn a_thread_comes_to_a_desk_that_a_scan_is_clearing() {
    check_large(BOTH_FENCES, |scene| {
        let (other, kept) = (Scene::new(Age::Settling), Cell::new(None));
        Visitor::new(|| _ = other.read()).leave();
        // `synchronize` scans, and needs no desk.
        race(cold, [&|| kept.set(Some(scene.cell.read())), &|| other.cell.synchronize()]);
        scene.store(1);
        assert_eq!(id(&kept.take().unwrap()), 0);
    });
}

/// The first desk on the roster is deserted, and the last has the guard.
#[test]
fn a_desk_moves_down_the_roster_during_a_scan() {
    check_large(YOUNG, |scene| {
        let (other, kept) = (Scene::new(Age::Young), Cell::new(None));
        let first = Cell::new(Some(Visitor::new(|| _ = other.read())));
        let warm_up = || {
            if kept.replace(Some(scene.cell.read())).is_some() {
                first.take().unwrap().leave();
            }
        };
        race(warm_up, [&|| scene.store(1), &|| other.cell.synchronize()]);
        assert_eq!(id(&kept.take().unwrap()), 0);
    });
}

/// The writer skips the desk because it is off the roster, and must still follow the guard's use.
#[test]
fn a_desk_is_cleared_once_its_last_guard_has_left() {
    check_large(YOUNG, |scene| {
        let (other, kept) = (Scene::new(Age::Young), Cell::new(None));
        let is_last = Cell::new(false);
        let owner = Cell::new(Some(Visitor::new(|| kept.set(Some(scene.cell.read())))));
        let warm_up = || {
            // Last, so that neither racer gets the owner's identity.
            if is_last.replace(other.read() == 0) {
                owner.take().unwrap().leave();
            }
        };
        let leave_and_scan = || {
            assert_eq!(id(&kept.take().unwrap()), 0);
            other.cell.synchronize();
        };
        race(warm_up, [&|| scene.store(1), &leave_and_scan]);
    });
}

/// The same for a guard in the second slot, which the writer skips while the desk is still on the roster.
#[test]
fn a_desk_forgets_its_later_slots_during_a_scan() {
    check_to(2, YOUNG, |scene| {
        let (other, kept) = (Scene::new(Age::Young), Cell::new(None));
        let is_last = Cell::new(false);
        let read_twice = || kept.set(Some([scene.cell.read(), scene.cell.read()]));
        let owner = Cell::new(Some(Visitor::new(read_twice)));
        let warm_up = || {
            if is_last.replace(other.read() == 0) {
                owner.take().unwrap().leave();
            }
        };
        let leave_and_scan = || {
            kept.take().unwrap().into_iter().for_each(|guard| assert_eq!(id(&guard), 0));
            other.cell.synchronize();
        };
        race(warm_up, [&|| scene.store(1), &leave_and_scan]);
    });
}

/// A second pruner would cut off the entry that its rival has appended since.
#[test]
fn two_scans_find_one_deserted_desk_and_one_of_them_moves_in() {
    check_large(YOUNG, |scene| {
        let (other, kept) = (Scene::new(Age::Settling), Cell::new(None));
        Visitor::new(|| _ = other.read()).leave();
        let scan_and_read = || {
            other.cell.synchronize();
            kept.set(Some(scene.cell.read()));
        };
        race(cold, [&|| other.cell.synchronize(), &scan_and_read]);
        scene.store(1);
        assert_eq!(id(&kept.take().unwrap()), 0);
    });
}

#[test]
fn a_deserted_desk_stays_while_a_version_lingers_in_its_record() {
    check_large(YOUNG, |scene| {
        let _guard = scene.cell.read();
        Visitor::new(|| scene.store(1)).leave();
        // The first scan would clear the desk.
        (0..2).for_each(|_| assert!(!scene.cell.synchronize_timeout(Duration::ZERO)));
    });
}

/// A scan that sees that the thread has gone must also see the slot that it left taken.
#[test]
fn a_thread_exits_during_a_scan_and_its_guard_lives_on() {
    check_large(YOUNG, |scene| {
        let (other, kept) = (Scene::new(Age::Settling), Cell::new(None));
        // SAFETY: it is joined below.
        let reader = unsafe { spawn(|| kept.set(Some(scene.cell.read()))) };
        other.cell.synchronize();
        reader.join().unwrap();
        loom::skip_branch();
        scene.store(1);
        assert_eq!(id(&kept.take().unwrap()), 0);
    });
}

/// Under a model the roster has room for two desks before it needs a table.
#[test]
fn a_reader_and_a_writer_grow_the_roster_together() {
    check_large(YOUNG, |scene| {
        let other = Scene::new(Age::Settling);
        let second = Visitor::new(|| _ = other.read());
        let elsewhere = ShardedCounter::new();
        let take_an_identity = || elsewhere.add(1);
        race(take_an_identity, [&|| assert!(scene.read() <= 1), &|| scene.store(1)]);
        second.leave();
    });
}
