//! `dash`: dashmap's results, without its deadlocks. A call that waits when it should not hangs its test.

#![cfg(all(feature = "blocking", not(any(unlatched_loom, unlatched_shuttle))))]

#[path = "../support/counting.rs"]
mod counting;
#[path = "../support/mod.rs"]
mod support;

mod differential;
mod memory;
mod other_keys;
mod panics;
mod patterns;
#[cfg(feature = "serde")]
mod serde;
#[cfg(all(target_os = "linux", not(miri)))]
mod waiting;

use std::hash::{BuildHasher, BuildHasherDefault, Hash, Hasher};

use support::{Ledger, Tracked};
use unlatched::dash::DashMap;

#[derive(Default)]
struct Constant;

impl Hasher for Constant {
    fn write(&mut self, _: &[u8]) {}

    fn finish(&self) -> u64 {
        7
    }
}

/// Gives every key the same hash.
type Colliding = BuildHasherDefault<Constant>;

/// Equal if the numbers are. The rest tells equal keys apart, and counts their drops.
#[derive(Clone, Debug)]
struct Key(u64, std::sync::Arc<Tracked>);

impl Key {
    fn new(number: u64, rest: Tracked) -> Self {
        Self(number, rest.into())
    }

    fn ids(&self) -> (u64, u64) {
        (self.0, self.1.id())
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Hash for Key {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

impl std::borrow::Borrow<u64> for Key {
    fn borrow(&self) -> &u64 {
        &self.0
    }
}

/// The keys below `len`, each with itself as its value.
fn numbered<S: BuildHasher + Default>(ledger: &Ledger, len: u64) -> DashMap<u64, Tracked, S> {
    (0..len).map(|key| (key, ledger.track(key))).collect()
}

fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = Vec::from_iter(items);
    items.sort_unstable();
    items
}

/// What iteration meets, in ascending order.
fn keys<V, S: BuildHasher>(map: &DashMap<u64, V, S>) -> Vec<u64> {
    sorted(map.iter().map(|entry| *entry.key()))
}

/// Runs `work` with each number below `threads`, on threads that start together.
fn on_threads(threads: u64, work: impl Fn(u64) + Sync) {
    let (start, work) = (&std::sync::Barrier::new(threads as usize), &work);
    std::thread::scope(|s| {
        for thread in 0..threads {
            s.spawn(move || {
                start.wait();
                work(thread);
            });
        }
    });
}
