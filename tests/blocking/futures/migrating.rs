//! What async-channel's users reach for.

use futures_lite::FutureExt;
use proptest::prelude::*;
use unlatched::blocking::{RecvError, channel};

use super::{Poll, Task};

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn forces_and_counts_as_async_channel_does(capacity in 1..4usize, steps in prop::collection::vec(0..13u8, 0..60)) {
        let (ours, theirs) = (channel(capacity), async_channel::bounded(capacity));
        let (mut senders, mut receivers) = (vec![(ours.0, theirs.0)], vec![(ours.1, theirs.1)]);
        for (value, step) in steps.into_iter().enumerate() {
            match (step, senders.last(), receivers.last()) {
                (0, Some(ends), _) => senders.push(ends.clone()),
                (1, _, Some(ends)) => receivers.push(ends.clone()),
                (2, ..) => drop(senders.pop()),
                (3, ..) => drop(receivers.pop()),
                (4..9, Some((a, b)), _) => {
                    let expected = b.force_send(value).map_err(|error| error.0);
                    prop_assert_eq!(a.force_send(value).map_err(|error| error.0), expected);
                    prop_assert_eq!((a.sender_count(), a.receiver_count()), (b.sender_count(), b.receiver_count()));
                }
                (12, Some((a, b)), _) => {
                    prop_assert_eq!((a.is_closed(), a.close()), (b.is_closed(), b.close()));
                }
                (9.., _, Some((a, b))) => {
                    prop_assert_eq!(a.try_recv().ok(), b.try_recv().ok());
                    prop_assert_eq!((a.sender_count(), a.receiver_count()), (b.sender_count(), b.receiver_count()));
                }
                _ => {}
            }
        }
    }
}

#[test]
fn a_forced_send_wakes_a_receiver() {
    let (sender, receiver) = channel(1);
    let mut task = Task::pending(receiver.recv_async());
    assert_eq!([1, 2].map(|n| sender.force_send(n)), [Ok(None), Ok(Some(1))]);
    assert_eq!((task.wakes(), task.poll()), (1, Poll::Ready(Ok(2))));
}

#[test]
fn a_stop_signal_ends_the_wait_for_a_job_and_loses_none() {
    let ((post, jobs), (stop, stopped)) = (channel(2), channel::<()>(1));
    let next = || {
        let stopping = async { stopped.recv_async().await.and(Err(RecvError)) };
        stopping.or(jobs.recv_async())
    };
    let mut waiting = Task::pending(next());
    post.send(1).unwrap();
    assert_eq!((waiting.wakes(), waiting.poll()), (1, Poll::Ready(Ok(1))));
    drop(waiting);

    let mut workers = [(); 2].map(|()| Task::pending(next()));
    drop(stop);
    assert_eq!(workers.each_ref().map(Task::wakes), [1, 1]);
    post.send(2).unwrap();
    assert_eq!(workers.each_mut().map(Task::poll), [Poll::Ready(Err(RecvError)); 2]);
    assert_eq!(jobs.try_recv(), Ok(2));
}

#[cfg(feature = "stream")]
mod stream {
    use futures_core::FusedStream;
    use futures_lite::StreamExt;
    use futures_lite::future::{block_on, poll_once};

    use super::*;

    #[test]
    fn gives_every_value_and_then_ends_for_good() {
        let (sender, receiver) = channel(2);
        let mut stream = receiver.into_stream();
        let mut next = Task::pending(stream.next());
        (1..=2).for_each(|n| sender.send(n).unwrap());
        assert_eq!((next.wakes(), next.poll()), (1, Poll::Ready(Some(1))));
        drop((next, sender));
        assert_eq!((block_on(stream.next()), stream.is_terminated()), (Some(2), false));
        for _ in 0..2 {
            assert_eq!((block_on(stream.next()), stream.is_terminated()), (None, true));
        }
    }

    #[test]
    fn is_woken_besides_the_other_receivers() {
        let (sender, receiver) = channel(1);
        let mut stream = receiver.clone().into_stream();
        assert_eq!(block_on(poll_once(stream.next())), None);
        let mut other = Task::pending(receiver.recv_async());
        sender.send(1).unwrap();
        assert_eq!((other.wakes(), sender.receiver_count()), (1, 2));
        drop(stream);
        assert_eq!((other.wakes(), sender.receiver_count()), (1, 1));
        assert_eq!(other.poll(), Poll::Ready(Ok(1)));
    }
}
