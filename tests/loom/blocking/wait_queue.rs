//! Whom a unit wakes, and who passes a wake-up on. The units are permits, which cost a model least.

use loom::future::block_on;
use unlatched::blocking::Semaphore;

use super::Task;
use crate::race::threads;
use crate::support::model;

pub(super) fn take(semaphore: &Semaphore) {
    semaphore.acquire().forget();
}

pub(super) async fn take_async(semaphore: &Semaphore) {
    semaphore.acquire_async().await.forget();
}

/// The second permit may find the first thread on its way, and then wakes nobody.
#[test]
fn a_thread_on_its_way_passes_the_wake_up_on() {
    model(|| {
        let semaphore = Semaphore::new(0);
        threads!(take(&semaphore), take(&semaphore), (0..2).for_each(|_| semaphore.add_permits(1)));
    });
}

#[test]
fn a_thread_that_loses_is_woken_by_the_next_permit() {
    model(|| {
        let semaphore = Semaphore::new(0);
        threads!(take(&semaphore), {
            semaphore.add_permits(1);
            drop(semaphore.try_acquire());
        });
    });
}

#[test]
fn a_thread_is_woken_beside_an_idle_future() {
    for has_been_woken in [false, true] {
        model(move || {
            let semaphore = Semaphore::new(0);
            let idle = Task::pending(take_async(&semaphore));
            if has_been_woken {
                semaphore.add_permits(1);
                take(&semaphore);
            }
            threads!(take(&semaphore), semaphore.add_permits(1));
            assert!(idle.is_woken());
        });
    }
}

#[test]
fn a_task_is_woken_while_a_thread_is_on_its_way() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let [mut first, mut second] = [(); 2].map(|()| Task::pending(take_async(&semaphore)));
        threads!(take(&semaphore), {
            (0..2).for_each(|_| semaphore.add_permits(1));
            assert!(first.is_woken());
        });
        first.finish();
        assert!(second.is_woken() && second.poll().is_pending());
    });
}

#[test]
fn each_permit_wakes_a_task() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let tasks = [(); 3].map(|()| Task::pending(take_async(&semaphore)));
        threads!(semaphore.add_permits(2), semaphore.add_permits(1));
        assert!(tasks.iter().all(Task::is_woken));
        tasks.into_iter().for_each(|mut task| task.finish());
    });
}

#[test]
fn a_task_passes_on_the_permit_that_woke_an_idle_one() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let [_idle, mut second, third] = [(); 3].map(|()| Task::pending(take_async(&semaphore)));
        semaphore.add_permits(1);
        let mut is_served = false;
        threads!(is_served = second.poll().is_ready(), semaphore.add_permits(1));
        assert!(is_served || second.poll().is_ready());
        assert!(third.is_woken());
    });
}

#[test]
fn a_task_is_woken_through_its_latest_waker() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let (mut task, mut is_served) = (Task::pending(take_async(&semaphore)), false);
        threads!(is_served = task.poll().is_ready(), semaphore.add_permits(1));
        if !is_served {
            task.finish();
        }
    });
}

#[test]
fn a_cancelled_task_passes_its_wake_up_to_one_that_is_arriving() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let first = Task::pending(take_async(&semaphore));
        threads!(block_on(take_async(&semaphore)), semaphore.add_permits(1), drop(first));
    });
}

/// In a model one async call may pass a woken task.
#[test]
fn a_call_yields_once_to_a_woken_task_that_has_been_passed() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let mut woken = Task::pending(take_async(&semaphore));
        semaphore.add_permits(3);
        assert!(Task::new(take_async(&semaphore)).poll().is_ready());
        let mut later = Task::pending(take_async(&semaphore));
        threads!(woken.finish(), later.finish());
    });
}

#[test]
fn a_task_that_is_polled_out_of_turn_yields_once() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let [mut first, mut second, mut third] =
            [(); 3].map(|()| Task::pending(take_async(&semaphore)));
        semaphore.add_permits(3);
        first.finish();
        assert!(third.poll().is_pending());
        threads!(second.finish(), third.finish());
    });
}
