//! `select!`.

use std::rc::Rc;
use std::thread;
use std::time::{Duration, Instant};

use unlatched::blocking::{Receiver, RecvError, channel, select, unbounded};

use crate::futures::Task;

/// The arm that was chosen, and its result.
fn either<T>([first, second]: [&Receiver<T>; 2]) -> (usize, Result<T, RecvError>) {
    select! {
        recv(first) -> result => (0, result),
        recv(second) -> result => (1, result),
    }
}

#[test]
fn default_runs_only_if_no_arm_has_a_result() {
    let ((numbers, of_numbers), (_words, of_words)) = (channel(1), unbounded::<&str>());
    let ask = || {
        select! {
            default => "none".to_owned(),
            recv(of_words) -> word => { word.unwrap().to_owned() }
            recv(&of_numbers) -> number => format!("{number:?}")
        }
    };
    assert_eq!(ask(), "none");
    numbers.send(7).unwrap();
    drop(numbers);
    assert_eq!([ask(), ask()], ["Ok(7)", "Err(RecvError)"]);
}

#[test]
fn a_timeout_ends_no_earlier_than_asked() {
    let ((_a, first), (_b, second)) = (channel::<()>(0), channel::<()>(1));
    for timeout in [Duration::ZERO, Duration::from_millis(3)] {
        let start = Instant::now();
        select! {
            recv(first) -> _ => panic!("nothing was sent"),
            recv(second) -> _ => panic!("nothing was sent"),
            default(timeout) => assert!(start.elapsed() >= timeout),
        }
        select! { default(timeout) => assert!(start.elapsed() >= 2 * timeout) }
    }
}

#[test]
fn a_body_may_replace_its_receiver_and_leave_the_loop() {
    let ((_first, mut current), (second, next)) = (channel(1), channel(1));
    second.send(7).unwrap();
    let value = loop {
        select! {
            recv(current) -> value => break (value, current),
            default => current = next.clone(),
        }
    };
    assert!(value.0 == Ok(7) && value.1.same_channel(&next));
}

#[test]
fn a_body_may_go_on_after_a_block() {
    let (sender, receiver) = channel(1);
    sender.send(7).unwrap();
    let ask = || {
        select! {
            recv(receiver) -> number => { number }.unwrap() + 1,
            default => { receiver.len() } + 2,
        }
    };
    assert_eq!([ask(), ask()], [8, 2]);
}

#[test]
fn an_ignored_value_lives_until_the_body_ends() {
    let ((sender, receiver), value) = (channel(1), Rc::new(()));
    sender.send(Rc::clone(&value)).unwrap();
    select! { recv(receiver) -> _ => assert_eq!(Rc::strong_count(&value), 2) }
    assert_eq!(Rc::strong_count(&value), 1);
}

#[test]
fn one_arm_takes_effect_and_none_is_starved() {
    let [(a, first), (b, second)] = [channel(1000), unbounded()];
    (0..1000).for_each(|n| [&a, &b].iter().for_each(|sender| sender.send(n).unwrap()));
    let mut taken = [0, 0];
    for _ in 0..1000 {
        let (arm, value) = either([&first, &second]);
        assert_eq!(value, Ok(taken[arm]));
        taken[arm] += 1;
    }
    assert_eq!([first.len(), second.len()], taken.map(|taken| 1000 - taken));
    assert!(taken.iter().all(|&taken| taken > 350), "{taken:?}");
}

#[test]
fn a_busy_arm_does_not_starve_one_that_has_a_starving_idle_future() {
    let [(a, first), (b, second)] = [channel(1), unbounded()];
    let mut idle = Task::pending(first.recv_async());
    for _ in 0..4 {
        a.send(()).unwrap();
        assert!(first.try_recv().is_ok() && idle.poll().is_pending());
    }
    a.send(()).unwrap();
    while {
        b.send(()).unwrap();
        either([&first, &second]).0 == 1
    } {}
    assert!(first.is_empty());
}

#[test]
fn of_two_try_sends_to_one_select_only_one_succeeds() {
    let [(a, first), (b, second)] = [channel(0), channel(0)];
    for n in 0..50 {
        thread::scope(|s| {
            let selecting = s.spawn(|| either([&first, &second]));
            let arm = (0..).map(|turn| turn % 2).find(|&arm| [&a, &b][arm].try_send(n).is_ok());
            assert!(a.try_send(n).is_err() && b.try_send(n).is_err());
            assert_eq!(selecting.join().unwrap(), (arm.unwrap(), Ok(n)));
        });
    }
}

/// Plain receivers sleep on the same channels, so a wake-up that a `select!` does not use must pass on.
#[test]
fn selecting_threads_and_others_get_each_value_once() {
    const EACH: u64 = 2000;
    let [(a, first), (b, second), (c, third)] = [channel(0), channel(2), unbounded()];
    let select_all = || {
        let mut sum = 0;
        loop {
            sum += select! {
                recv(first) -> value => value.unwrap_or(0),
                recv(second) -> value => value.unwrap_or(0),
                recv(third) -> value => match value {
                    Ok(value) => value,
                    Err(RecvError) => return sum,
                },
            }
        }
    };
    let sum: u64 = thread::scope(|s| {
        let plain = [&first, &second, &third].map(|receiver| s.spawn(|| receiver.iter().sum()));
        let selecting = [(); 3].map(|()| s.spawn(select_all));
        let senders = [&a, &b, &c].map(|to| s.spawn(|| (1..=EACH).try_for_each(|n| to.send(n))));
        senders.into_iter().for_each(|sender| sender.join().unwrap().unwrap());
        assert!(c.close() && b.close() && a.close());
        plain.into_iter().chain(selecting).map(|thread| thread.join().unwrap()).sum()
    });
    assert_eq!(sum, 3 * EACH * (EACH + 1) / 2);
}
