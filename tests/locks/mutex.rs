//! What `Mutex` adds: timeouts, hand-over and bounded overtaking.

use std::thread;
use std::time::{Duration, Instant};

use unlatched::lock::{Mutex, MutexGuard};

use crate::order::{queue_up, raw};

#[test]
fn a_timed_lock_gives_up_no_earlier_than_asked() {
    let lock = Mutex::new(());
    let held = lock.try_lock_for(Duration::ZERO).expect("the lock is free");
    assert!(lock.try_lock_for(Duration::ZERO).is_none());
    let end = Instant::now() + Duration::from_millis(5);
    assert!(lock.try_lock_until(end).is_none());
    assert!(Instant::now() >= end);
    drop(held);
    assert!(lock.try_lock_until(end).is_some());
}

#[test]
fn the_longest_timeout_waits() {
    let lock = Mutex::new(());
    thread::scope(|s| {
        let _held = lock.lock();
        queue_up(raw(&lock), || s.spawn(|| assert!(lock.try_lock_for(Duration::MAX).is_some())));
    });
}

/// Queues a waiter, releases the lock by `unlock`, and at once tries to get back in ahead of it.
fn cannot_be_overtaken_after(unlock: fn(MutexGuard<'_, bool>)) {
    for _ in 0..20 {
        let served = Mutex::new(false);
        thread::scope(|s| {
            let held = served.lock();
            queue_up(raw(&served), || s.spawn(|| *served.lock() = true));
            unlock(held);
            assert!(served.try_lock().is_none_or(|served| *served));
        });
    }
}

#[test]
fn a_fair_unlock_hands_over() {
    cannot_be_overtaken_after(|held| MutexGuard::unlock_fair(held));
}

#[test]
fn an_overdue_waiter_is_handed_the_lock() {
    cannot_be_overtaken_after(|_held| thread::sleep(Duration::from_millis(1)));
}

#[test]
fn many_sleepers_with_timeouts_and_hand_overs_lose_nothing() {
    let lock = Mutex::new(0);
    let contend = |seed| {
        let mut rng = fastrand::Rng::with_seed(seed);
        let won = (0..300).filter_map(|_| {
            let timeout = Duration::from_micros(rng.u64(..200));
            let mut guard = if rng.bool() { lock.lock() } else { lock.try_lock_for(timeout)? };
            let seen = *guard;
            if rng.u8(..8) == 0 {
                thread::sleep(Duration::from_micros(50));
            }
            *guard = seen + 1;
            if rng.bool() {
                MutexGuard::unlock_fair(guard);
            }
            Some(())
        });
        won.count()
    };
    let won: usize = thread::scope(|s| {
        let threads: Vec<_> = (0..8).map(|seed| s.spawn(move || contend(seed))).collect();
        threads.into_iter().map(|thread| thread.join().unwrap()).sum()
    });
    assert_eq!(format!("{:?}", raw(&lock)), "RawMutex { locked: false, queued: 0 }");
    assert_eq!(lock.into_inner(), won);
}

/// The holder is away from the lock only for an instant, and no clock helps within a round.
#[test]
fn a_waiter_is_overtaken_a_bounded_number_of_times() {
    for _ in 0..20 {
        let served = Mutex::new(false);
        thread::scope(|s| {
            let mut held = served.lock();
            queue_up(raw(&served), || s.spawn(|| *served.lock() = true));
            for overtakes in 0.. {
                assert!(overtakes <= 65_536);
                drop(held);
                held = served.lock();
                if *held {
                    break;
                }
            }
        });
    }
}
