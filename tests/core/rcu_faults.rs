//! What callers can do to a cell: forget, panic, call back, and exit.

use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{mem, thread};

use unlatched::rcu::{Guard, Rcu};

use crate::exit::{CALLS, around_thread_exit};
use crate::on_threads;
use crate::support::{Ledger, Tracked, panic_message};

#[test]
fn a_forgotten_guard_keeps_its_version_until_the_cell_goes() {
    let ledger = Ledger::new();
    // Later rounds reuse the addresses of both the cell and the version.
    for _ in 0..5 {
        let cell = Rcu::new(ledger.track(0));
        cell.store(ledger.track(1));
        assert!(cell.synchronize_timeout(Duration::ZERO));
        mem::forget(cell.read());
        let moved = Box::new(cell);
        (2..5).for_each(|id| moved.store(ledger.track(id)));
        assert_eq!(ledger.alive(), 2);
        drop(moved);
        assert_eq!(ledger.alive(), 0);
    }
}

#[test]
fn hundreds_of_guards_can_be_dropped_in_any_order() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    let hold = |id| {
        let guard = cell.read();
        cell.store(ledger.track(id + 1));
        (id, guard)
    };
    let mut guards: Vec<_> = (0..500).map(hold).collect();
    fastrand::Rng::with_seed(1).shuffle(&mut guards);
    while let Some((id, guard)) = guards.pop() {
        assert_eq!((guard.id(), ledger.alive()), (id, guards.len() + 2));
    }
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn a_guard_outlives_its_thread() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    let orphans = on_threads(|_| cell.read());
    // These threads inherit the slots that the orphans are in.
    on_threads(|_| cell.update(|value| ledger.track(value.id() + 1)).id());
    assert!(orphans.iter().all(|guard| guard.id() == 0));
    assert_eq!(ledger.alive(), 2);
    drop(orphans);
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn a_thread_local_destructor_may_read_and_write() {
    let ledger = Ledger::new();
    let cell = Arc::new(Rcu::new(ledger.track(0)));
    let (shared, maker) = (Arc::clone(&cell), ledger.clone());
    around_thread_exit(move || {
        let (outer, inner) = (shared.read(), shared.read());
        shared.store(maker.track(outer.id() + 1));
        assert_eq!(outer.id(), inner.id());
        drop((outer, inner));
        shared.synchronize();
    });
    assert_eq!((cell.read().id(), ledger.alive()), (CALLS as u64, 1));
}

/// The ways in which the version in a cell comes to be dropped.
const DROPPERS: [fn(&Rcu<Tracked>, Tracked); 3] = [
    |cell, new| cell.store(new),
    |cell, new| drop(cell.swap(new)),
    |cell, new| {
        let _last_reader = cell.read();
        cell.store(new);
    },
];

#[test]
fn a_destructor_may_do_anything_to_its_cell() {
    for replace in DROPPERS {
        let ledger = Ledger::new();
        let cell = Arc::new(OnceLock::<Rcu<Tracked>>::new());
        let (again, maker) = (Arc::clone(&cell), ledger.clone());
        let meddler = ledger.track_with(0, move || {
            let cell = again.get().unwrap();
            let seen = cell.read().id();
            cell.store(maker.track(seen + 1));
            cell.update(|value| maker.track(value.id() + 1));
            cell.synchronize();
        });
        let cell = cell.get_or_init(|| Rcu::new(meddler));
        replace(cell, ledger.track(1));
        assert_eq!((cell.read().id(), ledger.alive()), (3, 1));
    }
}

