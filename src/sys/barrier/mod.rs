//! The asymmetric fence: a [`light`] one that costs nothing, paired with a [`heavy`] one that makes
//! every running thread of the process execute a full fence.
//!
//! A light fence and a heavy one are ordered like two `SeqCst` fences. A light fence and an
//! ordinary one are not ordered at all.

use std::io;

use super::Ordering::Relaxed;
use super::{AtomicU8, global};

cfg_select! {
    any(unlatched_loom, unlatched_shuttle) => {
        mod model;
        use model as os;
    }
    all(feature = "heavy-barrier", not(miri), any(target_os = "linux", target_os = "android")) => {
        mod linux;
        use linux as os;
    }
    all(feature = "heavy-barrier", not(miri), windows) => {
        mod windows;
        use windows as os;
    }
    _ => {
        mod absent;
        use absent as os;
    }
}

const UNTRIED: u8 = 0;
const READY: u8 = 1;
const OFF: u8 = 2;

global! {
    /// Relaxed throughout: it only advises whether to start relying on the barrier. Safety rests on
    /// the result of each [`heavy`] call.
    static STATE: AtomicU8 = AtomicU8::new(UNTRIED);
}

/// Registers the process for the barrier, the first time. That can take milliseconds, so threads
/// that race here each register rather than wait for one another.
pub(crate) fn prepare() {
    if STATE.load(Relaxed) == UNTRIED {
        let state = if os::register().is_ok() { READY } else { OFF };
        // Losing means that another thread decided first.
        let _ = STATE.compare_exchange(UNTRIED, state, Relaxed, Relaxed);
    }
}

/// Whether this copy of the crate knows that light fences must not be put to new uses.
pub(crate) fn is_off() -> bool {
    STATE.load(Relaxed) == OFF
}

/// Makes [`is_off`] true for good.
pub(crate) fn turn_off() {
    STATE.swap(OFF, Relaxed);
}

#[inline]
pub(crate) fn light() {
    cfg_select! {
        any(unlatched_loom, unlatched_shuttle) => { super::light_fence() }
        _ => { core::sync::atomic::compiler_fence(super::Ordering::SeqCst) }
    }
}

/// After an error nothing has been ordered, and the barrier is turned off.
#[cold]
pub(crate) fn heavy() -> io::Result<()> {
    os::barrier().inspect_err(|_| turn_off())
}
