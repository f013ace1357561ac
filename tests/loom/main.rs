//! The loom models. Each module is named for the source that it checks.

#![cfg(unlatched_loom)]

#[path = "../support/mod.rs"]
mod support;

mod allocator;
mod race;
mod sequential;

mod arc;
mod atomic;
mod blocking;
mod buffer;
mod counter;
mod dash;
mod deadlock;
mod hazard;
mod list;
mod lock;
mod map;
mod map_calls;
mod queue;
mod rcu;
mod stack;
mod threads;
