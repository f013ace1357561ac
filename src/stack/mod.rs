//! Two Treiber stacks, with two answers to the ABA problem: a version tag, and epochs.

#[cfg(feature = "epoch")]
mod epoch;
mod iter;
mod list;
mod pool;
mod tagged;
mod trace;

#[cfg(feature = "epoch")]
pub use epoch::{EpochIntoIter, EpochStack};
pub use iter::{IntoIter, TakeAll};
pub use tagged::Stack;
