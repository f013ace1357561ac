//! What dashmap's users do, and `Map` cannot.

use std::hash::RandomState;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;

use tokio::sync::oneshot;
use unlatched::dash::{DashMap, Entry};

use crate::support::{Ledger, Tracked};
use crate::{Colliding, keys, numbered, on_threads};

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_pending_request_is_removed_and_answered() {
    let pending = Arc::new(DashMap::<u64, oneshot::Sender<u64>>::new());
    let requests = Vec::from_iter((0..200).map(|id| {
        let (sender, reply) = oneshot::channel();
        pending.insert(id, sender);
        // Of an answer and its duplicate, one gets the sender.
        let answers = [(); 2].map(|()| {
            let pending = Arc::clone(&pending);
            tokio::spawn(async move { pending.remove(&id).map(|(id, sender)| sender.send(id * 2)) })
        });
        (id, reply, answers)
    }));
    for (id, reply, [first, second]) in requests {
        assert_eq!(reply.await, Ok(id * 2));
        assert_eq!(first.await.unwrap().xor(second.await.unwrap()), Some(Ok(())));
    }
    assert!(pending.is_empty());
}

#[test]
fn racing_threads_intern_each_word_once() {
    let (words, ledger) = (DashMap::new(), Ledger::new());
    on_threads(4, |_| {
        for word in 0..2000 {
            let make = || {
                if word % 64 == 0 {
                    thread::yield_now();
                }
                ledger.track(word)
            };
            assert_eq!(words.entry(word.to_string()).or_insert_with(make).id(), word);
        }
    });
    assert_eq!((words.len(), ledger.alive(), ledger.dropped()), (2000, 2000, 0));
}

/// The items cannot be cloned.
#[test]
fn groups_grow_in_place() {
    let (groups, ledger) = (DashMap::<u64, Vec<Tracked>>::new(), Ledger::new());
    on_threads(4, |_| {
        (0..5000).for_each(|n| groups.entry(n % 10).or_default().push(ledger.track(n)))
    });
    assert!(groups.iter().all(|group| group.len() == 2000));
    assert_eq!((groups.len(), ledger.dropped()), (10, 0));
    drop(groups);
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn a_slow_update_beside_quick_ones_runs_once() {
    let (map, runs) = (DashMap::<_, u64>::from_iter([(0, 0)]), AtomicU64::new(0));
    on_threads(3, |thread| match thread {
        0 => map.alter(&0, |_, old| {
            runs.fetch_add(1, Relaxed);
            thread::sleep(Duration::from_millis(10));
            old + 1
        }),
        _ => (0..5000).for_each(|_| map.alter(&0, |_, old| old + 1)),
    });
    assert_eq!((runs.into_inner(), *map.get(&0).unwrap()), (1, 10_001));
}

fn count_beside_a_sweeper<S: std::hash::BuildHasher + Default + Sync>(writers: u64, rounds: u64) {
    let (map, ledger) = (DashMap::<u64, (u64, Tracked), S>::default(), Ledger::new());
    let (swept, finished) = (AtomicU64::new(0), AtomicU64::new(0));
    let collect = |count| swept.fetch_add(count, Relaxed);
    on_threads(writers + 1, |thread| {
        if thread == writers {
            while finished.load(Relaxed) < writers {
                map.retain(|_, (count, _)| {
                    collect(*count);
                    false
                });
                map.remove(&0).map(|(_, (count, _))| collect(count));
            }
            return;
        }
        for round in 0..rounds {
            let new = |count| (count, ledger.track(round));
            match (round % 5, map.entry(round % 3)) {
                (0, Entry::Occupied(entry)) => _ = collect(entry.replace_entry(new(1)).1.0),
                (1, Entry::Occupied(entry)) => _ = collect(entry.remove_entry().1.0 + 1),
                (2, Entry::Vacant(entry)) => _ = collect(u64::from(entry.into_key() < 3)),
                (_, entry) => entry.or_insert_with(|| new(0)).0 += 1,
            }
        }
        finished.fetch_add(1, Relaxed);
    });
    assert_eq!([map.len(), ledger.alive()], [keys(&map).len(); 2]);
    let left: u64 = map.into_iter().map(|(_, (count, _))| count).sum();
    assert_eq!((swept.into_inner() + left, ledger.alive()), (writers * rounds, 0));
}

#[test]
fn no_write_is_lost_beside_a_sweeper() {
    count_beside_a_sweeper::<RandomState>(3, 10_000);
}

#[test]
fn no_write_is_lost_beside_a_sweeper_when_all_hashes_are_equal() {
    count_beside_a_sweeper::<Colliding>(3, 10_000);
}

#[test]
fn no_write_is_lost_among_eighty_threads() {
    count_beside_a_sweeper::<RandomState>(80, 200);
}

#[test]
fn one_thread_holds_thousands_of_guards() {
    let ledger = Ledger::new();
    let map = numbered::<RandomState>(&ledger, 2000);
    let readers = Vec::from_iter((0..2000).map(|_| map.get(&0).unwrap()));
    let writers = Vec::from_iter((1..2000).map(|key| map.get_mut(&key).unwrap()));
    assert!((0..2000).all(|key| map.try_get_mut(&key).is_locked()));
    assert!(readers.iter().all(|reader| reader.id() == 0));
    assert!(writers.iter().all(|writer| writer.id() == *writer.key()));
    drop((readers, writers));
    map.clear();
    assert_eq!(ledger.alive(), 0);
}
