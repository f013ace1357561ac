//! Two neighbouring words that are read with one load, of which the second is only passed on.
//!
//! In a call that makes a dozen memory accesses, each one shows once two threads share a core.

use super::{AtomicUsize, Ordering};

cfg_select! {
    all(
        target_arch = "x86_64",
        target_pointer_width = "64",
        target_feature = "sse2",
        not(any(miri, unlatched_loom, unlatched_shuttle, unlatched_thread_sanitizer))
    ) => {
        use core::arch::asm;

        /// Its assembly has two encodings: among AVX instructions, the older is slow on some processors.
        #[derive(Clone, Copy)]
        pub(crate) struct Twin(core::arch::x86_64::__m128i);

        impl Twin {
            #[inline(always)]
            pub(crate) fn first(self) -> usize {
                let first;
                // SAFETY: the target has SSE2. The intrinsic would be turned into a second load.
                unsafe {
                    asm!(
                        #[cfg(target_feature = "avx")]
                        "vmovq {first}, {both}",
                        #[cfg(not(target_feature = "avx"))]
                        "movq {first}, {both}",
                        first = lateout(reg) first,
                        both = in(xmm_reg) self.0,
                        options(pure, nomem, nostack, preserves_flags),
                    );
                }
                first
            }

            /// Release, which is the most that callers may ask for.
            #[inline(always)]
            pub(crate) fn store_second(self, to: &AtomicUsize, _: Ordering) {
                // SAFETY: the target has SSE2. An aligned store of eight bytes is atomic, and has
                // Release ordering, whichever kind of register it is from.
                unsafe {
                    asm!(
                        #[cfg(target_feature = "avx")]
                        "vmovhps qword ptr [{to}], {both}",
                        #[cfg(not(target_feature = "avx"))]
                        "movhps qword ptr [{to}], {both}",
                        to = in(reg) to.as_ptr(),
                        both = in(xmm_reg) self.0,
                        options(nostack, preserves_flags),
                    );
                }
            }
        }
    }
    _ => {
        #[derive(Clone, Copy)]
        pub(crate) struct Twin([usize; 2]);

        impl Twin {
            #[inline(always)]
            pub(crate) fn first(self) -> usize {
                self.0[0]
            }

            #[inline(always)]
            pub(crate) fn store_second(self, to: &AtomicUsize, order: Ordering) {
                to.store(self.0[1], order);
            }
        }
    }
}

impl Twin {
    /// # Safety
    ///
    /// It must be safe to read two `usize`s there.
    #[inline(always)]
    pub(crate) unsafe fn read(words: *const [usize; 2]) -> Self {
        // SAFETY: the caller's promise, and any bits will do.
        Self(unsafe { core::mem::transmute_copy(&*words) })
    }
}
