//! Asking for cache lines before they are needed.
//!
//! A locked instruction waits for every miss before it, so a stream between distant cores would
//! otherwise move one line at a time. Only x86-64 does anything here.

/// Whether the processor has the instructions.
#[derive(Clone, Copy)]
pub(super) struct Prefetcher(bool);

impl Prefetcher {
    /// The few that fault on `prefetchw` are all older than SSSE3.
    pub(super) fn detect() -> Self {
        Self(cfg_select! {
            all(target_arch = "x86_64", feature = "std") => { std::is_x86_feature_detected!("ssse3") }
            _ => { cfg!(target_feature = "ssse3") }
        })
    }

    /// Starts to fetch the line at `address`, which may be any address. A line that is fetched for
    /// reading and then written gains nothing.
    #[inline(always)]
    pub(super) fn fetch<T>(self, address: *const T, will_write: bool) {
        cfg_select! {
            all(target_arch = "x86_64", target_pointer_width = "64", not(miri)) => {
                use core::arch::asm;
                // SAFETY: the processor has both, and neither faults or changes anything.
                unsafe {
                    if self.0 && will_write {
                        asm!("prefetchw [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
                    } else if self.0 {
                        asm!("prefetcht0 [{}]", in(reg) address, options(nostack, readonly, preserves_flags));
                    }
                }
            }
            _ => { _ = (self.0, address, will_write) }
        }
    }
}
