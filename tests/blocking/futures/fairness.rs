//! Nobody starves, and tasks get about equal shares.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use futures_lite::future::{block_on, poll_once};
use unlatched::blocking::{Receiver, Semaphore, channel};

use super::Task;
use super::supply::{Supply, for_every_supply};

/// As documented.
pub const LOSSES: usize = 4;

/// Has `first` woken in vain so often.
pub fn overtake(supply: &impl Supply, first: &mut Task<impl Future>, times: usize) {
    for _ in 0..times {
        supply.give();
        assert!(supply.try_take() && first.poll().is_pending());
    }
}

fn a_later_task_defers_to_the_first_in_line_once_that_has_lost_four_times<S: Supply>() {
    for losses in 0..=LOSSES {
        let supply = S::new(1);
        let mut first = Task::pending(supply.take());
        overtake(&supply, &mut first, losses);
        supply.give();
        let mut later = Task::new(supply.take());
        assert_eq!(later.poll().is_pending(), losses == LOSSES);
        assert_eq!(first.poll().is_ready(), losses == LOSSES);
    }
}

fn a_slow_waiters_moment_doubles_until_it_is_served<S: Supply>() {
    let supply = S::new(1);
    let mut first = Task::pending(supply.take());
    overtake(&supply, &mut first, LOSSES);
    // How often a later task yields, on a thread that the waiter does not need.
    let moment = || {
        let mut later = Task::new(supply.take());
        (0..).take_while(|_| later.poll().is_pending()).count()
    };
    // Each yields once more, to keep to the order of the line.
    for expected in [64 + 1, 128 + 1, 256 + 1, 512 + 1] {
        supply.give();
        assert_eq!(thread::scope(|s| s.spawn(moment).join().unwrap()), expected);
        assert!(first.poll().is_pending());
    }
    // On its own thread it has no more need of time than at first.
    supply.give();
    assert_eq!(moment(), 64 + 1);
}

/// The waiter takes far longer to run than a first moment lasts.
fn a_slow_task_is_served_beside_a_greedy_thread<S: Supply>() {
    let supply = &S::new(1);
    let mut slow = Task::pending(supply.take());
    let is_served = |_| {
        thread::scope(|s| {
            let (tell, told) = std::sync::mpsc::channel();
            s.spawn(move || {
                supply.give();
                tell.send(()).unwrap();
                supply.take_within(Duration::MAX)
            });
            told.recv().unwrap();
            thread::sleep(Duration::from_millis(3));
            let is_served = slow.poll().is_ready();
            if is_served {
                supply.give();
            }
            is_served
        })
    };
    assert!((0..50).any(is_served));
}

/// The other thread takes every unit that it can, and is never far from the core.
fn a_thread_is_served_beside_a_greedy_one<S: Supply>() {
    let (supply, served) = (S::new(2), AtomicBool::new(false));
    thread::scope(|s| {
        s.spawn(|| served.store(supply.take_within(Duration::MAX), SeqCst));
        while !served.load(SeqCst) {
            supply.give();
            if !supply.take_within(Duration::from_millis(20)) {
                break;
            }
        }
    });
    assert!(served.load(SeqCst));
}

/// One wake-up reaches one thread, which must pass it on.
fn a_burst_reaches_every_sleeping_thread<S: Supply>() {
    const THREADS: usize = 40;
    let supply = S::new(THREADS);
    thread::scope(|s| {
        (0..THREADS).for_each(|_| drop(s.spawn(|| assert!(supply.take_within(Duration::MAX)))));
        thread::sleep(Duration::from_millis(20));
        (0..THREADS).for_each(|_| supply.give());
    });
    assert!(!supply.try_take());
}

