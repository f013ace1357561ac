//! What the operating system knows of a thread: a name for it, and when it ends.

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

pub(crate) use key::ExitKey;

#[cfg(all(target_os = "linux", not(any(miri, unlatched_loom, unlatched_shuttle))))]
mod key {
    use core::ffi::c_void;

    use crate::sys::OnceBox;

    /// Has a function called when a thread ends, by way of a POSIX key.
    ///
    /// glibc runs the destructors of thread-locals before those of keys, and never runs one that is
    /// registered after that. A key that is set by another key's destructor still gets its turn.
    pub(crate) struct ExitKey {
        at_exit: unsafe extern "C" fn(*mut c_void),
        key: OnceBox<Option<Key>>,
    }

    struct Key(libc::pthread_key_t);

    impl Drop for Key {
        /// Only for a key that lost the race to be the one, and so was never set.
        fn drop(&mut self) {
            // SAFETY: the key is live, and is not used again.
            unsafe { libc::pthread_key_delete(self.0) };
        }
    }

    impl ExitKey {
        pub(crate) const fn new(at_exit: unsafe extern "C" fn(*mut c_void)) -> Self {
            Self { at_exit, key: OnceBox::new() }
        }

        fn key(&self) -> Option<&Key> {
            let create = || {
                let mut key = 0;
                // SAFETY: it writes only to `key`, and the destructor's code stays loaded.
                let made = stay_loaded(self.at_exit as *const c_void)
                    && unsafe { libc::pthread_key_create(&raw mut key, Some(self.at_exit)) } == 0;
                made.then(|| Key(key))
            };
            self.key.get_or_init(create).as_ref()
        }

        /// Does what the first `set` would have to allocate for.
        pub(crate) fn prepare(&self) {
            self.key();
        }

        /// Returns whether the function will be called with `argument`.
        ///
        /// # Safety
        ///
        /// That call must be sound, and `argument` not null.
        pub(crate) unsafe fn set(&self, argument: *const c_void) -> bool {
            // SAFETY: the key is live, and the caller answers for its destructor.
            self.key().is_some_and(|key| unsafe { libc::pthread_setspecific(key.0, argument) } == 0)
        }
    }

    /// Keeps `dlclose` from unmapping `code`, which a key's destructor would not do by itself.
    /// Returns whether the code is now safe from that.
    fn stay_loaded(code: *const c_void) -> bool {
        cfg_select! {
            target_feature = "crt-static" => { !code.is_null() }
            _ => {
                let object = |address| {
                    // SAFETY: all zeroes is a valid `Dl_info`, and the call writes only to it.
                    unsafe {
                        let mut info: libc::Dl_info = core::mem::zeroed();
                        (libc::dladdr(address, &raw mut info) != 0).then_some(info)
                    }
                };
                // SAFETY: it has no preconditions.
                let headers = unsafe { libc::getauxval(libc::AT_PHDR) };
                let program = object(core::ptr::without_provenance(headers as usize));
                object(code).is_some_and(|ours| {
                    let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD | libc::RTLD_NODELETE;
                    program.is_some_and(|program| program.dli_fbase == ours.dli_fbase)
                        // SAFETY: the name is that of a loaded object, and nothing new is loaded.
                        || !unsafe { libc::dlopen(ours.dli_fname, flags) }.is_null()
                })
            }
        }
    }
}

#[cfg(not(all(target_os = "linux", not(any(miri, unlatched_loom, unlatched_shuttle)))))]
mod key {
    use core::ffi::c_void;

    /// Never calls its function: here the destructor of a thread-local does the job.
    pub(crate) struct ExitKey;

    impl ExitKey {
        pub(crate) const fn new(_: unsafe extern "C" fn(*mut c_void)) -> Self {
            Self
        }

        pub(crate) fn prepare(&self) {}

        /// # Safety
        ///
        /// As for the form that has a key.
        pub(crate) unsafe fn set(&self, _: *const c_void) -> bool {
            false
        }
    }
}
