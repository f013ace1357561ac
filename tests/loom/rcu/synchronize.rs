//! `synchronize`: when it returns, the old versions are gone, and their drops happened before.

use std::rc::Rc;
use std::sync::Arc;

use unlatched::Rcu;
use unlatched::rcu::Snapshot;

use super::{BOTH_FENCES, EVERY_STATE, PLAIN, Scene, State, check, check_large, id, releaser};
use crate::allocator::{Recycled, without_reuse};
use crate::race::race;
use crate::support::{Ledger, model};

/// Gives the cell a version 0 whose destructor writes `true` where loom checks for races.
pub(super) fn watch_drop(scene: &Scene) -> Rc<loom::cell::Cell<bool>> {
    struct Flag(Rc<loom::cell::Cell<bool>>);
    // SAFETY: all of a model's threads take turns on one real thread.
    unsafe impl Send for Flag {}
    // SAFETY: as for `Send`.
    unsafe impl Sync for Flag {}

    let dropped = Rc::new(loom::cell::Cell::new(false));
    let flag = Flag(Rc::clone(&dropped));
    scene.cell.store(Recycled(scene.ledger.track_with(0, move || { flag }.0.set(true))));
    dropped
}

#[test]
fn swap_synchronize_and_try_unwrap_return_the_value() {
    check(EVERY_STATE, |scene| {
        let take_back = || {
            let old = scene.cell.swap(scene.value(1));
            scene.cell.synchronize();
            assert_eq!(Snapshot::try_unwrap(old).unwrap().0.id(), 0);
        };
        scene.race([&|| assert!(scene.read() <= 1), &take_back]);
    });
}

#[test]
fn try_unwrap_follows_the_other_snapshots_last_use() {
    check(BOTH_FENCES, |scene| {
        let take_back = || drop(Snapshot::try_unwrap(scene.cell.swap(scene.value(1))));
        scene.race([&|| assert!(id(&scene.cell.snapshot()) <= 1), &take_back]);
    });
}

#[test]
fn it_waits_for_a_destructor_on_another_thread() {
    check(PLAIN, |scene| {
        let dropped = watch_drop(scene);
        let write = || {
            scene.store(1);
            scene.cell.synchronize();
            assert!(dropped.get());
        };
        scene.race([&releaser(scene), &write]);
    });
}

/// The writer goes on to use its pending entry again, for another cell.
#[test]
fn it_waits_for_a_write_that_it_has_seen_but_that_has_not_finished() {
    check_large(PLAIN, |scene| {
        let (dropped, other) = (watch_drop(scene), Scene::new(State::Plain));
        let write = || {
            scene.store(1);
            other.store(1);
        };
        let wait = || {
            if scene.read() == 1 {
                scene.cell.synchronize();
                assert!(dropped.get());
            }
        };
        // The writer comes last, so its new version gets the address of its entry's last object.
        scene.race([&wait, &write]);
    });
}

/// The waiter may see nothing of the entry but its next use, by a thread that did not free it.
#[test]
fn it_follows_a_drop_whose_entry_is_already_in_use_again() {
    fn reused(scene: &Scene, same_cell: bool) {
        let (dropped, other) = (watch_drop(scene), Scene::new(State::Plain));
        let (release, written) = (releaser(scene), std::cell::Cell::new(false));
        // The first thread leaves the version in its first pending entry before the race.
        let park = || {
            if !written.replace(true) {
                scene.store(1);
            }
        };
        let write = || if same_cell { scene.store(2) } else { other.store(1) };
        let wait = || {
            scene.cell.synchronize();
            assert!(dropped.get());
        };
        // A waiter that finds the old version's address linked knows that it has been freed.
        without_reuse(|| _ = race(park, [&write, &release, &wait]));
    }
    check_large(PLAIN, |scene| reused(scene, true));
    check_large(PLAIN, |scene| reused(scene, false));
}

/// loom would report a wait that never ends.
#[test]
fn it_does_not_wait_for_a_guard_on_the_current_version() {
    check(PLAIN, |scene| {
        let release = releaser(scene);
        scene.store(1);
        let guard = scene.cell.read();
        let wait = || scene.cell.synchronize();
        scene.race([&wait, &release]);
        assert_eq!(id(&guard), 1);
    });
}

#[test]
fn two_destructors_that_synchronize_do_not_wait_for_each_other() {
    model(|| {
        let ledger = Ledger::new();
        let cell = Arc::new(Rcu::new(Recycled(ledger.track(0))));
        let waiting = |id| {
            let cell = Arc::clone(&cell);
            Recycled(ledger.track_with(id, move || cell.synchronize()))
        };
        cell.store(waiting(1));
        let plain = || cell.store(Recycled(ledger.track(3)));
        let other = Rcu::new(());
        race(|| other.store(()), [&|| cell.store(waiting(2)), &plain]);
        plain();
        assert_eq!(ledger.alive(), 1);
    });
}
