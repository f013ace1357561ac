//! The primitives of an ordinary build.

pub(crate) use core::hint::spin_loop;
/// What users' own links are made of.
#[cfg(feature = "std")]
pub(crate) use core::sync::atomic::AtomicPtr as UserAtomicPtr;
pub(crate) use portable_atomic::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicUsize, fence,
};
#[cfg(feature = "std")]
pub(crate) use std::thread::{sleep, yield_now};

cfg_select! {
    all(target_arch = "x86_64", target_pointer_width = "64", not(any(miri, unlatched_thread_sanitizer))) => {
        #[path = "x86_64.rs"]
        mod x86_64;
        pub(crate) use x86_64::{AtomicU128, Halves};
    }
    _ => {
        pub(crate) use portable_atomic::AtomicU128;
        #[path = "whole.rs"]
        mod whole;
        pub(crate) use whole::Halves;
    }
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
