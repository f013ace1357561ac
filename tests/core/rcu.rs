use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Weak, mpsc};
use std::thread;
use std::time::Duration;

use unlatched::rcu::{Guard, Rcu, Snapshot};

use crate::support::{Ledger, Tracked, settle};
use crate::{ROUNDS, THREADS, on_threads};

#[test]
fn a_version_is_dropped_as_its_last_reader_leaves() {
    for settled in [false, true] {
        let ledger = Ledger::new();
        let cell = Rcu::new(ledger.track(0));
        let early = cell.read();
        if settled {
            settle(&cell);
        }
        let late = cell.read();
        cell.store(ledger.track(1));
        drop(early);
        assert_eq!((late.id(), ledger.alive()), (0, 2));
        drop(late);
        assert_eq!(ledger.alive(), 1);
        cell.store(ledger.track(2));
        assert_eq!((cell.read().id(), ledger.alive()), (2, 1));
    }
}

#[test]
#[cfg_attr(miri, ignore = "too long")]
fn a_stalled_reader_keeps_one_version_of_a_million() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    let stalled = cell.read();
    (1..=1_000_000).for_each(|id| cell.store(ledger.track(id)));
    assert_eq!((stalled.id(), ledger.alive()), (0, 2));
}

#[test]
fn a_snapshot_outlives_its_cell() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    let first = cell.snapshot();
    assert!(Snapshot::ptr_eq(&first, &cell.swap(ledger.track(1))));
    let second = cell.into_snapshot();
    let copy = second.clone();
    let second = Snapshot::try_unwrap(second).unwrap_err();
    drop(copy);
    assert_eq!((first.id(), Snapshot::try_unwrap(second).unwrap().id()), (0, 1));
    drop(first);
    assert_eq!(ledger.dropped(), 2);
}

#[test]
fn compare_exchange_goes_by_identity() {
    let cell = Rcu::new(1);
    let first = cell.snapshot();
    assert_eq!(cell.compare_exchange(&Snapshot::from(1), 9), Err(9));
    settle(&cell);
    assert!(Snapshot::ptr_eq(&cell.compare_exchange(&first, 1).unwrap(), &first));
    assert_eq!(cell.compare_exchange(&first, 9), Err(9));
    assert_eq!(cell.try_update(|_| Err("no")), Err("no"));
    assert_eq!((*cell.update(|n| n + 1), *cell.read()), (1, 2));
}

#[test]
fn racing_updates_are_not_lost_and_nothing_lingers() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    on_threads(|_| {
        for _ in 0..ROUNDS {
            let before = cell.read();
            assert!(cell.update(|value| ledger.track(value.id() + 1)).id() >= before.id());
        }
    });
    assert_eq!((cell.read().id(), ledger.alive()), (THREADS * ROUNDS, 1));
}

#[test]
fn synchronize_waits_for_guards_on_replaced_versions_only() {
    let (cell, other) = (Rcu::new(0), Rcu::new(0));
    let (_elsewhere, _snapshot) = (other.read(), cell.snapshot());
    other.store(1);
    let guard = cell.read();
    assert!(cell.synchronize_timeout(Duration::ZERO));
    cell.store(1);
    let _current = cell.read();
    assert!(!cell.synchronize_timeout(Duration::ZERO));
    assert!(!cell.synchronize_timeout(Duration::from_millis(5)));
    drop(guard);
    assert!(cell.synchronize_timeout(Duration::MAX));
}

#[test]
fn synchronize_waits_for_an_update_closure_on_a_replaced_version() {
    type Update = fn(&Rcu<u8>, &dyn Fn(&u8) -> u8);
    let updates: [Update; 3] = [
        |cell, visit| drop(cell.update(visit)),
        |cell, visit| drop(cell.try_update(|old| Ok::<_, ()>(visit(old)))),
        |cell, visit| drop(cell.try_update(|old| Err(visit(old)))),
    ];
    // With many guards alive, the closure's version is protected by a reference count.
    for (update, guards) in updates.into_iter().flat_map(|update| [(update, 0), (update, 20)]) {
        for settled in [false, true] {
            let (cell, other, step) = (Rcu::new(0), Rcu::new(0), Barrier::new(2));
            if settled {
                settle(&cell);
            }
            let pause_on_first = |&old: &u8| {
                if old == 0 {
                    step.wait();
                    step.wait();
                }
                2
            };
            thread::scope(|s| {
                s.spawn(|| {
                    let _guards = Vec::from_iter((0..guards).map(|_| other.read()));
                    update(&cell, &pause_on_first);
                });
                step.wait();
                let old = cell.swap(1);
                let ended_early = cell.synchronize_timeout(Duration::ZERO);
                step.wait();
                assert!(!ended_early);
                cell.synchronize();
                assert_eq!(Snapshot::try_unwrap(old), Ok(0));
            });
        }
    }
}

#[test]
fn an_update_that_lost_keeps_nothing_of_the_old_version_after_synchronize() {
    let (ledger, step) = (Ledger::new(), Arc::new(Barrier::new(2)));
    let cell = Rcu::new(ledger.track(0));
    // The update pauses in its closure, and again in the destructor of the value that was refused.
    let next = |old: &Tracked| {
        if old.id() > 0 {
            return ledger.track(3);
        }
        (0..2).for_each(|_| _ = step.wait());
        let step = Arc::clone(&step);
        ledger.track_with(2, move || (0..2).for_each(|_| _ = step.wait()))
    };
    thread::scope(|s| {
        s.spawn(|| cell.update(next));
        step.wait();
        let old = cell.swap(ledger.track(1));
        (0..2).for_each(|_| _ = step.wait());
        let is_over = cell.synchronize_timeout(Duration::ZERO);
        let is_unique = Snapshot::try_unwrap(old).is_ok();
        step.wait();
        assert_eq!((is_over, is_unique), (true, true));
    });
    assert_eq!((cell.read().id(), ledger.alive()), (3, 1));
}

