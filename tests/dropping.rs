//! Dropping a structure allocates nothing, so it works when no memory is left.

#![cfg(all(feature = "epoch", feature = "blocking"))]
#![cfg(not(any(miri, unlatched_loom, unlatched_shuttle)))]

#[path = "support/counting.rs"]
mod counting;
mod support;

use std::sync::{Arc, Barrier, Mutex, PoisonError};
use std::{mem, thread};

use counting::usage;
use support::{Ledger, Tracked};
use unlatched::arc::ArcSwap;
use unlatched::blocking::{Receiver, Sender, channel, unbounded};
use unlatched::lock::CheckedMutex;
use unlatched::{Buffer, EpochStack, Map, Queue, Rcu, Set, ShardedCounter, Stack};

/// Runs `work` on a new thread, whose first hazard record would have to be allocated: threads take all
/// those that have no owner, and keep them meanwhile.
fn with_no_spare_record<R: Send>(work: impl FnOnce() -> R + Send) -> R {
    let take_one = || {
        let cell = Rcu::new(());
        if usage(|| drop(cell.read())).0.calls == 0 {
            return with_no_spare_record(work);
        }
        thread::scope(|s| s.spawn(work).join().unwrap())
    };
    thread::scope(|s| s.spawn(take_one).join().unwrap())
}

/// Drops what `make` gives on the thread that made it, and again on a thread that has never used the
/// library. Neither may allocate, or leave a value alive.
#[track_caller]
fn check<S: Send>(make: impl Fn(&Ledger) -> S) {
    // Tests take turns, since the threads of one leave spare records for another.
    static TURN: Mutex<()> = Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    let ledger = Ledger::new();
    let allocations = |structure| usage(|| drop::<S>(structure)).0.calls;
    let here = allocations(make(&ledger));
    let structure = make(&ledger);
    let elsewhere = with_no_spare_record(|| allocations(structure));
    assert_eq!((here, elsewhere, ledger.alive()), (0, 0, 0));
}

/// Runs `work` on several threads that are alive at once, and waits until they have exited.
fn on_threads(work: impl Fn(u64) + Sync) {
    const THREADS: u64 = 12;
    let all_here = Barrier::new(THREADS as usize);
    let run = |thread| (work(thread), all_here.wait());
    thread::scope(|s| {
        let threads = Vec::from_iter((0..THREADS).map(|thread| s.spawn(move || run(thread))));
        threads.into_iter().for_each(|thread| _ = thread.join().unwrap());
    });
}

#[test]
fn a_map_of_any_size() {
    for len in [0, 1, 100, 20_000] {
        check(|ledger| Map::<_, _>::from_iter((0..len).map(|key| (key, ledger.track(key)))));
        check(|_| Map::<_, _>::from_iter((0..len).map(|key| (key, key))));
        check(|_| Map::<u64, u64>::with_capacity(len as usize));
    }
}

#[test]
fn a_map_with_removed_entries_and_forgotten_guards() {
    fn used<V: Send + Sync>(forgotten: u64, value: impl Fn(u64) -> V + Sync) -> Map<u64, V> {
        let map = Map::new();
        on_threads(|thread| {
            let keys = 100 * thread..100 * thread + 50;
            (&map).extend(keys.clone().map(|key| (key, value(key))));
            keys.clone().take(forgotten as usize).for_each(|key| mem::forget(map.get(&key)));
            keys.take(45).for_each(|key| drop(map.remove(&key)));
        });
        map
    }
    for forgotten in [0, 1, 50] {
        check(|ledger| used(forgotten, |key| ledger.track(key)));
        check(|_| used(forgotten, |key| key));
    }
}

#[test]
fn a_map_that_has_been_taken_from_and_cleared() {
    check(|ledger| {
        let map = Map::<_, _>::from_iter((0..6000).map(|key| (key, ledger.track(key))));
        on_threads(|key| assert!(map.take(&key).is_some()));
        map.iter().take(20).for_each(mem::forget);
        map.clear();
        map
    });
}

#[test]
fn a_maps_iterator_that_has_the_last_reference_to_its_leaf() {
    let map = Map::<u64, u64>::new();
    check(|_| {
        (&map).extend((0..1000).map(|key| (key, key)));
        let mut iter = map.iter();
        assert!(iter.nth(5).is_some());
        map.clear();
        iter
    });
}

