//! Costs follow what is in use now: not other threads, and not threads or guards that have gone.

#![cfg(all(feature = "blocking", not(any(miri, unlatched_loom, unlatched_shuttle))))]

#[path = "support/counting.rs"]
mod counting;
mod support;

use std::sync::{Barrier, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::Duration;

use counting::{Account, Usage, usage};
use support::panic_message;
use unlatched::blocking::{channel, unbounded};
use unlatched::{Buffer, Map, Queue, Rcu, ShardedCounter, Stack};

/// Tests take turns, since which id a thread gets depends on who is alive.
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
    /// A version, and two pending entries: its own, and a free one that has yet to be swept.
    const EACH: isize = 48 + 2 * 48;

    let _turn = alone();
    let (cell, mut guards, account) =
        (Rcu::new(0_u64), Vec::with_capacity(50_000), Account::open());
    account.charge(|| guards.extend((1..=50_000).map(|n| (cell.read(), cell.store(n)))));
    fastrand::Rng::with_seed(1).shuffle(&mut guards);
    for held in [50_000, 100, 1, 0] {
        guards.truncate(held);
        let bytes = account.bytes();
        assert!(bytes <= (held as isize + 1) * EACH, "{bytes} bytes for {held}");
        assert_eq!(cell.synchronize_timeout(Duration::ZERO), held == 0);
    }
    drop(guards);
    drop(cell);
    assert_eq!(account.bytes(), 0);
}

/// The bytes of what `make` gives, while 64 threads sleep that have each run `visit` on it in turn.
/// A thread's id and its hazard record serve all structures, and so are not counted.
fn bytes_beside_idle_users<S: Sync>(make: impl FnOnce() -> S, visit: impl Fn(&S) + Sync) -> isize {
    let (account, one_by_one) = (Account::open(), Mutex::new(()));
    let structure = account.charge(make);
    let first = || {
        let _my_turn = one_by_one.lock().unwrap();
        drop(Rcu::new(0).read());
        account.charge(|| visit(&structure));
    };
    size_of::<S>() as isize + beside(64, first, || account.bytes())
}

#[test]
fn a_map_of_one_key_that_many_threads_have_read_is_no_larger_than_dashmaps() {
    let _turn = alone();
    let ours = bytes_beside_idle_users(
        || Map::<u64, u64>::from_iter([(1, 2)]),
        |map| assert_eq!(*map.get(&1).unwrap(), 2),
    );
    let dashmap = || {
        // Its default on two cores. With more it is larger.
        let map = dashmap::DashMap::<u64, u64>::with_shard_amount(8);
        map.insert(1, 2);
        map
    };
    let theirs = bytes_beside_idle_users(dashmap, |map| assert_eq!(*map.get(&1).unwrap(), 2));
    println!("one key: {ours} bytes, and dashmap {theirs}");
    assert!(ours <= theirs);
}

/// The bytes of our channel and of crossbeam's, once each idle thread has passed so many values through.
fn drained_channels(capacity: Option<usize>, values: u64) -> [isize; 2] {
    let ours = bytes_beside_idle_users(
        || capacity.map_or_else(unbounded, channel),
        |(tx, rx)| (0..values).for_each(|n| assert_eq!((tx.send(n), rx.recv()), (Ok(()), Ok(n)))),
    );
    let theirs = bytes_beside_idle_users(
        || capacity.map_or_else(crossbeam_channel::unbounded, crossbeam_channel::bounded),
        |(tx, rx)| (0..values).for_each(|n| assert_eq!((tx.send(n), rx.recv()), (Ok(()), Ok(n)))),
    );
    println!("{capacity:?}, {values} values a thread: {ours} bytes, and crossbeam {theirs}");
    [ours, theirs]
}

#[test]
fn a_small_channel_that_idle_threads_have_used_a_little_is_within_four_times_crossbeams() {
    let _turn = alone();
    for values in [1, 4] {
        let [ours, theirs] = drained_channels(Some(4), values);
        assert!(ours <= 4 * theirs);
    }
}

#[test]
fn an_unbounded_channel_that_idle_threads_have_used_once_is_within_four_times_crossbeams() {
    let _turn = alone();
    let [ours, theirs] = drained_channels(None, 1);
    assert!(ours <= 4 * theirs);
}

/// These are beyond four times crossbeam's. A frequent user of a bounded channel has an entry of its
/// own, and each user of an unbounded one stays in the block that it was last in.
#[test]
fn a_channel_that_idle_threads_have_used_a_lot_has_an_entry_or_a_block_for_each() {
    /// A padded line, a spare cell, and room in a table that doubles.
    const ENTRY: isize = 128 + 16 + 240;
    const BLOCK: isize = 4096 + 512;
    let _turn = alone();
    for (capacity, each) in [(Some(4), ENTRY), (None, BLOCK)] {
        let [ours, theirs] = drained_channels(capacity, 1000);
        assert!(ours <= 4 * theirs + 64 * each);
    }
}

#[test]
fn an_idle_thread_keeps_three_allocations_however_many_structures_it_has_used() {
    const THREADS: isize = 64;
    let (_turn, account, one_by_one) = (alone(), Account::open(), Mutex::new(()));
    let first = || {
        let _my_turn = one_by_one.lock().unwrap();
        drop(Rcu::new(0).read());
        let structures = account.charge(|| {
            [(); 10].map(|()| {
                let (map, queue) = (Map::<u64, u64>::from_iter([(0, 0)]), Queue::new());
                // So many that its ends are in different blocks.
                (0..30).for_each(|n| queue.push(n));
                assert_eq!((*map.get(&0).unwrap(), queue.pop()), (0, Some(0)));
                (map, queue)
            })
        });
        // Another thread retires every leaf and block that this one has been in, and drops the rest.
        on_a_new_thread(|| {
            for (map, queue) in structures {
                (&map).extend((1..20).map(|key| (key, key)));
                (0..100).for_each(|n| queue.push(n));
                while queue.pop().is_some() {}
            }
        });
    };
    assert_eq!(beside(THREADS as usize, first, || account.allocations()), 3 * THREADS);
    assert_eq!(account.allocations(), 0, "the threads have exited");
}

/// A thread that borrows allocates nothing. One that stops has allocated an entry of its own.
#[test]
fn a_channels_occasional_user_borrows_and_its_frequent_user_stops() {
    let _turn = alone();
    let (sender, receiver) = channel(4);
    let pass = |values| {
        drop(Rcu::new(0).read());
        let one = |n| assert_eq!((sender.send(n), receiver.recv()), (Ok(()), Ok(n)));
        usage(|| (0..values).for_each(one)).0.bytes
    };
    // The first two get entries at once, and the third makes the one that is lent.
    let one_by_one = Mutex::new(());
    let first = || one_by_one.lock().map(|_my_turn| _ = pass(1)).unwrap();
    let [occasional, frequent, later] = beside(3, first, || [10, 128, 10_000].map(pass));
    assert!(occasional == 0 && frequent > 0 && later == 0, "{occasional}, {frequent}, {later}");
}

#[test]
fn a_buffer_with_reserved_threads_never_allocates_for_whoever_comes() {
    let _turn = alone();
    let buffer = Buffer::new(4);
    buffer.reserve_threads(2);
    assert_eq!(usage(|| buffer.reserve_threads(2)).0, Usage::default());
    let (gates, calls) = ([(); 2].map(Mutex::new), Mutex::new(0));
    // Two hundred threads with ids of their own, two of them inside at a time.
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
    // The other tests' threads may not have exited yet, so a few ids may have been in use.
    assert!(kept <= 16 << 10, "{kept} bytes");
}
