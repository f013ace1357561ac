//! Records that pass from thread to thread, and orphans.

use std::cell::Cell;

use unlatched::hazard::Guard;

use super::{SPARE, Value, WATCHED, check, own_records};
use crate::race::{Visitor, cold, in_turn, once, race};

fn release<const N: usize>(guards: Option<[Guard<'_, Value>; N]>) {
    guards.unwrap().into_iter().for_each(|guard| assert_eq!(guard.0.id(), 0));
}

/// Had they one record, they could publish in one slot.
#[test]
fn two_threads_claim_records_at_once() {
    check(1, |links| {
        links.read(SPARE);
        let guards = race(cold, [&|| links.protect(WATCHED), &|| links.protect(SPARE)]);
        [WATCHED, SPARE].into_iter().for_each(|link| links.replace(link, 1));
        release(Some(guards));
    });
}

#[test]
fn a_thread_exits_during_a_scan_and_its_guard_lives_on() {
    check(2, |links| {
        let held = Cell::new(None);
        let reader = Visitor::new(|| held.set(Some([links.protect(WATCHED)])));
        links.race([&once(|| reader.exit()), &|| links.replace(WATCHED, 1)]);
        release(held.take());
    });
}

/// The writer skips the record, or only its later slot, and must still follow the guards' use.
#[test]
fn a_record_leaves_the_scans_when_its_thread_exits() {
    check(2, |links| {
        let held = Cell::new(None);
        let reader = Visitor::new(|| held.set(Some([(); 2].map(|()| links.protect(WATCHED)))));
        let release_and_exit = once(|| {
            release(held.take());
            reader.exit();
        });
        race(
            in_turn([&cold, &|| own_records(1)]),
            [&release_and_exit, &|| links.replace(WATCHED, 1)],
        );
    });
}

/// The orphan is record 3, and its guard has gone. The writer's ageing releases it, unless the reader
/// has claimed it first. The reader gets it before, or afterwards, or another meanwhile.
#[test]
fn a_thread_claims_an_orphan_that_a_scan_is_releasing() {
    check(2, |links| {
        own_records(3);
        let held = Cell::new(None);
        links.read(SPARE);
        let owner = Visitor::new(|| held.set(Some(links.protect(WATCHED))));
        let make_an_orphan = once(|| {
            own_records(1);
            owner.exit();
            drop(held.take());
        });
        let read = || held.set(Some(links.protect(WATCHED)));
        race(in_turn([&cold, &make_an_orphan]), [&read, &|| links.replace(SPARE, 1)]);
        links.assert_protects(held.take().unwrap());
    });
}

/// The guard that the orphan's thread left is released on a third thread, or is still there.
#[test]
fn a_thread_claims_an_orphan_whose_guard_is_being_released() {
    check(1, |links| {
        own_records(3);
        links.read(WATCHED);
        let (left, taken) = (Cell::new(None), Cell::new(None));
        let owner = Visitor::new(|| left.set(Some([links.protect(SPARE)])));
        let make_an_orphan = once(|| {
            own_records(1);
            owner.exit();
        });
        let write_and_release = || {
            links.replace(SPARE, 1);
            release(left.take());
        };
        let read = || taken.set(Some(links.protect(WATCHED)));
        race(in_turn([&cold, &make_an_orphan]), [&read, &write_and_release]);
        links.assert_protects(taken.take().unwrap());
    });
}

/// With the orphan, the main thread's four records make the scan long.
#[test]
fn ageing_leaves_an_orphan_that_has_a_guard() {
    check(1, |links| {
        let held = Cell::new(None);
        links.read(SPARE);
        let owner = Visitor::new(|| held.set(Some(links.protect(WATCHED))));
        own_records(4);
        owner.exit();
        links.replace(SPARE, 1);
        links.assert_protects(held.take().unwrap());
    });
}
