//! Reserving memory, and why a capacity was refused.

use alloc::vec::Vec;
use core::error::Error;
use core::fmt;

/// The capacity given to [`Buffer::try_new`](crate::Buffer::try_new) cannot be had.
///
/// ```
/// use unlatched::buffer::{Buffer, CapacityError};
///
/// assert_eq!(Buffer::<u8>::try_new(0).unwrap_err(), CapacityError::Zero);
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum CapacityError {
    /// The capacity is zero.
    Zero,
    /// The buffer would be larger than any allocation can be.
    Overflow,
    /// The allocator refused the memory.
    OutOfMemory,
}

impl fmt::Display for CapacityError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Zero => "capacity must be non-zero",
            Self::Overflow => "capacity overflow: its size in bytes exceeds `isize::MAX`",
            Self::OutOfMemory => "capacity cannot be allocated: out of memory",
        })
    }
}

impl Error for CapacityError {}

/// An empty vector with room for exactly `capacity` values, none of which is touched yet.
pub(crate) fn try_reserve<T>(capacity: usize) -> Result<Vec<T>, CapacityError> {
    core::alloc::Layout::array::<T>(capacity).map_err(|_| CapacityError::Overflow)?;
    let mut room = Vec::new();
    room.try_reserve_exact(capacity).map_err(|_| CapacityError::OutOfMemory)?;
    Ok(room)
}
