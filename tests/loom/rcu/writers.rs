//! Writers against each other, and against a version that settles under them.

use std::cell::Cell;

use unlatched::Atomic;

use super::{BOTH_FENCES, EVERY_STATE, PLAIN, Scene, State, check, check_large, id, releaser};
use crate::race::sorted;

fn swap(scene: &Scene, new: u64) -> Option<u64> {
    Some(id(&scene.cell.swap(scene.value(new))))
}

#[test]
fn each_version_is_swapped_out_once() {
    check(BOTH_FENCES, |scene| {
        let [first, second] = scene.race([&|| swap(scene, 1), &|| swap(scene, 2)]);
        assert_eq!(sorted([first, second, Some(scene.read())]), [0, 1, 2]);
    });
}

#[test]
fn two_writers_race_with_a_reader() {
    check_large(BOTH_FENCES, |scene| {
        scene.race([&|| assert!(scene.read() <= 2), &|| scene.store(1), &|| scene.store(2)]);
    });
}

#[test]
fn no_update_is_lost() {
    check_large(BOTH_FENCES, |scene| {
        let add = || Some(id(&scene.cell.update(|old| scene.value(old.0.id() + 1))));
        assert_eq!(sorted(scene.race([&add, &add])), [0, 1]);
        assert_eq!(scene.read(), 2);
    });
}

/// Taking the snapshot is a read, so a version that began plain settles during this race.
#[test]
fn compare_exchange_is_not_failed_by_settling() {
    check(EVERY_STATE, |scene| {
        let current = scene.cell.snapshot();
        let exchange = || {
            assert_eq!(id(&scene.cell.compare_exchange(&current, scene.value(1)).unwrap()), 0);
        };
        scene.race([&|| assert!(scene.read() <= scene.read()), &exchange]);
    });
}

/// The version stays plain, so the CAS and the fence after it are all that orders the scan.
#[test]
fn compare_exchange_races_with_a_reader_of_a_plain_version() {
    check(PLAIN, |scene| {
        unlatched::rcu::disable_heavy_barrier();
        let update = || _ = scene.cell.update(|_| scene.value(1));
        scene.race([&|| assert!(scene.read() <= 1), &update]);
    });
}

#[test]
fn one_of_two_compare_exchanges_wins() {
    check(&[State::Plain, State::Settling], |scene| {
        let current = scene.cell.snapshot();
        let exchange = |new| scene.cell.compare_exchange(&current, scene.value(new)).err();
        let lost =
            scene.race([&|| exchange(1).map(|v| v.0.id()), &|| exchange(2).map(|v| v.0.id())]);
        assert_eq!(sorted(lost.into_iter().chain([Some(scene.read())])), [1, 2]);
    });
}

#[test]
fn a_failed_compare_exchange_follows_the_write_that_failed_it() {
    check(PLAIN, |scene| {
        let (first, message) = (scene.cell.snapshot(), loom::cell::Cell::new(0));
        let send = || {
            message.set(1);
            scene.store(1);
        };
        let has_failed = || scene.cell.compare_exchange(&first, scene.value(2)).is_err();
        scene.race([&send, &|| assert!(!has_failed() || message.get() == 1)]);
    });
}

/// The next version has the same pending entry if the reader has freed that, and otherwise one in the list.
#[test]
fn two_versions_of_one_writer_are_pending() {
    check(PLAIN, |scene| {
        let (release, kept) = (releaser(scene), Cell::new(None));
        let write = || {
            scene.store(1);
            let guard = scene.cell.read();
            scene.store(2);
            kept.set(Some(guard));
        };
        scene.race([&release, &write]);
        assert_eq!(id(&kept.take().unwrap()), 1);
    });
}

/// The entry is freed by the reader, and taken again by its writer for another cell.
#[test]
fn a_pending_entry_is_reused_for_another_cell() {
    check(PLAIN, |scene| {
        let other = Scene::new(State::Plain);
        let (release, guard) = (releaser(scene), other.cell.read());
        let write = || {
            scene.store(1);
            other.store(1);
        };
        scene.race([&release, &write]);
        assert_eq!((id(&guard), other.ledger.alive()), (0, 2));
        drop(guard);
        assert_eq!(other.ledger.alive(), 1);
    });
}

/// One reader sees the write and then looks at a `SeqCst` flag; another raises the flag and reads.
/// That read makes no fence, so this rests on every write to the cell being `SeqCst`, the one that
/// settles a version included.
#[test]
fn reads_are_in_the_total_order_before_their_writer_has_fenced() {
    fn agree(scene: &Scene, reads: usize, write: &dyn Fn()) {
        let flag = Atomic::new(false);
        let read_and_look = || (0..reads).all(|_| scene.read() == 1) && !flag.load();
        let raise_and_read = || {
            flag.store(true);
            scene.read() == 0
        };
        let write = || {
            write();
            true
        };
        assert_ne!(scene.race([&read_and_look, &raise_and_read, &write]), [true; 3]);
    }
    check_large(&[State::Settled], |scene| agree(scene, 1, &|| scene.store(1)));
    check_large(&[State::Settled], |scene| agree(scene, 2, &|| scene.store(1)));
    check_large(&[State::Settled], |scene| {
        let current = scene.cell.snapshot();
        agree(scene, 1, &|| _ = scene.cell.compare_exchange(&current, scene.value(1)));
    });
}
