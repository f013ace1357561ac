//! What the threads do. Each function makes an `Entry` or a `Trial` for the contender it is given.
//!
//! A loop keeps its sums in locals and every value that it reads goes into one, so nothing is
//! optimised away and the harness adds no store.

pub mod bustle;
pub mod cells;
pub mod counts;
pub mod lists;
pub mod maps;
pub mod pools;
pub mod tasks;
pub mod waiting;
pub mod workers;
