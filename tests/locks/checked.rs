//! `CheckedMutex` and `Checked`.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};
use std::{array, iter, mem, thread};

use unlatched::lock::CheckedMutex;
use unlatched::lock::lock_api::{Mutex, MutexGuard};
use unlatched::lock::raw::{Checked, RawMcs, RawTas};

use crate::support::panic_message;

type Lock = CheckedMutex<()>;

fn locks<const N: usize>() -> [Lock; N] {
    array::from_fn(|_| Lock::new(()))
}

fn nest(outer: &Lock, inner: &Lock) {
    drop((outer.lock(), inner.lock()));
}

#[track_caller]
fn assert_refused<R>(take: impl FnOnce() -> R) {
    let message = panic_message(take);
    assert!(message.contains("deadlock"), "{message}");
}

/// The lines of this file that `message` names, in order.
fn lines_in(message: &str) -> Vec<u32> {
    let line = |rest: &str| rest.split(':').nth(1).unwrap().parse().unwrap();
    message.split(file!()).skip(1).map(line).collect()
}

#[test]
fn a_cycle_among_threads_that_never_met_is_listed_step_by_step() {
    let [a, b, c] = &locks();
    let first = line!();
    let a_then_b = || {
        let _a = a.lock();
        let _b = b.lock();
    };
    let b_then_c = || {
        let _b = b.try_lock();
        let _c = c.lock();
    };
    let _c = {
        thread::scope(|s| drop(s.spawn(a_then_b)));
        thread::scope(|s| drop(s.spawn(b_then_c)));
        c.lock()
    };
    let message = panic_message(|| a.lock());
    assert_eq!(lines_in(&message), [2, 3, 6, 7, 12, 14].map(|n| first + n), "{message}");
    assert!(message.starts_with("possible deadlock: 3 locks"), "{message}");
    assert!(message.contains("\n  now: lock 3 at ") && message.contains("then lock 1 at "));
}

#[test]
fn a_lock_that_the_thread_holds_is_refused_and_stays_held() {
    let lock = Mutex::<Checked<RawTas>, _>::new(1);
    let (guard, taken) = (lock.lock(), line!());
    let message = panic_message(|| lock.lock());
    assert!(message.contains("already holds") && lock.is_locked(), "{message}");
    assert_eq!(lines_in(&message), [taken + 1, taken]);
    drop(guard);
    assert_eq!(*lock.lock(), 1);
}

#[test]
fn a_refusal_comes_before_blocking_and_records_nothing() {
    let (a, b) = (Lock::new(()), Mutex::<Checked<RawMcs>, _>::new(()));
    let (busy, _) = (a.lock(), b.lock());
    for _ in 0..2 {
        thread::scope(|s| drop(s.spawn(|| assert_refused(|| (b.lock(), a.lock())))));
    }
    drop((b.lock(), busy));
}

#[test]
fn tries_are_never_refused_and_make_no_order() {
    let tries: [fn(&Lock) -> bool; 3] = [
        |lock| lock.try_lock().is_some(),
        |lock| lock.try_lock_for(Duration::from_millis(1)).is_some(),
        |lock| lock.try_lock_until(Instant::now()).is_some(),
    ];
    for take in tries {
        let [a, b] = &locks();
        for _ in 0..2 {
            let held = b.lock();
            assert!(take(a) && !take(b));
            drop(held);
            nest(a, b);
        }
    }
}

#[test]
fn a_dropped_lock_is_forgotten_and_its_address_raises_no_alarm() {
    let [a, mut b, c] = locks();
    nest(&a, &b);
    nest(&b, &c);
    assert_refused(|| nest(&c, &a));
    b = Lock::new(());
    nest(&c, &b);
    nest(&b, &a);
}

#[test]
fn an_order_outlives_the_lock_that_was_held_between() {
    let [a, b, c] = locks();
    drop((a.lock(), b.lock(), c.lock()));
    drop(b);
    assert_refused(|| nest(&c, &a));
}

#[test]
fn an_order_follows_a_lock_that_moves() {
    let [mut a, mut b] = locks();
    nest(&a, &b);
    mem::swap(&mut a, &mut b);
    nest(&b, &a);
    assert_refused(|| nest(&a, &b));
}

#[test]
fn a_forgotten_guard_counts_until_its_lock_is_dropped() {
    let [a, b, c] = locks();
    nest(&b, &c);
    nest(&c, &a);
    mem::forget(a.lock());
    assert_refused(|| a.lock());
    assert_refused(|| b.lock());
    drop(a);
    nest(&b, &c);
}

#[test]
fn a_sent_guard_counts_for_its_taker_until_it_is_dropped() {
    let [a, b] = &locks();
    nest(b, a);
    let guard = a.lock();
    assert_refused(|| b.lock());
    thread::scope(|s| drop(s.spawn(|| drop(guard))));
    nest(b, a);
}

