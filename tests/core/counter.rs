use std::sync::Arc;

use unlatched::{Counter, ShardedCounter};

use crate::exit::{CALLS, around_thread_exit};
use crate::support::panic_message;
use crate::{ROUNDS, THREADS, on_threads};

#[test]
fn add_wraps_and_the_checked_forms_refuse() {
    let counter = Counter::new(u64::MAX);
    assert_eq!(counter.try_add(1, u64::MAX), Err(u64::MAX));
    assert_eq!(counter.add(3), u64::MAX);
    assert_eq!(counter.try_sub(3), Err(2));
    assert_eq!(counter.try_add(3, 4), Err(2));
    assert_eq!(counter.try_add(2, 4), Ok(2));
    assert_eq!(counter.try_sub(4), Ok(4));
    assert_eq!((counter.get(), counter.retries()), (0, 0));
}

#[test]
fn each_lost_attempt_is_counted_even_if_the_closure_then_panics() {
    let counter = Counter::new(0);
    let interfere_twice = |seen| {
        assert!(seen < 2, "enough");
        counter.add(1);
        100
    };
    assert_eq!(panic_message(|| counter.update(interfere_twice)), "enough");
    assert_eq!((counter.get(), counter.retries()), (2, 2));
}

#[test]
fn racing_adds_each_see_another_value() {
    let counter = Counter::new(0);
    let mut seen = on_threads(|_| Vec::from_iter((0..ROUNDS).map(|_| counter.add(1)))).concat();
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..THREADS * ROUNDS));
}

#[test]
fn racing_adds_stop_at_the_limit() {
    let counter = Counter::new(0);
    let won = on_threads(|_| (0..ROUNDS).filter(|_| counter.try_add(1, ROUNDS).is_ok()).count());
    assert_eq!((won.iter().sum::<usize>() as u64, counter.get()), (ROUNDS, ROUNDS));
}

#[test]
fn shards_outlive_their_threads_and_the_sum_wraps() {
    let counter = ShardedCounter::new();
    for _ in 0..3 {
        on_threads(|_| (0..ROUNDS).for_each(|_| counter.add(2)));
    }
    counter.add(u64::MAX);
    assert_eq!(counter.sum(), 6 * THREADS * ROUNDS - 1);
}

#[test]
fn counters_that_are_used_in_turn_and_replaced_keep_their_own_sums() {
    let mut counters = [const { ShardedCounter::new() }; 300];
    for _ in 0..3 {
        for _ in 0..2 {
            counters.iter().zip(0..).for_each(|(counter, n)| (0..2).for_each(|_| counter.add(n)));
        }
        let sums = counters.iter_mut().map(|counter| std::mem::take(counter).sum());
        assert!(sums.eq((0..300).map(|n| 4 * n)));
    }
}

#[test]
fn a_thread_local_destructor_may_add() {
    let counter = Arc::new(ShardedCounter::new());
    let shared = Arc::clone(&counter);
    around_thread_exit(move || shared.add(5));
    assert_eq!(counter.sum(), 5 * CALLS as u64);
}