#[test]
fn two_destructors_may_synchronize_at_once() {
    static CELL: OnceLock<Rcu<Tracked>> = OnceLock::new();
    static BOTH: std::sync::Barrier = std::sync::Barrier::new(2);
    let ledger = Ledger::new();
    let meeter = || {
        ledger.track_with(0, || {
            BOTH.wait();
            CELL.get().unwrap().synchronize();
        })
    };
    let cell = CELL.get_or_init(|| Rcu::new(meeter()));
    let first = cell.read();
    cell.store(meeter());
    thread::scope(|s| {
        s.spawn(|| drop(first));
        cell.store(ledger.track(1));
    });
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn an_update_closure_may_write() {
    let cell = Rcu::new(1);
    let previous = cell.update(|&seen| {
        if seen == 1 {
            cell.store(5);
        }
        seen * 2
    });
    assert_eq!((*previous, *cell.read()), (5, 10));
}

#[test]
fn a_compare_exchange_loop_may_write_and_synchronize() {
    let cell = Rcu::new(1);
    let previous = loop {
        let seen = cell.snapshot();
        if *seen == 1 {
            cell.store(5);
            cell.synchronize();
        }
        if let Ok(previous) = cell.compare_exchange(&seen, *seen * 2) {
            break previous;
        }
    };
    assert_eq!((*previous, *cell.read()), (5, 10));
}

#[test]
fn a_panicking_destructor_leaves_the_cell_usable() {
    for replace in DROPPERS {
        let ledger = Ledger::new();
        let cell = Rcu::new(ledger.bomb(0));
        assert_eq!(panic_message(|| replace(&cell, ledger.track(1))), "bomb");
        assert!(cell.synchronize_timeout(Duration::ZERO));
        assert_eq!((cell.read().id(), ledger.alive(), ledger.dropped()), (1, 1, 1));
    }
}

#[test]
fn a_panicking_closure_changes_nothing_and_holds_nothing() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    assert_eq!(panic_message(|| cell.update(|_| panic!("no"))), "no");
    assert_eq!(panic_message(|| Guard::map::<u8>(cell.read(), |_| panic!("no"))), "no");
    assert_eq!(cell.swap(ledger.track(1)).id(), 0);
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn a_losing_update_may_panic_as_it_is_dropped() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    let lose = |_: &Tracked| {
        cell.store(ledger.track(1));
        ledger.bomb(2)
    };
    assert_eq!(panic_message(|| cell.update(lose)), "bomb");
    assert_eq!((cell.read().id(), ledger.alive()), (1, 1));
}

#[test]
fn a_destructor_that_panics_as_a_call_returns_leaks_no_result() {
    type Call = fn(&Rcu<Tracked>, &Ledger, Tracked);
    let calls: [Call; 5] = [
        // The closure owns the bomb.
        |cell, ledger, bomb| drop(cell.update(move |_| ledger.track(bomb.id()))),
        |cell, ledger, bomb| drop(cell.try_update(move |_| Ok::<_, ()>(ledger.track(bomb.id())))),
        |cell, ledger, bomb| drop(cell.try_update(move |_| Err(ledger.track(bomb.id())))),
        |cell, _, bomb| drop(Guard::map(cell.read(), move |value| (bomb, value).1)),
        // The closure is the bomb's last reader.
        |cell, ledger, bomb| {
            cell.store(bomb);
            drop(cell.try_update(|_| {
                cell.store(ledger.track(2));
                Err(ledger.track(3))
            }));
        },
    ];
    for (index, call) in calls.into_iter().enumerate() {
        let ledger = Ledger::new();
        let cell = Rcu::new(ledger.track(0));
        assert_eq!(panic_message(|| call(&cell, &ledger, ledger.bomb(1))), "bomb");
        cell.store(ledger.track(4));
        assert_eq!(ledger.alive(), 1, "call {index}");
        assert!(cell.synchronize_timeout(Duration::ZERO), "call {index}");
    }
}

#[test]
fn a_panic_while_the_cell_goes_does_not_save_other_versions() {
    let ends: [fn(Rcu<Tracked>); 2] = [drop, |cell| drop(cell.into_snapshot())];
    for end in ends {
        let ledger = Ledger::new();
        let cell = Rcu::new(ledger.bomb(0));
        for id in 1..3 {
            mem::forget(cell.read());
            cell.store(ledger.track(id));
        }
        assert_eq!(panic_message(|| end(cell)), "bomb");
        assert_eq!((ledger.alive(), ledger.dropped()), (0, 3));
    }
}

