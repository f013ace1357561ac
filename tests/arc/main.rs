//! `unlatched::arc`.

#![cfg(all(feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]

#[path = "../support/counting.rs"]
mod counting;
#[path = "../support/exit.rs"]
mod exit;
mod guarantees;
#[path = "../support/mod.rs"]
mod support;

/// The same source, with only one import changed.
mod ours {
    use unlatched::arc as arc_swap;
    include!("interface.rs");
}

mod theirs {
    include!("interface.rs");
}
