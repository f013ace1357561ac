//! `Queue`, on real threads. What it shares with the other containers is in `tests/core`.

#![cfg(all(feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]

#[path = "../support/counting.rs"]
mod counting;
mod drop_in;
mod memory;
#[path = "../support/mod.rs"]
mod support;
mod threads;
mod values;

/// How many values pass through a queue in a test: enough for blocks of every size.
const MANY: u64 = if cfg!(miri) { 100 } else { 20_000 };
