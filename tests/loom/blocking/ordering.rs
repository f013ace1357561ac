//! A call that finds nothing is in one total order with every other `SeqCst` operation.

use unlatched::Atomic;
use unlatched::blocking::{Semaphore, TryRecvError, channel, watch};

use super::Task;
use crate::race::threads;
use crate::support::model;

/// One thread makes a `change` and reads a flag. Another raises the flag and looks for the change.
/// If both could miss, each would leave its work to the other.
fn one_side_notices(change: impl FnOnce(), sees_change: impl FnOnce() -> bool) {
    let flag = &Atomic::new(false);
    let noticed = threads!(
        {
            change();
            flag.load()
        },
        {
            flag.store(true);
            sees_change()
        },
    );
    assert_ne!(noticed, [false, false]);
}

#[test]
fn try_acquire_sees_an_added_permit() {
    model(|| {
        let semaphore = Semaphore::new(0);
        one_side_notices(|| semaphore.add_permits(1), || semaphore.try_acquire().is_some());
    });
}

#[test]
fn try_acquire_sees_a_returned_permit() {
    model(|| {
        let semaphore = Semaphore::new(1);
        let permit = semaphore.acquire();
        one_side_notices(|| drop(permit), || semaphore.try_acquire().is_some());
    });
}

#[test]
fn available_permits_sees_that_one_was_taken() {
    model(|| {
        let semaphore = Semaphore::new(1);
        one_side_notices(|| semaphore.acquire().forget(), || semaphore.available_permits() == 0);
    });
}

#[test]
fn try_recv_sees_a_disconnection() {
    model(|| {
        let (sender, receiver) = channel::<()>(1);
        let is_disconnected = || receiver.try_recv() == Err(TryRecvError::Disconnected);
        one_side_notices(|| drop(sender), is_disconnected);
    });
}

#[test]
fn try_recv_sees_an_offer() {
    model(|| {
        let (sender, receiver) = channel(0);
        let mut sending = Task::new(sender.send_async(1));
        let offer = || _ = sending.poll();
        one_side_notices(offer, || receiver.try_recv().is_ok());
    });
}

#[test]
fn is_closed_sees_a_close() {
    model(|| {
        let (sender, receiver) = channel::<()>(1);
        one_side_notices(|| assert!(sender.close()), || receiver.is_closed());
    });
}

#[test]
fn a_watch_sees_that_its_sender_is_gone() {
    model(|| {
        let (sender, mut receiver) = watch(0);
        let is_gone = || Task::new(receiver.changed_async()).poll().is_ready();
        one_side_notices(|| drop(sender), is_gone);
    });
}
