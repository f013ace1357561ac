//! A send succeeds exactly if a receiver returns its value.

use std::task::Poll;

use loom::future::block_on;
use unlatched::blocking::{Receiver, RecvError, SendError, Sender, TrySendError, channel};

use super::{FINITE, Task};
use crate::race::{Count, bump, threads};
use crate::support::{Ledger, bounded_model, model};

type Sends = fn(&Sender<u8>) -> Result<(), SendError<u8>>;
type Receives = fn(&Receiver<u8>) -> Result<u8, RecvError>;

/// As a thread, and as a task.
const SENDS: [Sends; 2] = [|sender| sender.send(1), |sender| block_on(sender.send_async(1))];
const RECEIVES: [Receives; 2] = [Receiver::recv, |receiver| block_on(receiver.recv_async())];

#[test]
fn threads_and_tasks_meet() {
    for (send, receive) in SENDS.into_iter().flat_map(|send| RECEIVES.map(|each| (send, each))) {
        model(move || {
            let (sender, receiver) = channel(0);
            threads!(assert_eq!(receive(&receiver), Ok(1)), send(&sender).unwrap());
        });
    }
}

#[test]
fn an_offer_that_times_out_is_either_taken_or_returned() {
    model(|| {
        let ((sender, receiver), count) = (channel(0), Count::default());
        let send = || match sender.send_timeout(1, FINITE) {
            // The sender sees what the receiver did before.
            Ok(()) => Some(count.get()),
            Err(error) => {
                assert_eq!(error.into_inner(), 1);
                None
            }
        };
        let [sent, got] = threads!(send(), {
            bump(&count);
            receiver.recv_timeout(FINITE).ok()
        });
        assert_eq!(sent, got);
        assert!(receiver.try_recv().is_err());
    });
}

#[test]
fn a_dropped_send_is_either_received_or_dropped() {
    model(|| {
        let ((sender, receiver), ledger, mut got) = (channel(0), Ledger::new(), None);
        let sending = Task::pending(sender.send_async(ledger.track(1)));
        threads!(got = receiver.try_recv().ok(), {
            drop(sending);
            assert!(receiver.try_recv().is_err());
        });
        assert_eq!(ledger.alive(), usize::from(got.is_some()));
    });
}

#[test]
fn a_withdrawn_offer_leaves_the_next_one_to_be_taken() {
    model(|| {
        let (sender, receiver) = channel(0);
        let mut first = sender.send_async(1);
        drop(Task::pending(&mut first));
        let mut second = Task::pending(sender.send_async(2));
        match threads!(first.into_inner(), receiver.try_recv().ok()) {
            [None, Some(1)] => assert_eq!(receiver.try_recv(), Ok(2)),
            outcome => assert_eq!(outcome, [Some(1), Some(2)]),
        }
        assert_eq!(second.finish(), Ok(()));
    });
}

#[test]
fn try_send_and_a_timeout_agree_who_has_the_value() {
    model(|| {
        let (sender, receiver) = channel(0);
        let [got, sent] =
            threads!(receiver.recv_timeout(FINITE).ok(), sender.try_send(1).ok().map(|()| 1));
        assert_eq!(got, sent);
    });
}

#[test]
fn try_send_wakes_the_thread_that_it_claims_and_claims_no_task() {
    model(|| {
        let (sender, receiver) = channel(0);
        let _idle = Task::pending(receiver.recv_async());
        threads!(assert_eq!(receiver.recv(), Ok(1)), {
            if let Err(error) = sender.try_send(1) {
                assert_eq!(error, TrySendError::Full(1));
                sender.send(1).unwrap();
            }
        });
    });
}

#[test]
fn a_sleeping_task_gets_its_chance_beside_a_blocked_thread() {
    model(|| {
        let (sender, receiver) = channel(0);
        let task = Task::pending(receiver.recv_async());
        threads!(assert_eq!(receiver.recv(), Ok(1)), sender.send(1).unwrap());
        assert!(task.is_woken());
    });
}

/// The offer wakes one thread, and `try_send` may claim that very one.
#[test]
fn a_claimed_thread_passes_its_wake_up_on() {
    bounded_model(1, || {
        let (sender, receiver) = channel(0);
        let task = Task::pending(receiver.recv_async());
        let got = threads!(receiver.recv().unwrap(), receiver.recv().unwrap(), {
            let mut offer = Task::new(sender.send_async(1));
            let is_pending = offer.poll().is_pending();
            drop(task);
            if sender.try_send(2).is_err() {
                sender.send(2).unwrap();
            }
            if is_pending {
                block_on(offer.future).unwrap();
            }
            0
        });
        assert_eq!(got.iter().sum::<u8>(), 3);
    });
}

#[test]
fn a_cancelled_receive_takes_nothing_and_passes_its_wake_up_on() {
    model(|| {
        let (sender, receiver) = channel(0);
        let [first, mut second] = [(); 2].map(|()| Task::pending(receiver.recv_async()));
        let mut sending = Task::new(sender.send_async(1));
        threads!(assert!(sending.poll().is_pending()), drop(first));
        assert_eq!((second.finish(), sending.finish()), (Ok(1), Ok(())));
    });
}

#[test]
fn both_sides_agree_whether_a_close_came_first() {
    bounded_model(1, || {
        let (sender, receiver) = channel(0);
        let [got, sent, _] =
            threads!(receiver.recv().is_ok(), sender.send(1).is_ok(), sender.close());
        assert_eq!(got, sent);
    });
}

#[test]
fn no_offer_is_taken_after_a_close() {
    model(|| {
        let (sender, receiver) = channel(0);
        let mut sending = Task::pending(sender.send_async(1));
        let [got, _] = threads!(receiver.try_recv().is_ok(), sender.close());
        assert_eq!(receiver.recv(), Err(RecvError));
        assert_eq!(sending.finish(), if got { Ok(()) } else { Err(SendError(1)) });
    });
}

#[test]
fn no_thread_is_claimed_after_a_close() {
    bounded_model(1, || {
        let (sender, receiver) = channel(0);
        let send = || sender.is_closed() && sender.try_send(1).is_ok();
        assert_eq!(threads!(receiver.recv().is_ok(), sender.close(), send()), [false, true, false]);
    });
}

#[test]
fn the_last_receiver_gives_an_offer_back() {
    for send in SENDS {
        model(move || {
            let (sender, receiver) = channel(0);
            threads!(assert_eq!(send(&sender), Err(SendError(1))), drop(receiver));
        });
    }
}

#[test]
fn an_offer_wakes_its_latest_waker() {
    model(|| {
        let (sender, receiver) = channel(0);
        let (mut sending, mut polled) = (Task::pending(sender.send_async(1)), Poll::Pending);
        threads!(polled = sending.poll(), assert_eq!(receiver.try_recv(), Ok(1)));
        assert!(polled == Poll::Ready(Ok(())) || sending.finish().is_ok());
    });
}
