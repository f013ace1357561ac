//! `compute` and `get_or_try_insert_with`.

use std::sync::{Arc, Barrier};
use std::thread;

use unlatched::map::Change;

use crate::support::{Ledger, Tracked, panic_message};
use crate::{Numbered, keys};

/// What a key has: nothing, or a value with this number.
type State = Option<u64>;

fn set(map: &Numbered<Tracked>, state: State, ledger: &Ledger) {
    match state {
        Some(id) => drop(map.insert(0, ledger.track(id))),
        None => drop(map.remove(&0)),
    }
}

fn state(map: &Numbered<Tracked>) -> State {
    map.get(&0).map(|value| value.id())
}

#[test]
fn compute_decides_again_after_a_write_and_drops_what_its_first_run_made() {
    type Decision = (fn(&Ledger) -> Change<Tracked>, State);
    let decisions: [Decision; 2] =
        [(|ledger| Change::Put(ledger.track(9)), Some(9)), (|_| Change::Remove, None)];
    for (before, between) in [(Some(1), Some(2)), (Some(1), None), (None, Some(2))] {
        for (change, after) in decisions {
            let (map, ledger, mut shown) = (Numbered::default(), Ledger::new(), Vec::new());
            set(&map, before, &ledger);
            let result = map.compute(0, |old| {
                if shown.is_empty() {
                    set(&map, between, &ledger);
                }
                shown.push(old.map(Tracked::id));
                (change(&ledger), ledger.track(shown.len() as u64))
            });
            // Removing an absent key changes nothing, so it takes effect before the other write.
            let is_idle = before.is_none() && after.is_none();
            let expected =
                if is_idle { (vec![None], between) } else { (vec![before, between], after) };
            assert_eq!(result.id(), shown.len() as u64);
            assert_eq!((shown, state(&map)), expected);
            assert_eq!(ledger.alive(), map.len() + 1);
        }
    }
}

#[test]
fn keep_leaves_the_very_same_entry() {
    let map = Numbered::<_>::from_iter([(0, 5)]);
    let before = map.get(&0).unwrap();
    assert_eq!(
        [0, 1].map(|key| map.compute(key, |old| (Change::Keep, old.copied()))),
        [Some(5), None]
    );
    assert!(std::ptr::eq(&*before, &*map.get(&0).unwrap()) && map.len() == 1);
}

#[test]
fn a_closure_that_fails_or_panics_changes_nothing_and_leaks_nothing() {
    let (map, ledger, key) = (unlatched::Map::new(), Ledger::new(), Arc::new(0));
    let attempt = |f: fn() -> Result<Tracked, u8>| map.get_or_try_insert_with(key.clone(), f);
    let compute = || map.compute::<()>(key.clone(), |_| panic!("closure"));
    assert_eq!(attempt(|| Err(7)).err(), Some(7));
    assert_eq!(panic_message(|| attempt(|| panic!("closure"))), "closure");
    assert_eq!(panic_message(compute), "closure");
    assert_eq!((map.len(), map.iter().count(), Arc::strong_count(&key)), (0, 0, 1));

    map.insert(key.clone(), ledger.track(1));
    assert_eq!(panic_message(compute), "closure");
    assert_eq!(attempt(|| unreachable!("the key is there")).unwrap().id(), 1);
    map.clear();
    assert_eq!((ledger.alive(), Arc::strong_count(&key)), (0, 1));
}

