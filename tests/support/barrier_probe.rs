//! Asks a forked copy of the process whether replacing a version calls `membarrier`.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::{env, io, mem, ptr};

use libc::c_int;
use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use unlatched::Rcu;

// How the child exits.
const CALLED: c_int = 10;
const NOT_CALLED: c_int = 11;
const CANNOT_TELL: c_int = 12;
const PANICKED: c_int = 13;

/// `None` if the barrier does not work on this thread, or cannot be watched.
pub fn is_settled<T>(cell: &Rcu<T>) -> Option<bool> {
    let (rules, arch) = ([(libc::SYS_membarrier, vec![])], env::consts::ARCH.try_into().unwrap());
    let filter = SeccompFilter::new(rules.into(), SeccompAction::Allow, SeccompAction::Trap, arch);
    let filter = BpfProgram::try_from(filter.unwrap()).unwrap();

    let mut status = 0;
    // SAFETY: the child uses only the cell, which is lock-free, and the allocator, which `fork`
    // leaves usable. It ends by `_exit`, so it runs none of the parent's destructors.
    unsafe {
        match libc::fork() {
            -1 => panic!("cannot fork: {}", io::Error::last_os_error()),
            0 => {
                let outcome = catch_unwind(AssertUnwindSafe(|| replace_under(&filter, cell)));
                libc::_exit(outcome.unwrap_or(PANICKED))
            }
            child => assert_eq!(libc::waitpid(child, &raw mut status, 0), child),
        }
    }
    match libc::WIFEXITED(status).then(|| libc::WEXITSTATUS(status)) {
        Some(CALLED) => Some(true),
        Some(NOT_CALLED) => Some(false),
        Some(CANNOT_TELL) => None,
        // The test has a filter of its own, which kills for the call.
        None if libc::WTERMSIG(status) == libc::SIGSYS => None,
        _ => panic!("the forked copy failed, with status {status:#x}"),
    }
}

/// # Safety
///
/// It duplicates the cell's value, so the process must then exit without using or dropping the cell.
unsafe fn replace_under<T>(filter: &BpfProgram, cell: &Rcu<T>) -> c_int {
    extern "C" fn report(_: c_int) {
        // SAFETY: a signal handler may call it.
        unsafe { libc::_exit(CALLED) }
    }

    // SAFETY: the system calls take only integers, and `report` has a handler's type. The forgotten
    // guard keeps the old value from being dropped, and the caller does the same for its duplicate.
    unsafe {
        // Being killed by the test's filter must leave no core dump.
        libc::prctl(libc::PR_SET_DUMPABLE, 0);
        let commands = libc::syscall(libc::SYS_membarrier, libc::MEMBARRIER_CMD_QUERY, 0, 0);
        let works = commands > 0 && commands as c_int & libc::MEMBARRIER_CMD_PRIVATE_EXPEDITED != 0;
        if !works || seccompiler::apply_filter(filter).is_err() {
            return CANNOT_TELL;
        }
        libc::signal(libc::SIGSYS, report as *const () as libc::sighandler_t);
        let old = cell.read();
        cell.store(ptr::read(&*old));
        mem::forget(old);
    }
    NOT_CALLED
}
