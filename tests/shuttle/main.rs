//! The shipped code under shuttle, with schedules that we choose. Run with `cargo shuttle`.
//!
//! Every seed is fixed, so running a test again replays its failure.

#![cfg(unlatched_shuttle)]

mod blocking;
mod dash;
mod freeze;
mod linearizability;
mod lock_freedom;
mod map;
#[path = "../oracle/mod.rs"]
mod oracle;
mod select;
mod synchronize;
