//! The operating system's name for a thread.

/// A number that no other live thread has, and that every copy of the crate agrees on. `None` where
/// the system has no such thing.
#[inline]
pub(crate) fn name() -> Option<usize> {
    cfg_select! {
        any(unlatched_loom, unlatched_shuttle) => None,
        unix => {
            unsafe extern "C" {
                // An integer or a pointer, of at most this size.
                safe fn pthread_self() -> usize;
            }
            Some(pthread_self())
        }
        windows => {
            #[link(name = "kernel32")]
            unsafe extern "system" {
                safe fn GetCurrentThreadId() -> u32;
            }
            Some(GetCurrentThreadId() as usize)
        }
        _ => None,
    }
}
