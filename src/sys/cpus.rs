//! Which CPU a thread is on, and whether there are others.

use super::MODEL;

/// The number of the CPU that runs this thread, where the system says.
fn reported() -> Option<usize> {
    cfg_select! {
        all(any(target_os = "linux", target_os = "android"), not(miri)) => {
            // SAFETY: it has no preconditions.
            usize::try_from(unsafe { libc::sched_getcpu() }).ok()
        }
        _ => None,
    }
}

fn count() -> usize {
    static COUNT: std::sync::LazyLock<usize> =
        std::sync::LazyLock::new(|| std::thread::available_parallelism().map_or(2, usize::from));
    *COUNT
}

/// The number of the CPU that runs this thread. Where the system does not say, it is `otherwise`, modulo
/// the number of CPUs.
pub(crate) fn current(otherwise: usize) -> usize {
    if MODEL {
        return otherwise % 2;
    }
    // Not `count`, whose first call may wait for another thread's.
    reported()
        .unwrap_or_else(|| otherwise % std::thread::available_parallelism().map_or(1, usize::from))
}

/// Whether the thread being waited for can run while this one polls. It notes the caller's CPU too.
pub(crate) fn are_several() -> bool {
    use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

    const NONE: usize = usize::MAX;
    const SEVERAL: usize = usize::MAX - 1;
    /// The one CPU on which threads have waited and woken each other. Affinity masks would not do: each
    /// of two threads that are pinned apart has one CPU. Only a hint, so it is Relaxed.
    static SEEN: AtomicUsize = AtomicUsize::new(NONE);

    // To a model, polling only repeats the attempt that the caller has just made.
    if MODEL {
        return false;
    }
    let seen = SEEN.load(Relaxed);
    seen == SEVERAL || {
        let Some(here) = reported() else { return count() > 1 };
        let now = if seen == NONE || seen == here { here } else { SEVERAL };
        if now != seen {
            SEEN.store(now, Relaxed);
        }
        now == SEVERAL
    }
}
