//! The channels, `watch`, the semaphore and the condition variable, on real threads and on tokio.

#![cfg(all(feature = "blocking", not(any(unlatched_loom, unlatched_shuttle))))]

mod channel;
mod close;
mod closing;
mod condvar;
#[path = "../support/exit.rs"]
mod exit;
mod futures;
mod large_values;
mod notify_all;
mod rendezvous;
mod select;
mod semaphore;
#[cfg(target_os = "linux")]
mod sleeping;
#[path = "../support/mod.rs"]
mod support;
mod unbounded;
mod watch;
