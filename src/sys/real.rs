//! The primitives of an ordinary build.

pub(crate) use core::hint::spin_loop;
/// What users' own links are made of.
#[cfg(feature = "std")]
pub(crate) use core::sync::atomic::AtomicPtr as UserAtomicPtr;
pub(crate) use portable_atomic::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicU128, AtomicUsize, fence,
};
#[cfg(feature = "std")]
pub(crate) use std::thread::{sleep, yield_now};

/// As [`spin`], for a caller that cannot go on until another thread has.
pub(crate) use spin as spin_for_another;

/// Stays away from shared memory for about so many nanoseconds, on a core of about 3 GHz.
///
/// A spin hint takes 3 ns on one processor, 40 on another and nothing on a third, and there may be no
/// clock. So the time goes on a chain of multiplications, each of which waits about four cycles for the
/// last, and which leaves the core's other thread nearly all its units. The hints are for a hypervisor.
pub(crate) fn spin(nanos: u32) {
    const ROUND_NANOS: u32 = 160;
    const STEPS: u32 = if cfg!(miri) { 1 } else { 112 };
    let mut chain = core::hint::black_box(nanos);
    for _ in 0..nanos.div_ceil(ROUND_NANOS) {
        spin_loop();
        // Not a range, which an unoptimized build would take ten times as long over.
        let mut steps = STEPS;
        while steps != 0 {
            (chain, steps) = (chain.wrapping_mul(chain) ^ nanos, steps - 1);
        }
    }
    core::hint::black_box(chain);
}

/// Declares a thread-local with a constant initial value.
macro_rules! local {
    ($(#[$doc:meta])* static $name:ident: $ty:ty = $init:expr;) => {
        std::thread_local!($(#[$doc])* static $name: $ty = const { $init });
    };
}
pub(crate) use local;

/// Declares a static. Under a model checker, each execution has its own.
macro_rules! global {
    ($(#[$doc:meta])* $vis:vis static $name:ident: $ty:ty = $init:expr;) => {
        $(#[$doc])* $vis static $name: $ty = $init;
    };
}
pub(crate) use global;
