//! Each way that the manual offers to change a value, beside a thread that removes entries.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use unlatched::Map;
use unlatched::map::Guard;

const WRITERS: u64 = 3;
const KEYS: u64 = 2;
/// Each writer makes at least so many writes, and goes on until so many entries have been swept.
const WRITES: u64 = if cfg!(miri) { 10 } else { 5_000 };
const REMOVALS: u64 = if cfg!(miri) { 2 } else { 100 };

/// Calls `write` with one key after another, while two threads repeat `sweep`, which returns how many
/// entries it removed. Returns the number of writes.
fn beside_sweepers(write: impl Fn(u64) + Sync, sweep: impl Fn() -> usize + Sync) -> u64 {
    let removals = AtomicU64::new(0);
    let writer = || {
        let mut writes = 0;
        while writes < WRITES || removals.load(Relaxed) < REMOVALS {
            write(writes % KEYS);
            writes += 1;
        }
        writes
    };
    thread::scope(|s| {
        let writers = Vec::from_iter((0..WRITERS).map(|_| s.spawn(writer)));
        let sweeper = || {
            while !writers.iter().all(|writer| writer.is_finished()) {
                removals.fetch_add(sweep() as u64, Relaxed);
                thread::yield_now();
            }
        };
        thread::scope(|s| (0..2).for_each(|_| _ = s.spawn(sweeper)));
        writers.into_iter().map(|writer| writer.join().unwrap()).sum()
    })
}

/// Now and then lets a sweeper in, even on one core.
fn dawdle() {
    if fastrand::u8(..32) == 0 {
        thread::yield_now();
    }
}

/// Removes the counts that satisfy `condition`, adds them to `total`, and says how many there were.
fn flush(counts: &Map<u64, u64>, total: &AtomicU64, condition: fn(&u64) -> bool) -> usize {
    let removed = (0..KEYS).filter_map(|key| counts.remove_if(&key, condition));
    removed.inspect(|count| _ = total.fetch_add(**count, Relaxed)).count()
}

fn add(counts: &Map<u64, u64>, key: u64, amount: i64) {
    counts.upsert(key, |old| {
        dawdle();
        old.unwrap_or(&0).checked_add_signed(amount).expect("an increment was lost")
    });
}

#[test]
fn each_upsert_is_in_the_map_or_in_one_removed_entry() {
    let (counts, total) = (Map::new(), AtomicU64::new(0));
    let writes = beside_sweepers(|key| add(&counts, key, 1), || flush(&counts, &total, |_| true));
    flush(&counts, &total, |_| true);
    assert_eq!(total.into_inner(), writes);
}

#[test]
fn each_update_that_finds_its_key_is_in_the_map_or_in_one_removed_entry() {
    let (counts, total) = (Map::new(), AtomicU64::new(0));
    let increment = |key| {
        while counts.update(&key, |old| (dawdle(), old + 1).1).is_none() {
            drop(counts.try_insert(key, 0));
        }
    };
    let writes = beside_sweepers(increment, || flush(&counts, &total, |count| count % 2 == 0));
    flush(&counts, &total, |_| true);
    assert_eq!(total.into_inner(), writes);
}

#[test]
fn retain_never_sweeps_a_count_that_an_upsert_has_raised() {
    let in_flight = Map::new();
    let request = |key| [1, -1].into_iter().for_each(|amount| add(&in_flight, key, amount));
    let sweep = || {
        let mut idle = 0;
        in_flight.retain(|_, &count| {
            idle += usize::from(count == 0);
            dawdle();
            count != 0
        });
        idle
    };
    beside_sweepers(request, sweep);
    assert!(in_flight.iter().all(|count| *count == 0));
}

/// As in `docs/migrating.md`: `None` marks an entry that has been removed.
type Inboxes = Map<u64, Mutex<Option<Vec<u64>>>>;

fn with_inbox<R>(inboxes: &Inboxes, user: u64, work: impl FnOnce(&mut Vec<u64>) -> R) -> R {
    loop {
        let entry = inboxes.get_or_insert_with(user, || Mutex::new(Some(Vec::new())));
        dawdle();
        if let Some(inbox) = entry.lock().unwrap().as_mut() {
            return work(inbox);
        }
    }
}

fn sweep_empty(inboxes: &Inboxes) -> usize {
    let mut removed = 0;
    for entry in inboxes.iter() {
        let mut inbox = entry.lock().unwrap();
        if inbox.take_if(|messages| messages.is_empty()).is_some() {
            removed += inboxes.remove(Guard::key(&entry)).iter().count();
        }
    }
    removed
}

#[test]
fn a_lock_that_the_removal_takes_too_loses_no_write() {
    let inboxes = Inboxes::new();
    let deliver_and_read = |user| {
        with_inbox(&inboxes, user, |inbox| inbox.push(user));
        assert_eq!(with_inbox(&inboxes, user, Vec::pop), Some(user), "a message was lost");
    };
    beside_sweepers(deliver_and_read, || sweep_empty(&inboxes));
    sweep_empty(&inboxes);
    assert!(inboxes.is_empty());
}

#[test]
fn a_lock_that_the_removal_takes_too_admits_one_thread_to_a_key() {
    let (inboxes, inside) = (Inboxes::new(), [const { AtomicU64::new(0) }; KEYS as usize]);
    let enter = |user| {
        with_inbox(&inboxes, user, |_| {
            assert_eq!(inside[user as usize].fetch_add(1, Relaxed), 0, "two threads are inside");
            dawdle();
            inside[user as usize].fetch_sub(1, Relaxed);
        });
    };
    beside_sweepers(enter, || sweep_empty(&inboxes));
}

#[test]
fn an_atomic_in_an_entry_that_stays_loses_no_write_while_other_keys_are_swept() {
    let (counts, passing) = (Map::new(), AtomicU64::new(KEYS));
    let increment = |key| {
        let count = counts.get_or_insert_with(key, || AtomicU64::new(0));
        counts.insert(passing.fetch_add(1, Relaxed), AtomicU64::new(0));
        dawdle();
        count.fetch_add(1, Relaxed);
    };
    let sweep = || {
        let others = counts.iter().map(|entry| *Guard::key(&entry)).filter(|&key| key >= KEYS);
        others.filter_map(|key| counts.remove(&key)).count()
    };
    let writes = beside_sweepers(increment, sweep);
    assert_eq!(counts.iter().map(|count| count.load(Relaxed)).sum::<u64>(), writes);
}

/// The reason for all of the above, as the manual gives it.
#[test]
fn a_guard_does_not_hold_off_a_removal() {
    let counts: Map<_, _> = Map::from_iter([("key", AtomicU64::new(0))]);
    let held = counts.get("key").unwrap();
    counts.retain(|_, count| count.load(Relaxed) != 0);
    held.fetch_add(1, Relaxed);
    assert!(counts.get("key").is_none());
}

#[test]
fn insert_and_upsert_replace_the_stored_key_and_return_the_previous_entry() {
    let keys = [(); 3].map(|()| String::from("key"));
    let map = Map::<&str, _>::new();
    let address = || Guard::key(&map.get("key").unwrap()).as_ptr();
    map.insert(&*keys[0], 0);
    assert_eq!((*map.insert(&keys[1], 1).unwrap(), address()), (0, keys[1].as_ptr()));
    assert_eq!((*map.upsert(&keys[2], |_| 2).unwrap(), address()), (1, keys[2].as_ptr()));
}
