//! Numbers that only have to keep threads from doing the same thing at once.

/// The linear congruential generator of Numerical Recipes. Any seed will do.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Random(pub(crate) u32);

impl Random {
    #[inline]
    pub(crate) fn below(&mut self, bound: u32) -> u32 {
        self.0 = self.0.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        // The high bits are the good ones.
        ((u64::from(self.0) * u64::from(bound)) >> u32::BITS) as u32
    }
}