#[test]
fn odd_values_are_dropped_exactly_once() {
    #[repr(align(4096))]
    struct Aligned(Tracked, [u8; 1 << 16]);
    thread_local!(static DROPS: std::cell::Cell<u32> = const { std::cell::Cell::new(0) });
    struct Nothing;
    impl Drop for Nothing {
        fn drop(&mut self) {
            DROPS.set(DROPS.get() + 1);
        }
    }

    let ledger = Ledger::new();
    let (large, empty) = (Rcu::new(Aligned(ledger.track(0), [1; _])), Rcu::new(Nothing));
    let guards = (large.read(), empty.read());
    large.store(Aligned(ledger.track(1), [2; _]));
    empty.store(Nothing);
    assert_eq!((guards.0.0.id(), guards.0.1[0xffff], DROPS.get()), (0, 1, 0));
    assert_eq!(std::ptr::from_ref(&*guards.0).addr() % 4096, 0);
    drop(guards);
    drop((large, empty));
    assert_eq!((ledger.dropped(), DROPS.get()), (2, 2));
}

#[test]
fn forgotten_guards_of_either_kind_keep_their_versions_until_the_cell_goes() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    for id in 1..=100 {
        mem::forget([cell.read(), cell.read()]);
        cell.store(ledger.track(id));
    }
    assert_eq!((ledger.alive(), cell.synchronize_timeout(Duration::ZERO)), (101, false));
    drop(cell);
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn destructors_that_store_can_nest_deeper_than_a_thread_has_records() {
    fn nested(cell: &Arc<Rcu<Tracked>>, ledger: &Ledger, depth: u64) -> Tracked {
        let (cell, maker) = (Arc::clone(cell), ledger.clone());
        ledger.track_with(depth, move || {
            if depth > 0 {
                cell.store(nested(&cell, &maker, depth - 1));
                cell.store(maker.track(depth));
                cell.synchronize();
            }
        })
    }
    let ledger = Ledger::new();
    let cell = Arc::new(Rcu::new(ledger.track(0)));
    cell.store(nested(&cell, &ledger, 20));
    cell.store(ledger.track(0));
    assert_eq!(ledger.dropped(), 42);
    assert_eq!((cell.read().id(), ledger.alive()), (1, 1));
}

#[test]
fn any_old_versions_destructor_may_synchronize_while_another_waits_for_it() {
    let replacers: [fn(&Rcu<Tracked>, Tracked); 3] = [
        |cell, new| cell.store(new),
        |cell, new| drop(cell.swap(new)),
        |cell, new| {
            drop(cell.update({
                let mut new = Some(new);
                move |_| new.take().unwrap()
            }))
        },
    ];
    for replace in replacers {
        let (ledger, step) = (Ledger::new(), Arc::new(std::sync::Barrier::new(2)));
        let stepper = Arc::clone(&step);
        let waiting = ledger.track_with(0, move || (0..2).for_each(|_| _ = stepper.wait()));
        let cell = Arc::new(Rcu::new(waiting));
        let again = Arc::clone(&cell);
        let synchronizing = ledger.track_with(1, move || again.synchronize());
        thread::scope(|s| {
            s.spawn(|| cell.store(synchronizing));
            step.wait();
            replace(&cell, ledger.track(2));
            step.wait();
        });
        assert_eq!(ledger.alive(), 1);
    }
}

#[test]
fn the_destructor_of_a_version_that_was_never_replaced_waits_for_destructors() {
    let (ledger, step) = (Ledger::new(), Arc::new(std::sync::Barrier::new(2)));
    let stepper = Arc::clone(&step);
    let slow = ledger.track_with(0, move || (0..2).for_each(|_| _ = stepper.wait()));
    let (cell, (tell, told)) = (Arc::new(Rcu::new(slow)), std::sync::mpsc::channel());
    let again = Arc::clone(&cell);
    let asking = move || tell.send(again.synchronize_timeout(Duration::ZERO)).unwrap();
    thread::scope(|s| {
        s.spawn(|| cell.store(ledger.track(1)));
        step.wait();
        drop(Rcu::new(ledger.track_with(2, asking)));
        step.wait();
    });
    assert_eq!(told.try_recv(), Ok(false));
}
