//! Calls on a held key sleep in the kernel until it is released. One that polled would hang these tests.

use std::sync::mpsc;
use std::thread::{Scope, ScopedJoinHandle};
use std::time::Duration;
use std::{fs, thread};

use unlatched::dash::{DashMap, Entry};

use crate::keys;

type Numbers = DashMap<u64, u64>;

/// Returns once the thread that runs `wait` has not been on a core for a while.
fn asleep<'s, R: Send + 's>(
    scope: &'s Scope<'s, '_>,
    wait: impl FnOnce() -> R + Send + 's,
) -> ScopedJoinHandle<'s, R> {
    let (tell, told) = mpsc::channel();
    let waiter = scope.spawn(move || {
        tell.send(fs::canonicalize("/proc/thread-self").unwrap()).unwrap();
        wait()
    });
    let status = told.recv().unwrap().join("status");
    let activity = || {
        let text = fs::read_to_string(&status).expect("the call should have waited");
        let lines = text.lines().filter(|l| l.starts_with("State") || l.contains("ctxt_switches"));
        lines.collect::<String>()
    };
    loop {
        let before = activity();
        thread::sleep(Duration::from_millis(10));
        if before.contains("sleeping") && activity() == before {
            return waiter;
        }
    }
}

fn one_key() -> Numbers {
    Numbers::from_iter([(0, 1)])
}

#[test]
fn a_read_guard_holds_off_every_writer_and_removal_but_no_second_read() {
    let writes: [fn(&Numbers); 9] = [
        |map| _ = map.insert(0, 2),
        |map| *map.get_mut(&0).unwrap() = 2,
        |map| *map.entry(0).or_default() = 2,
        |map| map.alter(&0, |_, _| 2),
        |map| map.alter_all(|_, _| 2),
        |map| map.iter_mut().for_each(|mut entry| *entry = 2),
        |map| assert_eq!(map.remove(&0), Some((0, 1))),
        |map| map.retain(|_, _| false),
        Numbers::clear,
    ];
    for write in writes {
        let map = one_key();
        thread::scope(|s| {
            let first = map.get(&0).unwrap();
            let writer = asleep(s, || write(&map));
            let second = map.get(&0).unwrap();
            assert_eq!((*first, keys(&map)), (1, vec![0]));
            drop(first);
            assert!(*second == 1 && !writer.is_finished());
        });
        assert_ne!(map.view(&0, |_, value| *value), Some(1));
    }
}

#[test]
fn a_downgrade_wakes_every_reader_and_lets_no_writer_in() {
    let map = one_key();
    thread::scope(|s| {
        let mut held = map.get_mut(&0).unwrap();
        let writers = [(); 3].map(|()| asleep(s, || *map.get_mut(&0).unwrap() += 1));
        let readers = [
            asleep(s, || *map.get(&0).unwrap()),
            asleep(s, || *map.iter().next().unwrap()),
            asleep(s, || *map.clone().get(&0).unwrap()),
        ];
        *held = 5;
        let held = held.downgrade();
        assert_eq!(readers.map(|reader| reader.join().unwrap()), [5; 3]);
        assert!(*held == 5 && !writers.iter().any(ScopedJoinHandle::is_finished));
    });
    assert_eq!(*map.get(&0).unwrap(), 8);
}

#[test]
fn sleepers_find_a_removed_key_absent() {
    let map = one_key();
    thread::scope(|s| {
        let Entry::Occupied(held) = map.entry(0) else { unreachable!() };
        let sleepers = [
            asleep(s, || map.contains_key(&0)),
            asleep(s, || map.get_mut(&0).is_some()),
            asleep(s, || map.remove(&0).is_some()),
            asleep(s, || map.iter_mut().next().is_some()),
        ];
        assert_eq!(held.remove_entry(), (0, 1));
        assert_eq!(sleepers.map(|sleeper| sleeper.join().unwrap()), [false; 4]);
    });
}

#[test]
fn sleepers_follow_a_key_to_its_new_entry() {
    let map = one_key();
    thread::scope(|s| {
        let Entry::Occupied(held) = map.entry(0) else { unreachable!() };
        asleep(s, || *map.get_mut(&0).unwrap() += 1);
        asleep(s, || map.alter_all(|_, old| old + 1));
        assert_eq!(held.replace_entry(10), (0, 1));
    });
    assert_eq!((map.len(), *map.get(&0).unwrap()), (1, 12));
}

#[test]
fn one_sleeper_makes_the_value_that_a_vacant_entry_did_not() {
    let map = Numbers::new();
    thread::scope(|s| {
        let _vacant = map.entry(0);
        (0..3).for_each(|_| _ = asleep(s, || *map.entry(0).or_insert(10) += 1));
    });
    assert_eq!((map.len(), *map.get(&0).unwrap()), (1, 13));
}
