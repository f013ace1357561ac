//! A hash map that is lock-free even while it grows, and drops a removed value at once.
//!
//! See [`Map`], or [`Set`](crate::Set) for keys alone.
//!
//! A forgotten iterator leaks its own memory and one part of the index. It keeps no entry, unless
//! several keys have one hash.

// A hash trie with open-addressed leaves, which are frozen and rebuilt. `protocol` has the argument.
mod change;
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
