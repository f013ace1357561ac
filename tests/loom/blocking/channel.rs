use loom::future::block_on;
use unlatched::blocking::{RecvError, SendError, TryRecvError, TrySendError, channel};

use super::{FINITE, Task};
use crate::race::{Count, bump, threads};
use crate::support::{Ledger, bounded_model, model};

#[test]
fn a_send_wakes_a_receiver() {
    model(|| {
        let (sender, receiver) = channel(1);
        threads!(warm_up: receiver.len(); assert_eq!(receiver.recv(), Ok(1)), sender.send(1).unwrap());
    });
}

#[test]
fn a_receive_wakes_a_sender() {
    model(|| {
        let (sender, receiver) = channel(1);
        sender.send(1).unwrap();
        threads!(
            warm_up: receiver.len();
            sender.send(2).unwrap(),
            assert_eq!(receiver.recv(), Ok(1)),
        );
        assert_eq!(receiver.try_recv(), Ok(2));
    });
}

#[test]
fn a_thread_wakes_a_task() {
    model(|| {
        let (sender, receiver) = channel(1);
        sender.send(0).unwrap();
        threads!(
            warm_up: receiver.len();
            block_on(sender.send_async(1)).unwrap(),
            (0..2).for_each(|n| assert_eq!(receiver.recv(), Ok(n))),
        );
    });
}

#[test]
fn two_sends_wake_two_receivers() {
    model(|| {
        let (sender, receiver) = channel(2);
        let mut first = Task::pending(receiver.recv_async());
        threads!(
            warm_up: receiver.len();
            assert_eq!(receiver.recv(), Ok(0)),
            (0..2).for_each(|n| sender.send(n).unwrap()),
        );
        assert_eq!(first.finish(), Ok(1));
    });
}

#[test]
fn a_value_sent_before_the_disconnection_is_received() {
    model(|| {
        let (sender, receiver) = channel(1);
        threads!(
            warm_up: receiver.len();
            assert_eq!([receiver.recv(), receiver.recv()], [Ok(1), Err(RecvError)]),
            { sender }.send(1).unwrap(),
        );
    });
}

#[test]
fn a_disconnection_follows_all_that_any_sender_did() {
    model(|| {
        let ((sender, receiver), count) = (channel::<()>(1), Count::default());
        let other = sender.clone();
        threads!(
            {
                drop(other);
                assert_eq!((receiver.recv(), count.get()), (Err(RecvError), 1));
            },
            {
                bump(&count);
                drop(sender);
            },
        );
    });
}

#[test]
fn the_last_receiver_wakes_a_sender_and_makes_no_room() {
    model(|| {
        let (sender, receiver) = channel(1);
        sender.send(1).unwrap();
        threads!(assert_eq!(sender.send(2), Err(SendError(2))), drop(receiver),);
    });
}

#[test]
fn no_value_outlives_the_last_receiver() {
    model(|| {
        let ((sender, receiver), ledger) = (channel(1), Ledger::new());
        let send =
            || assert!(!matches!(sender.try_send(ledger.track(1)), Err(TrySendError::Full(_))));
        threads!(send(), drop(receiver));
        assert_eq!(ledger.alive(), 0);
    });
}

#[test]
fn a_cancelled_receive_passes_its_wake_up_on() {
    model(|| {
        let (sender, receiver) = channel(1);
        let [first, mut second] = [(); 2].map(|()| Task::pending(receiver.recv_async()));
        threads!(warm_up: receiver.len(); sender.send(1).unwrap(), drop(first));
        assert_eq!(second.finish(), Ok(1));
    });
}

#[test]
fn a_sender_on_its_way_passes_the_wake_up_on() {
    bounded_model(1, || {
        let (sender, receiver) = channel(2);
        (0..2).for_each(|n| sender.send(n).unwrap());
        threads!(
            warm_up: sender.len();
            sender.send(2).unwrap(),
            sender.send(3).unwrap(),
            (0..2).for_each(|n| assert_eq!(receiver.try_recv(), Ok(n))),
        );
        assert_eq!(receiver.try_iter().sum::<u8>(), 5);
    });
}

#[test]
fn a_timeout_loses_no_value() {
    model(|| {
        let (sender, receiver) = channel(1);
        let mut got = None;
        threads!(
            warm_up: receiver.len();
            got = receiver.recv_timeout(FINITE).ok(),
            sender.send(1).unwrap(),
        );
        assert_eq!(got.or_else(|| receiver.try_recv().ok()), Some(1));
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    });
}

#[test]
fn a_forced_send_wakes_a_receiver() {
    model(|| {
        let (sender, receiver) = channel(1);
        threads!(
            warm_up: receiver.len();
            assert_eq!(receiver.recv(), Ok(1)),
            assert_eq!(sender.force_send(1), Ok(None)),
        );
    });
}

#[test]
fn no_forced_value_outlives_the_last_receiver() {
    model(|| {
        let ((sender, receiver), ledger) = (channel(1), Ledger::new());
        sender.send(ledger.track(1)).unwrap();
        let force = || match sender.force_send(ledger.track(2)) {
            Ok(displaced) => assert_eq!(displaced.map(|value| value.id()), Some(1)),
            Err(SendError(refused)) => assert_eq!(refused.id(), 2),
        };
        threads!(force(), drop(receiver));
        assert_eq!(ledger.alive(), 0);
    });
}
