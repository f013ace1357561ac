//! Desks that threads have left: clearing them off the roster, moving in again, and borrowing.

use std::cell::Cell;
use std::rc::Rc;

use loom::thread;
use unlatched::Rcu;

use super::{Age, BOTH_FENCES, Scene, YOUNG, check, check_large, id};
use crate::race::{cold, race};

/// Leaves a desk on the roster whose thread has exited. The next new thread gets its identity.
fn desert_a_desk() {
    let cell = Rc::new(Rcu::new(()));
    let read = move || drop(cell.read());
    thread::Builder::new().stack_size(1 << 14).spawn(read).unwrap().join().unwrap();
    // loom may return from `join` before the thread's exit work.
    thread::yield_now();
}

/// The reader moves in before the desk is cleared or afterwards, or borrows another meanwhile.
#[test]
fn a_thread_comes_to_a_desk_that_a_scan_is_clearing() {
    check_large(BOTH_FENCES, |scene| {
        desert_a_desk();
        let (other, kept) = (Scene::new(Age::Young), Cell::new(None));
        // `synchronize` scans, and needs no desk.
        race(cold, [&|| kept.set(Some(scene.cell.read())), &|| other.cell.synchronize()]);
        scene.store(1);
        assert_eq!(id(&kept.take().unwrap()), 0);
    });
}

/// The first desk on the roster is deserted, and the last has the guard.
#[test]
fn a_desk_moves_down_the_roster_during_a_scan() {
    check(YOUNG, |scene| {
        let (cell, main) = (Rc::new(Rcu::new(())), thread::current());
        let shared = Rc::clone(&cell);
        let first = thread::Builder::new().stack_size(1 << 14).spawn(move || {
            drop(shared.read());
            main.unpark();
            thread::park();
        });
        thread::park();
        let (first, kept) = (Cell::new(first.ok()), Cell::new(None));
        let warm_up = || {
            drop(cell.read());
            if kept.replace(Some(scene.cell.read())).is_some() {
                let first = first.take().unwrap();
                first.thread().unpark();
                first.join().unwrap();
                thread::yield_now();
            }
        };
        race(warm_up, [&|| scene.store(1), &|| cell.synchronize()]);
        assert_eq!(id(&kept.take().unwrap()), 0);
    });
}

/// The writer skips the desk because it is off the roster, and must still follow the guard's use.
#[test]
fn a_desk_is_cleared_once_its_last_guard_has_left() {
    check_large(YOUNG, |scene| {
        let (kept, from) = (Rc::new(Cell::new(None)), std::ptr::from_ref(scene));
        let sent = Rc::clone(&kept);
        let other = Scene::new(Age::Young);
        // SAFETY: the thread is joined, and its guard dropped, while the scene is there.
        let read = move || sent.set(Some(unsafe { &*from }.cell.read()));
        thread::Builder::new().stack_size(1 << 14).spawn(read).unwrap().join().unwrap();
        thread::yield_now();
        other.read();
        let leave_and_scan = || {
            assert_eq!(id(&kept.take().unwrap()), 0);
            other.cell.synchronize();
        };
        race(cold, [&leave_and_scan, &|| scene.store(1)]);
    });
}
