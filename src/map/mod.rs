//! A hash map that is lock-free even while it grows, and drops a removed value at once.
//!
//! See [`Map`], or [`Set`](crate::Set) for keys alone.

// A hash trie with open-addressed leaves, which are frozen and rebuilt. `protocol` has the argument.
mod change;
#[cfg(feature = "blocking")]
mod entries;
mod entry;
mod guard;
mod hash;
mod iter;
mod leaf;
mod length;
mod position;
mod protocol;
mod rebuild;
#[cfg(feature = "serde")]
mod serde_impls;
mod table;
mod traits;
mod trie;
mod walk;
mod word;

pub use change::Change;
pub use guard::{Guard, Occupied};
pub use iter::{IntoIter, Iter};
pub use table::Map;

#[cfg(feature = "blocking")]
pub(crate) use {
    entries::{Entries, Sweep, Token},
    length::Length,
};
