//! A thread's id.

use crate::sys::MODEL;

/// Stands for an address on the heap that one thread owns at a time. It is its own hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct ThreadId(pub(super) usize);

impl ThreadId {
    /// What a place in a table has until it is claimed.
    pub(super) const VACANT: Self = Self(0);
    /// For a thread with no id. It is in no table, so a lookup needs no separate test for it.
    pub(super) const NONE: Self = Self(1);

    /// Knuth's multiplicative hash, whose top bits spread an array's elements evenly. The factor is
    /// odd, so ids differ as addresses do, and are even and not zero as those are.
    #[cfg(feature = "std")]
    pub(super) fn of<T>(address: &T) -> Self {
        const GOLDEN: usize = (0x9E37_79B9_7F4A_7C15_u64 >> (64 - usize::BITS)) as usize;
        const { assert!(align_of::<T>() > 1) };
        Self(core::ptr::from_ref(address).addr().wrapping_mul((GOLDEN / size_of::<T>()) | 1))
    }

    #[inline]
    pub(super) fn hash(self) -> usize {
        // A model must take the same steps in every execution, whatever the addresses.
        if MODEL { 0 } else { self.0 }
    }
}
