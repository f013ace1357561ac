//! `Map`: what it does, the faults that other maps have had, and its memory.

#![cfg(all(feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]

#[path = "../support/counting.rs"]
mod counting;
#[path = "../support/exit.rs"]
mod exit;
#[path = "../support/mod.rs"]
mod support;

mod behaviour;
mod comparisons;
mod deciding;
mod faults;
mod memory;
mod patterns;
mod provenance;
mod taking;
mod threads;
mod walks;

use std::hash::{BuildHasherDefault, Hasher};

use unlatched::Map;
use unlatched::map::Guard;

/// Hashes an integer to those of its bits that are in `MASK`.
#[derive(Default)]
struct Masked<const MASK: u64>(u64);

impl<const MASK: u64> Hasher for Masked<MASK> {
    fn write(&mut self, _: &[u8]) {
        unreachable!("the keys are `u64`");
    }

    fn write_u64(&mut self, key: u64) {
        self.0 = key & MASK;
    }

    fn finish(&self) -> u64 {
        self.0
    }
}

/// With the identity hasher by default.
type Numbered<V, const MASK: u64 = { u64::MAX }> = Map<u64, V, BuildHasherDefault<Masked<MASK>>>;

/// What iteration meets, in ascending order.
fn keys<V, S>(map: &Map<u64, V, S>) -> Vec<u64> {
    let mut keys = Vec::from_iter(map.iter().map(|entry| *Guard::key(&entry)));
    keys.sort_unstable();
    keys
}
