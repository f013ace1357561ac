//! A hash set that is lock-free even while it grows.
//!
//! See [`Set`].

mod guard;
mod iter;
#[cfg(feature = "serde")]
mod serde_impls;
mod table;
mod traits;

pub use guard::Guard;
pub use iter::{IntoIter, Iter};
pub use table::Set;
