//! Costs follow what is in use now: not other threads, and not threads or guards that have gone.

#![cfg(all(feature = "blocking", not(any(miri, unlatched_loom, unlatched_shuttle))))]

#[path = "support/counting.rs"]
mod counting;
mod support;

use std::sync::{Barrier, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use counting::{Usage, usage};
use support::panic_message;
use unlatched::blocking::channel;
use unlatched::{Buffer, Rcu, ShardedCounter, Stack};

/// Tests take turns, since which identity a thread gets depends on who is alive.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    let turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    Rcu::new(0).update(|n| n + 1);
    turn
}

/// Joining by handle waits for the thread's exit work too.
fn on_a_new_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    thread::scope(|s| s.spawn(work).join().unwrap())
}

/// Runs `work` while so many threads, each of which has run `first`, sleep.
fn beside<R>(threads: usize, first: impl Fn() + Sync, work: impl FnOnce() -> R) -> R {
    let step = Barrier::new(threads + 1);
    let sleeper = || {
        first();
        (0..2).for_each(|_| _ = step.wait());
    };
    thread::scope(|s| {
        let spawn = || thread::Builder::new().stack_size(128 << 10).spawn_scoped(s, sleeper);
        let sleepers = Vec::from_iter((0..threads).map(|_| spawn().unwrap()));
        step.wait();
        let result = work();
        step.wait();
        sleepers.into_iter().for_each(|sleeper| sleeper.join().unwrap());
        result
    })
}

#[test]
fn a_structure_with_one_user_is_as_small_beside_five_hundred_threads() {
    let _turn = alone();
    let shared = Buffer::<u8>::new(1);
    let sizes = || {
        on_a_new_thread(|| {
            shared.pop();
            let (channel, _ends) = usage(|| {
                let ends = channel::<u64>(4);
                ends.0.send(1).unwrap();
                ends
            });
            let (stack, counter) = (Stack::new(), ShardedCounter::new());
            [channel, usage(|| stack.push(1_u64)).0, usage(|| counter.add(1)).0].map(|u| u.bytes)
        })
    };
    let by_itself = sizes();
    assert_eq!(beside(512, || _ = shared.pop(), sizes), by_itself);
    // crossbeam-channel takes 702 bytes.
    assert!(by_itself[0] <= 1053 && by_itself[1] <= 256 && by_itself[2] <= 128, "{by_itself:?}");
}

#[test]
fn a_burst_of_waiters_leaves_no_more_than_one_does() {
    let _turn = alone();
    let (sender, receiver) = channel(1);
    let mut context = Context::from_waker(Waker::noop());
    let mut burst = |waiters: usize| {
        let mut futures = Vec::from_iter((0..waiters).map(|_| Box::pin(receiver.recv_async())));
        assert!(futures.iter_mut().all(|future| future.as_mut().poll(&mut context).is_pending()));
        // The first half are served, and the others cancelled.
        for (value, future) in futures.iter_mut().enumerate().take(waiters / 2) {
            sender.try_send(value).unwrap();
            assert_eq!(future.as_mut().poll(&mut context), Poll::Ready(Ok(value)));
        }
    };
    burst(2);
    assert_eq!(usage(|| burst(10_000)).0.bytes, 0);
}

#[test]
fn fifty_thousand_guards_allocate_nothing() {
    let _turn = alone();
    let (cell, mut guards) = (Rcu::new(0), Vec::with_capacity(50_000));
    let (taken, ()) = usage(|| guards.extend((0..50_000).map(|_| cell.read())));
    assert_eq!(taken, Usage::default());
    assert_eq!(usage(|| cell.store(1)).0.calls, 1);
    let (dropped, ()) = usage(|| guards.clear());
    assert!(dropped.calls == 0 && dropped.bytes < 0, "{dropped:?}");
}

