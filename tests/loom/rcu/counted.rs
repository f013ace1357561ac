//! Guards that have a reference and no slot. Under a model a thread can keep two slots.

use std::cell::Cell;

use unlatched::Rcu;
use unlatched::rcu::Guard;

use super::{BOTH_FENCES, PLAIN, Scene, Value, check, id};

pub(super) fn counted(scene: &Scene) -> Guard<'_, Value> {
    let other = Rcu::new(());
    let _every_slot = [other.read(), other.read()];
    scene.cell.read()
}

/// A racer that uses a counted guard which the main thread took, and drops it.
pub(super) fn releaser(scene: &Scene, version: u64) -> impl Fn() {
    let guard = Cell::new(Some(counted(scene)));
    move || assert_eq!(id(&guard.take().unwrap()), version)
}

#[test]
fn one_is_dropped_during_a_write() {
    check(BOTH_FENCES, |scene| _ = scene.race([&releaser(scene, 0), &|| scene.store(1)]));
}

#[test]
fn one_of_each_kind_is_dropped_at_once() {
    check(PLAIN, |scene| {
        let (first, second) = (releaser(scene, 0), super::releaser(scene));
        scene.store(1);
        scene.race([&first, &second]);
    });
}
