//! What the test suites share.

// Each suite uses its own part.
#![allow(dead_code, unused_imports)]

mod ledger;
#[cfg(unlatched_loom)]
mod model;
#[cfg(all(feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]
mod settle;

pub use ledger::{Ledger, Tracked};
#[cfg(unlatched_loom)]
pub use model::{bounded_model, model};
#[cfg(all(feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]
pub use settle::{count_reads_to_settle, settle};

/// The message with which `f` panics.
#[track_caller]
pub fn panic_message<R>(f: impl FnOnce() -> R) -> String {
    let Err(payload) = std::panic::catch_unwind(std::panic::AssertUnwindSafe(f)) else {
        panic!("expected a panic");
    };
    let text = payload.downcast_ref::<&str>().copied();
    text.or(payload.downcast_ref::<String>().map(String::as_str)).expect("a message").to_owned()
}
