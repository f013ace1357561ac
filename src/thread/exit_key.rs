//! Having a function called when a thread ends, by way of a POSIX key.
//!
//! glibc runs the destructors of thread-locals before those of keys, and never runs one that is
//! registered after that. A key that is set by another key's destructor still gets its turn.
//!
//! The function must not be called once its code is unmapped. Making the key keeps a plug-in
//! loaded, but not if `dlclose` is already running finalizers, so a finalizer deletes the key.

pub(super) use key::{prepare, set};

/// Every call here must be given the same one.
type AtExit = unsafe extern "C" fn(*mut core::ffi::c_void);

#[cfg(all(target_os = "linux", not(any(miri, unlatched_loom, unlatched_shuttle))))]
mod key {
    use core::ffi::c_void;
    use core::ptr;

    use super::AtExit;
    use crate::memory::OnceBox;
    use crate::sys::AtomicUsize;
    use crate::sys::Ordering::{Acquire, Release};

    static KEY: OnceBox<Option<Key>> = OnceBox::new();

    struct Key(libc::pthread_key_t);

    impl Drop for Key {
        /// Only for a key that lost the race to be the one, and so was never set.
        fn drop(&mut self) {
            // SAFETY: the key is live, and is not used again.
            unsafe { libc::pthread_key_delete(self.0) };
        }
    }

    /// Calls `work` with the key, if one can be made, and keeps `finalize` from deleting it
    /// meanwhile. Returns `None` if it is too late for that.
    fn with_key<R>(at_exit: AtExit, work: impl FnOnce(Option<&Key>) -> R) -> Option<R> {
        let create = || {
            stay_loaded(at_exit as *const c_void).then_some(())?;
            let mut key = 0;
            // SAFETY: it writes only to `key`. The destructor's code stays loaded, or else
            // `finalize` deletes the key before that is unmapped.
            let error = unsafe { libc::pthread_key_create(&raw mut key, Some(at_exit)) };
            (error == 0).then(|| Key(key))
        };
        // All changes to `USERS` are in one order. If this addition comes before `finalize`'s, that
        // sees either this user or all that it did. Otherwise this one sees the flag, and does
        // nothing. Acquire keeps the use of the key after the addition.
        let is_in_time = USERS.fetch_add(1, Acquire) & FINALIZED == 0;
        let result = is_in_time.then(|| work(KEY.get_or_init(create).as_ref()));
        // Release: pairs with the Acquire in `finalize`.
        USERS.fetch_sub(1, Release);
        result
    }

    /// Does what the first `set` would have to allocate for.
    pub(crate) fn prepare(at_exit: AtExit) {
        with_key(at_exit, |_| ());
    }

    /// Has the function called with `argument` when this thread ends. Returns false if the caller
    /// must find another way.
    ///
    /// Once this copy of the crate is being unloaded, or the process is exiting, the call may never
    /// be made. It still returns true then, since any other way would run unmapped code.
    ///
    /// # Safety
    ///
    /// That call must be sound, and `argument` not null.
    pub(crate) unsafe fn set(at_exit: AtExit, argument: *const c_void) -> bool {
        // SAFETY: the key is live, and the caller answers for its destructor.
        let set = |key: &Key| unsafe { libc::pthread_setspecific(key.0, argument) } == 0;
        with_key(at_exit, |key| key.is_some_and(set)).unwrap_or(true)
    }

    /// How many threads are in `with_key`, and the flag `FINALIZED`.
    static USERS: AtomicUsize = AtomicUsize::new(0);
    const FINALIZED: usize = 1 << (usize::BITS - 1);

    #[used]
    // SAFETY: the section is an array of functions with this signature.
    #[unsafe(link_section = ".fini_array")]
    static FINALIZER: extern "C" fn() = finalize;

    /// Runs when this copy of the crate is unloaded or the process exits, before or after the
    /// program's own finalizers. A key that has been deleted has no destructor called, in any thread.
    extern "C" fn finalize() {
        // A thread that is still running this code shows that the process is exiting, and nothing
        // will be unmapped. The key then stays, since its number could otherwise pass to another library.
        // Acquire: pairs with the subtraction in `with_key`.
        if USERS.fetch_or(FINALIZED, Acquire) != 0 {
            return;
        }
        if let Some(Some(key)) = KEY.get() {
            // SAFETY: the key is live. Nobody is using it, and the flag keeps later callers away.
            unsafe { libc::pthread_key_delete(key.0) };
        }
    }

    /// Keeps `dlclose` from unmapping `code`, which a key's destructor would not do by itself, by
    /// opening its library once more. Returns whether it could. That has no effect on a library that
    /// is being unloaded already, and `RTLD_NODELETE` would have none either, but can make glibc abort.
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
                let program = object(ptr::without_provenance(headers as usize));
                object(code).is_some_and(|ours| {
                    let flags = libc::RTLD_LAZY | libc::RTLD_NOLOAD;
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

    use super::AtExit;

    pub(crate) fn prepare(_: AtExit) {}

    /// Never calls the function: here the destructor of a thread-local does the job.
    ///
    /// # Safety
    ///
    /// As for the form that has a key.
    pub(crate) unsafe fn set(_: AtExit, _: *const c_void) -> bool {
        false
    }
}
