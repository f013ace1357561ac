//! The 128-bit CAS and loads, inline.
//!
//! Unless the build enables `cmpxchg16b` and `avx`, `portable-atomic` reaches the instructions through
//! function pointers. Testing a cached flag instead is faster.
//!
//! ThreadSanitizer makes 128-bit accesses atomic with a lock of its own, which assembly would ignore,
//! so its builds leave this file out.

use core::arch::asm;
use core::ops::Deref;
use core::sync::atomic::{AtomicBool, Ordering};

/// Whether the processor is known to have `cmpxchg16b`. Relaxed: it only ever becomes true, and
/// until a thread sees that, it goes through `portable-atomic`.
static HAS_CAS: AtomicBool = AtomicBool::new(false);

/// Out of line, so that the inline paths keep their registers.
#[cold]
#[inline(never)]
fn portably<R>(access: impl FnOnce() -> R) -> R {
    if !HAS_CAS.load(Ordering::Relaxed) && portable_atomic::AtomicU128::is_lock_free() {
        HAS_CAS.store(true, Ordering::Relaxed);
    }
    access()
}

/// `portable-atomic`'s type, with two methods replaced.
#[derive(Debug)]
pub(crate) struct AtomicU128(portable_atomic::AtomicU128);

impl AtomicU128 {
    pub(crate) const fn new(value: u128) -> Self {
        Self(portable_atomic::AtomicU128::new(value))
    }

    pub(crate) fn into_inner(self) -> u128 {
        self.0.into_inner()
    }

    #[inline]
    pub(crate) fn load(&self, order: Ordering) -> u128 {
        #[cfg(all(feature = "std", target_feature = "sse2"))]
        if HAS_CAS.load(Ordering::Relaxed) && std::is_x86_feature_detected!("avx") {
            let (low, high): (u64, u64);
            // SAFETY: Intel and AMD make an aligned 16-byte load atomic on every processor with AVX,
            // and no writer uses a lock. A plain load gives any ordering, since every `SeqCst`
            // write ends in a full fence.
            unsafe {
                asm!(
                    "vmovdqa {both}, xmmword ptr [{word}]",
                    "vmovq {low}, {both}",
                    "vpextrq {high}, {both}, 1",
                    word = in(reg) self.0.as_ptr(),
                    both = out(xmm_reg) _,
                    low = lateout(reg) low,
                    high = lateout(reg) high,
                    options(nostack, preserves_flags),
                );
            }
            return join(low, high);
        }
        portably(move || self.0.load(order))
    }

    #[inline]
    pub(crate) fn compare_exchange(&self, current: u128, new: u128, success: Ordering, failure: Ordering) -> Result<u128, u128> {
        if !HAS_CAS.load(Ordering::Relaxed) {
            let exchange = move || self.0.compare_exchange(current, new, success, failure);
            // One value comes back in registers, which a `Result` would not.
            let found = portably(move || exchange().unwrap_or_else(|found| found));
            return if found == current { Ok(current) } else { Err(found) };
        }
        let (mut low, mut high) = (current as u64, (current >> 64) as u64);
        let won: u8;
        // SAFETY: the type is lock-free only if the processor has the instruction, and its other
        // methods then use instructions that are atomic with this one. The word is aligned to 16
        // bytes. A locked instruction gives any ordering. The compiler reserves `rbx`, so it is
        // borrowed and put back, and every operand has a named register so that none is `rbx`.
        unsafe {
            asm!(
                "xchg rsi, rbx",
                "lock cmpxchg16b [rdi]",
                "sete cl",
                "mov rbx, rsi",
                in("rdi") self.0.as_ptr(),
                inout("rax") low,
                inout("rdx") high,
                inout("rsi") new as u64 => _,
                in("rcx") (new >> 64) as u64,
                lateout("cl") won,
                options(nostack),
            );
        }
        if won != 0 { Ok(current) } else { Err(join(low, high)) }
    }
}

#[inline]
fn join(low: u64, high: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

/// A word that is read as two halves, the high one first. Each half is one that the word held, but
/// perhaps never with the other.
pub(crate) struct Halves<'a>(pub(crate) &'a AtomicU128);

impl Halves<'_> {
    #[inline]
    pub(crate) fn load(&self, order: Ordering) -> u128 {
        if !HAS_CAS.load(Ordering::Relaxed) {
            let word = self.0;
            return portably(move || word.0.load(order));
        }
        let (low, high): (u64, u64);
        // SAFETY: the word is aligned, so each load is atomic, and no writer uses a lock. Rust
        // forbids atomics of two sizes on one word, but the processor does not: it keeps the loads
        // in order, and they give any ordering, as in `AtomicU128::load`.
        unsafe {
            asm!(
                "mov {high}, qword ptr [{word} + 8]",
                "mov {low}, qword ptr [{word}]",
                word = in(reg) self.0.as_ptr(),
                high = out(reg) high,
                low = lateout(reg) low,
                options(nostack, preserves_flags),
            );
        }
        join(low, high)
    }
}

impl From<u128> for AtomicU128 {
    fn from(value: u128) -> Self {
        Self::new(value)
    }
}

impl Deref for AtomicU128 {
    type Target = portable_atomic::AtomicU128;

    #[inline]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
