use loom::future::block_on;
use unlatched::blocking::Semaphore;

use super::FINITE;
use crate::race::{Count, bump, threads};
use crate::support::model;

#[test]
fn one_permit_is_a_lock() {
    model(|| {
        let (semaphore, count) = (Semaphore::new(1), Count::default());
        let visit = |_permit| bump(&count);
        threads!(visit(semaphore.acquire()), visit(block_on(semaphore.acquire_async())));
        assert_eq!((count.get(), semaphore.available_permits()), (2, 1));
    });
}

#[test]
fn added_permits_wake_two_waiters_and_publish_data() {
    model(|| {
        let (semaphore, count) = (Semaphore::new(0), Count::default());
        let take = || {
            semaphore.acquire().forget();
            assert_eq!(count.get(), 1);
        };
        let give = || {
            bump(&count);
            semaphore.add_permits(2);
        };
        threads!(take(), take(), give());
    });
}

#[test]
fn a_timeout_passes_its_wake_up_on() {
    model(|| {
        let semaphore = Semaphore::new(1);
        let held = semaphore.acquire();
        threads!(drop(semaphore.acquire_timeout(FINITE)), drop(semaphore.acquire()), drop(held));
        assert_eq!(semaphore.available_permits(), 1);
    });
}
