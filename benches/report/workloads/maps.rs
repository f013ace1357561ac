//! Workloads for maps. A key's value is its own number, so every answer can be checked on the spot.

use super::pools::{Checksum, first_number};
use crate::contenders::Name;
use crate::contenders::guarded::Guarded;
use crate::contenders::maps::{HashTable, Table};
use crate::harness::allocator;
use crate::harness::bencher::{Bencher, Gate, Timing};
use crate::harness::entry::{Entry, Trial, expect};
use crossbeam_utils::CachePadded;
use std::hint::black_box;
use std::ops::Range;
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

/// Lookups and replacements of keys that are present.
#[derive(Clone, Copy)]
pub struct Mix {
    pub percent_writes: u64,
    /// Whether a key is chosen about in inverse proportion to its rank, and not uniformly.
    pub is_skewed: bool,
}

impl Mix {
    pub fn uniform(percent_writes: u64) -> Self {
        Self { percent_writes, is_skewed: false }
    }
}

/// Makes entries that all work on one filled map.
pub type Mixer = Box<dyn Fn(Mix) -> Entry>;

/// Work that costs nothing until it is run, so that a contender which is not wanted can be passed over.
pub struct Recipe<F> {
    pub name: Name,
    pub run: F,
}

/// Inserts new keys, and returns how many were wrongly found to be there.
fn fill<T: Table>(table: &T, keys: Range<u64>) -> u64 {
    keys.filter(|&key| table.put(key, key).is_some()).count() as u64
}

fn filled<T: Table>(keys: u64) -> T {
    let table = T::empty();
    // A key that is lost here fails the check of the length.
    fill(&table, 0..keys);
    settle(&table, keys);
    table
}

/// Replaces some values. A map that resizes a little with each write would otherwise be measured
/// half-way, with two tables to keep and to search.
fn settle<T: Table>(table: &T, keys: u64) {
    fill(table, 0..keys / 8);
}

fn check_length(table: &impl Table, keys: u64) -> Result<(), String> {
    expect("the number of keys", table.count() as u64, keys)
}

/// Scales the low 32 of some random bits to below `bound`.
#[inline(always)]
pub fn below(bound: u64, bits: u64) -> u64 {
    (u64::from(bits as u32) * bound) >> 32
}

/// Fills a map with so many keys, for any number of mixes to share. A thread looks a key up before
/// its first operation.
pub fn mixes<T: Table>() -> Recipe<fn(u64) -> Mixer> {
    let run = |keys| -> Mixer {
        let table = Arc::new(CachePadded::new(filled::<T>(keys)));
        Box::new(move |mix| mixed(Arc::clone(&table), keys, mix))
    };
    Recipe { name: T::NAME, run }
}

fn mixed<T: Table>(table: Arc<CachePadded<T>>, keys: u64, mix: Mix) -> Entry {
    // Halving a uniform key a uniform number of times makes each power of two about as likely.
    let halvings = if mix.is_skewed { keys.ilog2().into() } else { 1 };
    let work = move |table: &Arc<CachePadded<T>>, bencher: &mut Bencher| {
        let (table, mut checksum, mut random) =
            (&***table, Checksum::default(), fastrand::Rng::new());
        checksum.require(table.find(0) == Some(0));
        let operations = bencher.repeat(|| {
            let bits = random.u64(..);
            let key = below(keys, bits) >> below(halvings, bits >> 16 & 0xffff_0000);
            let is_write = below(100, bits >> 32) < mix.percent_writes;
            let found = if is_write { table.put(key, key) } else { table.find(key) };
            checksum.require(found == Some(key));
        });
        checksum.close(operations)
    };
    Entry::new(T::NAME, table, work, move |table, _| check_length(&***table, keys))
}

/// An operation looks up a key that is present.
pub fn lookups<T: Table>(keys: u64) -> Entry {
    mixed(Arc::new(CachePadded::new(filled::<T>(keys))), keys, Mix::uniform(0))
}

