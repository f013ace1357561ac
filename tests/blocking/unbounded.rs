use std::sync::{Barrier, mpsc};
use std::thread;
use std::time::Duration;

use futures_lite::future::{block_on, poll_once};
use unlatched::blocking::{RecvError, RecvTimeoutError, SendError, unbounded};

use crate::exit;
use crate::support::{Ledger, panic_message};

#[test]
fn no_kind_of_send_waits_or_displaces() {
    let (sender, receiver) = unbounded();
    for n in (0..10_000).step_by(5) {
        assert_eq!(sender.send(n), Ok(()));
        assert_eq!(sender.try_send(n + 1), Ok(()));
        assert_eq!(sender.send_timeout(n + 2, Duration::ZERO), Ok(()));
        assert_eq!(sender.force_send(n + 3), Ok(None));
        assert_eq!(block_on(poll_once(sender.send_async(n + 4))), Some(Ok(())));
    }
    assert_eq!((sender.capacity(), sender.len(), sender.is_full()), (usize::MAX, 10_000, false));
    assert!(receiver.try_iter().eq(0..10_000) && receiver.is_empty());
    assert_eq!(receiver.recv_timeout(Duration::ZERO), Err(RecvTimeoutError::Timeout));
    drop(sender);
    assert_eq!(receiver.recv(), Err(RecvError));
}

#[test]
fn many_receivers_get_each_value_once_and_in_order() {
    let (sender, receiver) = unbounded();
    let mut all: Vec<u32> = thread::scope(|s| {
        let consumers = [(); 8].map(|()| s.spawn(|| Vec::from_iter(&receiver)));
        for (odd, sender) in (0..).zip(vec![sender; 2]) {
            s.spawn(move || (odd..20_000).step_by(2).try_for_each(|n| sender.send(n)));
        }
        let shares = consumers.map(|consumer| consumer.join().unwrap());
        assert!(shares.iter().all(|share| share.iter().filter(|&n| n % 2 == 0).is_sorted()));
        shares.concat()
    });
    all.sort_unstable();
    assert!(all.into_iter().eq(0..20_000));
}

#[test]
fn the_last_receiver_drops_the_values_even_if_one_panics() {
    let (ledger, (sender, receiver)) = (Ledger::new(), unbounded());
    for id in 0..100 {
        sender.send(if id == 7 { ledger.bomb(id) } else { ledger.track(id) }).unwrap();
    }
    assert_eq!(panic_message(|| drop(receiver)), "bomb");
    assert_eq!((ledger.alive(), sender.len(), sender.is_empty()), (0, 0, true));
    assert!(matches!(sender.send(ledger.track(100)), Err(SendError(value)) if value.id() == 100));
}

#[test]
fn a_value_may_own_the_last_sender() {
    let (ledger, (outcome, outcomes)) = (Ledger::new(), mpsc::channel());
    let (sender, receiver) = unbounded();
    let (again, next) = (sender.clone(), ledger.track(1));
    let resend = move || outcome.send(again.send(next).is_ok()).unwrap();
    sender.send(ledger.track_with(0, resend)).unwrap();
    drop((sender, receiver));
    assert_eq!((outcomes.try_recv(), ledger.alive()), (Ok(false), 0));
}

#[test]
fn sends_that_race_with_the_last_receiver_leave_nothing() {
    for _ in 0..30 {
        let (ledger, (sender, receiver), start) = (Ledger::new(), unbounded(), Barrier::new(3));
        let flood = |from: u64| {
            start.wait();
            (from << 32..).try_for_each(|id| sender.send(ledger.track(id))).unwrap_err();
        };
        thread::scope(|s| {
            s.spawn(|| flood(0));
            s.spawn(|| flood(1));
            start.wait();
            drop({ receiver }.recv());
        });
        assert_eq!(ledger.alive(), 0);
    }
}

#[test]
fn both_ends_work_in_a_thread_local_destructor() {
    let ((ask, asked), (answer, answers)) = (unbounded(), unbounded());
    let server = thread::spawn(move || asked.iter().map(|n| answer.send(n).unwrap()).count());
    exit::around_thread_exit(move || assert_eq!((ask.send(7), answers.recv()), (Ok(()), Ok(7))));
    assert_eq!(server.join().unwrap(), exit::CALLS);
}
