//! In a model the first in line may be overtaken once.

use loom::future::block_on;
use unlatched::blocking::{RecvError, Semaphore, SendError, channel};

use super::{FINITE, pending, poll};
use crate::race::threads;
use crate::support::model;

/// A waiter that has been woken and overtaken, so that the next permit is kept for it.
fn overtaken(semaphore: &Semaphore) -> impl Future + Unpin {
    let first = pending(async { semaphore.acquire_async().await.forget() });
    semaphore.add_permits(1);
    semaphore.acquire().forget();
    first
}

#[test]
fn neither_a_thread_nor_a_task_gets_what_is_kept() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let mut first = overtaken(&semaphore);
        threads!(
            assert!(semaphore.acquire_timeout(FINITE).is_none()),
            drop(pending(semaphore.acquire_async())),
            semaphore.add_permits(1),
        );
        assert!(poll(&mut first).is_ready());
    });
}

#[test]
fn a_spare_permit_reaches_a_thread_and_a_task_behind_an_idle_waiter() {
    let takers: [fn(&Semaphore); 2] = [
        |semaphore| semaphore.acquire().forget(),
        |semaphore| block_on(semaphore.acquire_async()).forget(),
    ];
    for take in takers {
        model(move || {
            let semaphore = Semaphore::new(0);
            let mut first = overtaken(&semaphore);
            threads!(take(&semaphore), (0..2).for_each(|_| semaphore.add_permits(1)));
            assert!(poll(&mut first).is_ready());
        });
    }
}

#[test]
fn a_try_uses_up_the_overtake_that_its_permit_bought() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let mut first = overtaken(&semaphore);
        semaphore.add_permits(3);
        threads!(semaphore.acquire().forget(), semaphore.try_acquire().unwrap().forget());
        assert!(semaphore.acquire_timeout(FINITE).is_none() && poll(&mut first).is_ready());
    });
}

#[test]
fn a_cancelled_waiter_passes_on_what_was_kept() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let first = overtaken(&semaphore);
        threads!(semaphore.acquire().forget(), semaphore.add_permits(1), drop(first));
    });
}

#[test]
fn the_second_is_served_after_the_first() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let first = overtaken(&semaphore);
        threads!(
            semaphore.acquire().forget(),
            drop(block_on(first)),
            (0..2).for_each(|_| semaphore.add_permits(1)),
        );
    });
}

#[test]
fn a_waiter_that_has_been_served_holds_nobody_up() {
    model(|| {
        let semaphore = Semaphore::new(0);
        let mut first = overtaken(&semaphore);
        semaphore.add_permits(2);
        threads!(
            assert!(semaphore.acquire_timeout(FINITE).is_some()),
            assert!(poll(&mut first).is_ready()),
        );
    });
}

#[test]
fn a_disconnection_reaches_a_receiver_behind_an_idle_one() {
    model(|| {
        let (sender, receiver) = channel(1);
        let _idle = pending(receiver.recv_async());
        sender.send(1).unwrap();
        assert_eq!(receiver.recv(), Ok(1));
        threads!(assert_eq!(receiver.recv(), Err(RecvError)), drop(sender));
    });
}

#[test]
fn a_disconnection_reaches_a_sender_behind_an_idle_one() {
    model(|| {
        let (sender, receiver) = channel(1);
        sender.send(1).unwrap();
        let _idle = pending(sender.send_async(2));
        assert_eq!((receiver.recv(), sender.send(3)), (Ok(1), Ok(())));
        threads!(assert_eq!(sender.send(4), Err(SendError(4))), drop(receiver));
    });
}
