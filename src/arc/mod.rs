//! The interface of [arc-swap](https://docs.rs/arc-swap) 1, on the same reclamation as
//! [`Rcu`](crate::Rcu).
//!
//! One import is the whole port:
//!
//! ```
//! use unlatched::arc as arc_swap;
//!
//! use arc_swap::ArcSwap;
//! use std::sync::Arc;
//!
//! let config = ArcSwap::from_pointee("v1");
//! let before = config.load();
//! config.store(Arc::new("v2"));
//! assert_eq!((**before, **config.load()), ("v1", "v2"));
//! ```
//!
//! Loads of a much-read `Arc` have no fence and no locked instruction, and a replaced `Arc` is let go
//! of as its last guard leaves. There are no strategies, no `RefCnt` and no `ArcSwapWeak`. Loads are
//! lock-free, not wait-free, and must not be made in a signal handler.

pub mod access;
mod as_raw;
pub mod cache;
mod cell;
mod guard;
mod pointer;
mod protocol;

pub use as_raw::AsRaw;
pub use cache::Cache;
pub use cell::{ArcSwap, ArcSwapAny, ArcSwapOption};
pub use guard::Guard;
#[cfg(feature = "serde")]
pub(crate) use pointer::Pointer;
