//! dashmap 6's interface, with a lock for each key. These are **blocking** types.
//!
//! `use unlatched::dash as dashmap;` is the whole port, unless you use `raw-api` or rayon. As in dashmap, a guard
//! holds off writers and removal, `entry` makes a value once, closures run once, and `remove` gives
//! the key and the value.
//!
//! But there are no shards: a call on one key waits for that key alone, and growth waits for nobody. So you may
//! write to other keys while a guard, an iterator or a closure is alive, also across an `await`.
//!
//! ```
//! use unlatched::dash::DashMap;
//!
//! let stock = DashMap::new();
//! *stock.entry("tea").or_insert(0) += 5;
//!
//! let mut tea = stock.get_mut("tea").unwrap();
//! stock.insert("sold", 2); // in dashmap, this deadlocks whenever the keys share a shard
//! *tea -= 2;
//! drop(tea);
//!
//! assert_eq!(stock.remove("tea"), Some(("tea", 3)));
//! ```
//!
//! # What still deadlocks
//!
//! - Writing to a key on which you hold a guard, or reading one on which you hold a write guard or an `Entry`.
//! - Two threads that take the same two keys in opposite orders, unless both only read.
//! - `iter`, `retain`, `clear`, `clone` and printing take each key in turn, so those rules cover them too.
//!
//! A thread that waits sleeps, and so holds up the other tasks of an async runtime's thread. A task that may meet a
//! guard held across an `await` should use the `try_` calls. Readers pass a waiting writer, so a second read of a
//! key is always safe, and reads that overlap without a break can starve a writer.
//!
//! A removal that returns the key also waits for any call that is looking at that entry in passing, such as
//! a search for a key with a similar hash. That is as brief as the key's `Eq`, unless that thread is preempted.
//!
//! If nobody may block, use [`Map`](crate::Map). It is faster too, unless its values are dear to copy.

// `table` has the protocol, and `lock` all the unsafe code.
pub mod iter;
pub mod iter_set;
mod lock;
mod map;
pub mod mapref;
mod read_only;
#[cfg(feature = "serde")]
mod serde_impls;
mod set;
pub mod setref;
mod table;
mod traits;
pub mod try_result;

pub use map::{DashMap, TryReserveError};
pub use mapref::entry::{Entry, OccupiedEntry, VacantEntry};
pub use read_only::ReadOnlyView;
pub use set::DashSet;
