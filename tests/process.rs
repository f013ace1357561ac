//! Sandboxes and `fork`. Each test runs in a child process of its own, since a seccomp filter and the
//! state of the heavy barrier last as long as the process.

#![cfg(all(target_os = "linux", feature = "heavy-barrier"))]
#![cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
#![cfg(not(any(miri, unlatched_loom, unlatched_shuttle)))]

mod support;

use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitStatus};
use std::sync::Barrier;
use std::time::Duration;
use std::{env, thread};

use seccompiler::{BpfProgram, SeccompAction, SeccompFilter};
use support::{Ledger, panic_message, settle};
use unlatched::{Buffer, Rcu, Stack};

/// Runs the calling test again in a child, where it does `work`, and checks how the child ended.
fn in_child(ended_well: fn(&ExitStatus) -> bool, work: fn()) {
    if env::var_os("UNLATCHED_TEST_CHILD").is_some() {
        return work();
    }
    let child = Command::new(env::current_exe().unwrap())
        .args(["--exact", thread::current().name().unwrap()])
        .env("UNLATCHED_TEST_CHILD", "1")
        .output()
        .unwrap();
    let output = String::from_utf8_lossy(&child.stdout);
    assert!(
        output.contains("running 1 test") && ended_well(&child.status),
        "{}\n{output}",
        child.status
    );
}

fn filter_membarrier(action: SeccompAction) {
    filter_membarrier_if(Vec::new(), action);
}

/// With no rules, every call matches.
fn filter_membarrier_if(rules: Vec<seccompiler::SeccompRule>, action: SeccompAction) {
    let (rules, arch) = ([(libc::SYS_membarrier, rules)], env::consts::ARCH.try_into().unwrap());
    let filter = SeccompFilter::new(rules.into(), SeccompAction::Allow, action, arch).unwrap();
    seccompiler::apply_filter(&BpfProgram::try_from(filter).unwrap()).unwrap();
}

const REFUSE: SeccompAction = SeccompAction::Errno(libc::EPERM as u32);

/// A version that was read a lot is still dropped by its last guard.
fn check_prompt_reclamation() {
    let ledger = Ledger::new();
    let cell = Rcu::new(ledger.track(0));
    settle(&cell);
    let guard = cell.read();
    cell.store(ledger.track(1));
    assert_eq!((guard.id(), ledger.alive()), (0, 2));
    drop(guard);
    assert_eq!(ledger.alive(), 1);
    cell.synchronize();
}

#[test]
fn a_barrier_that_never_works_is_never_needed() {
    in_child(ExitStatus::success, || {
        filter_membarrier(REFUSE);
        check_prompt_reclamation();
    });
}

#[test]
fn a_disabled_barrier_is_never_called() {
    in_child(ExitStatus::success, || {
        filter_membarrier(SeccompAction::KillProcess);
        unlatched::rcu::disable_heavy_barrier();
        check_prompt_reclamation();
    });
}

#[test]
fn reading_and_replacing_unsettled_versions_make_no_system_call() {
    in_child(ExitStatus::success, || {
        let cell = Rcu::new(0);
        filter_membarrier(SeccompAction::KillProcess);
        (1..1000).for_each(|n| cell.store(n));
        settle(&cell);
        assert_eq!(*cell.read(), 999);
    });
}

#[test]
fn replacing_a_settled_version_calls_the_barrier() {
    in_child(
        |status| status.signal() == Some(libc::SIGSYS),
        || {
            // Reading two cells in turn must settle both.
            let (first, second) = (Rcu::new(0), Rcu::new(0));
            for n in 0..200_000 {
                first.store(*first.read() + n % 2);
                drop(second.read());
            }
            filter_membarrier(SeccompAction::KillProcess);
            second.store(1);
        },
    );
}

#[test]
fn a_barrier_that_starts_failing_strands_one_version() {
    in_child(ExitStatus::success, || {
        let ledger = Ledger::new();
        let cell = Rcu::new(ledger.track(0));
        settle(&cell);
        let guard = cell.read();
        filter_membarrier(REFUSE);
        for id in 1..3 {
            cell.store(ledger.track(id));
            settle(&cell);
        }
        assert_eq!(guard.id(), 0);
        drop(guard);
        assert_eq!(ledger.alive(), 2);

        let message = panic_message(|| cell.synchronize());
        assert!(message.contains("membarrier") && message.contains("not permitted"), "{message}");
        check_prompt_reclamation();
        drop(cell);
        assert_eq!(ledger.alive(), 0);
    });
}

