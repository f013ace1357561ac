//! Exactly one arm takes effect. A model's random numbers are the same in each run, so where the order of
//! the arms matters, it tries both.

use unlatched::blocking::{Receiver, RecvError, channel, select};

use super::{FINITE, Task};
use crate::race::threads;
use crate::support::{bounded_model, model};

pub(super) fn either(one: &Receiver<u8>, other: &Receiver<u8>) -> Result<u8, RecvError> {
    select! {
        recv(one) -> result => result,
        recv(other) -> result => result,
    }
}

#[test]
fn either_channel_wakes_the_thread() {
    for (capacity, index) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        model(move || {
            let [(first, one), (second, other)] = [(); 2].map(|()| channel(capacity));
            threads!(
                warm_up: (one.len(), other.len());
                assert_eq!(either(&one, &other), Ok(1)),
                [&first, &second][index].send(1).unwrap(),
            );
        });
    }
}

#[test]
fn the_arm_that_is_not_chosen_keeps_its_value() {
    model(|| {
        let [(first, one), (second, other)] = [(); 2].map(|()| channel(1));
        let mut got = 0;
        threads!(
            warm_up: (one.len(), other.len());
            got = either(&one, &other).unwrap(),
            assert_eq!((first.send(1), second.send(2)), (Ok(()), Ok(()))),
        );
        assert!(one.try_iter().chain(other.try_iter()).eq([3 - got]));
    });
}

#[test]
fn only_one_of_two_senders_claims_the_thread() {
    bounded_model(1, || {
        let [(first, one), (second, other)] = [(); 2].map(|()| channel(0));
        let [got, sent @ ..] =
            threads!(either(&one, &other).unwrap_or(0), first.try_send(1).map_or(0, |()| 1), {
                let sent = second.send_timeout(2, FINITE).map_or(0, |()| 2);
                // In case neither has reached the thread.
                second.close();
                sent
            },);
        assert_eq!(got, sent.iter().sum());
    });
}

#[test]
fn the_wake_up_of_the_arm_that_is_not_chosen_is_passed_on() {
    for is_swapped in [false, true] {
        bounded_model(1, move || {
            let [(sender, shared), (other_sender, other)] = [(); 2].map(|()| channel(1));
            let arms = if is_swapped { [&other, &shared] } else { [&shared, &other] };
            threads!(
                warm_up: (shared.len(), other.len());
                if either(arms[0], arms[1]) == Ok(1) {
                    sender.send(1).unwrap();
                },
                assert_eq!(shared.recv(), Ok(1)),
                assert_eq!((sender.send(1), other_sender.send(2)), (Ok(()), Ok(()))),
            );
        });
    }
}

#[test]
fn a_receive_by_select_wakes_a_sender() {
    for capacity in [0, 1] {
        bounded_model(1, move || {
            let [(sender, one), (_open, other)] = [(); 2].map(|()| channel(capacity));
            threads!(
                warm_up: (one.len(), other.len());
                assert_eq!(either(&one, &other), Ok(0)),
                (0..=capacity as u8).for_each(|n| sender.send(n).unwrap()),
            );
        });
    }
}

#[test]
fn a_close_wakes_the_thread() {
    model(|| {
        let [(_open, one), (sender, other)] = [(); 2].map(|()| channel(0));
        threads!(assert_eq!(either(&one, &other), Err(RecvError)), assert!(sender.close()));
    });
}

#[test]
fn default_runs_only_if_nothing_was_taken() {
    type Select = fn(&Receiver<u8>, &Receiver<u8>) -> Option<u8>;
    let selects: [Select; 2] = [
        |one, other| {
            select! { recv(one) -> got => got.ok(), recv(other) -> got => got.ok(), default => None }
        },
        |one, other| {
            select! { recv(one) -> got => got.ok(), recv(other) -> got => got.ok(), default(FINITE) => None }
        },
    ];
    for select in selects {
        model(move || {
            let [(_open, one), (sender, other)] = [(); 2].map(|()| channel(0));
            let [got, sent] =
                threads!(select(&one, &other), sender.send_timeout(1, FINITE).ok().map(|()| 1));
            assert_eq!(got, sent);
        });
    }
}

/// One offer is made before the other is withdrawn, so at every moment an arm is ready.
#[test]
fn default_does_not_run_while_an_arm_is_always_ready() {
    for index in [0, 1] {
        model(move || {
            let [(first, one), (second, other)] = [(); 2].map(|()| channel(0));
            let senders = [&first, &second];
            let early = Task::pending(senders[index].send_async(1));
            let mut late = Task::new(senders[1 - index].send_async(2));
            threads!(
                select! { recv(one) -> _ => {}, recv(other) -> _ => {}, default => panic!("no arm") },
                {
                    _ = late.poll();
                    drop(early);
                },
            );
        });
    }
}
