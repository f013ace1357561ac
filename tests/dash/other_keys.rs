//! Whatever is alive on one key, the others can be written and removed, and the map can grow and shrink.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::thread;

use tokio::sync::oneshot;
use unlatched::dash::{DashMap, DashSet, Entry};

use crate::support::{Ledger, Tracked};
use crate::{Colliding, keys, numbered};

/// Leaves the map as it was.
fn churn<S: BuildHasher>(map: &DashMap<u64, Tracked, S>, ledger: &Ledger) {
    let others = 1000..1120;
    others.clone().for_each(|key| assert!(map.insert(key, ledger.track(0)).is_none()));
    for key in others {
        *map.get_mut(&key).unwrap() = ledger.track(key);
        assert_eq!(map.remove(&key).unwrap().1.id(), key);
    }
}

fn under_guards_and_closures<S: BuildHasher + Default>() {
    let ledger = Ledger::new();
    let map = numbered::<S>(&ledger, 1);
    let churned = |value: &Tracked| {
        churn(&map, &ledger);
        value.id() == 0
    };
    assert!(churned(&map.get(&0).unwrap()));
    assert!(churned(&map.get_mut(&0).unwrap()));
    assert!(churned(&map.get_mut(&0).unwrap().map(|value| value)));
    assert!(churned(&map.iter().next().unwrap()));
    assert!(churned(&map.iter_mut().next().unwrap()));
    assert_eq!(map.view(&0, |_, value| churned(value)), Some(true));
    map.entry(0).and_modify(|value| assert!(churned(value)));
    map.retain(|_, value| churned(value));
    map.alter(&0, |_, value| churned(&value).then_some(value).unwrap());
    map.alter_all(|_, value| churned(&value).then_some(value).unwrap());
    let (_, value) = map.remove_if(&0, |_, value| churned(value)).unwrap();
    map.entry(0).or_insert_with(|| churned(&value).then_some(value).unwrap());
    assert_eq!((keys(&map), map.len(), ledger.alive()), (vec![0], 1, 1));
}

#[test]
fn are_written_under_every_guard_and_closure() {
    under_guards_and_closures::<RandomState>();
    under_guards_and_closures::<Colliding>();
}

fn removing_in_a_loop<S: BuildHasher + Default>() {
    let ledger = Ledger::new();
    let map = numbered::<S>(&ledger, 100);
    // Whichever of a pair is met first removes the other, which is then never met.
    for entry in &map {
        assert!(map.remove(&(entry.key() ^ 1)).is_some());
    }
    assert_eq!((map.len(), ledger.alive()), (50, 50));
    // The iterator is alive, but the key's guard is not.
    for key in map.iter_mut().map(|entry| *entry.key()) {
        assert_eq!(map.remove(&key).unwrap().1.id(), key);
    }
    assert_eq!((map.len(), ledger.alive()), (0, 0));
}

#[test]
fn are_removed_in_the_middle_of_iteration() {
    removing_in_a_loop::<RandomState>();
    removing_in_a_loop::<Colliding>();
}

fn replacing_in_a_loop<S: BuildHasher + Default>() {
    let ledger = Ledger::new();
    let map = numbered::<S>(&ledger, 20);
    let met = map.iter().map(|entry| *entry.key()).inspect(|_| {
        for key in 0..20 {
            let Entry::Occupied(entry) = map.entry(key) else { panic!("{key} is gone") };
            entry.replace_entry(ledger.track(key));
        }
    });
    assert_eq!(crate::sorted(met.take(100)), Vec::from_iter(0..20));
    assert_eq!((map.len(), ledger.alive()), (20, 20));
}

#[test]
fn are_met_once_though_their_entries_are_replaced() {
    replacing_in_a_loop::<RandomState>();
}

#[test]
fn are_met_once_though_their_entries_are_replaced_and_all_hashes_are_equal() {
    replacing_in_a_loop::<Colliding>();
}

#[test]
fn of_a_set_are_written_under_a_guard() {
    let set = DashSet::<u64, Colliding>::from_iter([0, 1]);
    let held = set.get(&0).unwrap();
    assert!(set.insert(2) && set.remove(&1) == Some(1) && *held == 0);
}

/// The runtime has one thread, so a task that waited would stop the one that it waits for.
#[tokio::test]
async fn are_written_while_a_task_awaits_with_guards() {
    let ledger = Ledger::new();
    let map = Arc::new(numbered::<Colliding>(&ledger, 2));
    let ((tell, told), (resume, resumed)) = (oneshot::channel(), oneshot::channel());
    let (shared, value) = (Arc::clone(&map), ledger.track(2));
    let task = tokio::spawn(async move {
        let mut iter = shared.iter();
        let met = iter.next().unwrap();
        let (written, vacant) = (shared.get_mut(&(met.key() ^ 1)).unwrap(), shared.entry(2));
        tell.send(()).unwrap();
        resumed.await.unwrap();
        met.id() + written.id() + vacant.or_insert(value).id()
    });
    told.await.unwrap();
    churn(&map, &ledger);
    assert!((0..3).all(|key| map.try_get_mut(&key).is_locked() && map.try_entry(key).is_none()));
    resume.send(()).unwrap();
    assert_eq!((task.await.unwrap(), keys(&map), ledger.alive()), (3, vec![0, 1, 2], 3));
}

#[test]
fn a_guard_is_released_on_another_thread() {
    fn drop_elsewhere(guard: impl Send + Sync) {
        thread::scope(|s| _ = s.spawn(|| drop(guard)));
    }
    let ledger = Ledger::new();
    let map = numbered::<RandomState>(&ledger, 1);
    drop_elsewhere(map.get(&0));
    drop_elsewhere(map.get_mut(&0));
    drop_elsewhere(map.get(&0).unwrap().map(|value| value));
    drop_elsewhere(map.get_mut(&0).unwrap().map(|value| value));
    drop_elsewhere((map.iter().next(), map.iter()));
    drop_elsewhere((map.iter_mut().next(), map.iter_mut()));
    drop_elsewhere((map.entry(0), map.entry(1)));
    assert!(map.try_get(&1).is_absent() && map.remove(&0).is_some());
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn the_length_and_iterators_leave_out_a_vacant_entry() {
    let map = DashMap::<u64, u64>::from_iter([(0, 0)]);
    let vacant = map.entry(1);
    assert_eq!((map.len(), keys(&map), map.iter_mut().count()), (1, vec![0], 1));
    assert_eq!((format!("{map:?}"), map.clone().len()), ("{0: 0}".to_owned(), 1));
    map.clear();
    assert!(map.is_empty());
    vacant.or_insert(1);
    assert_eq!((map.len(), keys(&map)), (1, vec![1]));
}
