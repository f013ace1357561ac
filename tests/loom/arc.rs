//! `arc`. Under a model a value settles on its second load.
//!
//! loom cannot see the counts of std's `Arc`, so it would take a drop for a race with any earlier use
//! that only they order. These values are therefore kept until the end, and the models check the
//! counts: each guard's value must have a reference besides the keeper's, and none may be left over.

use std::cell::Cell;
use std::sync::Arc;

use unlatched::Atomic;
use unlatched::arc::{ArcSwapOption, Cache, Guard};

use crate::race::{cold, is_sequentially_consistent, publishes, race};
use crate::support::bounded_model;

type Value = Option<Arc<usize>>;

struct Scene {
    /// Each holds its own index.
    kept: [Arc<usize>; 3],
    cell: ArcSwapOption<usize>,
}

impl Scene {
    fn value(&self, index: usize) -> Value {
        Some(Arc::clone(&self.kept[index]))
    }

    fn race<R, const N: usize>(&self, racers: [&dyn Fn() -> R; N]) -> [R; N] {
        let other = ArcSwapOption::from_pointee(0);
        race(|| drop(other.load()), racers)
    }

    fn releaser(&self) -> impl Fn() + use<> {
        let guard = Cell::new(Some(self.cell.load()));
        move || _ = look(&guard.take().unwrap())
    }
}

/// Lets the other threads go first, and checks that the guard still keeps its value.
fn look(guard: &Guard<Value>) -> Option<usize> {
    // A step, and so a place to be preempted.
    loom::sync::atomic::AtomicU8::new(0).load(std::sync::atomic::Ordering::Relaxed);
    let value = guard.as_ref()?;
    assert!(Arc::strong_count(value) > 1, "it would have been freed under its guard");
    Some(**value)
}

/// Runs `body` on a cell whose value 0 has had each of these numbers of loads.
fn check(preemptions: usize, loads: &[usize], body: fn(&Scene)) {
    for &loads in loads {
        bounded_model(preemptions, move || {
            let kept = [0, 1, 2].map(Arc::new);
            let scene = Scene { cell: Some(Arc::clone(&kept[0])).into(), kept };
            (0..loads).for_each(|_| drop(scene.cell.load()));
            body(&scene);
            drop(scene.cell);
            assert_eq!(scene.kept.each_ref().map(Arc::strong_count), [1; 3]);
        });
    }
}

const EVERY_STATE: &[usize] = &[0, 1, 2];
const BOTH_FENCES: &[usize] = &[0, 2];

#[test]
fn a_load_races_with_a_store() {
    check(2, EVERY_STATE, |scene| {
        scene.race([&|| _ = look(&scene.cell.load()), &|| scene.cell.store(scene.value(1))]);
    });
}

#[test]
fn a_guard_is_dropped_on_another_thread_during_a_store() {
    check(2, EVERY_STATE, |scene| _ = scene.race([&scene.releaser(), &|| scene.cell.store(None)]));
}

#[test]
fn a_guard_is_dropped_while_its_cell_is() {
    fn after<const LOADS: usize>(scene: &Scene) {
        let cell = ArcSwapOption::new(scene.value(1));
        (0..LOADS).for_each(|_| drop(cell.load()));
        let guards = Cell::new(Some([cell.load(), cell.load(), cell.load()]));
        let cell = Cell::new(Some(cell));
        // The last is a clone, which would keep the value for the others.
        let release =
            || guards.take().unwrap().into_iter().rev().for_each(|guard| _ = look(&guard));
        scene.race([&release, &|| drop(cell.take())]);
    }
    check(2, &[0], after::<0>);
    check(1, &[0], after::<2>);
}

#[test]
fn a_guard_outlives_its_cell() {
    check(1, &[0], |scene| {
        let guard = ArcSwapOption::new(scene.value(1)).load();
        assert_eq!(look(&guard), Some(1));
    });
}

/// The first writer may pay a guard that was taken after its heavy fence. After an ordinary one it must not.
#[test]
fn an_arc_is_published_again_and_settles_during_its_writers_scan() {
    fn publish_again(scene: &Scene) {
        let again = || {
            scene.cell.store(scene.value(0));
            (0..2).for_each(|_| _ = look(&scene.cell.load()));
            let guard = scene.cell.load();
            // The first writer goes on here, at no cost in preemptions.
            loom::thread::yield_now();
            look(&guard);
        };
        scene.race([&again, &|| scene.cell.store(scene.value(1))]);
    }
    check(2, &[2], publish_again);
    check(2, &[0], publish_again);
}

#[test]
fn a_load_with_no_slot_to_keep_clones_the_arc() {
    check(2, BOTH_FENCES, |scene| {
        let other = ArcSwapOption::new(scene.value(2));
        let load = || {
            let _outer = [other.load(), other.load()];
            look(&scene.cell.load());
        };
        scene.race([&load, &|| scene.cell.store(scene.value(1))]);
    });
}

#[test]
fn the_first_two_stores_to_an_empty_cell_race_with_a_load() {
    check(1, &[0], |scene| {
        let cell = ArcSwapOption::const_empty();
        let store = |index| cell.store(scene.value(index));
        // With its one preemption spent, loom runs the rest in order. So the one to stop comes last.
        race(cold, [&|| store(1), &|| _ = look(&cell.load()), &|| store(2)]);
    });
}

#[test]
fn one_of_two_compare_and_swaps_wins_while_the_value_settles() {
    check(2, &[0, 1], |scene| {
        let exchange = |new| look(&scene.cell.compare_and_swap(&scene.value(0), scene.value(new)));
        let load_and_exchange = || {
            look(&scene.cell.load());
            exchange(2)
        };
        let previous = scene.race([&|| exchange(1), &load_and_exchange]);
        let now = look(&scene.cell.load());
        assert!(previous == [Some(0), now] || previous == [now, Some(0)], "{previous:?}");
    });
}

fn set(cell: &ArcSwapOption<u8>) {
    cell.store(Some(Arc::new(1)));
}

#[test]
fn a_store_publishes() {
    publishes(ArcSwapOption::empty, set, |cell| cell.load().is_some());
    let is_one = |cell: &ArcSwapOption<u8>| cell.load().as_deref() == Some(&1);
    publishes(|| ArcSwapOption::from_pointee(0), set, is_one);
    publishes(|| ArcSwapOption::from_pointee(0), |cell| cell.store(None), |c| c.load().is_none());
    publishes(ArcSwapOption::empty, set, |cell| cell.swap(None).is_some());
}

#[test]
fn stores_and_loads_are_in_one_total_order() {
    is_sequentially_consistent(ArcSwapOption::empty, set, |cell| Cache::new(cell).load().is_some());
}

/// Store buffering against a `SeqCst` flag, which has no fence to help it.
#[test]
fn a_load_that_finds_none_is_in_the_total_order() {
    let exchange =
        |cell: &ArcSwapOption<u8>| _ = cell.compare_and_swap(&None::<Arc<u8>>, Some(Arc::new(1)));
    for write in [set, exchange] {
        bounded_model(1, move || {
            let (cell, flag) = (ArcSwapOption::empty(), Atomic::new(false));
            let write_and_look = || {
                write(&cell);
                flag.load()
            };
            let raise_and_load = || {
                flag.store(true);
                cell.load().is_some()
            };
            assert_ne!(race(cold, [&write_and_look, &raise_and_load]), [false; 2]);
        });
    }
}
