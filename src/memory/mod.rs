//! Small containers that the structures share.

// Which of them are in use depends on the features.
#![cfg_attr(not(feature = "blocking"), allow(dead_code, unused_imports))]

mod capacity;
mod once;
mod table;
mod value;

pub use capacity::CapacityError;
pub(crate) use capacity::try_reserve;
pub(crate) use once::OnceBox;
pub(crate) use table::{TABLE_LIMIT, Table};
pub(crate) use value::{InPlace, ValueCell, drop_each, drop_while};
