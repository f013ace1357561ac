//! No receiver goes back in time, or misses the last value. A lost wake-up would hang the test.

use std::thread;
use std::time::Duration;

use fastrand::Rng;
use futures_lite::future::{block_on, poll_once};
use unlatched::blocking::RecvTimeoutError;
use unlatched::blocking::watch::{Receiver, watch};

use crate::rack::{Rack, stall};
use crate::support::{Ledger, Tracked};

/// Reads after each change, until it has seen `last`.
fn follow(mut receiver: Receiver<Tracked>, last: u64) {
    let (mut rng, mut latest) = (Rng::new(), 0);
    while latest < last {
        let changed = match rng.u8(..4) {
            0 => Some(receiver.changed().is_ok()),
            1 => Some(block_on(receiver.changed_async()).is_ok()),
            2 => block_on(poll_once(receiver.changed_async())).map(|result| result.is_ok()),
            _ => match receiver.changed_timeout(Duration::from_micros(rng.u64(..100))) {
                Err(RecvTimeoutError::Timeout) => None,
                result => Some(result.is_ok()),
            },
        };
        if let Some(has_changed) = changed {
            assert!(has_changed, "the end came after {latest}, and the last value is {last}");
            let value = receiver.read();
            stall(&mut rng);
            assert!(value.id() >= latest, "{value:?} came after {latest}");
            latest = value.id();
        }
    }
}

#[test]
fn every_receiver_reaches_the_last_value() {
    let (rack, ledger) = (Rack::new(), &Ledger::new());
    rack.repeat(|| {
        let ((sender, receiver), sends) = (watch(ledger.track(0)), 1 << fastrand::u32(..9));
        // In half of the rounds, no disconnection makes up for a lost wake-up.
        let kept = fastrand::bool().then(|| sender.clone());
        thread::scope(|s| {
            for receiver in vec![receiver; 3] {
                s.spawn(move || follow(receiver, 2 * sends));
            }
            for sender in vec![sender; 2] {
                s.spawn(move || {
                    let mut rng = Rng::new();
                    for _ in 0..sends {
                        sender.update(|old| ledger.track(old.id() + 1));
                        stall(&mut rng);
                    }
                });
            }
        });
        drop(kept);
        assert_eq!(ledger.alive(), 0);
        2 * sends
    });
}
