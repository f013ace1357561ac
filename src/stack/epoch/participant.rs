//! Pinning the epoch, through a participant that is unregistered whenever its thread ends.
//!
//! `crossbeam_epoch::pin` keeps the participant in a thread-local with a destructor. If a thread's
//! first pin is in the destructor of a POSIX key, glibc never runs that one. The participant then
//! leaks, with its garbage, and every later collection has to pass over it. So on Linux a key of
//! ours owns the thread's participant, in the same collector.

use std::cell::Cell;
use std::ffi::c_void;

use crossbeam_epoch::{Guard, LocalHandle, default_collector};

use crate::sys::os_thread::ExitKey;
use crate::sys::{MODEL, local};

/// Whether an `ExitKey` can work. A model's threads are not the system's.
const USES_KEY: bool = cfg!(all(target_os = "linux", not(miri))) && !MODEL;

#[derive(Clone, Copy)]
enum Participant {
    Unregistered,
    /// A box, which `EXIT_KEY` owns.
    Registered(*const LocalHandle),
    /// The process has no key to spare, so crossbeam-epoch's own participant must do.
    Crossbeams,
    /// The key's destructor has run, and may not get another turn.
    Exited,
}

local! {
    /// It has no destructor, so it can be read until the thread is gone.
    static PARTICIPANT: Cell<Participant> = Cell::new(Participant::Unregistered);
}

static EXIT_KEY: ExitKey = ExitKey::new(unregister);

/// Makes the key, which may wait for the dynamic loader's lock, so that `pin` need not.
pub(super) fn prepare() {
    if USES_KEY {
        EXIT_KEY.prepare();
    }
}

/// Pins this thread in the default collector.
#[inline]
pub(super) fn pin() -> Guard {
    if !USES_KEY {
        return crossbeam_epoch::pin();
    }
    match PARTICIPANT.with(Cell::get) {
        // SAFETY: only `unregister` frees the box, on this thread, after it has changed the state.
        Participant::Registered(handle) => unsafe { (*handle).pin() },
        _ => pin_unregistered(),
    }
}

#[cold]
fn pin_unregistered() -> Guard {
    match PARTICIPANT.with(Cell::get) {
        Participant::Crossbeams => crossbeam_epoch::pin(),
        // A guard keeps its participant registered, so this one lasts for one operation.
        Participant::Exited => default_collector().register().pin(),
        _ => register_and_pin(),
    }
}

fn register_and_pin() -> Guard {
    let handle = Box::new(default_collector().register());
    let (guard, handle) = (handle.pin(), Box::into_raw(handle));
    // SAFETY: it is a box of this thread's, as `unregister` needs, and so is not null.
    let state = if unsafe { EXIT_KEY.set(handle.cast()) } {
        Participant::Registered(handle)
    } else {
        // SAFETY: the key did not take the box, so it is still ours.
        drop(unsafe { Box::from_raw(handle) });
        Participant::Crossbeams
    };
    PARTICIPANT.with(|participant| participant.set(state));
    guard
}

/// # Safety
///
/// `handle` must be a `Box<LocalHandle>` that this thread made, and now gives up.
unsafe extern "C" fn unregister(handle: *mut c_void) {
    PARTICIPANT.with(|participant| participant.set(Participant::Exited));
    // SAFETY: the caller's promise. `pin` no longer looks at it.
    drop(unsafe { Box::from_raw(handle.cast::<LocalHandle>()) });
}
