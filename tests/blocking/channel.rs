use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use proptest::prelude::*;
use unlatched::blocking::*;

use crate::exit;
use crate::support::{Ledger, Tracked, panic_message};

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn answers_as_crossbeam_channel_does(capacity in 0..4usize, steps in prop::collection::vec(0..16u8, 0..60)) {
        let (ours, theirs) = (channel(capacity), crossbeam_channel::bounded(capacity));
        let (mut senders, mut receivers) = (vec![(ours.0, theirs.0)], vec![(ours.1, theirs.1)]);
        for (value, step) in steps.into_iter().enumerate() {
            match (step, senders.last(), receivers.last()) {
                (0, Some(ends), _) => senders.push(ends.clone()),
                (1, _, Some(ends)) => receivers.push(ends.clone()),
                (2, ..) => drop(senders.pop()),
                (3, ..) => drop(receivers.pop()),
                (4..10, Some((a, b)), _) => {
                    let expected = b.try_send(value).map_err(|error| match error.is_full() {
                        true => TrySendError::Full(value),
                        false => TrySendError::Disconnected(value),
                    });
                    prop_assert_eq!(a.try_send(value), expected);
                }
                (10.., _, Some((a, b))) => {
                    let answer = a.try_recv().map_err(|error| error == TryRecvError::Empty);
                    prop_assert_eq!(answer, b.try_recv().map_err(|error| error.is_empty()));
                    prop_assert_eq!((a.len(), a.is_empty(), a.is_full()), (b.len(), b.is_empty(), b.is_full()));
                }
                _ => {}
            }
        }
    }
}

#[test]
fn a_bad_capacity_names_its_cause() {
    assert!(panic_message(|| channel::<u8>(usize::MAX)).contains("capacity"));
    assert!(panic_message(|| channel::<[u8; 1 << 28]>(1 << 22)).contains("capacity"));
}

#[test]
fn capacity_is_exact() {
    for capacity in [1, 3, 255, 256, 257] {
        let (sender, receiver) = channel(capacity);
        assert_eq!((0..).take_while(|&n| sender.try_send(n).is_ok()).count(), capacity);
        assert_eq!(sender.capacity(), capacity);
        assert!(receiver.try_iter().eq(0..capacity));
    }
}

#[test]
fn ends_know_their_channel() {
    let ((a, _), (b, _)) = (channel::<()>(1), channel(1));
    assert!(a.same_channel(&a.clone()) && !a.same_channel(&b));
}

#[test]
fn timeouts_end_no_earlier_than_asked_and_return_the_value() {
    let (sender, receiver) = channel(1);
    for timeout in [Duration::ZERO, Duration::from_millis(3)] {
        let start = Instant::now();
        assert_eq!(receiver.recv_timeout(timeout), Err(RecvTimeoutError::Timeout));
        assert_eq!(sender.send_timeout(1, timeout), Ok(()));
        assert_eq!(sender.send_timeout(2, timeout), Err(SendTimeoutError::Timeout(2)));
        assert_eq!(receiver.recv_timeout(timeout), Ok(1));
        assert!(start.elapsed() >= 2 * timeout);
    }
}

#[test]
fn disconnection_wakes_every_waiter() {
    let (full, last_receiver) = channel(1);
    let (last_sender, empty) = channel::<u8>(1);
    full.send(0).unwrap();
    thread::scope(|s| {
        s.spawn(|| assert_eq!(full.send(1), Err(SendError(1))));
        s.spawn(|| {
            assert_eq!(full.send_timeout(2, Duration::MAX), Err(SendTimeoutError::Disconnected(2)));
        });
        s.spawn(|| assert_eq!(empty.recv(), Err(RecvError)));
        s.spawn(|| {
            assert_eq!(empty.recv_timeout(Duration::MAX), Err(RecvTimeoutError::Disconnected))
        });
        thread::sleep(Duration::from_millis(10));
        drop((last_sender, last_receiver));
    });
}

#[test]
fn many_to_many_delivers_each_value_once_and_in_its_senders_order() {
    const EACH: u64 = 1000;
    let ledger = &Ledger::new();
    for capacity in [1, 3, 64] {
        let (sender, receiver) = channel(capacity);
        let mut all: Vec<_> = thread::scope(|s| {
            for (from, sender) in (0..).zip(vec![sender; 4]) {
                let ids = from * EACH..(from + 1) * EACH;
                s.spawn(move || ids.for_each(|id| sender.send(ledger.track(id)).unwrap()));
            }
            let consume = || {
                let got: Vec<_> = receiver.iter().map(|value| value.id()).collect();
                assert!((0..4).all(|from| got.iter().filter(|&id| id / EACH == from).is_sorted()));
                got
            };
            [(); 4].map(|()| s.spawn(consume)).into_iter().flat_map(|t| t.join().unwrap()).collect()
        });
        all.sort_unstable();
        assert!(all.into_iter().eq(0..4 * EACH));
        assert_eq!(ledger.alive(), 0);
    }
}

#[test]
fn the_last_receiver_drops_the_values_even_if_one_panics() {
    let ledger = Ledger::new();
    for capacity in [3, 5] {
        let (sender, receiver) = channel(capacity);
        for value in [ledger.track(0), ledger.bomb(1), ledger.track(2)] {
            sender.send(value).unwrap();
        }
        assert_eq!(panic_message(|| drop(receiver)), "bomb");
        assert_eq!(ledger.alive(), 0);
        assert_eq!((sender.len(), sender.is_empty(), sender.is_full()), (0, true, false));
        assert_eq!(sender.send(ledger.track(3)).unwrap_err().0.id(), 3);
    }
}

#[test]
fn a_values_destructor_may_use_its_channel() {
    let (ledger, (outcome, outcomes)) = (Ledger::new(), mpsc::channel());
    let (sender, receiver) = channel(2);
    for id in 0..2 {
        let (again, outcome, next) = (sender.clone(), outcome.clone(), ledger.track(id + 2));
        let resend = move || outcome.send(again.send(next).is_ok()).unwrap();
        sender.send(ledger.track_with(id, resend)).unwrap();
    }
    drop(sender);
    drop(receiver.recv());
    // The second value owns the last sender, so only the receiver's leaving can free the channel.
    drop(receiver);
    assert!(outcomes.try_iter().eq([true, false]));
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn odd_values_pass_through() {
    #[repr(align(4096))]
    struct Aligned(Tracked);

    let ledger = Ledger::new();
    let (sender, receiver) = channel(2);
    (0..2).for_each(|id| sender.send(Aligned(ledger.track(id))).unwrap());
    assert_eq!(receiver.recv().unwrap().0.id(), 0);
    drop((sender, receiver));
    assert_eq!(ledger.dropped(), 2);

    let (sender, receiver) = channel(2);
    assert_eq!([(); 3].map(|()| sender.try_send(()).is_ok()), [true, true, false]);
    assert_eq!(receiver.try_iter().count(), 2);
}

#[test]
fn both_ends_can_sleep_in_a_thread_local_destructor() {
    let ((ask, asked), (answer, answers)) = (channel(1), channel(1));
    let server = thread::spawn(move || {
        let slowly = |n| {
            thread::sleep(Duration::from_millis(2));
            answer.send(n).unwrap();
        };
        asked.iter().map(slowly).count()
    });
    exit::around_thread_exit(move || {
        (0..3).for_each(|n| ask.send(n).unwrap());
        assert!(answers.iter().take(3).eq(0..3));
    });
    assert_eq!(server.join().unwrap(), 3 * exit::CALLS);
}