/// An operation adds one to the value of a key that is present.
pub fn additions<T: HashTable>(keys: u64) -> Entry {
    let work = move |table: &T, bencher: &mut Bencher| {
        let (mut checksum, mut random) = (Checksum::default(), fastrand::Rng::new());
        let operations =
            bencher.repeat(|| checksum.require(table.add_to(below(keys, random.u64(..)), 1)));
        checksum.close(operations)
    };
    Entry::new(T::NAME, filled::<T>(keys), work, move |table, total| {
        expect("the sum of the values", table.sum(), (0..keys).sum::<u64>() + total.operations)
    })
}

/// One thread sleeps with key 0 locked, while another writes to each other key. Gives the
/// microseconds of the slowest write.
pub fn wait_behind_guard<T: Guarded>(keys: u64) -> Trial {
    const HELD: Duration = Duration::from_millis(1);
    let table = filled::<T>(keys);
    let trial = move || {
        let [ready, held] = [(); 2].map(|()| Gate::new(2, Timing::ENDLESS));
        let slowest_write = || {
            (1..keys).try_fold(Duration::ZERO, |slowest, key| {
                let began = Instant::now();
                table.add_to(key, 0).then(|| slowest.max(began.elapsed()))
            })
        };
        let slowest = thread::scope(|scope| {
            scope.spawn(|| {
                ready.arrive();
                let was_there = table.hold(0, || {
                    held.arrive();
                    thread::sleep(HELD);
                });
                if !was_there {
                    held.arrive();
                }
            });
            // A thread's first call may set it up, and the last contender has had the cache.
            slowest_write();
            ready.arrive();
            held.arrive();
            slowest_write()
        });
        check_length(&table, keys)?;
        expect("the sum of the values", table.sum(), (0..keys).sum())?;
        Ok(slowest.ok_or("a key is missing")?.as_secs_f64() * 1e6)
    };
    (T::NAME, Box::new(trial))
}

/// How many of its own keys a churning thread keeps in the map.
const KEPT: u64 = 16;

/// An operation inserts a key that the map has never had, and removes the thread's oldest.
pub fn churn<T: Table>(keys: u64) -> Entry {
    let work = |table: &T, bencher: &mut Bencher| {
        let mut checksum = Checksum::default();
        let mut oldest = first_number(bencher.thread + 1) + fastrand::u64(..1 << 39);
        checksum.require(fill(table, oldest..oldest + KEPT) == 0);
        let operations = bencher.repeat(|| {
            let newest = oldest + KEPT;
            checksum.require(table.put(newest, newest).is_none());
            checksum.require(table.take(oldest) == Some(oldest));
            oldest += 1;
        });
        (oldest..oldest + KEPT).for_each(|key| checksum.require(table.take(key) == Some(key)));
        checksum.close(operations)
    };
    Entry::new(T::NAME, filled::<T>(keys), work, move |table, _| check_length(table, keys))
}

/// For one thread. An operation inserts a key and removes it, and the next key is `step` greater.
pub fn insert_and_remove<T: Table>(keys: u64, step: u64) -> Entry {
    let work = move |table: &T, bencher: &mut Bencher| {
        let mut checksum = Checksum::default();
        let mut key = keys + step * fastrand::u64(..1 << 39);
        let operations = bencher.repeat(|| {
            checksum.require(table.put(key, key).is_none());
            checksum.require(table.take(key) == Some(key));
            key += step;
        });
        checksum.close(operations)
    };
    Entry::new(T::NAME, filled::<T>(keys), work, move |table, _| check_length(table, keys))
}

/// For one thread at a time, which first inserts and removes a key. An operation asks for the length.
pub fn lengths<T: Table>(keys: u64) -> Entry {
    let work = move |table: &T, bencher: &mut Bencher| {
        let (mut checksum, key) = (Checksum::default(), keys + bencher.thread as u64);
        checksum.require(table.put(key, key).is_none());
        checksum.require(table.take(key) == Some(key));
        let operations = bencher.repeat(|| checksum.require(table.count() as u64 == keys));
        checksum.close(operations)
    };
    Entry::new(T::NAME, filled::<T>(keys), work, move |table, _| check_length(table, keys))
}