#[test]
fn memory_for_old_versions_follows_those_that_are_still_held() {
    /// A version, and two records: its own, and one that is waiting to be swept.
    const EACH: isize = 48 + 2 * 88;

    let _turn = alone();
    let (cell, mut guards) = (Rcu::new(0_u64), Vec::with_capacity(50_000));
    let (all, ()) = usage(|| guards.extend((1..=50_000).map(|n| (cell.read(), cell.store(n)))));
    fastrand::Rng::with_seed(1).shuffle(&mut guards);
    let mut bytes = all.bytes;
    for held in [50_000, 100, 1, 0] {
        bytes += usage(|| guards.truncate(held)).0.bytes;
        assert!(bytes <= (held as isize + 1) * EACH, "{bytes} bytes for {held}");
        assert_eq!(cell.synchronize_timeout(Duration::ZERO), held == 0);
    }
    drop(guards);
    assert!(bytes + usage(|| drop(cell)).0.bytes < 0);
}

#[test]
fn a_buffer_with_reserved_threads_never_allocates_for_whoever_comes() {
    let _turn = alone();
    let buffer = Buffer::new(4);
    buffer.reserve_threads(2);
    assert_eq!(usage(|| buffer.reserve_threads(2)).0, Usage::default());
    let (gates, calls) = ([(); 2].map(Mutex::new), Mutex::new(0));
    // Two hundred threads with identities of their own, two of them inside at a time.
    let visit = || {
        let _inside = gates[fastrand::usize(..2)].lock().unwrap();
        let (used, ()) = usage(|| {
            for n in 0..100_u64 {
                assert_eq!((buffer.push([n; 100]), buffer.is_empty()), (Ok(()), false));
                assert!(buffer.pop().is_some_and(|value| value == [value[0]; 100]));
            }
        });
        *calls.lock().unwrap() += used.calls;
    };
    beside(200, visit, || ());
    assert_eq!((calls.into_inner().unwrap(), buffer.len()), (0, 0));
}

#[test]
fn an_impossible_reserve_is_refused_with_its_cause() {
    let message = panic_message(|| Buffer::<u8>::new(1).reserve_threads(usize::MAX));
    assert!(message.contains("cannot reserve") && message.contains("1048575"), "{message}");
}

/// The key is made after the library's own, so its destructor runs after that one has had its turn.
#[cfg(target_os = "linux")]
#[test]
fn threads_whose_first_use_is_in_a_keys_destructor_leave_nothing_behind() {
    type Visit<'a> = &'a (dyn Fn() + Sync);

    unsafe extern "C" fn at_exit(visit: *mut libc::c_void) {
        // SAFETY: the key is only ever set to `visit` below, which outlives the threads.
        unsafe { (*visit.cast::<Visit<'_>>())() };
    }

    let _turn = alone();
    let (cell, stack, counter) = (Rcu::new(0), Stack::new(), ShardedCounter::new());
    let kept = Mutex::new(0);
    let visit: Visit<'_> = &|| {
        let (used, ()) = usage(|| {
            stack.push(*cell.update(|n| n + 1));
            counter.add(stack.pop().map_or(0, |_| 1));
        });
        *kept.lock().unwrap() += used.bytes;
    };
    let mut key = 0;
    // SAFETY: it writes only to `key`.
    assert_eq!(unsafe { libc::pthread_key_create(&raw mut key, Some(at_exit)) }, 0);
    for is_first_use in [true, false].repeat(1000) {
        on_a_new_thread(|| {
            if !is_first_use {
                drop(cell.read());
            }
            // SAFETY: the key is live, and this is what its destructor expects.
            assert_eq!(unsafe { libc::pthread_setspecific(key, (&raw const visit).cast()) }, 0);
        });
    }
    assert_eq!((*cell.read(), counter.sum()), (2000, 2000));
    let kept = *kept.lock().unwrap();
    // The other tests' threads may not have exited yet, so a few identities may have been in use.
    assert!(kept <= 16 << 10, "{kept} bytes");
}
