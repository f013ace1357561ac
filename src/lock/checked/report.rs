//! What a refused `lock` says.

use std::fmt;
use std::io::{self, Write};
use std::panic::Location;

/// Where a lock was taken.
#[derive(Clone, Copy)]
pub(super) struct Site {
    pub(super) location: &'static Location<'static>,
    /// The guard was made at `location`, and has since given the lock up and asked for it back.
    pub(super) again: bool,
}

impl Site {
    #[track_caller]
    pub(super) fn caller() -> Self {
        Self { location: Location::caller(), again: false }
    }

    /// lock_api passes its caller on, except in a guard's drop and at the end of `unlocked`. This
    /// only chooses what a message says, so a wrong guess is harmless.
    pub(super) fn is_in_lock_api(self) -> bool {
        self.location.file().contains("lock_api")
    }
}

impl fmt::Display for Site {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let how = if self.again { "again for the guard made at" } else { "at" };
        write!(f, "{how} {}", self.location)
    }
}

/// One lock was asked for while another was held.
#[derive(Clone, Copy)]
pub(super) struct Step {
    pub(super) held: Site,
    pub(super) wanted: Site,
}

/// Each step wants the lock that the next one holds. The last is the refused one.
pub(super) struct Cycle(pub(super) Vec<Step>);

impl Cycle {
    #[cold]
    #[track_caller]
    pub(super) fn panic(self) -> ! {
        if Site::caller().is_in_lock_api() && self.0.last().is_some_and(|step| step.wanted.again) {
            // lock_api is about to abort, and a test's captured output would be lost with it.
            let _ = writeln!(io::stderr(), "{self}");
        }
        panic!("{self}")
    }
}

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let [Step { held, wanted }] = self.0[..] {
            return write!(
                f,
                "deadlock: this thread asks {wanted} for a lock that it already holds, taken {held}"
            );
        }
        let locks = self.0.len();
        write!(f, "possible deadlock: {locks} locks are taken in a cycle")?;
        for (number, Step { held, wanted }) in (1..).zip(&self.0) {
            let (when, next) = if number < locks { ("earlier", number + 1) } else { ("now", 1) };
            write!(f, "\n  {when}: lock {number} {held}, then lock {next} {wanted}")?;
        }
        Ok(())
    }
}
