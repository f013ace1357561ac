//! A library that is linked against the plug-in, and calls it while both are being unloaded. Its
//! finalizer runs before any of the plug-in's.

unsafe extern "C" {
    safe fn run_unload_hook();
}

#[used]
#[unsafe(link_section = ".fini_array")]
static FINALIZER: extern "C" fn() = run_unload_hook_of_plug_in;

extern "C" fn run_unload_hook_of_plug_in() {
    run_unload_hook();
}
