//! What the operating system knows of a thread: a name for it, its CPU, and when it ends.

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

/// The number of the CPU that runs this thread. Where the system does not say, it is `otherwise`, modulo
/// the number of CPUs.
pub(crate) fn cpu(otherwise: usize) -> usize {
    cfg_select! {
        any(unlatched_loom, unlatched_shuttle) => otherwise % 2,
        all(any(target_os = "linux", target_os = "android"), not(miri)) => {
            // SAFETY: it has no preconditions.
            usize::try_from(unsafe { libc::sched_getcpu() }).unwrap_or(otherwise % 2)
        }
        _ => otherwise % std::thread::available_parallelism().map_or(1, usize::from),
    }
}

pub(crate) use key::ExitKey;

#[cfg(all(target_os = "linux", not(any(miri, unlatched_loom, unlatched_shuttle))))]
mod key {
    use core::ffi::c_void;
    use core::{iter, ptr};

    use crate::sys::Ordering::{Acquire, Relaxed, Release};
    use crate::sys::{AtomicBool, AtomicPtr, AtomicUsize, OnceBox};

    /// Has a function called when a thread ends, by way of a POSIX key.
    ///
    /// glibc runs the destructors of thread-locals before those of keys, and never runs one that is
    /// registered after that. A key that is set by another key's destructor still gets its turn.
    ///
    /// The function must not be called once its code is unmapped. Making the key keeps a plug-in
    /// loaded, but not if `dlclose` is already running finalizers, so [`finalize`] deletes the key.
    pub(crate) struct ExitKey {
        at_exit: unsafe extern "C" fn(*mut c_void),
        key: OnceBox<Option<Key>>,
        /// Whether it is in the list that starts at `NEWEST`.
        is_listed: AtomicBool,
        older: AtomicPtr<Self>,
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
            let (is_listed, older) = (AtomicBool::new(false), AtomicPtr::new(ptr::null_mut()));
            Self { at_exit, key: OnceBox::new(), is_listed, older }
        }

        /// Calls `work` with the key, if one can be made, and keeps `finalize` from deleting it
        /// meanwhile. Returns `None` if it is too late for that.
        fn with_key<R>(&'static self, work: impl FnOnce(Option<&Key>) -> R) -> Option<R> {
            let create = || {
                // Relaxed: only `finalize` follows the list, after this thread has left `USERS`.
                if !self.is_listed.swap(true, Relaxed) {
                    self.older.store(NEWEST.swap(ptr::from_ref(self).cast_mut(), Relaxed), Relaxed);
                }
                stay_loaded(self.at_exit as *const c_void).then_some(())?;
                let mut key = 0;
                // SAFETY: it writes only to `key`. The destructor's code stays loaded, or else
                // `finalize` deletes the key before that is unmapped.
                let error = unsafe { libc::pthread_key_create(&raw mut key, Some(self.at_exit)) };
                (error == 0).then(|| Key(key))
            };
            // All changes to `USERS` are in one order. If this addition comes before `finalize`'s, that
            // sees either this user or all that it did. Otherwise this one sees the flag, and does
            // nothing. Acquire keeps the use of the key after the addition.
            let is_in_time = USERS.fetch_add(1, Acquire) & FINALIZED == 0;
            let result = is_in_time.then(|| work(self.key.get_or_init(create).as_ref()));
            // Release: pairs with the Acquire in `finalize`.
            USERS.fetch_sub(1, Release);
            result
        }

        /// Does what the first `set` would have to allocate for.
        pub(crate) fn prepare(&'static self) {
            self.with_key(|_| ());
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
        pub(crate) unsafe fn set(&'static self, argument: *const c_void) -> bool {
            // SAFETY: the key is live, and the caller answers for its destructor.
            let set = |key: &Key| unsafe { libc::pthread_setspecific(key.0, argument) } == 0;
            self.with_key(|key| key.is_some_and(set)).unwrap_or(true)
        }
    }

    /// The list of each `ExitKey` that has tried to make its key.
    static NEWEST: AtomicPtr<ExitKey> = AtomicPtr::new(ptr::null_mut());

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
        // will be unmapped. The keys then stay, since its key's number could otherwise pass to another library.
        // Acquire: pairs with the subtraction in `with_key`.
        if USERS.fetch_or(FINALIZED, Acquire) != 0 {
            return;
        }
        // SAFETY: a link is null or a `&'static ExitKey`. Relaxed: it was acquired with `USERS`.
        let follow = |link: &AtomicPtr<ExitKey>| unsafe { link.load(Relaxed).as_ref() };
        let listed = iter::successors(follow(&NEWEST), |listed| follow(&listed.older));
        for key in listed.filter_map(|listed| listed.key.get()?.as_ref()) {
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
