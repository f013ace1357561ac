//! `watch`.

use std::pin::pin;
use std::task::{Context, Poll};
use std::thread;
use std::time::Duration;

use proptest::prelude::*;
use unlatched::blocking::{RecvError, RecvTimeoutError, watch};

use crate::futures::{Task, waker_running};
use crate::support::{Ledger, panic_message};

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn reports_changes_as_tokios_does(steps in prop::collection::vec(0..12u8, 0..60)) {
        let (ours, theirs) = (watch(0), tokio::sync::watch::channel(0));
        let (mut senders, mut receivers) = (vec![(ours.0, theirs.0)], vec![(ours.1, theirs.1)]);
        for (value, step) in steps.into_iter().enumerate() {
            match (step, senders.last(), receivers.last_mut()) {
                (0, Some(ends), _) => senders.push(ends.clone()),
                (1, _, Some(ends)) => { let ends = ends.clone(); receivers.push(ends) }
                (2, ..) => drop(senders.pop()),
                (3, ..) => drop(receivers.pop()),
                (4, Some((a, b)), _) => receivers.push((a.subscribe(), b.subscribe())),
                (5, Some((a, b)), _) => {
                    a.update(|old| old + 1);
                    b.send_modify(|old| *old += 1);
                }
                (6..8, Some((a, b)), _) => {
                    a.send(value);
                    b.send_replace(value);
                    prop_assert_eq!(a.receiver_count(), b.receiver_count());
                }
                (8.., _, Some((a, b))) => {
                    let expected = Task::new(b.changed()).poll().map(|result| result.is_ok());
                    prop_assert_eq!(Task::new(a.changed_async()).poll().map(|result| result.is_ok()), expected);
                    prop_assert_eq!(*a.read(), *b.borrow());
                }
                _ => {}
            }
        }
    }
}

#[test]
fn a_guard_holds_up_no_sender_and_keeps_only_its_own_value() {
    let ledger = Ledger::new();
    let (sender, receiver) = watch(ledger.track(0));
    let guard = receiver.read();
    (1..100).for_each(|id| sender.send(ledger.track(id)));
    assert_eq!((guard.id(), sender.read().id(), ledger.alive()), (0, 99, 2));
    drop(guard);
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn the_last_value_is_reported_before_the_end() {
    let (sender, mut receiver) = watch(0);
    assert_eq!(receiver.changed_timeout(Duration::from_millis(2)), Err(RecvTimeoutError::Timeout));
    { sender }.send(1);
    assert_eq!([receiver.changed(), receiver.changed()], [Ok(()), Err(RecvError)]);
    assert_eq!(*receiver.read(), 1);
}

#[test]
fn a_cancelled_wait_loses_no_change_and_an_idle_one_holds_nobody_up() {
    let (sender, mut first) = watch(0);
    let mut second = first.clone();
    let (idle, mut task) =
        (Task::pending(first.changed_async()), Task::pending(second.changed_async()));
    sender.send(1);
    assert_eq!((task.wakes(), task.poll()), (1, Poll::Ready(Ok(()))));
    drop(idle);
    assert_eq!(first.changed_timeout(Duration::ZERO), Ok(()));
}

#[test]
fn a_destructor_or_a_waker_that_panics_keeps_nobody_asleep() {
    let ledger = Ledger::new();
    let (sender, mut receiver) = watch(ledger.bomb(0));
    let mut task = Task::pending(receiver.changed_async());
    assert_eq!(panic_message(|| sender.send(ledger.track(1))), "bomb");
    assert_eq!((task.wakes(), task.poll()), (1, Poll::Ready(Ok(()))));

    let [mut first, mut second] = [(); 2].map(|()| sender.subscribe());
    let (bad, waiting) = (waker_running(|| panic!("in a waker")), pin!(first.changed_async()));
    assert!(waiting.poll(&mut Context::from_waker(&bad)).is_pending());
    let task = Task::pending(second.changed_async());
    assert_eq!(panic_message(|| sender.send(ledger.track(2))), "in a waker");
    assert_eq!((task.wakes(), ledger.alive()), (1, 1));
}

#[test]
fn many_threads_follow_racing_updates_to_the_last() {
    let (sender, receiver) = watch(0);
    thread::scope(|s| {
        for mut receiver in vec![receiver; 20] {
            s.spawn(move || {
                let mut last = 0;
                while receiver.changed().is_ok() {
                    assert!(std::mem::replace(&mut last, *receiver.read()) <= last);
                }
                assert_eq!(last, 2000);
            });
        }
        for sender in vec![sender; 2] {
            s.spawn(move || (0..1000).for_each(|_| sender.update(|count| count + 1)));
        }
    });
}