#[test]
fn a_set_and_its_owning_iterator() {
    for len in [0, 1, 6000] {
        check(|_| Set::<_>::from_iter((0..len).map(Box::new)));
        check(|_| Set::<_>::from_iter((0..len).map(Box::new)).into_iter());
    }
}

#[test]
fn a_maps_owning_iterator() {
    for taken in [0, 1, 5000] {
        check(|ledger| {
            let map = Map::<_, _>::from_iter((0..10_000).map(|key| (key, ledger.track(key))));
            let mut entries = map.into_iter();
            assert_eq!(entries.by_ref().take(taken).count(), taken);
            entries
        });
    }
}

#[test]
fn an_rcu_with_forgotten_guards() {
    for forgotten in [0, 1, 50] {
        check(|ledger| {
            let cell = Rcu::new(ledger.track(0));
            on_threads(|_| {
                for id in 0..forgotten {
                    mem::forget(cell.read());
                    cell.store(ledger.track(id));
                }
            });
            cell
        });
    }
}

#[test]
fn an_arc_swap_that_its_guards_outlive() {
    for reads in [0, 200_000] {
        check(|ledger| {
            let cell = ArcSwap::from_pointee(ledger.track(0));
            on_threads(|id| cell.store(Arc::new(ledger.track(id))));
            (0..reads).for_each(|_| drop(cell.load()));
            let guards = [(); 20].map(|()| cell.load());
            (cell, guards)
        });
    }
}

#[test]
fn queues_and_stacks() {
    fn check_filled<S: Send + Sync>(new: fn() -> S, push: fn(&S, Tracked), pop: fn(&S)) {
        check(|ledger| {
            let structure = new();
            on_threads(|_| {
                (0..200).for_each(|id| push(&structure, ledger.track(id)));
                (0..50).for_each(|_| pop(&structure));
            });
            structure
        });
    }
    check_filled(Queue::new, Queue::push, |queue| drop(queue.pop()));
    check_filled(Stack::new, Stack::push, |stack| drop(stack.pop()));
    check_filled(EpochStack::new, EpochStack::push, |stack| drop(stack.pop()));
    check_filled(|| Buffer::new(4000), |b, value| b.push(value).unwrap(), |b| drop(b.pop()));
}

type Ends = (Sender<Tracked>, Receiver<Tracked>);

fn filled((sender, receiver): Ends, ledger: &Ledger) -> Ends {
    on_threads(|_| (0..200).for_each(|id| sender.send(ledger.track(id)).unwrap()));
    (sender, receiver)
}

fn receiver_first((sender, receiver): Ends) -> (Receiver<Tracked>, Sender<Tracked>) {
    (receiver, sender)
}

#[test]
fn a_bounded_channel_from_either_end() {
    check(|ledger| filled(channel(4000), ledger));
    check(|ledger| receiver_first(filled(channel(4000), ledger)));
    check(|_| receiver_first(channel(0)));
}

#[test]
fn an_unbounded_channel_whose_senders_go_first_or_have_sent_nothing() {
    check(|ledger| filled(unbounded(), ledger));
    check(|_| receiver_first(unbounded()));
}

/// Senders may be pushing, so it pops as usual. That is a use of the library, and a thread's first one
/// may allocate.
#[test]
fn an_unbounded_channels_receiver_before_its_senders_on_a_thread_that_has_used_the_library() {
    let ledger = Ledger::new();
    let (_sender, receiver) = filled(unbounded(), &ledger);
    drop(Rcu::new(()).read());
    assert_eq!((usage(|| drop(receiver)).0.calls, ledger.alive()), (0, 0));
}

#[test]
fn a_sharded_counter() {
    check(|_| {
        let counter = ShardedCounter::new();
        on_threads(|_| counter.add(1));
        counter
    });
}

#[test]
fn checked_mutexes_that_have_an_order() {
    check(|ledger| {
        let locks = Vec::from_iter((0..50).map(|id| CheckedMutex::new(ledger.track(id))));
        locks.windows(2).for_each(|pair| drop((pair[0].lock(), pair[1].lock())));
        locks
    });
}
