//! Asking for cache lines before they are needed.
//!
//! A locked instruction waits for every miss before it, so a stream between distant cores would
//! otherwise move one line at a time.

/// Starts to fetch the line at `address`, which may be any address. Only on x86-64, where it has
/// been measured, does this do anything.
#[inline(always)]
pub(super) fn prefetch<T>(address: *const T) {
    cfg_select! {
        all(target_arch = "x86_64", target_feature = "sse", not(miri)) => {
            use core::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
            // SAFETY: the target has SSE, and a prefetch neither faults nor accesses memory.
            unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
        }
        _ => { _ = address }
    }
}
