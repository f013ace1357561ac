use std::thread;

use unlatched::{Buffer, CapacityError};

use crate::support::{Ledger, panic_message};
use crate::{ROUNDS, THREADS, on_threads};

#[test]
fn every_capacity_is_exact_on_every_lap() {
    for capacity in [1, 2, 3, 255, 256, 257] {
        let buffer = Buffer::new(capacity);
        assert_eq!(buffer.capacity(), capacity);
        for _ in 0..3 {
            for n in 0..capacity {
                assert_eq!((buffer.len(), buffer.is_full()), (n, false));
                assert_eq!(buffer.push(n), Ok(()));
            }
            assert_eq!((buffer.push(9), buffer.len(), buffer.is_full()), (Err(9), capacity, true));
            for n in 0..capacity {
                assert!(!buffer.is_empty());
                assert_eq!(buffer.pop(), Some(n));
            }
            assert_eq!((buffer.pop(), buffer.len(), buffer.is_empty()), (None, 0, true));
            // Start the next lap one slot further on.
            assert_eq!((buffer.push(0), buffer.pop()), (Ok(()), Some(0)));
        }
    }
}

#[test]
fn a_bad_capacity_is_refused_with_its_cause() {
    fn refusal<T>(capacity: usize, cause: &str) -> CapacityError {
        let message = panic_message(|| Buffer::<T>::new(capacity));
        assert!(message.contains(cause), "{message}");
        Buffer::<T>::try_new(capacity).unwrap_err()
    }
    assert_eq!(refusal::<u8>(0, "capacity must be non-zero"), CapacityError::Zero);
    assert_eq!(refusal::<u8>(usize::MAX, "overflow"), CapacityError::Overflow);
    assert_eq!(refusal::<()>(usize::MAX, "overflow"), CapacityError::Overflow);
    assert_eq!(refusal::<u8>(usize::MAX / 4, "overflow"), CapacityError::Overflow);
    assert_eq!(refusal::<[u8; 4096]>(usize::MAX / 4096, "overflow"), CapacityError::Overflow);
    if cfg!(all(target_pointer_width = "64", not(miri))) {
        assert_eq!(refusal::<u64>(usize::MAX >> 6, "out of memory"), CapacityError::OutOfMemory);
    }
}

#[test]
fn force_push_displaces_the_oldest() {
    let buffer = Buffer::new(3);
    let displaced: Vec<_> = (0..10).filter_map(|n| buffer.force_push(n)).collect();
    assert_eq!(displaced, [0, 1, 2, 3, 4, 5, 6]);
    let rest = buffer.into_iter();
    assert_eq!(rest.len(), 3);
    assert!(rest.eq([7, 8, 9]));
}

#[test]
fn exclusive_and_shared_calls_mix() {
    let mut buffer = Buffer::new(2);
    for n in 0..20 {
        assert_eq!(buffer.push_mut(n), Ok(()));
        assert_eq!(buffer.push(n + 100), Ok(()));
        assert_eq!(buffer.push_mut(0), Err(0));
        assert_eq!(buffer.pop(), Some(n));
        assert_eq!(buffer.pop_mut(), Some(n + 100));
        assert_eq!(buffer.pop_mut(), None);
    }
}

#[test]
fn a_thread_that_was_away_finds_both_ends() {
    let buffer = Buffer::new(7);
    let mut next = 0;
    for away in 0..40 {
        thread::scope(|s| {
            s.spawn(|| (next..next + away).for_each(|n| _ = buffer.force_push(n)));
        });
        next += away;
        assert_eq!(buffer.len(), away.min(7));
        assert!(std::iter::from_fn(|| buffer.pop()).eq(next - away.min(7)..next));
    }
}

#[test]
fn each_consumer_sees_each_producer_in_order() {
    const PRODUCERS: u64 = THREADS / 2;
    let buffer = Buffer::new(64);
    let received = on_threads(|thread| {
        let mut last = [None; PRODUCERS as usize];
        let mut sum = 0;
        let mut n = 0;
        while n < ROUNDS {
            let moved = if thread < PRODUCERS {
                buffer.push((thread as usize, n)).is_ok()
            } else {
                let value = buffer.pop().inspect(|&(producer, n)| {
                    assert!(last[producer].replace(n) < Some(n));
                    sum += n;
                });
                value.is_some()
            };
            if moved { n += 1 } else { thread::yield_now() }
        }
        sum
    });
    assert_eq!(received.iter().sum::<u64>(), PRODUCERS * (0..ROUNDS).sum::<u64>());
}

#[test]
fn racing_force_pushes_lose_nothing_and_leave_it_full() {
    let (buffer, ledger) = (Buffer::new(3), Ledger::new());
    on_threads(|_| (0..ROUNDS).for_each(|id| drop(buffer.force_push(ledger.track(id)))));
    assert_eq!((ledger.alive(), buffer.len()), (3, 3));
    drop(buffer);
    assert_eq!(ledger.dropped() as u64, THREADS * ROUNDS);
}

#[test]
fn a_large_value_is_not_copied_all_over_the_stack() {
    const SIZE: usize = 128 << 10;
    let first_use = || {
        let buffer = Buffer::new(2);
        assert!(buffer.push([7_u8; SIZE]).is_ok());
        buffer.pop().map(|bytes| bytes[SIZE - 1])
    };
    let thread = thread::Builder::new().stack_size(16 * SIZE).spawn(first_use);
    assert_eq!(thread.unwrap().join().unwrap(), Some(7));
}

#[test]
fn threads_beyond_a_reserve_lose_nothing() {
    for reserved in [0, 1, 2, THREADS as usize] {
        let (buffer, ledger) = (Buffer::new(THREADS as usize), Ledger::new());
        buffer.reserve_threads(reserved);
        let pair = |id| buffer.push(ledger.track(id)).map(|()| buffer.pop().unwrap().id()).unwrap();
        let sums = on_threads(|_| (0..ROUNDS).map(pair).sum::<u64>());
        assert_eq!(sums.iter().sum::<u64>(), THREADS * (0..ROUNDS).sum::<u64>());
        assert_eq!(ledger.alive(), 0);
    }
}

#[test]
fn too_large_a_reserve_is_refused_with_its_cause() {
    let message = panic_message(|| Buffer::<u8>::new(1).reserve_threads(1 << 20));
    assert_eq!(message, "cannot reserve for 1048576 threads: the most is 1048575");
}

/// Large enough that consumers which find it empty reorder its cells.
#[test]
fn a_large_buffer_that_is_often_empty_loses_nothing() {
    let (buffer, ledger) = (Buffer::new(128), Ledger::new());
    let balances = on_threads(|thread| {
        let (mut rng, mut balance) = (fastrand::Rng::with_seed(thread), 0_u64);
        for _ in 0..ROUNDS / 8 {
            for id in (0..rng.usize(..16)).map(|_| rng.u64(..)) {
                if buffer.push(ledger.track(id)).is_ok() {
                    balance = balance.wrapping_add(id);
                }
            }
            while let Some(value) = buffer.pop() {
                balance = balance.wrapping_sub(value.id());
            }
        }
        balance
    });
    assert_eq!((balances.into_iter().fold(0, u64::wrapping_add), ledger.alive()), (0, 0));
}
