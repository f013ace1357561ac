//! A hash map that is lock-free even while it grows, and drops a removed value at once.
//!
//! See [`Map`].

// A hash trie with open-addressed leaves, which are frozen and rebuilt. `protocol` has the argument.
mod census;
mod disposal;
mod entry;
mod glance;
mod group;
mod guard;
mod hash;
mod iter;
mod leaf;
mod protocol;
mod rebuild;
mod route;
#[cfg(feature = "serde")]
mod serde_impls;
mod spares;
mod table;
mod traits;
mod trie;
mod visit;
mod walk;
mod word;

pub use guard::{Guard, Occupied};
pub use iter::{IntoIter, Iter};
pub use table::Map;
