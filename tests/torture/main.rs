//! Real threads that stall, come and go, and check every value that they see.
//!
//! Each test runs for `UNLATCHED_TORTURE_SECONDS` (a quarter of a second if that is not set) and
//! prints `operations: N`. No assertion depends on how far it gets in that time.

#![cfg(all(feature = "epoch", feature = "blocking", not(any(unlatched_loom, unlatched_shuttle))))]

mod arc;
mod barrier;
mod containers;
mod counters;
mod dash;
mod guards;
mod heap;
mod list;
mod map;
mod rack;
mod rcu;
mod select;
mod semaphore;
#[path = "../support/mod.rs"]
mod support;
mod watch;
