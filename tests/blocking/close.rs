//! `close`, for each kind of channel.

use std::sync::Barrier;
use std::task::Poll;
use std::thread;
use std::time::Duration;

use futures_lite::future::block_on;
use unlatched::blocking::*;

use crate::futures::Task;
use crate::support::Ledger;

fn each_kind<T>() -> [(Sender<T>, Receiver<T>); 4] {
    [bounded(0), bounded(1), bounded(100), unbounded()]
}

#[test]
fn every_kind_of_send_gets_its_value_back() {
    for (sender, receiver) in each_kind() {
        assert!(!sender.is_closed() && receiver.close() && !sender.close());
        assert!(sender.is_closed() && receiver.is_closed());
        assert_eq!(sender.send(1), Err(SendError(1)));
        assert_eq!(sender.try_send(2), Err(TrySendError::Disconnected(2)));
        assert_eq!(sender.force_send(3), Err(SendError(3)));
        assert_eq!(sender.send_timeout(4, Duration::ZERO), Err(SendTimeoutError::Disconnected(4)));
        assert_eq!(block_on(sender.clone().send_async(5)), Err(SendError(5)));
        assert_eq!(receiver.try_recv(), Err(TryRecvError::Disconnected));
    }
}

#[test]
fn what_was_sent_is_still_received_or_dropped_with_the_last_receiver() {
    for (values, received) in (0..30).flat_map(|values| [(values, values), (values, values / 2)]) {
        for (sender, receiver) in [bounded(values.max(1)), bounded(values + 3), unbounded()] {
            let ledger = Ledger::new();
            (0..values).for_each(|id| sender.send(ledger.track(id as u64)).unwrap());
            assert!(sender.close());
            for id in 0..received {
                assert_eq!(
                    (receiver.len(), receiver.recv().unwrap().id()),
                    (values - id, id as u64)
                );
                assert!(sender.force_send(ledger.track(100 + id as u64)).is_err());
            }
            assert!(received < values || receiver.recv().is_err());
            drop(receiver);
            assert_eq!(ledger.alive(), 0);
        }
    }
}

#[test]
fn a_channel_that_has_lost_a_side_is_closed_already() {
    for sender in each_kind::<()>().map(|ends| ends.0) {
        assert!(sender.is_closed() && !sender.close());
    }
    for receiver in each_kind::<()>().map(|ends| ends.1) {
        assert!(receiver.is_closed() && !receiver.close());
    }
}

#[test]
fn it_wakes_every_waiter() {
    for (sender, receiver) in each_kind::<u8>() {
        let mut task = Task::pending(receiver.recv_async());
        thread::scope(|s| {
            (0..5).for_each(|_| drop(s.spawn(|| assert_eq!(receiver.recv(), Err(RecvError)))));
            thread::sleep(Duration::from_millis(5));
            sender.close();
        });
        assert_eq!((task.wakes(), task.poll()), (1, Poll::Ready(Err(RecvError))));
    }
    for (sender, receiver) in [bounded(0), bounded(1)] {
        _ = sender.try_send(0);
        let mut task = Task::pending(sender.send_async(1));
        thread::scope(|s| {
            (0..5).for_each(|_| drop(s.spawn(|| assert_eq!(sender.send(2), Err(SendError(2))))));
            thread::sleep(Duration::from_millis(5));
            receiver.close();
        });
        assert_eq!((task.wakes(), task.poll()), (1, Poll::Ready(Err(SendError(1)))));
        assert_eq!(receiver.iter().count(), receiver.capacity());
    }
}

#[test]
fn no_send_succeeds_after_a_receiver_has_seen_the_end() {
    for round in 0..50 {
        for (sender, receiver) in each_kind() {
            let start = Barrier::new(3);
            let flood = || {
                start.wait();
                (0..).take_while(|&n| sender.send(n).is_ok()).count()
            };
            thread::scope(|s| {
                let senders = [s.spawn(flood), s.spawn(flood)];
                start.wait();
                let before = receiver.iter().take(round).count();
                receiver.close();
                let received = before + receiver.iter().count();
                assert_eq!(
                    senders.map(|sent| sent.join().unwrap()).iter().sum::<usize>(),
                    received
                );
            });
        }
    }
}
