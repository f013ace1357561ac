//! Pinning the epoch, through a participant that is unregistered whenever its thread ends.
//!
//! `crossbeam_epoch::pin` keeps the participant in a thread-local with a destructor. If a thread's
//! first pin is in the destructor of a POSIX key, glibc never runs that one. The participant then
//! leaks, with its garbage, and every later collection has to pass over it. So on Linux the
//! participant is one of the thread's attachments, in the same collector.

use std::ptr::NonNull;

use crossbeam_epoch::{Guard, LocalHandle, default_collector};

use crate::sys::MODEL;
use crate::thread::{self, Client};

/// Elsewhere our exit work is a thread-local's destructor too. A model's threads are not the system's.
const IS_ATTACHED: bool = cfg!(all(target_os = "linux", not(miri))) && !MODEL;

/// Prepares for exit work, which may wait for the dynamic loader's lock, so that `pin` need not.
pub(super) fn prepare() {
    if IS_ATTACHED {
        thread::prepare();
    }
}

/// Pins this thread in the default collector.
#[inline]
pub(super) fn pin() -> Guard {
    if !IS_ATTACHED {
        return crossbeam_epoch::pin();
    }
    pin_attached().unwrap_or_else(register_and_pin)
}

#[inline]
fn pin_attached() -> Option<Guard> {
    let handle = thread::attached(Client::Stack)?.cast::<LocalHandle>();
    // SAFETY: only `register_and_pin` sets this attachment, and it is unset before its box is freed.
    Some(unsafe { handle.as_ref() }.pin())
}

#[cold]
fn register_and_pin() -> Guard {
    let new = || NonNull::from(Box::leak(Box::new(default_collector().register()))).cast();
    // SAFETY: the attachment is always a box from `new`, which only this thread's exit work frees.
    unsafe {
        let free = |handle: NonNull<()>| drop(Box::from_raw(handle.cast::<LocalHandle>().as_ptr()));
        thread::attach(Client::Stack, |known| known.unwrap_or_else(new), free);
    }
    // A thread that is past its exit work has no attachment. A guard keeps its participant registered,
    // so this one lasts for one operation.
    pin_attached().unwrap_or_else(|| default_collector().register().pin())
}