#[test]
fn a_closure_that_panics_in_its_second_run_leaks_nothing_of_its_first() {
    let (map, ledger) = (Numbered::default(), Ledger::new());
    let f = |old: Option<&Tracked>| {
        assert!(old.is_none(), "closure");
        set(&map, Some(1), &ledger);
        (Change::Put(ledger.track(2)), ledger.track(3))
    };
    assert_eq!(panic_message(|| map.compute(0, f)), "closure");
    assert_eq!((state(&map), ledger.alive()), (Some(1), 1));
    map.clear();
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn a_destructor_that_panics_in_compute_leaks_no_result() {
    type Call = fn(&Numbered<Tracked>, &Ledger) -> Tracked;
    let calls: [Call; 6] = [
        // The old value, replaced and removed.
        |map, ledger| {
            map.insert(0, ledger.bomb(1));
            map.compute(0, |_| (Change::Put(ledger.track(2)), ledger.track(3)))
        },
        |map, ledger| {
            map.insert(0, ledger.bomb(1));
            map.compute(0, |_| (Change::Remove, ledger.track(3)))
        },
        // The old value, of which the call has the last guard.
        |map, ledger| {
            map.insert(0, ledger.bomb(1));
            map.compute(0, |_| (map.clear(), (Change::Keep, ledger.track(3))).1)
        },
        // The closure.
        |map, ledger| {
            let bomb = ledger.bomb(1);
            map.compute(0, move |_| (Change::Remove, ledger.track(bomb.id())))
        },
        // The value, and then the result, of a run that came too late.
        |map, ledger| {
            map.compute(0, |_| (map.clear(), (Change::Put(ledger.bomb(2)), ledger.track(3))).1)
        },
        |map, ledger| {
            map.compute(0, |_| (map.clear(), (Change::Put(ledger.track(2)), ledger.bomb(3))).1)
        },
    ];
    for (index, call) in calls.into_iter().enumerate() {
        let ledger = Ledger::new();
        let map = Numbered::<_>::from_iter([(0, ledger.track(0))]);
        assert_eq!(panic_message(|| call(&map, &ledger)), "bomb");
        assert_eq!([ledger.alive(), map.iter().count()], [map.len(); 2], "call {index}");
        map.clear();
        assert_eq!(ledger.alive(), 0, "call {index}");
    }
}

#[test]
fn destructors_that_compute_runs_may_compute() {
    let (map, ledger) = (Arc::new(Numbered::<Tracked>::default()), Ledger::new());
    for key in 0..40 {
        let inner = map.clone();
        let remove_the_next = move || inner.compute(key + 1, |_| (Change::Remove, ()));
        map.insert(key, ledger.track_with(key, remove_the_next));
    }
    map.compute(0, |_| (Change::Put(ledger.track(0)), ()));
    assert_eq!((keys(&map), ledger.alive()), (vec![0], 1));
}

#[test]
fn a_failure_leaves_what_its_closure_inserted_and_a_success_gives_way_to_it() {
    for outcome in [Err(()), Ok(2)] {
        let (map, ledger) = (Numbered::default(), Ledger::new());
        let entry = map.get_or_try_insert_with(0, || {
            set(&map, Some(1), &ledger);
            outcome.map(|id| ledger.track(id))
        });
        assert_eq!(entry.map(|entry| entry.id()), outcome.and(Ok(1)));
        assert_eq!((state(&map), ledger.alive()), (Some(1), 1));
    }
}

/// The count wraps round by being removed, so every kind of change races with every other.
#[test]
fn forty_threads_that_count_with_compute_get_each_number_equally_often() {
    const THREADS: usize = 40;
    const EACH: usize = if cfg!(miri) { 2 } else { 100 };
    let (map, start) = (Numbered::<usize>::default(), Barrier::new(THREADS));
    let next = |old: Option<&usize>| {
        let number = old.copied().unwrap_or(0);
        if fastrand::u8(..16) == 0 {
            thread::yield_now();
        }
        (if number == 3 { Change::Remove } else { Change::Put(number + 1) }, number)
    };
    let mut counts = [0; 4];
    thread::scope(|s| {
        let count = || (start.wait(), [(); EACH].map(|()| map.compute(0, next))).1;
        let threads = [(); THREADS].map(|()| s.spawn(count));
        threads.into_iter().flat_map(|thread| thread.join().unwrap()).for_each(|n| counts[n] += 1);
    });
    assert_eq!((counts, map.len()), ([THREADS * EACH / 4; 4], 0));
}
