//! Leaving out the test of the processor that comes before each double-width CAS.

use super::Halves;

/// Proof that [`Halves`] has nothing to test. That is a fact about the processor, so it holds for
/// every copy of the crate.
#[derive(Clone, Copy)]
pub(crate) struct Probed(());

impl Probed {
    #[inline]
    pub(crate) fn get() -> Option<Self> {
        Halves::is_probed().then_some(Self(()))
    }

    /// # Safety
    ///
    /// `get` must have returned one.
    #[inline(always)]
    pub(crate) unsafe fn again() -> Self {
        Self(())
    }
}