/// On one thread, with takers that yield only when they are made to.
fn tasks_get_about_equal_shares<S: Supply>() {
    const UNITS: usize = 20_000;
    for (room, polls_all) in
        [1, 2, 4, 10, 34, 100, 1000].into_iter().flat_map(|n| [(n, false), (n, true)])
    {
        let (supply, shares) = (&S::new(room), [(); 3].map(|()| AtomicUsize::new(0)));
        let mut tasks = shares.each_ref().map(|share| {
            let task = Task::pending(async move {
                loop {
                    supply.take().await;
                    share.fetch_add(1, SeqCst);
                }
            });
            (task, 0)
        });
        for _ in 0..UNITS / room {
            (0..room).for_each(|_| supply.give());
            // Always in the same order, whichever was woken first. `join!` also polls the unwoken.
            while tasks.iter().any(|(task, seen)| task.wakes() > *seen) {
                for (task, seen) in &mut tasks {
                    if task.wakes() > std::mem::replace(seen, task.wakes()) || polls_all {
                        assert!(task.poll().is_pending());
                    }
                }
            }
        }
        drop(tasks);
        let shares = shares.map(AtomicUsize::into_inner);
        assert_eq!(shares.iter().sum::<usize>(), UNITS / room * room);
        assert!(shares.iter().all(|&share| share >= UNITS / 4), "{room}: {shares:?}");
    }
}

for_every_supply! {
    a_later_task_defers_to_the_first_in_line_once_that_has_lost_four_times
    a_slow_waiters_moment_doubles_until_it_is_served
    a_slow_task_is_served_beside_a_greedy_thread
    a_thread_is_served_beside_a_greedy_one
    a_burst_reaches_every_sleeping_thread
    tasks_get_about_equal_shares
}

/// How many turns a task that loops over the only permit has, before another that asks once is served.
async fn turns_before_another_is_served(yields_while_holding: bool) -> usize {
    static SHARED: (Semaphore, AtomicUsize) = (Semaphore::new(1), AtomicUsize::new(0));
    let (permit, turns) = &SHARED;
    turns.store(0, SeqCst);
    let mut held = permit.acquire_async().await;
    let other = tokio::spawn(async { (permit.acquire_async().await, turns.load(SeqCst)).1 });
    tokio::task::yield_now().await;
    let greedy = tokio::spawn(async move {
        while turns.fetch_add(1, SeqCst) < 1000 {
            drop(held);
            held = permit.acquire_async().await;
            if yields_while_holding {
                tokio::task::yield_now().await;
            }
        }
    });
    greedy.await.unwrap();
    other.await.unwrap()
}

#[tokio::test]
async fn a_task_that_loops_over_a_permit_lets_another_in() {
    assert!(turns_before_another_is_served(false).await <= 192);
    assert_eq!(turns_before_another_is_served(true).await, LOSSES + 1);
}

#[tokio::test]
async fn tokio_tasks_share_a_full_channel_evenly() {
    for capacity in [1, 2, 4, 16, 34, 100, 1024] {
        let (sender, receiver) = channel(capacity);
        for (id, sender) in vec![sender; 4].into_iter().enumerate() {
            tokio::spawn(async move { while sender.send_async(id).await.is_ok() {} });
        }
        // The first task fills the channel before the others have started.
        for _ in 0..capacity {
            receiver.recv_async().await.unwrap();
        }
        let mut shares = [0; 4];
        for _ in 0..40_000 {
            shares[receiver.recv_async().await.unwrap()] += 1;
        }
        assert!(
            shares.iter().all(|share| (8000..12_000).contains(share)),
            "{capacity}: {shares:?}"
        );
    }
}

/// This runtime runs the task that was woken last ahead of the others.
#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_lifo_slot_does_not_favour_some_receivers() {
    for capacity in [2, 16, 64] {
        let (sender, receiver) = channel(capacity);
        let count = |receiver: Receiver<()>| async move {
            let mut count = 0;
            while receiver.recv_async().await.is_ok() {
                count += 1;
            }
            count
        };
        let start = async move {
            let receivers = [(); 8].map(|()| tokio::spawn(count(receiver.clone())));
            for sender in vec![sender; 8] {
                tokio::spawn(async move {
                    for _ in 0..3000 {
                        sender.send_async(()).await.unwrap();
                    }
                });
            }
            receivers
        };
        for receiver in tokio::spawn(start).await.unwrap() {
            let share = receiver.await.unwrap();
            assert!((2400..3600).contains(&share), "{capacity}: {share}");
        }
    }
}

#[test]
fn a_future_does_not_yield_once_the_other_side_is_gone() {
    let (sender, receiver) = channel(100);
    let _idle = Task::pending(receiver.recv_async());
    (0..100).for_each(|n| sender.send(n).unwrap());
    drop(sender);
    assert!((0..100).all(|n| block_on(poll_once(receiver.recv_async())) == Some(Ok(n))));
}
