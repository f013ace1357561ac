//! A rendezvous and a second channel, used in every way until they are closed. Each value that was
//! sent is received once, and no other.

use std::collections::BTreeSet;
use std::thread;
use std::time::Duration;

use fastrand::Rng;
use futures_lite::future::{block_on, poll_once};
use unlatched::blocking::{Receiver, RecvTimeoutError, Sender, TryRecvError, channel, select};

use crate::rack::{Rack, stall};
use crate::support::{Ledger, Tracked};

/// Sends until the channel is closed. Returns the numbers that were sent, and those of dropped
/// futures, which may have been.
fn produce(sender: &Sender<Tracked>, values: impl Iterator<Item = Tracked>) -> [Vec<u64>; 2] {
    let (mut rng, [mut sent, mut unknown]) = (Rng::new(), [Vec::new(), Vec::new()]);
    for value in values.take_while(|_| !sender.is_closed()) {
        let id = value.id();
        let is_sent = match rng.u8(..6) {
            0 => sender.send(value).is_ok(),
            1 => block_on(sender.send_async(value)).is_ok(),
            2 => sender.send_timeout(value, Duration::from_micros(rng.u64(..100))).is_ok(),
            3 => sender.try_send(value).is_ok(),
            way => {
                let mut future = sender.send_async(value);
                let polled = block_on(poll_once(&mut future));
                stall(&mut rng);
                match polled {
                    Some(result) => result.is_ok(),
                    None if way == 4 => future.into_inner().is_none(),
                    None => {
                        unknown.push(id);
                        false
                    }
                }
            }
        };
        sent.extend(is_sent.then_some(id));
    }
    [sent, unknown]
}

/// Closes both channels once it has had its share, or has found one closed, and empties them.
fn consume(receivers: &[Receiver<Tracked>; 2]) -> Vec<u64> {
    let (mut rng, mut received) = (Rng::new(), Vec::new());
    let share = rng.usize(..100);
    while received.len() < share {
        let (one, timeout) = (&receivers[rng.usize(..2)], Duration::from_micros(rng.u64(..100)));
        // The outer `None` is a call that gave up.
        let outcome = match rng.u8(..7) {
            0 => Some(one.recv().ok()),
            1 => Some(block_on(one.recv_async()).ok()),
            2 => block_on(poll_once(one.recv_async())).map(Result::ok),
            3 => match one.recv_timeout(timeout) {
                Err(RecvTimeoutError::Timeout) => None,
                result => Some(result.ok()),
            },
            4 => match one.try_recv() {
                Err(TryRecvError::Empty) => None,
                result => Some(result.ok()),
            },
            way => select! {
                recv(receivers[0]) -> result => Some(result.ok()),
                recv(receivers[1]) -> result => Some(result.ok()),
                default(if way == 5 { timeout } else { Duration::MAX }) => None,
            },
        };
        match outcome {
            Some(None) => break,
            value => received.extend(value.flatten().map(|value| value.id())),
        }
        stall(&mut rng);
    }
    for receiver in receivers {
        receiver.close();
        received.extend(receiver.iter().map(|value| value.id()));
    }
    received
}

#[test]
fn each_value_that_is_sent_is_received_once() {
    let (rack, ledger) = (Rack::new(), &Ledger::new());
    let round = || {
        let [(left, from_left), (right, from_right)] = [0, fastrand::usize(..2)].map(channel);
        let receivers = [from_left, from_right];
        let (produced, received) = thread::scope(|s| {
            let producers = [(0, &left), (1, &left), (2, &right)].map(|(first, sender)| {
                s.spawn(move || produce(sender, (first..).step_by(3).map(|id| ledger.track(id))))
            });
            let consumers = [(); 3].map(|()| s.spawn(|| consume(&receivers)));
            (
                producers.map(|thread| thread.join().unwrap()),
                consumers.map(|thread| thread.join().unwrap()).concat(),
            )
        });
        let mut left_over = BTreeSet::from_iter(&received);
        assert_eq!(left_over.len(), received.len(), "a value was received twice");
        for [sent, unknown] in &produced {
            assert!(sent.iter().all(|id| left_over.remove(id)), "a value was lost");
            unknown.iter().for_each(|id| _ = left_over.remove(id));
        }
        assert!(left_over.is_empty(), "{left_over:?} were received, though their sends failed");
        assert_eq!(ledger.alive(), 0);
        received.len() as u64
    };
    rack.repeat(round);
}