/// The kernel allocates for a barrier, and can fail one with `ENOMEM` and make the next.
mod one_failed_barrier {
    use std::sync::Arc;

    use support::Tracked;
    use unlatched::arc::ArcSwap;

    use super::*;

    /// Runs `write` on a thread of its own, the only one for which the barrier fails.
    fn without_memory(write: impl FnOnce() + Send) {
        let filtered = || {
            filter_membarrier(SeccompAction::Errno(libc::ENOMEM as u32));
            write();
        };
        thread::scope(|s| s.spawn(filtered).join().unwrap());
    }

    /// A settled version is replaced while the barrier fails, perhaps under a guard. `retry` must leave
    /// it to that guard, or else drop it.
    fn check_rcu(is_read: bool, retry: fn(&Rcu<Tracked>, &Ledger)) {
        let ledger = Ledger::new();
        let cell = Rcu::new(ledger.track(0));
        settle(&cell);
        let guard = is_read.then(|| cell.read());
        without_memory(|| cell.store(ledger.track(1)));
        assert_eq!(ledger.alive(), 2, "only a barrier can show that it has no reader");
        retry(&cell, &ledger);
        if let Some(guard) = guard {
            assert_eq!((guard.id(), ledger.alive()), (0, 2));
        }
        assert_eq!(ledger.alive(), 1);
        assert!(cell.synchronize_timeout(Duration::ZERO));
    }

    /// The same for an `ArcSwap`. `retry` returns the cell, unless it has dropped that.
    fn check_arc_swap(is_read: bool, retry: fn(ArcSwap<Tracked>) -> Option<ArcSwap<Tracked>>) {
        let (old, others) = (Ledger::new(), Ledger::new());
        let cell = ArcSwap::from_pointee(old.track(0));
        // No barrier has been timed yet, so this is several times what settling takes.
        (0..200_000).for_each(|_| drop(cell.load()));
        let guard = is_read.then(|| cell.load());
        without_memory(|| cell.store(Arc::new(others.track(1))));
        assert_eq!(old.alive(), 1, "only a barrier can show that it has no reader");
        let _cell = retry(cell);
        if let Some(guard) = guard {
            assert_eq!((guard.id(), old.alive()), (0, 1));
        }
        assert_eq!(old.alive(), 0);
    }

    fn store_again(cell: ArcSwap<Tracked>) -> Option<ArcSwap<Tracked>> {
        cell.store(Arc::new(Ledger::new().track(2)));
        Some(cell)
    }

    #[test]
    fn is_made_again_by_an_rcus_next_write() {
        in_child(ExitStatus::success, || check_rcu(false, |cell, l| cell.store(l.track(2))));
    }

    #[test]
    fn is_made_again_by_an_rcus_next_write_under_a_guard() {
        in_child(ExitStatus::success, || check_rcu(true, |cell, l| cell.store(l.track(2))));
    }

    #[test]
    fn is_made_again_by_synchronize() {
        in_child(ExitStatus::success, || check_rcu(false, |cell, _| cell.synchronize()));
    }

    #[test]
    fn is_made_again_by_synchronize_which_then_waits_for_a_guard() {
        in_child(ExitStatus::success, || {
            check_rcu(true, |cell, _| assert!(!cell.synchronize_timeout(Duration::ZERO)));
        });
    }

    #[test]
    fn is_made_again_by_an_arc_swaps_next_write() {
        in_child(ExitStatus::success, || check_arc_swap(false, store_again));
    }

    #[test]
    fn is_made_again_by_an_arc_swaps_next_write_under_a_guard() {
        in_child(ExitStatus::success, || check_arc_swap(true, store_again));
    }

    #[test]
    fn is_made_again_when_an_arc_swap_is_dropped_under_a_guard() {
        in_child(ExitStatus::success, || check_arc_swap(true, |_| None));
    }
}

/// A stand-in for a kernel that has forgotten the registration. Linux itself never does.
#[cfg(target_arch = "x86_64")]
mod forgetful_kernel {
    use std::sync::atomic::AtomicUsize;
    use std::sync::atomic::Ordering::Relaxed;

    use libc::{REG_RAX, REG_RDI, c_int, c_void};
    use seccompiler::{SeccompCmpArgLen, SeccompCmpOp, SeccompCondition, SeccompRule};

    use super::*;