/// Goes through a map of so many keys, so many times. Gives the nanoseconds for an entry.
pub fn iteration<T: Table>(keys: u64, passes: u64) -> Trial {
    walk(keys, passes, T::sum)
}

/// The same, by a `retain` that keeps every entry.
pub fn retention<T: HashTable>(keys: u64, passes: u64) -> Trial {
    walk(keys, passes, |table: &T| {
        let mut sum = 0;
        table.keep(|value| {
            sum += value;
            // True, as of an entry that has not expired, but the compiler cannot tell.
            value != u64::MAX
        });
        sum
    })
}

fn walk<T: Table>(keys: u64, passes: u64, sum: fn(&T) -> u64) -> Trial {
    let table = filled::<T>(keys);
    let trial = move || {
        let pass = || expect("the sum of the values", sum(black_box(&table)), (0..keys).sum());
        // The last contender's trial has had the cache.
        pass()?;
        let began = Instant::now();
        (0..passes).try_for_each(|_| pass())?;
        Ok(began.elapsed().as_secs_f64() * 1e9 / (keys * passes) as f64)
    };
    (T::NAME, Box::new(trial))
}

/// Fills and clears so many new maps. Gives the nanoseconds of `clear` for an entry.
pub fn clearing<T: HashTable>(keys: u64, maps: u64) -> Trial {
    let trial = move || {
        let mut time = Duration::ZERO;
        for _ in 0..maps {
            let table = filled::<T>(keys);
            check_length(&table, keys)?;
            let began = Instant::now();
            black_box(&table).remove_all();
            time += began.elapsed();
            check_length(&table, 0).and(expect("the sum of the values", table.sum(), 0))?;
        }
        Ok(time.as_secs_f64() * 1e9 / (keys * maps) as f64)
    };
    (T::NAME, Box::new(trial))
}

/// Inserts between two readings of the clock, which would otherwise cost a third of an insert.
pub const BATCH: u64 = 16;

/// A series of figures, or what was wrong.
pub type Series = Result<Vec<f64>, String>;

/// Fills an empty map with so many keys. Gives the seconds that each batch took.
pub fn growth<T: Table>() -> Recipe<fn(u64) -> Series> {
    let run = |keys| {
        // Written to, so that no page of it is first touched while the clock runs.
        let mut seconds = vec![f64::NAN; u64::div_ceil(keys, BATCH) as usize];
        let (table, mut found, mut last) = (T::empty(), 0, Instant::now());
        for (first, took) in (0..keys).step_by(BATCH as usize).zip(&mut seconds) {
            found += fill(&table, first..keys.min(first + BATCH));
            let now = Instant::now();
            *took = (now - std::mem::replace(&mut last, now)).as_secs_f64();
        }
        expect("the number of new keys found", found, 0).and(check_length(&table, keys))?;
        Ok(seconds)
    };
    Recipe { name: T::NAME, run }
}

/// Grows a map through the ascending sizes, and empties it. Gives the bytes for an entry at each
/// size, and last what is left for each entry that it once had.
pub fn footprint<T: Table>() -> Recipe<fn(&[u64]) -> Series> {
    let run = |sizes: &[u64]| {
        let (table, mut bytes) = allocator::watch(T::empty);
        let (mut keys, mut figures) = (0, Vec::new());
        for &size in sizes {
            bytes += allocator::watch(|| fill(&table, keys..size)).1;
            keys = size;
            bytes += allocator::watch(|| settle(&table, keys)).1;
            check_length(&table, keys)?;
            figures.push(bytes as f64 / keys as f64);
        }
        let empty = || (0..keys).filter(|&key| table.take(key) == Some(key)).count();
        let (removed, change) = allocator::watch(empty);
        expect("the number of keys removed", removed as u64, keys)?;
        figures.push((bytes + change).max(0) as f64 / keys as f64);
        Ok(figures)
    };
    Recipe { name: T::NAME, run }
}
