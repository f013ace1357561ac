//! Counted guards, and the overflow in which their versions linger. Under a model a thread can keep
//! two slots.

use std::cell::Cell;
use std::time::Duration;

use unlatched::Rcu;
use unlatched::rcu::Guard;

use super::synchronize::watch_drop;
use super::{Age, BOTH_FENCES, Scene, Value, YOUNG, check, check_large, id};

fn counted(scene: &Scene) -> Guard<'_, Value> {
    let other = Rcu::new(());
    let _every_slot = [other.read(), other.read()];
    scene.cell.read()
}

/// A racer that uses a counted guard which the main thread took, and drops it.
fn leaver(scene: &Scene, version: u64) -> impl Fn() {
    let guard = Cell::new(Some(counted(scene)));
    move || assert_eq!(id(&guard.take().unwrap()), version)
}

#[test]
fn one_is_dropped_during_a_write() {
    check(BOTH_FENCES, |scene| _ = scene.race([&leaver(scene, 0), &|| scene.store(1)]));
}

#[test]
fn one_of_each_kind_leaves_together() {
    check(YOUNG, |scene| {
        let (first, second) = (leaver(scene, 0), super::leaver(scene));
        scene.store(1);
        scene.race([&first, &second]);
    });
}

#[test]
fn two_writers_race_to_open_the_overflow_and_to_add_their_pages() {
    check_large(YOUNG, |scene| {
        let (first, second) = (counted(scene), Cell::new(None));
        let read_and_write = || {
            second.set(Some(counted(scene)));
            scene.store(2);
        };
        scene.race([&|| scene.store(1), &read_and_write]);
        assert!(!scene.cell.synchronize_timeout(Duration::ZERO));
        assert!(id(&first) <= id(&second.take().unwrap()));
    });
}

#[test]
fn a_sweep_races_with_a_new_page_and_with_another_sweep() {
    check_large(YOUNG, |scene| {
        let first = leaver(scene, 0);
        scene.store(1);
        let second = leaver(scene, 1);
        let write_and_leave = || {
            scene.store(2);
            second();
        };
        scene.race([&first, &write_and_leave]);
    });
}

/// Pages are used again only while a sweep is overdue, which it is until the sweeper is done.
#[test]
fn writers_use_pages_again_while_they_are_being_swept() {
    check_large(YOUNG, |scene| {
        let leave = leaver(scene, 0);
        scene.store(1);
        let (second, third) = (Cell::new(Some(counted(scene))), Cell::new(None));
        let write_twice = || {
            scene.store(2);
            third.set(Some(counted(scene)));
            assert_eq!(id(&second.take().unwrap()), 1);
            scene.store(3);
        };
        scene.race([&leave, &write_twice]);
        assert!(!scene.cell.synchronize_timeout(Duration::ZERO));
        assert_eq!(id(&third.take().unwrap()), 2);
    });
}

/// The record moves from the writer's desk to the overflow while the waiter looks at both.
#[test]
fn synchronize_sees_a_version_on_its_way_to_the_overflow() {
    check(YOUNG, |scene| {
        let guard = counted(scene);
        let wait = || assert!(scene.read() == 0 || !scene.cell.synchronize_timeout(Duration::ZERO));
        scene.race([&|| scene.store(1), &wait]);
        assert_eq!(id(&guard), 0);
    });
}

#[test]
fn synchronize_follows_a_drop_while_pages_are_added_and_swept() {
    fn follows(scene: &Scene, has_later_page: bool) {
        let dropped = watch_drop(scene);
        let leave = leaver(scene, 0);
        scene.store(1);
        let _later = counted(scene);
        let rival = || {
            if has_later_page {
                scene.store(2);
            }
            leave();
        };
        let wait = || assert!(!scene.cell.synchronize_timeout(Duration::ZERO) || dropped.get());
        scene.race([&rival, &wait]);
    }
    check_large(YOUNG, |scene| follows(scene, false));
    check_large(YOUNG, |scene| follows(scene, true));
}

#[test]
fn a_dropped_cell_frees_what_forgotten_guards_kept_and_no_other_cells_slot() {
    check(YOUNG, |scene| {
        let (guard, other) = (scene.cell.read(), Scene::new(Age::Young));
        // The first has the last slot that can be kept, and the second is counted.
        for next in 1..=2 {
            std::mem::forget(other.cell.read());
            other.store(next);
        }
        assert!(scene.cell.synchronize_timeout(Duration::ZERO), "they are not this cell's");
        drop(other.cell);
        assert_eq!(other.ledger.alive(), 0);
        scene.store(1);
        assert_eq!(id(&guard), 0);

        let bookless = Scene::new(Age::Young);
        std::mem::forget(bookless.cell.read());
        drop(guard);
        bookless.store(1);
        drop(bookless.cell);
        assert_eq!(bookless.ledger.alive(), 0);
    });
}
