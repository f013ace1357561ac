//! A future or a stream that was polled and is then left alone stops no later call.

use std::thread;
use std::time::Duration;

use futures_lite::future::{block_on, poll_once};

use super::Task;
use super::fairness::{LOSSES, overtake};
use super::supply::{Supply, for_every_supply};

const ROUNDS: usize = 1000;

/// Whether or not later calls defer to it.
fn loops_go_on_and_it_is_served_when_it_is_polled<S: Supply>() {
    let calls: [fn(&S); 3] = [
        |supply| assert!(supply.take_within(Duration::MAX)),
        |supply| assert!(supply.take_within(Duration::ZERO)),
        |supply| block_on(supply.take()),
    ];
    for (take, losses) in calls.into_iter().flat_map(|take| [(take, 0), (take, LOSSES)]) {
        let supply = S::new(1);
        let mut idle = Task::pending(supply.take());
        overtake(&supply, &mut idle, losses);
        for _ in 0..ROUNDS {
            supply.give();
            take(&supply);
        }
        supply.give();
        assert!(idle.poll().is_ready());
    }
}

fn futures_that_are_polled_only_once_get_nearly_everything<S: Supply>() {
    let supply = S::new(ROUNDS);
    let mut idle = Task::pending(supply.take());
    overtake(&supply, &mut idle, LOSSES);
    (0..ROUNDS).for_each(|_| supply.give());
    let ready = (0..ROUNDS).filter(|_| block_on(poll_once(supply.take())).is_some()).count();
    assert!(ready > ROUNDS - ROUNDS / 30, "{ready}");
}

/// Each round makes the future starve, and a moment that doubled every time would never end.
fn a_loop_that_polls_it_in_vain_does_not_slow_down<S: Supply>() {
    let supply = S::new(1);
    let mut loser = Task::pending(supply.take());
    for round in 0..ROUNDS {
        supply.give();
        match round % 2 {
            0 => assert!(supply.take_within(Duration::MAX)),
            _ => block_on(supply.take()),
        }
        assert!(loser.poll().is_pending());
    }
}

fn a_thread_behind_many_is_woken_by_the_first_unit<S: Supply>() {
    let supply = S::new(1);
    let mut idle = [(); 20].map(|()| Task::pending(supply.take()));
    overtake(&supply, &mut idle[0], LOSSES);
    thread::scope(|s| {
        s.spawn(|| assert!(supply.take_within(Duration::MAX)));
        thread::sleep(Duration::from_millis(10));
        supply.give();
    });
    assert!(!supply.try_take());
}

fn a_task_behind_it_is_woken_by_the_next_unit_and_passes_the_rest_on<S: Supply>() {
    let supply = S::new(2);
    let [_idle, mut second, mut third] = [(); 3].map(|()| Task::pending(supply.take()));
    (0..2).for_each(|_| supply.give());
    assert_eq!((second.wakes(), third.wakes()), (1, 0));
    assert!(second.poll().is_ready());
    assert_eq!(third.wakes(), 1);
    // It lets the earlier one run first, once.
    assert!(third.poll().is_pending() && third.wakes() == 2 && third.poll().is_ready());
}

for_every_supply! {
    loops_go_on_and_it_is_served_when_it_is_polled
    futures_that_are_polled_only_once_get_nearly_everything
    a_loop_that_polls_it_in_vain_does_not_slow_down
    a_thread_behind_many_is_woken_by_the_first_unit
    a_task_behind_it_is_woken_by_the_next_unit_and_passes_the_rest_on
}

#[cfg(feature = "stream")]
mod stream {
    use std::task::Poll;

    use futures_lite::StreamExt;
    use unlatched::blocking::{Receiver, RecvStream, channel, unbounded};

    use super::*;

    fn idle(receiver: &Receiver<usize>) -> RecvStream<usize> {
        let mut stream = receiver.clone().into_stream();
        assert_eq!(block_on(poll_once(stream.next())), None);
        stream
    }

    #[test]
    fn a_thread_a_task_and_a_stream_behind_it_are_woken_by_one_value() {
        let (sender, receiver) = channel(1);
        let _idle = idle(&receiver);
        thread::scope(|s| {
            s.spawn(|| assert_eq!(receiver.recv(), Ok(1)));
            thread::sleep(Duration::from_millis(10));
            sender.send(1).unwrap();
        });
        let (_idle, mut stream) = (idle(&receiver), receiver.clone().into_stream());
        let (task, mut next) = (Task::pending(receiver.recv_async()), Task::pending(stream.next()));
        sender.send(2).unwrap();
        assert_eq!((task.wakes(), next.wakes(), next.poll()), (1, 1, Poll::Ready(Some(2))));
    }

    #[test]
    fn nothing_defers_or_yields_to_it_however_often_it_has_lost() {
        for (sender, receiver) in [channel(1), unbounded()] {
            let mut stream = idle(&receiver);
            for n in 0..ROUNDS {
                sender.send(n).unwrap();
                assert_eq!(block_on(poll_once(receiver.recv_async())), Some(Ok(n)));
                assert!(n > 50 || block_on(poll_once(stream.next())).is_none());
            }
        }
    }

    #[tokio::test]
    async fn streams_on_one_thread_share_a_backlog() {
        let (sender, receiver) = unbounded();
        let streams = [(); 2].map(|()| tokio::spawn(receiver.clone().into_stream().count()));
        tokio::task::yield_now().await;
        (0..20_000).for_each(|n| sender.send(n).unwrap());
        while !sender.is_empty() {
            tokio::task::yield_now().await;
        }
        drop(sender);
        for stream in streams {
            assert!(stream.await.unwrap() > 8000);
        }
    }
}
