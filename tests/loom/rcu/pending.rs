//! The pending list. Under a model a record has two entries, so the list has each version that stays
//! after its writer's first.

use std::cell::{Cell, RefCell};
use std::time::Duration;

use unlatched::rcu::Guard;

use super::counted::{counted, releaser};
use super::synchronize::watch_drop;
use super::{PLAIN, Scene, State, Value, check, check_large, id};
use crate::race::{Visitor, in_turn, race};

/// Another cell, with guards whose versions take up threads' pending entries.
struct Ballast<'a>(&'a Scene, RefCell<Vec<Guard<'a, Value>>>);

impl<'a> Ballast<'a> {
    /// Fills the main thread's record.
    fn new(other: &'a Scene) -> Self {
        let ballast = Self(other, RefCell::default());
        ballast.fill_record();
        ballast
    }

    fn fill_record(&self) {
        self.1.borrow_mut().push(counted(self.0));
        self.0.store(1);
    }

    /// The race, in which the first racer's record is full.
    fn race(&self, racers: [&dyn Fn(); 2]) {
        race(in_turn([&|| self.fill_record(), &|| _ = self.0.read()]), racers);
    }
}

fn is_clear(scene: &Scene) -> bool {
    scene.cell.synchronize_timeout(Duration::ZERO)
}

#[test]
fn two_writers_race_to_make_the_list_and_to_add_to_it() {
    check_large(PLAIN, |scene| {
        let other = Scene::new(State::Plain);
        let (ballast, first, second) = (Ballast::new(&other), counted(scene), Cell::new(None));
        let read_and_write = || {
            second.set(Some(scene.cell.read()));
            scene.store(2);
        };
        race(|| ballast.fill_record(), [&|| scene.store(1), &read_and_write]);
        for guard in [first, second.take().unwrap()] {
            assert!(id(&guard) == scene.read() || !is_clear(scene));
        }
    });
}

#[test]
fn a_sweep_races_with_a_new_entry() {
    check(PLAIN, |scene| {
        let other = Scene::new(State::Plain);
        let (ballast, first) = (Ballast::new(&other), releaser(scene, 0));
        scene.store(1);
        let _second = counted(scene);
        ballast.race([&|| scene.store(2), &first]);
        assert!(!is_clear(scene), "the new entry has been lost");
    });
}

/// The third entry must come through both. The fourth is there so that each release sweeps.
#[test]
fn two_sweeps_race() {
    check(PLAIN, |scene| {
        let other = Scene::new(State::Plain);
        let ballast = Ballast::new(&other);
        let [first, second, _third, fourth] = [0, 1, 2, 3].map(|version| {
            let release = releaser(scene, version);
            scene.store(version + 1);
            release
        });
        fourth();
        ballast.race([&first, &second]);
        assert!(!is_clear(scene), "an entry has been lost");
    });
}

/// The rival's sweep takes the entry away for a while, before the waiter's begins or during it.
#[test]
fn a_waiter_does_not_miss_an_entry_that_a_sweep_has_taken() {
    check(PLAIN, |scene| {
        let other = Scene::new(State::Plain);
        let (ballast, _guard) = (Ballast::new(&other), counted(scene));
        scene.store(1);
        ballast.race([&|| assert!(!is_clear(scene)); 2]);
    });
}

/// The entry moves from the writer's record to the list while the waiter looks at both.
#[test]
fn a_waiter_sees_an_entry_on_its_way_to_the_list() {
    check(PLAIN, |scene| {
        let other = Scene::new(State::Plain);
        let (ballast, guard) = (Ballast::new(&other), counted(scene));
        ballast.race([&|| scene.store(1), &|| assert!(scene.read() == 0 || !is_clear(scene))]);
        assert_eq!(id(&guard), 0);
    });
}

#[test]
fn a_waiter_follows_a_drop_while_entries_are_added_and_swept() {
    fn follows(scene: &Scene, has_later_entry: bool) {
        let (dropped, other) = (watch_drop(scene), Scene::new(State::Plain));
        let (ballast, release) = (Ballast::new(&other), releaser(scene, 0));
        scene.store(1);
        let _later = counted(scene);
        let rival = || {
            if has_later_entry {
                scene.store(2);
            }
            release();
        };
        ballast.race([&rival, &|| assert!(!is_clear(scene) || dropped.get())]);
    }
    check(PLAIN, |scene| follows(scene, false));
    check_large(PLAIN, |scene| follows(scene, true));
}

#[test]
fn a_waiter_sees_the_entry_of_a_thread_that_has_exited() {
    check_large(PLAIN, |scene| {
        let _guard = scene.cell.read();
        Visitor::new(|| scene.store(1)).exit();
        assert!(!is_clear(scene));
    });
}

#[test]
fn a_dropped_cell_frees_what_forgotten_guards_kept_and_no_other_cells_slot() {
    check(PLAIN, |scene| {
        let (guard, other) = (scene.cell.read(), Scene::new(State::Plain));
        // The first has the last slot that can be kept, and the second is counted, and its entry is in the list.
        for next in 1..=2 {
            std::mem::forget(other.cell.read());
            other.store(next);
        }
        assert!(scene.cell.synchronize_timeout(Duration::ZERO), "they are not this cell's");
        drop(other.cell);
        assert_eq!(other.ledger.alive(), 0);
        scene.store(1);
        assert_eq!(id(&guard), 0);

        let no_list = Scene::new(State::Plain);
        std::mem::forget(no_list.cell.read());
        drop(guard);
        no_list.store(1);
        drop(no_list.cell);
        assert_eq!(no_list.ledger.alive(), 0);
    });
}
