//! Read-copy-update: a cell that is cheap to read, and frees each old version as its last reader
//! leaves.

mod cell;
mod guard;
mod protocol;
mod traits;
mod version;

pub use cell::Rcu;
pub use guard::Guard;
pub use version::Snapshot;

pub use crate::hazard::cell::disable_heavy_barrier;
