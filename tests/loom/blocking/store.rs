//! The unbounded channel. In a model a queue's block has three slots.

use unlatched::blocking::{Receiver, RecvError, Sender, unbounded};

use super::FINITE;
use crate::race::threads;
use crate::support::{Ledger, bounded_model, model};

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

/// The second thread is woken only if the first one counts the value that it leaves.
#[test]
fn a_receiver_on_its_way_passes_the_wake_up_on() {
    bounded_model(1, || {
        let (sender, receiver) = used(1);
        let got = threads!(warm_up: receiver.len(); receiver.recv().unwrap(), receiver.recv().unwrap(), {
            (1..=2).for_each(|n| sender.send(n).unwrap());
            0
        });
        assert_eq!(got.iter().sum::<u8>(), 3);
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
