//! Putting a thread to sleep.

use std::sync::PoisonError;
use std::time::Instant;

use super::{Deadline, MODEL};

cfg_select! {
    unlatched_loom => {
        use loom::sync as native;
    }
    unlatched_shuttle => {
        use shuttle::sync as native;
    }
    _ => {
        use std::sync as native;
    }
}
/// A reference count whose ordering the model checker sees.
pub(crate) use native::Arc;

/// The system's mutex, for a list of sleepers. No user code runs under it.
pub(crate) struct SystemMutex<T> {
    #[cfg(not(unlatched_loom))]
    mutex: native::Mutex<Option<T>>,
    /// loom's mutex has no `const` constructor.
    #[cfg(unlatched_loom)]
    mutex: std::sync::OnceLock<native::Mutex<Option<T>>>,
}

impl<T: Default> SystemMutex<T> {
    pub(crate) const fn new() -> Self {
        cfg_select! {
            unlatched_loom => Self { mutex: std::sync::OnceLock::new() },
            _ => Self { mutex: native::Mutex::new(None) },
        }
    }

    /// Runs `work` under the mutex, on a value that is made on first use.
    pub(crate) fn with<R>(&self, work: impl FnOnce(&mut T) -> R) -> R {
        let mutex = &self.mutex;
        #[cfg(unlatched_loom)]
        let mutex = mutex.get_or_init(Default::default);
        work(mutex.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert_default())
    }
}

/// A place for one thread to sleep.
///
/// Unlike `thread::park` it needs no thread-local, so it works at any point of a thread's exit,
/// and it neither takes nor leaves a token that the caller's own code would notice.
#[derive(Default)]
pub(crate) struct Parker {
    token: native::Mutex<bool>,
    bell: native::Condvar,
}

impl Parker {
    /// Sleeps until there is a token, and takes it. Returns false if the deadline came first.
    pub(crate) fn park(&self, deadline: Deadline) -> bool {
        let mut token = self.token.lock().unwrap_or_else(PoisonError::into_inner);
        while !deadline.has_passed() {
            if std::mem::take(&mut *token) {
                return true;
            }
            token = match deadline {
                Deadline::Never => self.bell.wait(token).unwrap_or_else(PoisonError::into_inner),
                Deadline::At(_) if MODEL => break,
                Deadline::At(end) => {
                    let left = end.saturating_duration_since(Instant::now());
                    self.bell.wait_timeout(token, left).unwrap_or_else(PoisonError::into_inner).0
                }
            };
        }
        false
    }

    /// Leaves a token, which ends the current or the next `park`.
    pub(crate) fn unpark(&self) {
        // A thread that only ever wakes others has a CPU too.
        super::cpus::are_several();
        *self.token.lock().unwrap_or_else(PoisonError::into_inner) = true;
        self.bell.notify_one();
    }
}
