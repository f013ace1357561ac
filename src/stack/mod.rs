//! Two Treiber stacks, with two answers to the ABA problem: a version tag, and epochs.

mod cached_head;
#[cfg(feature = "epoch")]
mod epoch;
mod iter;
mod list;
mod pool;
mod tagged;

#[cfg(feature = "epoch")]
pub use epoch::{EpochIntoIter, EpochStack};
pub use iter::{IntoIter, TakeAll};
pub use tagged::Stack;
