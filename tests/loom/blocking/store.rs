//! The unbounded channel. In a model a queue's block has three slots.

use std::task::Poll;

use unlatched::blocking::{Receiver, RecvError, Sender, unbounded};

use super::{FINITE, pending, poll};
use crate::race::threads;
use crate::support::{Ledger, model};

/// An empty channel that has had `values`.
fn used(values: u8) -> (Sender<u8>, Receiver<u8>) {
    let (sender, receiver) = unbounded();
    (0..values).for_each(|n| assert_eq!((sender.send(n), receiver.recv()), (Ok(()), Ok(n))));
    (sender, receiver)
}

/// Into the first block, into a slot, and into a new block.
#[test]
fn a_send_wakes_a_receiver() {
    for earlier in 0..3 {
        model(move || {
            let (sender, receiver) = used(earlier);
            threads!(
                warm_up: receiver.len();
                assert_eq!(receiver.recv(), Ok(9)),
                sender.send(9).unwrap(),
            );
        });
    }
}

#[test]
fn a_value_sent_before_the_disconnection_is_received() {
    model(|| {
        let (sender, receiver) = used(1);
        threads!(
            warm_up: receiver.len();
            assert_eq!([receiver.recv(), receiver.recv()], [Ok(9), Err(RecvError)]),
            { sender }.send(9).unwrap(),
        );
    });
}

#[test]
fn a_timeout_loses_no_value() {
    model(|| {
        let ((sender, receiver), mut got) = (used(1), None);
        threads!(
            warm_up: receiver.len();
            got = receiver.recv_timeout(FINITE).ok(),
            sender.send(9).unwrap(),
        );
        assert_eq!(got.or_else(|| receiver.try_recv().ok()), Some(9));
    });
}

#[test]
fn a_spare_value_reaches_a_thread_behind_an_idle_waiter() {
    model(|| {
        let (sender, receiver) = used(0);
        let mut idle = pending(receiver.recv_async());
        assert_eq!((sender.send(0), receiver.recv(), sender.send(1)), (Ok(()), Ok(0), Ok(())));
        threads!(
            warm_up: receiver.len();
            assert_eq!(receiver.recv(), Ok(1)),
            sender.send(2).unwrap(),
        );
        assert_eq!(poll(&mut idle), Poll::Ready(Ok(2)));
    });
}

/// The first `recv` buys two overtakes if it sees the last value, and one if not.
#[test]
fn overtakes_bought_in_bulk_leave_the_kept_value() {
    model(|| {
        let (sender, receiver) = used(0);
        let mut idle = pending(receiver.recv_async());
        assert_eq!((sender.send(0), receiver.recv()), (Ok(()), Ok(0)));
        assert_eq!((sender.send(1), sender.send(2)), (Ok(()), Ok(())));
        threads!(
            warm_up: receiver.len();
            assert_eq!([receiver.recv(), receiver.recv()], [Ok(1), Ok(2)]),
            sender.send(3).unwrap(),
        );
        let is_kept = || poll(&mut Box::pin(receiver.recv_async())).is_pending();
        assert!(is_kept());
        // One spare value buys one overtake, and not a whole lot.
        assert_eq!((sender.send(4), receiver.recv()), (Ok(()), Ok(3)));
        assert!(is_kept());
        assert_eq!(poll(&mut idle), Poll::Ready(Ok(4)));
    });
}

#[test]
fn no_value_outlives_the_last_receiver_and_the_send() {
    for earlier in 0..3 {
        model(move || {
            let ((sender, receiver), ledger) = (unbounded(), Ledger::new());
            (0..earlier).for_each(|id| sender.send(ledger.track(id)).unwrap());
            threads!(warm_up: sender.len(); drop(sender.send(ledger.track(9))), {
                drop(receiver);
                assert!(ledger.dropped() >= earlier as usize);
            });
            assert_eq!(ledger.alive(), 0);
        });
    }
}