#[test]
fn a_later_thread_does_not_inherit_the_holds_of_one_that_ended() {
    let [a, b] = &locks();
    nest(b, a);
    let _guard = thread::scope(|s| s.spawn(|| a.lock()).join().unwrap());
    (0..10).for_each(|_| thread::scope(|s| s.spawn(|| drop(b.lock())).join().unwrap()));
}

#[test]
fn cycles_are_found_in_a_thread_local_destructor() {
    crate::exit::around_thread_exit(|| {
        let [a, b] = &locks();
        nest(a, b);
        assert_refused(|| nest(b, a));
    });
}

#[test]
fn a_refused_bump_keeps_the_lock() {
    let [a, b] = &locks();
    let (mut outer, mut inner) = (a.lock(), b.lock());
    MutexGuard::bump(&mut inner);
    assert_refused(|| MutexGuard::bump(&mut outer));
    assert_refused(|| a.lock());
    MutexGuard::unlock_fair(inner);
    MutexGuard::bump(&mut outer);
    drop((b.lock(), outer));
}

#[test]
fn a_lock_taken_again_is_listed_with_its_guard() {
    let [a, b, other] = &locks();
    let (mut guard, made) = (b.lock(), line!());
    let held = MutexGuard::unlocked(&mut guard, || (a.lock(), other.lock()).0);
    drop(held);
    let message = panic_message(|| a.lock());
    assert_eq!(lines_in(&message), [made + 1, made, made, made + 3], "{message}");
}

#[test]
fn thousands_of_held_locks_still_have_an_order() {
    let stripes = Vec::from_iter(iter::repeat_with(Lock::default).take(3000));
    drop(Vec::from_iter(stripes.iter().map(Lock::lock)));
    assert_refused(|| nest(&stripes[2999], &stripes[0]));
    // Tried locks have no steps into them, so they cannot stand in for an older one.
    let [a, b] = &locks();
    drop((a.lock(), Vec::from_iter(stripes.iter().map(Lock::try_lock)), b.lock()));
    assert_refused(|| nest(b, a));
}

/// Random calls, against a record of every pair that is searched by brute force.
#[test]
fn exactly_the_calls_that_close_a_cycle_are_refused() {
    const LOCKS: usize = 6;
    fn leads(pairs: &BTreeSet<(usize, usize)>, from: usize, to: usize) -> bool {
        from == to || pairs.iter().any(|&(a, b)| a == from && leads(pairs, b, to))
    }

    let (mut rng, mut refusals) = (fastrand::Rng::with_seed(1), 0);
    let (mut locks, mut pairs) = (locks::<LOCKS>(), BTreeSet::new());
    for _ in 0..500 {
        let mut held = Vec::new();
        for _ in 0..rng.usize(2..6) {
            let next = rng.usize(..LOCKS);
            match rng.u8(..5) {
                0 => held.retain(|&(lock, _)| lock != next),
                1 => held.extend(locks[next].try_lock().map(|guard| (next, guard))),
                _ if held.iter().any(|&(lock, _)| leads(&pairs, next, lock)) => {
                    assert_refused(|| locks[next].lock());
                    refusals += 1;
                }
                _ => {
                    pairs.extend(held.iter().map(|&(lock, _)| (lock, next)));
                    held.push((next, locks[next].lock()));
                }
            }
        }
        drop(held);
        let dropped = rng.usize(..LOCKS);
        locks[dropped] = Lock::new(());
        pairs.retain(|&(a, b)| a != dropped && b != dropped);
    }
    assert!(refusals > 100);
}

#[cfg(feature = "blocking")]
mod condvar {
    use unlatched::blocking::Condvar;

    use super::*;

    #[test]
    fn a_wait_gives_the_lock_up_and_holds_it_again() {
        let (outer, ready, changed) = (Lock::new(()), CheckedMutex::new(false), Condvar::new());
        let (_outer, mut guard, made) = (outer.lock(), ready.lock(), line!());
        thread::scope(|s| {
            s.spawn(|| {
                *ready.lock() = true;
                changed.notify_one();
            });
            changed.wait_while(&mut guard, |ready| !*ready);
        });
        let message = panic_message(|| ready.lock());
        assert_eq!(lines_in(&message).last(), Some(&made), "{message}");
    }

    /// An emulator cannot run the test binary again.
    #[test]
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    fn a_wait_on_the_outer_lock_aborts_with_the_cycle() {
        let ([a, b], made) = (&locks(), line!() + 2);
        if std::env::var_os("UNLATCHED_TEST_CHILD").is_some() {
            let (mut outer, _inner) = (a.lock(), b.lock());
            Condvar::new().wait_for(&mut outer, Duration::ZERO);
            return;
        }
        let child = std::process::Command::new(std::env::current_exe().unwrap())
            .args(["--exact", thread::current().name().unwrap()])
            .env("UNLATCHED_TEST_CHILD", "1")
            .output()
            .unwrap();
        let errors = String::from_utf8_lossy(&child.stderr);
        assert!(!child.status.success() && errors.contains("then lock 1 again"), "{errors}");
        assert!(lines_in(&errors).starts_with(&[made; 4]), "{errors}");
    }
}
