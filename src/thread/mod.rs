//! Who a thread is, and the state that a structure keeps for each thread that uses it.

mod directory;
#[cfg(feature = "std")]
mod identity;
#[cfg(not(feature = "std"))]
#[path = "anonymous.rs"]
mod identity;
#[cfg(feature = "std")]
mod quick;
mod seats;
#[cfg(feature = "std")]
mod shortcut;
mod tenure;

pub(crate) use seats::Mine;
#[cfg(not(feature = "std"))]
pub(crate) use seats::Seats as QuickSeats;
#[cfg(feature = "std")]
pub(crate) use {
    identity::{memo, set_memo},
    quick::QuickSeats,
    seats::{Seat, Seats},
    shortcut::Shortcut,
};
