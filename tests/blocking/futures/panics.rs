//! A waker's panic never destroys a value.

use std::cell::Cell;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use futures_lite::future::block_on;
use unlatched::blocking::{Receiver, channel};

use super::{Task, waker_running};
use crate::support::panic_message;

fn pend_with_a_bad_waker(future: Pin<&mut impl Future>) {
    let waker = waker_running(|| panic!("in a waker"));
    assert!(future.poll(&mut Context::from_waker(&waker)).is_pending());
}

#[test]
fn a_senders_waker_that_panics_loses_no_received_value() {
    type Call = fn(&Receiver<u8>) -> Option<u8>;

    let calls: [Call; 4] = [
        |receiver| receiver.try_recv().ok(),
        |receiver| receiver.recv().ok(),
        |receiver| receiver.recv_timeout(Duration::MAX).ok(),
        |receiver| block_on(receiver.recv_async()).ok(),
    ];
    for receive in calls {
        let (sender, receiver) = channel(1);
        sender.send(1).unwrap();
        let mut sending = pin!(sender.send_async(2));
        pend_with_a_bad_waker(sending.as_mut());
        assert_eq!(receive(&receiver), Some(1));
        assert_eq!((block_on(sending), receive(&receiver)), (Ok(()), Some(2)));
    }
}

#[test]
fn a_receivers_waker_that_panics_loses_no_sent_value() {
    let (sender, receiver) = channel(1);
    let mut receiving = pin!(receiver.recv_async());
    pend_with_a_bad_waker(receiving.as_mut());
    assert_eq!(panic_message(|| sender.try_send(1)), "in a waker");
    assert_eq!(block_on(receiving), Ok(1));
}

#[test]
fn a_replaced_wakers_destructor_that_panics_loses_no_value() {
    let (sender, receiver) = channel(2);
    let mut first = Task::pending(receiver.recv_async());
    let mut second = pin!(receiver.recv_async());
    pend_with_a_bad_waker(second.as_mut());
    // This wakes only the first, so the list still has the second's waker when that is replaced.
    sender.send(1).unwrap();
    assert_eq!(second.poll(&mut Context::from_waker(Waker::noop())), Poll::Ready(Ok(1)));
    sender.send(2).unwrap();
    assert_eq!(first.poll(), Poll::Ready(Ok(2)));
}

#[test]
fn every_type_may_cross_a_catch_unwind() {
    use std::panic::{RefUnwindSafe, UnwindSafe};

    use unlatched::blocking::{Condvar, OwnedPermit, Permit, Semaphore, SendFuture, Sender, watch};

    fn crosses<T: UnwindSafe + RefUnwindSafe + Send + Sync + Unpin>() {}

    crosses::<(Sender<Cell<u8>>, Receiver<Cell<u8>>, SendFuture<'_, u8>)>();
    crosses::<(Semaphore, Permit<'_>, OwnedPermit, Condvar)>();
    crosses::<(watch::Sender<u8>, watch::Receiver<u8>, watch::Guard<'_, u8>)>();
}
