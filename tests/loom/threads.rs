//! Thread ids and per-thread entries, through the structures that stand on them.

use std::sync::Arc;

use loom::thread;
use unlatched::{Buffer, Rcu, ShardedCounter, Stack};

use crate::race::{cold, race, sorted};
use crate::support::{Ledger, bounded_model, model};

/// Runs `work` on two threads that exit as soon as they are done, so that the second to start may
/// get the first's id, with nothing else to order the two.
fn come_and_go<S: 'static, R: 'static>(shared: &Arc<S>, work: fn(&S, u64) -> R) -> [R; 2] {
    let threads = [1, 2].map(|id| {
        let shared = Arc::clone(shared);
        thread::spawn(move || work(&shared, id))
    });
    threads.map(|thread| thread.join().unwrap())
}

#[test]
fn a_shard_passes_to_the_next_thread_with_its_count() {
    model(|| {
        let counter = Arc::new(ShardedCounter::new());
        come_and_go(&counter, ShardedCounter::add);
        assert_eq!(counter.sum(), 3);
    });
}

#[test]
fn a_spare_cell_and_cursors_pass_to_the_next_thread() {
    model(|| {
        let buffer = Arc::new(Buffer::new(1));
        let evicted = come_and_go(&buffer, Buffer::force_push);
        assert_eq!(sorted(evicted.into_iter().chain([buffer.pop()])), [1, 2]);
    });
}

#[test]
fn a_node_cache_passes_to_the_next_thread() {
    model(|| {
        let stack = Arc::new(Stack::new());
        come_and_go(&stack, Stack::push);
        assert_eq!(sorted(stack.take_all().map(Some)), [1, 2]);
    });
}

#[test]
fn a_slot_that_is_still_taken_is_not_passed_on() {
    bounded_model(1, || {
        let ledger = Ledger::new();
        let cell = Arc::new(Rcu::new(ledger.track(0)));
        come_and_go(&cell, |cell, id| {
            let guard = cell.read();
            if id == 1 {
                std::mem::forget(guard);
            }
        });
        cell.store(ledger.track(1));
        assert_eq!(ledger.alive(), 2);
        drop(cell);
        assert_eq!(ledger.alive(), 0);
    });
}

/// Under a model a chunk has two thread ids, and a table one place before it allocates.
#[test]
fn three_threads_take_ids_and_grow_one_table() {
    bounded_model(1, || {
        let counter = ShardedCounter::new();
        counter.add(1);
        race(cold, [&|| counter.add(2), &|| counter.add(4)]);
        assert_eq!(counter.sum(), 7);
    });
}

/// The walk from the newest entry must reach the thread's own, whichever table has it.
#[test]
fn whoever_sees_an_entry_sees_the_earlier_ones() {
    bounded_model(1, || {
        let (counter, other) = (ShardedCounter::new(), ShardedCounter::new());
        let add_and_sum = |n| {
            [&counter, &other, &counter].iter().for_each(|next| next.add(n / 2));
            assert_eq!(counter.sum() & n, n);
        };
        race(|| other.add(1), [&|| counter.add(1), &|| counter.add(2), &|| add_and_sum(4)]);
    });
}

/// Under a model a thread caches one entry. So once another counter has displaced that, an addition
/// looks its entry up.
#[test]
fn two_threads_race_for_the_tables_first_place() {
    model(|| {
        let (counter, other) = (ShardedCounter::new(), ShardedCounter::new());
        let add_twice = || [&counter, &other, &counter].iter().for_each(|next| next.add(1));
        race(|| other.add(1), [&add_twice, &add_twice]);
        assert_eq!(counter.sum(), 4);
    });
}
