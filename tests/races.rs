//! A short race on each public type, for tools that watch memory: Miri and the sanitizers.
//!
//! It uses only this library and std, and is small under Miri. Values are boxes, written and read
//! with plain accesses, so a missing ordering is a data race and a lost or repeated drop is a leak
//! or a double free. Nothing but the type under test orders the threads while they run.

#![cfg(all(feature = "epoch", feature = "blocking", not(any(unlatched_loom, unlatched_shuttle))))]

#[path = "races/waiting.rs"]
mod waiting;

use std::hash::{BuildHasherDefault, DefaultHasher};
use std::sync::Arc;
use std::{ptr, thread};

use unlatched::arc::{ArcSwap, ArcSwapOption, Cache};
use unlatched::atomic::{AtomicTagged, WideAtomic};
use unlatched::dash::DashMap;
use unlatched::lock::raw::RawSeatLock;
use unlatched::lock::{self, Seat, lock_api};
use unlatched::map::Change;
use unlatched::{Atomic, Buffer, Counter, EpochStack, Map, Queue, Rcu, Set, ShardedCounter, Stack};

const THREADS: u64 = 3;

/// How many steps each thread makes.
const STEPS: u64 = if cfg!(miri) { 12 } else { 3_000 };

/// A waiter for a spin lock can burn a whole time slice, so locks get fewer.
const LOCK_STEPS: u64 = 12;

const TOTAL: u64 = THREADS * STEPS;