    static REGISTRATIONS: AtomicUsize = AtomicUsize::new(0);
    static BARRIERS: AtomicUsize = AtomicUsize::new(0);

    /// Without flags, the kernel ignores the third argument. This one gets past the filter.
    const PASS: c_int = 1;

    extern "C" fn answer(_: c_int, _: *mut libc::siginfo_t, context: *mut c_void) {
        // SAFETY: a handler's third argument is the interrupted thread's context.
        let registers = unsafe { &mut (*context.cast::<libc::ucontext_t>()).uc_mcontext.gregs };
        let command = registers[REG_RDI as usize] as c_int;
        if command == libc::MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED {
            REGISTRATIONS.fetch_add(1, Relaxed);
        } else if REGISTRATIONS.load(Relaxed) == 0 {
            registers[REG_RAX as usize] = (-libc::EPERM).into();
            return;
        } else {
            BARRIERS.fetch_add(1, Relaxed);
        }
        // SAFETY: the call takes three integers.
        registers[REG_RAX as usize] =
            unsafe { libc::syscall(libc::SYS_membarrier, command, 0, PASS) };
    }

    /// Sends the library's calls to `answer`.
    fn install() {
        // SAFETY: zeros are a valid `sigaction`, and the handler has the type that the flag names.
        unsafe {
            let mut action: libc::sigaction = std::mem::zeroed();
            (action.sa_sigaction, action.sa_flags) = (answer as *const () as _, libc::SA_SIGINFO);
            assert_eq!(libc::sigaction(libc::SIGSYS, &action, std::ptr::null_mut()), 0);
        }
        let ours = SeccompCondition::new(2, SeccompCmpArgLen::Dword, SeccompCmpOp::Ne, PASS as u64);
        let rule = SeccompRule::new(vec![ours.unwrap()]).unwrap();
        filter_membarrier_if(vec![rule], SeccompAction::Trap);
    }

    #[test]
    fn a_lost_registration_is_made_again() {
        in_child(ExitStatus::success, || {
            let ledger = Ledger::new();
            let cell = Rcu::new(ledger.track(0));
            settle(&cell);
            install();
            cell.store(ledger.track(1));
            assert_eq!((ledger.alive(), REGISTRATIONS.load(Relaxed)), (1, 1));
            cell.synchronize();

            // Versions go on settling, under that one registration. After a slow barrier they need
            // more reads, and the last round makes more than they ever need.
            let barriers = BARRIERS.load(Relaxed);
            let settles = |rounds| {
                (0..rounds).for_each(|_| settle(&cell));
                cell.store(ledger.track(1 + rounds));
                BARRIERS.load(Relaxed) > barriers
            };
            assert!(barriers > 0 && [1, 4, 32].into_iter().any(settles));
            assert_eq!((ledger.alive(), REGISTRATIONS.load(Relaxed)), (1, 1));
        });
    }
}

#[test]
fn the_child_of_a_threaded_process_goes_on() {
    in_child(ExitStatus::success, || {
        let ledger = Ledger::new();
        let (cell, stack, buffer) = (Rcu::new(ledger.track(0)), Stack::new(), Buffer::new(2));
        let step = Barrier::new(2);
        let in_fork = || {
            // The registration is inherited, so the barrier works, and nothing is stranded.
            check_prompt_reclamation();
            (1..4).for_each(|id| cell.store(ledger.track(id)));
            assert_eq!((cell.read().id(), stack.pop(), buffer.pop()), (3, Some(1), Some(2)));
            // The other thread's guard is, in effect, forgotten.
            assert_eq!(ledger.alive(), 2);
            assert!(!cell.synchronize_timeout(Duration::ZERO));
        };
        let mut status = -1;
        thread::scope(|s| {
            s.spawn(|| {
                settle(&cell);
                let _guard = cell.read();
                stack.push(1);
                buffer.force_push(2);
                step.wait();
                step.wait();
            });
            step.wait();
            // SAFETY: the other threads are at rest and hold no lock that the child needs, and the
            // child leaves by `_exit`.
            unsafe {
                match libc::fork() {
                    0 => libc::_exit(
                        std::panic::catch_unwind(std::panic::AssertUnwindSafe(in_fork))
                            .is_err()
                            .into(),
                    ),
                    child => libc::waitpid(child, &raw mut status, 0),
                };
            }
            step.wait();
        });
        assert_eq!(status, 0);
    });
}
