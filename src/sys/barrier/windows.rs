//! `FlushProcessWriteBuffers`, which needs no registration and cannot fail.
//!
//! Under Wine it cannot be trusted. Old versions do nothing. Later ones still do nothing on hosts
//! other than Linux and macOS, and report success when the host refuses the barrier.

use std::ffi::{c_char, c_void};
use std::io;

use windows_sys::Win32::System::Threading::FlushProcessWriteBuffers;

use crate::sys::{Ordering::SeqCst, fence};

#[link(name = "kernel32")]
unsafe extern "system" {
    fn GetModuleHandleA(name: *const c_char) -> *mut c_void;
    fn GetProcAddress(module: *mut c_void, name: *const c_char) -> *mut c_void;
}

fn is_wine() -> bool {
    // SAFETY: both names end in a nul, and ntdll is never unloaded.
    unsafe {
        let ntdll = GetModuleHandleA(c"ntdll.dll".as_ptr());
        !ntdll.is_null() && !GetProcAddress(ntdll, c"wine_get_version".as_ptr()).is_null()
    }
}

pub(super) fn register() -> io::Result<()> {
    if is_wine() { Err(io::ErrorKind::Unsupported.into()) } else { Ok(()) }
}

pub(super) fn barrier() -> io::Result<()> {
    // Its documentation promises visible writes, and no order for the caller's own accesses.
    fence(SeqCst);
    // SAFETY: it takes no arguments and has no preconditions.
    unsafe { FlushProcessWriteBuffers() };
    fence(SeqCst);
    Ok(())
}
