//! What the algorithms stand on: atomics, cells, thread-locals, and the operating system.
//!
//! Every shared-memory primitive comes through here, so that `--cfg unlatched_loom` and
//! `--cfg unlatched_shuttle` put the shipped code under a model checker.

// Which primitives are in use depends on the features.
#![cfg_attr(not(feature = "blocking"), allow(dead_code, unused_imports, unused_macros))]

cfg_select! {
    any(unlatched_loom, unlatched_shuttle) => {
        mod model;
        pub(crate) use model::*;
    }
    _ => {
        mod real;
        pub(crate) use real::*;
    }
}

#[cfg(feature = "std")]
pub(crate) mod barrier;
#[cfg(not(unlatched_loom))]
mod cell;
#[cfg(feature = "std")]
mod clock;
#[cfg(feature = "std")]
pub(crate) mod cpus;
#[cfg(feature = "std")]
pub(crate) mod os_thread;
#[cfg(feature = "std")]
mod park;
mod prefetch;

#[cfg(not(unlatched_loom))]
pub(crate) use cell::{Cell, UnsafeCell};
pub(crate) use core::sync::atomic::Ordering;
pub(crate) use crossbeam_utils::CachePadded;
pub(crate) use prefetch::{WritePrefetch, prefetch};
#[cfg(feature = "std")]
pub(crate) use {
    clock::Deadline,
    park::{Arc, Parker, SystemMutex},
};

/// Whether a model checker runs this build. Models want the smallest batches and thresholds.
pub(crate) const MODEL: bool = cfg!(any(unlatched_loom, unlatched_shuttle));

/// Sets `bits` in a pointer, and returns what it was. Unlike a CAS of what was loaded, this cannot put
/// back a dead pointer that has the same address. The models' pointers have no such method.
#[inline]
pub(crate) fn fetch_or<T>(pointer: &AtomicPtr<T>, bits: usize, order: Ordering) -> *mut T {
    cfg_select! {
        any(unlatched_loom, unlatched_shuttle) => {
            let mut old = pointer.load(Ordering::Relaxed);
            let marked = |old: *mut T| old.map_addr(|at| at | bits);
            while let Err(now) = pointer.compare_exchange(old, marked(old), order, Ordering::Relaxed) {
                old = now;
            }
            old
        }
        _ => { pointer.fetch_or(bits, order) }
    }
}

/// A `SeqCst` fence, placed directly after a `SeqCst` read-modify-write.
///
/// On x86 the locked instruction was that fence already, so only the compiler needs telling.
#[inline]
pub(crate) fn fence_after_rmw() {
    if cfg!(any(target_arch = "x86", target_arch = "x86_64")) && !cfg!(miri) && !MODEL {
        core::sync::atomic::compiler_fence(Ordering::SeqCst);
    } else {
        fence(Ordering::SeqCst);
    }
}