#[test]
fn swap_and_synchronize_return_the_value_despite_readers() {
    let (cell, done) = (Rcu::new(0), AtomicBool::new(false));
    on_threads(|thread| {
        if thread == 0 {
            let unwrapped = (0..ROUNDS / 100).map(|n| {
                let old = cell.swap(n + 1);
                cell.synchronize();
                Snapshot::try_unwrap(old).ok()
            });
            let all = unwrapped.eq((0..ROUNDS / 100).map(Some));
            done.store(true, SeqCst);
            assert!(all);
        }
        while !done.load(SeqCst) {
            drop(cell.read());
            thread::yield_now();
        }
    });
}

#[test]
fn synchronize_neither_holds_others_up_nor_starves() {
    let cell = Rcu::new(0);
    let mut held = cell.read();
    cell.store(1);
    thread::scope(|s| {
        let waiter = s.spawn(|| cell.synchronize());
        s.spawn(|| cell.update(|n| n + 1)).join().unwrap();
        assert!(!waiter.is_finished());
        // From here on there is always a guard on some replaced version.
        while !waiter.is_finished() {
            let next = cell.read();
            cell.store(*held + 1);
            held = next;
        }
    });
}

#[test]
fn synchronize_waits_for_a_destructor_on_another_thread() {
    let (entered, in_destructor) = mpsc::channel();
    let release = Arc::new(Barrier::new(2));
    let (ledger, released) = (Ledger::new(), Arc::clone(&release));
    let cell = Rcu::new(ledger.track_with(0, move || {
        entered.send(()).unwrap();
        released.wait();
    }));
    thread::scope(|s| {
        s.spawn(|| cell.store(ledger.track(1)));
        in_destructor.recv().unwrap();
        let early = cell.synchronize_timeout(Duration::ZERO);
        release.wait();
        assert!(!early);
        cell.synchronize();
    });
}

#[test]
fn a_mapped_guard_keeps_its_version_on_another_thread() {
    let ledger = Ledger::new();
    let cell = Rcu::new((ledger.track(0), String::from("old text")));
    let word = Guard::map(Guard::map(cell.read(), |(_, text)| text), |text| &text[..3]);
    cell.store((ledger.track(1), String::new()));
    assert_eq!(thread::scope(|s| s.spawn(move || word.to_string()).join().unwrap()), "old");
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn any_sized_value_will_do() {
    let local = 5;
    assert_eq!(**Rcu::new(&local).read(), 5);
    assert_eq!(*Rcu::new(std::rc::Rc::new(1)).swap(2.into()), 1.into());
    assert_eq!(*Rcu::<Option<u8>>::default().read(), None);
    assert_eq!(&**Rcu::<Arc<str>>::new("a".into()).read(), "a");
    assert_eq!(Rcu::<Box<dyn Fn() -> u8>>::new(Box::new(|| 3)).read()(), 3);
    assert!(Rcu::<Weak<u8>>::default().read().upgrade().is_none());
    assert_eq!(format!("{:?}", Rcu::from(1)), "Rcu(1)");
}

#[test]
fn synchronize_waits_for_counted_guards_on_its_own_cells_earlier_versions() {
    let ledger = Ledger::new();
    let (cell, other) = (Rcu::new(ledger.track(0)), Rcu::new(0));
    let _every_slot = [(); 20].map(|()| other.read());
    other.store(1);
    let mut held = cell.read();
    assert!(cell.synchronize_timeout(Duration::ZERO));
    cell.store(ledger.track(1));
    assert!(!cell.synchronize_timeout(Duration::ZERO));
    thread::scope(|s| {
        let waiter = s.spawn(|| cell.synchronize());
        // From here on there is always a guard on some replaced version.
        while !waiter.is_finished() {
            let next = cell.read();
            cell.store(ledger.track(held.id() + 2));
            held = next;
        }
    });
    assert_eq!(ledger.alive(), 2);
    drop(held);
    assert_eq!((ledger.alive(), cell.synchronize_timeout(Duration::ZERO)), (1, true));
}

#[test]
fn a_guard_of_either_kind_gives_a_snapshot_of_its_own_version() {
    let ledger = Ledger::new();
    let cell = Rcu::new((ledger.track(0), 'a'));
    let (first, guards) = (cell.snapshot(), [(); 20].map(|()| Guard::map(cell.read(), |v| &v.1)));
    cell.store((ledger.track(1), 'b'));
    let snapshots = guards.map(|guard| Guard::to_snapshot(&guard));
    assert!(cell.synchronize_timeout(Duration::ZERO));
    assert!(snapshots.into_iter().all(|snapshot| Snapshot::ptr_eq(&snapshot, &first)));
    assert_eq!(Snapshot::try_unwrap(first).unwrap().0.id(), 0);
}

#[test]
fn the_auto_traits_are_those_of_a_plain_value() {
    fn is_plain<T: Send + Sync + Unpin + std::panic::UnwindSafe + std::panic::RefUnwindSafe>(_: T) {
    }
    let cell = Rcu::new(0);
    is_plain((cell.read(), cell.snapshot(), unlatched::ShardedCounter::new()));
    is_plain((cell, unlatched::Buffer::<u8>::new(1), unlatched::Stack::<u8>::new()));
}
