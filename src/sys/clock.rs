//! When a wait gives up.

use std::time::{Duration, Instant};

use super::MODEL;

/// Whether `Instant::now` works. On wasm32-unknown-unknown it panics, so only calls that were given a
/// timeout may depend on it.
const HAS_CLOCK: bool = !cfg!(all(target_family = "wasm", target_os = "unknown"));

/// The end of a wait. Models have no clock: there, one passes only for a thread that would sleep.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) enum Deadline {
    #[default]
    Never,
    At(Instant),
}

impl Deadline {
    /// A timeout too long for the clock never ends.
    pub(crate) fn after(timeout: Duration) -> Self {
        Instant::now().checked_add(timeout).map_or(Self::Never, Self::At)
    }

    /// As [`after`](Self::after), for a limit of the library's own. With no clock it never ends.
    pub(crate) fn after_or_never(timeout: Duration) -> Self {
        if HAS_CLOCK { Self::after(timeout) } else { Self::Never }
    }

    pub(crate) fn min(self, other: Self) -> Self {
        match (self, other) {
            (Self::At(one), Self::At(other)) => Self::At(one.min(other)),
            (Self::Never, end) | (end, Self::Never) => end,
        }
    }

    pub(crate) fn has_passed(self) -> bool {
        !MODEL && matches!(self, Self::At(end) if Instant::now() >= end)
    }
}
