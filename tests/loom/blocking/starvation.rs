//! In a model a waiter is starving after one loss. A moment is one yield for a task, and for a thread it
//! ends as a timeout does.

use loom::future::block_on;
use unlatched::blocking::{RecvError, Semaphore, channel};

use super::select::either;
use super::wait_queue::{take, take_async};
use super::{FINITE, Task};
use crate::race::threads;
use crate::support::{bounded_model, model};

/// Wakes `task`, and takes the permit before it runs.
fn lose(semaphore: &Semaphore, task: &mut Task<impl Future>) {
    semaphore.add_permits(1);
    semaphore.try_acquire().unwrap().forget();
    assert!(task.is_woken() && task.poll().is_pending());
}

fn starving(semaphore: &Semaphore) -> Task<impl Future<Output = ()>> {
    let mut task = Task::pending(take_async(semaphore));
    lose(semaphore, &mut task);
    task
}

/// Whether a new async call gets a permit that is added for it.
fn is_served_at_once(semaphore: &Semaphore) -> bool {
    semaphore.add_permits(1);
    Task::new(take_async(semaphore)).poll().is_ready()
}

#[test]
fn a_later_task_leaves_the_permit_to_a_starving_one() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let (mut first, mut later) = (starving(&semaphore), Task::new(take_async(&semaphore)));
        threads!(assert!(later.poll().is_pending()), semaphore.add_permits(1));
        first.finish();
    });
}

#[test]
fn a_thread_passes_over_an_idle_waiter_for_good() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let _idle = starving(&semaphore);
        threads!(take(&semaphore), semaphore.add_permits(1));
        assert!(is_served_at_once(&semaphore));
    });
}

#[test]
fn two_tasks_pass_over_an_idle_waiter() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let _idle = starving(&semaphore);
        semaphore.add_permits(2);
        threads!(block_on(take_async(&semaphore)), block_on(take_async(&semaphore)));
    });
}

#[test]
fn a_waiter_that_was_passed_over_is_deferred_to_once_it_has_run() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let mut slow = starving(&semaphore);
        threads!(take(&semaphore), semaphore.add_permits(1));
        assert!(slow.is_woken() && slow.poll().is_pending());
        assert!(!is_served_at_once(&semaphore));
        slow.finish();
    });
}

#[test]
fn a_timed_call_is_not_refused_for_an_idle_waiter() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let _idle = starving(&semaphore);
        semaphore.add_permits(2);
        let take = || semaphore.acquire_timeout(FINITE).unwrap().forget();
        threads!(take(), take());
    });
}

#[test]
fn a_cancelled_waiter_is_deferred_to_no_more() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let first = starving(&semaphore);
        threads!(semaphore.add_permits(1), drop(first));
        assert!(Task::new(take_async(&semaphore)).poll().is_ready());
    });
}

#[test]
fn a_thread_that_defers_gets_the_permit_of_a_cancelled_waiter() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let first = starving(&semaphore);
        threads!(take(&semaphore), semaphore.add_permits(1), drop(first));
    });
}

#[test]
fn a_thread_that_defers_is_served_after_the_starving_waiter() {
    bounded_model(1, || {
        let semaphore = Semaphore::new(0);
        let first = starving(&semaphore);
        threads!(
            take(&semaphore),
            block_on(first.future),
            (0..2).for_each(|_| semaphore.add_permits(1)),
        );
    });
}

#[test]
fn a_task_that_is_cancelled_while_it_defers_ends_the_moment() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let _idle = starving(&semaphore);
        semaphore.add_permits(1);
        let deferring = Task::pending(take_async(&semaphore));
        threads!(drop(deferring), semaphore.add_permits(1));
        assert!(Task::new(take_async(&semaphore)).poll().is_ready());
    });
}

/// The selecting thread may defer on one channel, and then find a value in the other.
#[test]
fn a_thread_that_leaves_while_it_defers_passes_the_wake_up_on() {
    for is_swapped in [false, true] {
        bounded_model(1, move || {
            let [(sender, shared), (other_sender, other)] = [(); 2].map(|()| channel(1));
            let arms = if is_swapped { [&other, &shared] } else { [&shared, &other] };
            let mut idle = Task::pending(shared.recv_async());
            assert_eq!((sender.send(0), shared.try_recv()), (Ok(()), Ok(0)));
            assert!(idle.poll().is_pending());
            threads!(
                warm_up: (shared.len(), other.len());
                if either(arms[0], arms[1]) == Ok(1) {
                    sender.send(1).unwrap();
                },
                assert_eq!(shared.recv(), Ok(1)),
                assert_eq!((sender.send(1), other_sender.send(2)), (Ok(()), Ok(()))),
            );
        });
    }
}

#[test]
fn an_earlier_waiter_that_loses_displaces_a_starving_one() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let mut first = Task::pending(take_async(&semaphore));
        semaphore.add_permits(1);
        take(&semaphore);
        let mut second = starving(&semaphore);
        assert!(first.poll().is_pending());
        threads!(assert!(second.poll().is_pending()), semaphore.add_permits(1));
        first.finish();
    });
}

#[test]
fn a_disconnection_reaches_a_receiver_behind_a_starving_one() {
    model(|| {
        let (sender, receiver) = channel(1);
        let mut idle = Task::pending(receiver.recv_async());
        assert_eq!((sender.send(0), receiver.try_recv()), (Ok(()), Ok(0)));
        assert!(idle.poll().is_pending());
        threads!(warm_up: receiver.len(); assert_eq!(receiver.recv(), Err(RecvError)), drop(sender));
        assert_eq!(idle.finish(), Err(RecvError));
    });
}
