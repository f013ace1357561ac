//! Who a thread is, and the state that a structure keeps for each thread that uses it.

mod directory;
#[cfg(feature = "std")]
mod identity;
#[cfg(not(feature = "std"))]
#[path = "anonymous.rs"]
mod identity;
mod seats;
#[cfg(feature = "std")]
mod shortcut;
mod tenure;

pub(crate) use seats::{Mine, Seats};
#[cfg(feature = "std")]
pub(crate) use {
    identity::{memo, set_memo},
    seats::Seat,
    shortcut::Shortcut,
};
