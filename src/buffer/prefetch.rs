//! Asking for cache lines before they are needed.
//!
//! A locked instruction waits for every miss before it, so a stream between distant cores would
//! otherwise move one line at a time. Only x86-64 does anything here.

use super::ring::STRETCH;

/// How many operations take about as long as a line does from a distant core.
const LOOKAHEAD: usize = 32;

const LINE: usize = 64;

/// Which of `capacity` slots or cells of a `T` to fetch at `index`: one for each line in which those of a
/// later stretch begin. A line beyond them may be anybody's. The capacity must be one that is prefetched.
#[inline(always)]
pub(super) fn ahead<T>(index: usize, capacity: usize) -> impl Iterator<Item = usize> {
    let size = size_of::<T>().clamp(size_of::<u64>(), LINE);
    let (step, lines) = (LINE / size, STRETCH.div_ceil(LINE / size));
    // Larger values take longer to pass, and for them the next stretch measures best.
    let next = index + if size == size_of::<u64>() { LOOKAHEAD } else { STRETCH };
    let first = next.checked_sub(capacity).unwrap_or(next).min(capacity - 1 - (lines - 1) * step);
    (0..lines).map(move |line| first + line * step)
}

/// Whether to prefetch, which is so only if the processor has the instructions.
#[derive(Clone, Copy)]
pub(super) struct Prefetcher(bool);

impl Prefetcher {
    /// In a small ring, the lines ahead are those that the other side is using.
    pub(super) fn new(capacity: usize) -> Self {
        // The few processors that fault on `prefetchw` are all older than SSSE3.
        let is_able = cfg_select! {
            all(target_arch = "x86_64", feature = "std") => { std::is_x86_feature_detected!("ssse3") }
            _ => { cfg!(target_feature = "ssse3") }
        };
        Self(is_able && capacity > 2 * LOOKAHEAD)
    }

    #[inline(always)]
    pub(super) fn is_on(self) -> bool {
        self.0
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

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use alloc::vec::Vec;

    use super::*;

    #[test]
    fn nothing_outside_the_ring_is_fetched() {
        let fetched = [0, 67, 68, 99, 5000].map(|index| Vec::from_iter(ahead::<u64>(index, 100)));
        assert_eq!(fetched, [[32, 40], [91, 99], [0, 8], [31, 39], [91, 99]]);
        assert!(ahead::<[u64; 8]>(83, 100).eq(84..100));
        assert!(!Prefetcher::new(64).0);
    }

    #[test]
    fn each_line_of_a_stretch_is_fetched() {
        assert!(ahead::<()>(0, 100).eq([32, 40]));
        assert!(ahead::<[u64; 2]>(0, 100).eq([16, 20, 24, 28]));
        assert!(ahead::<[u64; 3]>(0, 100).eq((16..32).step_by(2)));
        assert!(ahead::<[u64; 100]>(0, 100).eq(16..32));
    }
}
