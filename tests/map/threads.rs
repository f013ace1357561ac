//! On several threads.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::Duration;

use unlatched::Map;

use crate::support::Ledger;
use crate::{Numbered, keys};

/// Keys from here on come and go.
const PASSING: u64 = 1 << 20;

/// Runs `work` again and again on three threads, while two more fill the map and empty it.
fn while_it_grows_and_shrinks(map: &Numbered<u64>, work: impl Fn() + Sync) {
    let is_over = AtomicBool::new(false);
    thread::scope(|scope| {
        let tides = [1, 2].map(|tide| {
            scope.spawn(move || {
                for size in [10, 100, 3000, 30, 6000].repeat(2) {
                    let keys = tide * PASSING..tide * PASSING + size;
                    assert!(keys.clone().all(|key| map.insert(key, 0).is_none()));
                    assert!(keys.clone().all(|key| map.remove(&key).is_some()));
                    assert!(!keys.clone().any(|key| map.contains_key(&key)), "a key came back");
                }
            })
        });
        for _ in 0..3 {
            scope.spawn(|| while (work(), !is_over.load(SeqCst)).1 {});
        }
        let outcomes = tides.map(|tide| tide.join());
        is_over.store(true, SeqCst);
        assert!(outcomes.iter().all(Result::is_ok));
    });
}

#[test]
fn no_update_is_lost() {
    let (map, calls) = (Numbered::<_>::default(), unlatched::Counter::new(0));
    while_it_grows_and_shrinks(&map, || {
        map.upsert(0, |count| count.map_or(1, |count| count + 1));
        map.update(&0, |count| count + 1).unwrap();
        calls.add(2);
    });
    assert_eq!((*map.get(&0).unwrap(), map.len()), (calls.get(), 1));
}

#[test]
fn a_key_that_is_being_replaced_is_never_absent_and_is_met_once() {
    let map = Numbered::<_>::from_iter((0..50).map(|key| (key, 0)));
    while_it_grows_and_shrinks(&map, || {
        assert!((0..50).all(|key| map.insert(key, 1).is_some() && map.contains_key(&key)));
        let met = keys(&map);
        assert!(met.is_sorted_by(|a, b| a < b), "a key was met twice");
        assert_eq!(met[..50], Vec::from_iter(0..50));
    });
}

#[test]
fn a_key_that_stays_is_counted_while_one_thread_removes_what_another_inserts() {
    let (map, is_over) = (Numbered::<_>::from_iter([(0, 0)]), AtomicBool::new(false));
    thread::scope(|scope| {
        scope.spawn(|| while (map.insert(1, 0), !is_over.load(SeqCst)).1 {});
        scope.spawn(|| while (map.remove(&1), !is_over.load(SeqCst)).1 {});
        let was_empty = (0..200_000).any(|_| map.is_empty());
        is_over.store(true, SeqCst);
        assert!(!was_empty);
    });
}

#[test]
fn one_of_many_racing_insertions_wins() {
    let (map, ledger, start) = (Map::new(), Ledger::new(), Barrier::new(8));
    let wins = thread::scope(|scope| {
        let racer = || {
            start.wait();
            (0..3000).filter(|&key| map.try_insert(key, ledger.track(key)).is_ok()).count()
        };
        [(); 8].map(|()| scope.spawn(racer)).map(|racer| racer.join().unwrap())
    });
    assert_eq!([wins.iter().sum(), map.len(), ledger.alive()], [3000; 3]);
}

#[test]
fn a_guard_outlives_its_thread_and_keeps_only_its_entry() {
    let (map, ledger) = (Map::new(), Ledger::new());
    (&map).extend((0..2000).map(|key| (key, ledger.track(key))));
    let guard = thread::scope(|scope| scope.spawn(|| map.get(&7).unwrap()).join().unwrap());
    // These find that the guard's thread has gone.
    for _ in 0..20 {
        thread::scope(|scope| [(); 4].map(|()| _ = scope.spawn(|| map.clear())));
    }
    assert_eq!((ledger.alive(), guard.id()), (1, 7));
    drop(guard);
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn synchronize_waits_for_earlier_guards_and_holds_nobody_up() {
    let (map, ledger) = (&Map::new(), &Ledger::new());
    map.insert(0, ledger.track(0));
    map.insert(1, ledger.track(1));
    // The second is on an entry that stays in the map.
    let (early, _steady) = (map.remove(&0), map.get(&1));
    thread::scope(|scope| {
        let (tell, told) = mpsc::channel();
        scope.spawn(move || {
            map.synchronize();
            tell.send(ledger.alive()).unwrap();
        });
        for _ in 0..100 {
            scope.spawn(|| map.insert(2, ledger.track(2)).is_some()).join().unwrap();
        }
        map.remove(&2);
        assert!(told.try_recv().is_err(), "it returned while a guard was held");
        drop(early);
        assert_eq!(told.recv(), Ok(1));
    });
}

/// The pending entry is in the record of the thread that removed it, which may never come back.
#[test]
fn synchronize_waits_for_guards_on_entries_that_an_idle_thread_removed() {
    for guards in [1, 20] {
        let (map, step) = (&Numbered::<_>::from_iter([(0, 0), (1, 1)]), &Barrier::new(2));
        // With many, the last is counted.
        let mut early = Vec::from_iter((0..guards).map(|_| map.get(&0).unwrap()));
        let (early, _steady) = (early.drain(..).next_back(), map.get(&1));
        thread::scope(|scope| {
            scope.spawn(|| (map.remove(&0).map(drop), step.wait(), step.wait()));
            step.wait();
            let waiter = scope.spawn(|| map.synchronize());
            thread::sleep(Duration::from_millis(30));
            let was_early = waiter.is_finished();
            drop(early);
            waiter.join().unwrap();
            step.wait();
            assert!(!was_early, "it returned while a guard was held");
        });
    }
}

#[test]
fn a_guard_is_held_across_an_await_and_a_write_to_its_key() {
    let map = std::sync::Arc::new(Map::<u64, u64>::from_iter([(0, 0)]));
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    let tasks = Vec::from_iter((0..500).map(|_| {
        let map = map.clone();
        runtime.spawn(async move {
            let guard = map.get(&0).unwrap();
            let before = *guard;
            tokio::task::yield_now().await;
            map.update(&0, |count| count + 1);
            assert_eq!(*guard, before);
        })
    }));
    tasks.into_iter().for_each(|task| runtime.block_on(task).unwrap());
    assert_eq!(*map.get(&0).unwrap(), 500);
}

#[test]
fn a_thread_local_destructor_may_use_it() {
    static MAP: Numbered<u64> = Map::with_hasher(std::hash::BuildHasherDefault::new());
    struct Farewell;
    impl Drop for Farewell {
        fn drop(&mut self) {
            MAP.upsert(0, |count| count.map_or(1, |count| count + 1));
        }
    }
    thread_local!(static FIRST: Farewell = const { Farewell });
    thread_local!(static LAST: Farewell = const { Farewell });
    for _ in 0..20 {
        let life = || (FIRST.with(|_| ()), MAP.contains_key(&0), LAST.with(|_| ()));
        thread::spawn(life).join().unwrap();
    }
    assert_eq!((*MAP.get(&0).unwrap(), MAP.len()), (40, 1));
}
