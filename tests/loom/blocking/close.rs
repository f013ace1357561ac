//! No send succeeds after a receiver has seen the end, and nothing that was sent is lost.

use std::ops::Range;

use unlatched::blocking::{
    Receiver, RecvError, SendError, Sender, TryRecvError, TrySendError, channel, unbounded,
};

use crate::race::{Count, bump, threads};
use crate::support::{bounded_model, model};

/// A channel's capacity, or `None` if it has no limit, and how many values it has.
#[derive(Clone, Copy)]
struct Shape(Option<usize>, u8);

/// Empty, with room, and full.
const BOUNDED: [Shape; 3] = [Shape(Some(1), 0), Shape(Some(2), 1), Shape(Some(1), 1)];
/// With no block, within one, and at its end.
const UNBOUNDED: [Shape; 3] = [Shape(None, 0), Shape(None, 1), Shape(None, 2)];

impl Shape {
    fn values(self) -> Range<u8> {
        0..self.1
    }

    fn channel(self) -> (Sender<u8>, Receiver<u8>) {
        let (sender, receiver) = self.0.map_or_else(unbounded, channel);
        self.values().for_each(|n| sender.send(n).unwrap());
        (sender, receiver)
    }
}

/// Receives what is there, and returns whether that was the end.
fn drain(receiver: &Receiver<u8>, got: &mut Vec<u8>) -> bool {
    loop {
        match receiver.try_recv() {
            Ok(value) => got.push(value),
            Err(error) => return error == TryRecvError::Disconnected,
        }
    }
}

#[test]
fn a_send_is_either_refused_or_received_before_the_end() {
    for shape in BOUNDED.into_iter().chain(UNBOUNDED) {
        model(move || {
            let ((sender, receiver), mut got) = (shape.channel(), Vec::new());
            let [is_sent, has_ended] = threads!(
                warm_up: receiver.len();
                sender.try_send(9).is_ok(),
                receiver.close() && sender.try_send(8).is_err() && drain(&receiver, &mut got),
            );
            assert!(has_ended && drain(&receiver, &mut Vec::new()));
            assert_eq!(got, Vec::from_iter(shape.values().chain(is_sent.then_some(9))));
            assert_eq!(sender.try_send(8), Err(TrySendError::Disconnected(8)));
        });
    }
}

#[test]
fn a_receiver_that_sees_the_end_finishes_a_stalled_close() {
    for shape in [BOUNDED[0], UNBOUNDED[0], UNBOUNDED[1]] {
        bounded_model(1, move || {
            let ((sender, receiver), mut got) = (shape.channel(), Vec::new());
            let [_, has_ended, is_sent] = threads!(
                warm_up: receiver.len();
                sender.close(),
                drain(&receiver, &mut got),
                sender.try_send(9).is_ok(),
            );
            if !has_ended {
                assert!(drain(&receiver, &mut got));
            }
            assert_eq!(got, Vec::from_iter(shape.values().chain(is_sent.then_some(9))));
        });
    }
}

/// The pop is of the very slot that is being sealed.
#[test]
fn a_pop_leaves_a_full_channel_closed() {
    model(|| {
        let (sender, receiver) = BOUNDED[2].channel();
        threads!(warm_up: receiver.len(); assert_eq!(receiver.recv(), Ok(0)), assert!(sender.close()));
        assert_eq!((sender.send(9), receiver.recv()), (Err(SendError(9)), Err(RecvError)));
    });
}

/// Only the first user's spare is quick to find, so the receiver trades the sender's cell back.
#[test]
fn a_trade_of_cells_leaves_the_channel_closed() {
    model(|| {
        let (sender, receiver) = channel(1);
        threads!(
            warm_up: receiver.try_recv();
            assert_eq!(receiver.recv(), Ok(0)),
            assert!(sender.send(0).is_ok() && sender.close()),
        );
        assert_eq!(sender.send(9), Err(SendError(9)));
    });
}

#[test]
fn a_forced_send_is_either_refused_or_received() {
    for shape in BOUNDED {
        model(move || {
            let ((sender, receiver), mut got, mut forced) = (shape.channel(), Vec::new(), Ok(None));
            threads!(
                warm_up: receiver.len();
                forced = sender.force_send(9),
                assert!(receiver.close() && drain(&receiver, &mut got)),
            );
            match forced {
                Ok(displaced) => {
                    assert!(displaced.into_iter().chain(got).eq(shape.values().chain([9])))
                }
                Err(refused) => assert_eq!((refused.0, got), (9, shape.values().collect())),
            }
        });
    }
}

#[test]
fn a_close_wakes_a_receiver_and_publishes_data() {
    for shape in [BOUNDED[0], UNBOUNDED[0]] {
        model(move || {
            let ((sender, receiver), count) = (shape.channel(), Count::default());
            threads!(warm_up: receiver.len(); assert_eq!((receiver.recv(), count.get()), (Err(RecvError), 1)), {
                bump(&count);
                sender.close();
            });
        });
    }
}

#[test]
fn a_close_wakes_a_sender() {
    model(|| {
        let (sender, receiver) = BOUNDED[2].channel();
        threads!(
            warm_up: receiver.len();
            assert_eq!(sender.send(9), Err(SendError(9))),
            assert!(receiver.close()),
        );
        assert!(receiver.iter().eq([0]));
    });
}

#[test]
fn one_of_two_closes_is_the_first() {
    for shape in [BOUNDED[0], UNBOUNDED[1]] {
        model(move || {
            let (sender, receiver) = shape.channel();
            let close = || (sender.close(), sender.try_send(9).is_ok());
            let mut outcomes = threads!(warm_up: receiver.len(); close(), close());
            outcomes.sort_unstable();
            assert_eq!(outcomes, [(false, false), (true, false)]);
        });
    }
}
