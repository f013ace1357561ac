//! A channel of capacity zero.

use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll};
use std::thread;
use std::time::Duration;

use futures_lite::future::{block_on, poll_once};
use unlatched::blocking::*;

use crate::futures::{Task, waker_running};
use crate::support::Ledger;

const SHORT: Duration = Duration::from_millis(2);

#[test]
fn with_nobody_at_the_other_end_nothing_is_sent() {
    let (sender, receiver) = channel(0);
    assert_eq!(sender.try_send(1), Err(TrySendError::Full(1)));
    assert_eq!(sender.force_send(2), Ok(Some(2)));
    for timeout in [Duration::ZERO, SHORT] {
        assert_eq!(sender.send_timeout(3, timeout), Err(SendTimeoutError::Timeout(3)));
        assert_eq!(receiver.recv_timeout(timeout), Err(RecvTimeoutError::Timeout));
    }
    assert_eq!((sender.capacity(), sender.len(), sender.is_full()), (0, 0, true));
    drop(receiver);
    assert_eq!(sender.send(4), Err(SendError(4)));
}

/// How a logger flushes at exit: the worker has written everything before it takes the second signal.
#[test]
fn a_send_returns_only_once_the_receiver_has_come_for_it() {
    let ((sender, receiver), log) = (bounded(0), Mutex::new(Vec::new()));
    thread::scope(|s| {
        s.spawn(|| {
            thread::sleep(5 * SHORT);
            log.lock().unwrap().push("last line");
            receiver.recv().unwrap();
        });
        sender.send_timeout((), Duration::from_secs(3600)).unwrap();
        assert_eq!(*log.lock().unwrap(), ["last line"]);
    });
}

#[test]
fn a_cancelled_receive_loses_nothing_and_try_send_does_not_trust_a_task() {
    let (sender, receiver) = channel(0);
    let [first, mut second] = [(); 2].map(|()| Task::pending(receiver.recv_async()));
    assert_eq!(sender.try_send(1), Err(TrySendError::Full(1)));
    let mut sending = Task::pending(sender.send_async(2));
    assert_eq!((first.wakes(), second.wakes()), (1, 0));
    drop(first);
    assert!(sending.poll().is_pending());
    assert_eq!((second.wakes(), second.poll()), (1, Poll::Ready(Ok(2))));
    assert_eq!((sending.wakes(), sending.poll()), (1, Poll::Ready(Ok(()))));
}

#[test]
fn a_send_future_can_be_withdrawn_until_its_value_is_taken() {
    let (ledger, (sender, receiver)) = (Ledger::new(), channel(0));
    let [taken, withdrawn, dropped] = [0, 1, 2].map(|id| {
        let mut sending = sender.send_async(ledger.track(id));
        assert!(block_on(poll_once(&mut sending)).is_none());
        sending
    });
    assert_eq!(receiver.try_recv().unwrap().id(), 0);
    assert!(taken.into_inner().is_none());
    assert_eq!(withdrawn.into_inner().unwrap().id(), 1);
    drop(dropped);
    assert_eq!((ledger.alive(), receiver.try_recv().err()), (0, Some(TryRecvError::Empty)));
}

#[test]
fn a_withdrawn_values_destructor_may_use_the_channel() {
    let (ledger, (sender, receiver)) = (Ledger::new(), channel(0));
    let again = sender.clone();
    let value = ledger.track_with(0, move || assert!(again.close()));
    drop(Task::pending(sender.send_async(value)));
    assert!(receiver.is_closed());
}

#[test]
fn a_waker_that_panics_loses_no_value() {
    let (sender, receiver) = channel(0);
    let bad = || waker_running(|| panic!("in a waker"));
    let mut receiving = Box::pin(receiver.recv_async());
    assert!(receiving.as_mut().poll(&mut Context::from_waker(&bad())).is_pending());
    let mut sending = sender.send_async(1);
    assert!(Pin::new(&mut sending).poll(&mut Context::from_waker(&bad())).is_pending());
    assert_eq!((block_on(receiving), block_on(sending)), (Ok(1), Ok(())));
}

#[test]
fn a_task_gets_a_value_although_threads_are_always_blocked() {
    let (sender, receiver) = channel(0);
    thread::scope(|s| {
        (0..3).for_each(|_| drop(s.spawn(|| receiver.iter().count())));
        let task = s.spawn(|| block_on(receiver.recv_async()).unwrap());
        while !task.is_finished() {
            sender.send(()).unwrap();
            thread::sleep(Duration::from_micros(100));
        }
        sender.close();
    });
}

#[test]
fn exactly_the_sends_that_succeed_are_received_however_both_sides_wait() {
    let (sender, receiver) = channel(0);
    let brief = Duration::from_micros(20);
    let send = |n: u32| match n / 3 % 4 {
        0 => sender.send(n).is_ok(),
        1 => sender.try_send(n).is_ok(),
        2 => sender.send_timeout(n, brief).is_ok(),
        _ => block_on(sender.send_async(n)).is_ok(),
    };
    let receive = |way: u32| match way % 5 {
        0 => receiver.recv().ok(),
        1 => receiver.try_recv().ok(),
        2 => receiver.recv_timeout(brief).ok(),
        3 => block_on(poll_once(receiver.recv_async()))?.ok(),
        _ => block_on(receiver.recv_async()).ok(),
    };
    let receive_all =
        || Vec::from_iter((0..).take_while(|_| !receiver.is_closed()).filter_map(receive));
    let [mut sent, mut received] = thread::scope(|s| {
        let receivers = [(); 3].map(|()| s.spawn(receive_all));
        let senders = [0, 1, 2]
            .map(|from| s.spawn(move || (from..3000).step_by(3).filter(|&n| send(n)).collect()));
        let sent = senders.map(|thread| -> Vec<_> { thread.join().unwrap() }).concat();
        sender.close();
        [sent, receivers.map(|thread| thread.join().unwrap()).concat()]
    });
    sent.sort_unstable();
    received.sort_unstable();
    assert!(sent.len() >= 1500 && sent == received);
}
