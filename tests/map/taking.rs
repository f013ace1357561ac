//! `take`, and what it waits for. A call that waits for too much never returns.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::time::Duration;
use std::{mem, thread};

use tokio::sync::oneshot;
use unlatched::Map;
use unlatched::map::Change;

use crate::Numbered;
use crate::support::{Ledger, Tracked, panic_message};

fn filled<const MASK: u64>(len: u64, ledger: &Ledger) -> Numbered<Tracked, MASK> {
    (0..len).map(|key| (key, ledger.track(key))).collect()
}

/// Returns once the key has gone, and a `take` that does not wait has had time to return.
fn await_removal<V>(map: &Numbered<V>, key: u64) {
    while map.contains_key(&key) {
        thread::yield_now();
    }
    thread::sleep(Duration::from_millis(3));
}

#[test]
fn it_hands_over_the_stored_key_and_drops_nothing() {
    let (ledger, key) = (Ledger::new(), Arc::<str>::from("key"));
    let map = Map::<_, _>::from_iter([(key.clone(), ledger.bomb(1))]);
    let (stored, value) = map.take("key").unwrap();
    assert!(Arc::ptr_eq(&stored, &key) && map.take("key").is_none() && map.is_empty());
    // The map no longer answers for the value.
    map.synchronize();
    drop(map);
    assert_eq!((value.id(), ledger.dropped()), (1, 0));
    assert_eq!((panic_message(|| drop(value)).as_str(), ledger.dropped()), ("bomb", 1));
}

#[test]
fn it_waits_for_the_last_guard_on_its_entry_and_holds_nobody_up() {
    // With a hundred, most guards are counted in the entry.
    for count in [1, 2, 100] {
        for last in [0, count - 1] {
            let ledger = Ledger::new();
            let map: Numbered<_> = filled(2, &ledger);
            let mut guards = Vec::from_iter((0..count).map(|_| map.get(&0).unwrap()));
            thread::scope(|s| {
                let taker = s.spawn(|| map.take(&0).unwrap().1);
                await_removal(&map, 0);
                let guard = guards.swap_remove(last);
                drop(guards);
                assert!(map.take(&0).is_none() && map.insert(0, ledger.track(7)).is_none());
                assert_eq!(map.take(&0).unwrap().1.id(), 7);
                await_removal(&map, 0);
                assert!(!taker.is_finished() && guard.id() == 0);
                drop(guard);
                assert_eq!(taker.join().unwrap().id(), 0);
            });
            assert_eq!(ledger.alive(), 1);
        }
    }
}

#[test]
fn it_waits_for_a_closure_that_has_been_lent_the_value() {
    let (map, is_lent) = (Numbered::<_>::from_iter([(0, 5)]), AtomicBool::new(true));
    thread::scope(|s| {
        map.compute(0, |_| {
            s.spawn(|| assert_eq!((map.take(&0), is_lent.load(SeqCst)), (Some((0, 5)), false)));
            await_removal(&map, 0);
            is_lent.store(false, SeqCst);
            (Change::Keep, ())
        });
    });
}

#[test]
fn it_waits_for_no_other_guard_and_for_no_iterator() {
    const LEN: u64 = if cfg!(miri) { 30 } else { 2000 };
    let ledger = Ledger::new();
    let map: Numbered<_> = filled(LEN, &ledger);
    // On a present entry, on a removed one, and on an earlier entry of a key that is taken.
    let guards = [map.get(&0), map.remove(&1), map.insert(2, ledger.track(2))];
    mem::forget(map.get(&0));
    let stalled = [0, 1, 9, LEN as usize / 2].map(|steps| {
        let mut iter = map.iter();
        assert!(iter.nth(steps).is_some());
        iter
    });
    let take =
        |key| assert_eq!(map.take(&key).map(|(key, value)| [key, value.id()]), Some([key; 2]));
    (2..LEN / 2).for_each(take);
    thread::scope(|s| _ = s.spawn(|| (LEN / 2..LEN).for_each(take)));
    assert_eq!(guards.map(|guard| guard.unwrap().id()), [0, 1, 2]);
    assert!(stalled.into_iter().flatten().all(|value| value.id() == 0));
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn it_waits_for_no_guard_on_another_key_with_the_same_hash() {
    let map = filled::<0>(20, &Ledger::new());
    let guards = Vec::from_iter((0..20).step_by(2).map(|key| map.get(&key)));
    assert!((1..20).step_by(2).all(|key| map.take(&key).unwrap().1.id() == key));
    assert!(guards.into_iter().flatten().map(|value| value.id()).eq((0..20).step_by(2)));
}

#[test]
fn closures_and_destructors_may_take_other_keys() {
    let ledger = Ledger::new();
    let map: Arc<Numbered<_>> = Arc::new(filled(2, &ledger));
    for key in 2..40 {
        let inner = map.clone();
        map.insert(key, ledger.track_with(key, move || drop(inner.take(&(key + 1)))));
    }
    map.compute(0, |_| (Change::Put(map.take(&1).unwrap().1), ()));
    map.remove(&2);
    assert_eq!((map.get(&0).unwrap().id(), map.len(), ledger.alive()), (1, 1, 1));
}

#[test]
fn of_forty_threads_one_takes_each_entry() {
    const THREADS: usize = 40;
    const LEN: u64 = if cfg!(miri) { 3 } else { 500 };
    let (ledger, start) = (Ledger::new(), Barrier::new(THREADS));
    let map: Numbered<_> = filled(LEN, &ledger);
    let take_all = || {
        start.wait();
        Vec::from_iter((0..LEN).filter_map(|key| map.take(&key)).map(|(_, value)| value.id()))
    };
    let mut taken = thread::scope(|s| {
        [(); THREADS].map(|()| s.spawn(take_all)).map(|thread| thread.join().unwrap()).concat()
    });
    taken.sort_unstable();
    assert!(taken.into_iter().eq(0..LEN) && ledger.alive() == 0);
}

#[test]
#[cfg_attr(miri, ignore = "too long")]
fn a_table_of_pending_requests_answers_each_one() {
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    let pending = Arc::new(Map::<u64, oneshot::Sender<u64>>::new());
    let (requests, mut incoming) = tokio::sync::mpsc::unbounded_channel();
    let clients = Vec::from_iter((0..500).map(|id| {
        let (pending, requests) = (pending.clone(), requests.clone());
        runtime.spawn(async move {
            let (reply, answer) = oneshot::channel();
            pending.insert(id, reply);
            requests.send(id).unwrap();
            assert_eq!(answer.await, Ok(id * id));
        })
    }));
    drop(requests);
    runtime.block_on(async {
        while let Some(id) = incoming.recv().await {
            pending.take(&id).unwrap().1.send(id * id).unwrap();
        }
        for client in clients {
            client.await.unwrap();
        }
    });
    assert!(pending.is_empty());
}
