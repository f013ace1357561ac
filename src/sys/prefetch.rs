//! Asking for a cache line before it is needed. Any address will do. Only x86-64 does anything.

#[inline(always)]
pub(crate) fn prefetch<T>(_address: *const T) {
    #[cfg(all(target_arch = "x86_64", target_feature = "sse", not(miri)))]
    // SAFETY: the target has the instruction, which neither faults nor changes anything.
    unsafe {
        core::arch::x86_64::_mm_prefetch::<{ core::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

/// Proof that the processor can fetch a line for writing. One that is fetched for reading and then
/// written gains nothing.
#[derive(Clone, Copy)]
pub(crate) struct WritePrefetch(());

impl WritePrefetch {
    pub(crate) fn detect() -> Option<Self> {
        // The few processors that fault on `prefetchw` are all older than SSSE3.
        let is_able = cfg_select! {
            all(target_arch = "x86_64", feature = "std") => { std::is_x86_feature_detected!("ssse3") }
            _ => { cfg!(target_feature = "ssse3") }
        };
        is_able.then_some(Self(()))
    }

    /// `core::arch` gives this instruction only to a build that enables it for the whole program.
    #[inline(always)]
    pub(crate) fn prefetch<T>(self, _address: *const T) {
        #[cfg(all(target_arch = "x86_64", target_pointer_width = "64", not(miri)))]
        // SAFETY: the processor has the instruction, which neither faults nor changes anything.
        unsafe {
            core::arch::asm!("prefetchw [{}]", in(reg) _address, options(nostack, readonly, preserves_flags));
        }
    }
}
