//! The plug-in, which `main.rs` builds as a `cdylib`.

// Only the host looks at some of it.
#![allow(dead_code)]

mod shared;

use std::sync::Mutex;

#[unsafe(no_mangle)]
pub fn side() -> &'static shared::Side {
    &shared::SIDE
}

static UNLOAD_HOOK: Mutex<Option<Box<dyn FnOnce() + Send>>> = Mutex::new(None);

/// Has `hook` called from a finalizer, while the plug-in is being unloaded.
#[unsafe(no_mangle)]
pub fn set_unload_hook(hook: Box<dyn FnOnce() + Send>) {
    *UNLOAD_HOOK.lock().unwrap() = Some(hook);
}

#[unsafe(no_mangle)]
pub extern "C" fn run_unload_hook() {
    UNLOAD_HOOK.lock().unwrap().take().into_iter().for_each(|hook| hook());
}

/// A section with a priority, so that it runs after the finalizers that have none.
#[cfg(target_os = "linux")]
#[used]
#[unsafe(link_section = ".fini_array.00200")]
static FINALIZER: extern "C" fn() = run_unload_hook;
