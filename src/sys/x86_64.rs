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

use crate::sys::Probed;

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
    pub(crate) fn compare_exchange(
        &self,
        current: u128,
        new: u128,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u128, u128> {
        Halves::new(self, None).compare_exchange(current, new, success, failure)
    }
}

#[inline]
fn join(low: u64, high: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

/// A word that is read as two halves, the high one first. Each half is one that the word held, but
/// perhaps never with the other.
pub(crate) struct Halves<'a> {
    word: &'a AtomicU128,
    has_cas: bool,
}

impl<'a> Halves<'a> {
    #[inline(always)]
    pub(crate) fn new(word: &'a AtomicU128, probed: Option<Probed>) -> Self {
        Self { word, has_cas: probed.is_some() || Self::is_probed() }
    }

    #[inline(always)]
    pub(crate) fn is_probed() -> bool {
        HAS_CAS.load(Ordering::Relaxed)
    }

    #[inline]
    pub(crate) fn load(&self, order: Ordering) -> u128 {
        let word = &self.word.0;
        if !self.has_cas {
            return portably(move || word.load(order));
        }
        let (low, high): (u64, u64);
        // SAFETY: the word is aligned, so each load is atomic, and no writer uses a lock. Rust
        // forbids atomics of two sizes on one word, but the processor does not: it keeps the loads
        // in order, and they give any ordering, as in `AtomicU128::load`.
        unsafe {
            asm!(
                "mov {high}, qword ptr [{word} + 8]",
                "mov {low}, qword ptr [{word}]",
                word = in(reg) word.as_ptr(),
                high = out(reg) high,
                low = lateout(reg) low,
                options(nostack, preserves_flags),
            );
        }
        join(low, high)
    }

    #[inline(always)]
    pub(crate) fn compare_exchange(
        &self,
        current: u128,
        new: u128,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u128, u128> {
        let word = &self.word.0;
        if !self.has_cas {
            let exchange = move || word.compare_exchange(current, new, success, failure);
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
                in("rdi") word.as_ptr(),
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

    /// A CAS that changes only the low half, and need not look at the high one. It is much less work
    /// than `cmpxchg16b`, which shows when another thread shares the core.
    #[inline(always)]
    pub(crate) fn compare_exchange_low(
        &self,
        current: u128,
        low: usize,
        success: Ordering,
        failure: Ordering,
    ) -> bool {
        if !self.has_cas {
            let new = join(low as u64, (current >> 64) as u64);
            return self.compare_exchange(current, new, success, failure).is_ok();
        }
        let found: u64;
        // SAFETY: as in `load`. Locked instructions on one word are atomic with each other, whatever
        // their sizes.
        unsafe {
            asm!(
                "lock cmpxchg qword ptr [{word}], {low}",
                word = in(reg) self.word.0.as_ptr(),
                low = in(reg) low,
                inout("rax") current as u64 => found,
                options(nostack),
            );
        }
        found == current as u64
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
