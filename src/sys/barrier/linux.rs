//! `membarrier(2)` in its private expedited form, from Linux 4.14.
//!
//! The registration belongs to the address space: Linux's `fork` copies it and `exec` clears it. A
//! process can also lose it, to gVisor's `fork` or a restore from a checkpoint.

use std::io;

use libc::{MEMBARRIER_CMD_PRIVATE_EXPEDITED, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, c_int};

#[cfg(any(target_os = "android", test))]
#[path = "android.rs"]
mod android;

fn membarrier(command: c_int) -> io::Result<()> {
    let (flags, cpu): (c_int, c_int) = (0, 0);
    // SAFETY: the call takes three integers and touches none of our memory.
    match unsafe { libc::syscall(libc::SYS_membarrier, command, flags, cpu) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Also runs the barrier, since a filter can allow one command and refuse the other.
pub(super) fn register() -> io::Result<()> {
    #[cfg(target_os = "android")]
    if !android::allows_membarrier() {
        return Err(io::ErrorKind::Unsupported.into());
    }
    membarrier(MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED)?;
    membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED)
}

pub(super) fn barrier() -> io::Result<()> {
    match membarrier(MEMBARRIER_CMD_PRIVATE_EXPEDITED) {
        // The answer to an unregistered process. A barrier orders the light fences that came before
        // it, whether or not the process was registered when they ran.
        Err(error) if error.raw_os_error() == Some(libc::EPERM) => register(),
        result => result,
    }
}