/// Runs each job on a thread of its own, and returns their results.
fn run<R: Send>(jobs: impl IntoIterator<Item = impl FnOnce() -> R + Send>) -> Vec<R> {
    thread::scope(|s| {
        let threads = Vec::from_iter(jobs.into_iter().map(|job| s.spawn(job)));
        // ThreadSanitizer sees a join by handle, and not the end of a scope.
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

/// Calls `step` with each number below `TOTAL`, which the threads share out. Returns the results.
fn race<R: Send>(step: impl Fn(u64) -> R + Sync) -> Vec<R> {
    let step = |n: u64| {
        // So that the threads take turns even on one core.
        if n.is_multiple_of(101) {
            thread::yield_now();
        }
        step(n)
    };
    let share = |thread| move || Vec::from_iter((thread * STEPS..(thread + 1) * STEPS).map(step));
    run((0..THREADS).map(share)).into_iter().flatten().collect()
}

#[track_caller]
fn assert_each_once(numbers: impl IntoIterator<Item = u64>) {
    let mut numbers = Vec::from_iter(numbers);
    numbers.sort_unstable();
    assert!(numbers.into_iter().eq(0..TOTAL), "a number was lost or repeated");
}

/// Each step puts a value in, and every other step takes up to two out, so values change threads.
fn pass_values(put: impl Fn(Box<u64>) + Sync, take: impl Fn() -> Option<Box<u64>> + Sync) {
    let take = || take().map(|value| *value);
    let taken = race(|n| {
        put(Box::new(n));
        if n.is_multiple_of(2) { [None; 2] } else { [take(), take()] }
    });
    assert_each_once(taken.into_iter().flatten().flatten().chain(std::iter::from_fn(take)));
}

#[test]
fn atomic() {
    let cell = Atomic::new(0_u64);
    assert_each_once(race(|_| cell.update(|n| n + 1)));
}

#[test]
fn wide_atomic() {
    let cell = WideAtomic::new([0_u64; 2]);
    assert_each_once(race(|_| {
        let [low, high] = cell.load();
        assert_eq!(low, high);
        cell.update(|halves| halves.map(|half| half + 1))[0]
    }));
}

#[test]
fn atomic_tagged() {
    let cell = AtomicTagged::<u64>::new(ptr::null_mut());
    let exchange = |new| {
        let old = cell.swap(new).ptr();
        // SAFETY: the cell holds null or a box, and the swap gave that box to this thread alone.
        (!old.is_null()).then(|| *unsafe { Box::from_raw(old) })
    };
    let taken = race(|n| exchange(Box::into_raw(Box::new(n))));
    assert_each_once(taken.into_iter().flatten().chain(exchange(ptr::null_mut())));
}

#[test]
fn counter() {
    let counter = Counter::new(0);
    race(|_| counter.try_add(1, TOTAL - 1));
    assert_eq!(counter.get(), TOTAL - 1);
}

#[test]
fn sharded_counter() {
    let counter = ShardedCounter::new();
    race(|n| {
        counter.add(1);
        assert!(counter.sum() > n % STEPS);
    });
    assert_eq!(counter.sum(), TOTAL);
}

#[test]
fn stack() {
    let stack = Stack::new();
    pass_values(|value| stack.push(value), || stack.pop());
}

#[test]
#[cfg_attr(miri, ignore = "crossbeam-epoch is reported to fail Stacked Borrows")]
fn epoch_stack() {
    let stack = EpochStack::new();
    pass_values(|value| stack.push(value), || stack.pop());
}

#[test]
fn buffer() {
    // No thread is ever more than two values ahead.
    let buffer = Buffer::new(2 * THREADS as usize);
    pass_values(|value| buffer.push(value).unwrap(), || buffer.pop());
}

#[test]
fn buffer_that_overflows() {
    let buffer = Buffer::new(2);
    let taken = race(|n| {
        let evicted = buffer.force_push(Box::new(n));
        let popped = n.is_multiple_of(3).then(|| buffer.pop()).flatten();
        [evicted, popped].map(|value| value.map(|value| *value))
    });
    let left = buffer.into_iter().map(|value| *value);
    assert_each_once(taken.into_iter().flatten().flatten().chain(left));
}

#[test]
fn queue() {
    let queue = Queue::new();
    pass_values(|value| queue.push(value), || queue.pop());
}

#[test]
fn queue_of_large_values_which_fill_its_blocks_sooner() {
    let queue = Queue::new();
    pass_values(|value| queue.push((value, [0_u8; 1024])), || queue.pop().map(|(value, _)| value));
}

#[test]
fn rcu() {
    let cell = Rcu::new(Box::new(0));
    assert_each_once(race(|n| {
        let (guard, snapshot) = (cell.read(), cell.snapshot());
        let replaced = **cell.update(|old| Box::new(**old + 1));
        assert!(**guard <= **snapshot && **snapshot <= replaced);
        drop((guard, snapshot));
        if n.is_multiple_of(STEPS / 2) {
            cell.synchronize();
        }
        replaced
    }));
}

#[test]
fn arc_swap() {
    let cell = ArcSwap::from_pointee(0);
    assert_each_once(race(|_| {
        let (guard, mut cache) = (cell.load(), Cache::new(&cell));
        let replaced = *cell.rcu(|old| **old + 1);
        assert!(**guard <= replaced && replaced < **cache.load());
        replaced
    }));
}

#[test]
fn arc_swap_option() {
    let cell = ArcSwapOption::empty();
    let taken = race(|n| {
        assert!(cell.load().as_deref().is_none_or(|&seen| seen < TOTAL));
        [cell.swap(Some(Arc::new(n))), cell.swap(None)].map(|old| old.map(|old| *old))
    });
    assert_each_once(taken.into_iter().flatten().flatten());
}

/// Three keys are counted up, while others come and go so that the map grows and shrinks.
fn race_on_a_map<V: Send + Sync>(make: fn(u64) -> V, read: fn(&V) -> u64) {
    const COUNTERS: u64 = 3;
    let (map, passing) = (Map::new(), |n| COUNTERS + n);
    race(|n| {
        let held = map.get(&(n % COUNTERS));
        map.upsert(n % COUNTERS, |old| make(old.map_or(0, read) + 1));
        assert!(held.is_none_or(|held| read(&held) < read(&map.get(&(n % COUNTERS)).unwrap())));
        assert!(map.insert(passing(n), make(n)).is_none());
        let neighbours = (n + STEPS) % TOTAL;
        assert!(map.get(&passing(neighbours)).is_none_or(|value| read(&value) == neighbours));

        let batch = STEPS / 3;
        if (n + 1).is_multiple_of(batch) {
            assert!(map.iter().filter(|value| read(value) <= TOTAL).count() as u64 > batch);
            for n in n + 1 - batch..=n {
                assert_eq!(map.remove(&passing(n)).map(|value| read(&value)), Some(n));
            }
            map.synchronize();
        }
    });
    assert_eq!(map.len() as u64, COUNTERS);
    assert_eq!(map.iter().map(|count| read(&count)).sum::<u64>(), TOTAL);
}

#[test]
fn map() {
    race_on_a_map(Box::new, |value| **value);
}

#[test]
fn map_of_values_with_no_destructor() {
    race_on_a_map(|n| n, |&n| n);
}

/// Each step adds one to a count. Whoever takes a count writes to it, which races with any reader that
/// `take` has not waited for.
#[test]
fn map_computed_and_taken() {
    let map = Map::<u64, Box<u64>>::new();
    let taken = race(|n| {
        map.compute(n % 2, |old| (Change::Put(Box::new(old.map_or(1, |old| **old + 1))), ()));
        assert!(map.iter().all(|count| **count > 0));
        let count = n.is_multiple_of(3).then(|| map.take(&(n % 2))).flatten();
        count.map_or(0, |(_, mut count)| std::mem::take(&mut *count))
    });
    assert_eq!(taken.into_iter().chain(map.iter().map(|count| **count)).sum::<u64>(), TOTAL);
}

#[test]
fn map_cleared() {
    let map = Map::new();
    race(|n| {
        assert_eq!(**map.get_or_try_insert_with(n, || Ok::<_, ()>(Box::new(n))).unwrap(), n);
        if (n + 1).is_multiple_of(STEPS / 3) {
            assert!(map.iter().all(|value| **value < TOTAL));
            map.clear();
            assert!(!map.contains_key(&n));
        }
    });
    assert!(map.is_empty());
}

/// Each step adds one to a count, in place. Whoever removes a count writes to it and to its key.
#[test]
fn dash_counted_and_removed() {
    let map = DashMap::<Box<u64>, Box<u64>>::new();
    let taken = race(|n| {
        **map.entry(Box::new(n % 2)).or_default() += 1;
        assert!(map.iter().all(|count| **count > 0));
        let removed = n.is_multiple_of(3).then(|| map.remove(&(n % 2))).flatten();
        removed.map_or(0, |(mut key, mut count)| {
            assert_eq!(std::mem::take(&mut *key), n % 2);
            std::mem::take(&mut *count)
        })
    });
    assert_eq!(taken.into_iter().chain(map.iter().map(|count| **count)).sum::<u64>(), TOTAL);
}

#[test]
fn set() {
    let set = Set::new();
    let changes = race(|n| {
        let inserted = set.insert(Box::new(n % 5));
        i64::from(inserted) - i64::from(set.take(&(n % 3)).is_some_and(|key| *key == n % 3))
    });
    assert_eq!(changes.into_iter().sum::<i64>(), set.iter().count() as i64);
}

/// A leak checker must find its entries when the process ends.
#[test]
fn map_that_is_never_dropped() {
    static MAP: Map<u64, Box<u64>, BuildHasherDefault<DefaultHasher>> =
        Map::with_hasher(BuildHasherDefault::new());
    race(|n| assert!(MAP.insert(n, Box::new(n)).is_none()));
    assert_each_once(MAP.iter().map(|value| **value));
}

/// Reads the count, lets the others run, and writes it back one higher.
fn increment(count: &mut u64) {
    let seen = *count;
    thread::yield_now();
    *count = seen + 1;
}

fn race_on_a_lock<R: lock_api::RawMutex + Sync>(lock: lock_api::Mutex<R, u64>) {
    let work = || {
        for _ in 0..LOCK_STEPS {
            increment(&mut lock.try_lock().unwrap_or_else(|| lock.lock()));
        }
    };
    run([work; THREADS as usize]);
    assert_eq!(lock.into_inner(), THREADS * LOCK_STEPS);
}

macro_rules! locks {
    ($($test:ident: $lock:ident),* $(,)?) => {$(
        #[test]
        fn $test() {
            race_on_a_lock(lock::$lock::new(0));
        }
    )*};
}

locks! {
    mutex: Mutex,
    checked_mutex: CheckedMutex,
    tas_lock: TasLock,
    ttas_lock: TtasLock,
    backoff_lock: BackoffLock,
    yield_lock: YieldLock,
    ticket_lock: TicketLock,
    anderson_lock: AndersonLock,
    clh_lock: ClhLock,
    mcs_lock: McsLock,
}

fn race_from_seats<R: RawSeatLock + Sync, const N: usize>(seats: [Seat<'_, R, u64>; N]) {
    run(seats.map(|mut seat| move || (0..LOCK_STEPS).for_each(|_| increment(&mut seat.lock()))));
}

#[test]
fn peterson_lock() {
    let mut lock = lock::PetersonLock::new(0);
    race_from_seats(lock.seats());
    assert_eq!(lock.into_inner(), 2 * LOCK_STEPS);
}

#[test]
fn cyclic_lock() {
    let mut lock = lock::CyclicLock::<_, 3>::new(0);
    race_from_seats(lock.seats());
    assert_eq!(lock.into_inner(), 3 * LOCK_STEPS);
}

#[test]
fn all_of_two_locks_in_both_orders() {
    let (a, b) = (lock::Mutex::new(0), lock::Mutex::new(0));
    run([(&a, &b), (&b, &a)].map(|pair| {
        move || {
            for _ in 0..LOCK_STEPS {
                let (mut first, mut second) = lock::all(pair);
                increment(&mut first);
                increment(&mut second);
            }
        }
    }));
    assert_eq!([a.into_inner(), b.into_inner()], [2 * LOCK_STEPS; 2]);
}
