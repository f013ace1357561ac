//! The plug-in, which `main.rs` builds as a `cdylib`.

// Only the host looks at some of it.
#![allow(dead_code)]

mod shared;

#[unsafe(no_mangle)]
pub fn side() -> &'static shared::Side {
    &shared::SIDE
}
