//! The first in line is overtaken a bounded number of times, with no help from a clock.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::task::Poll;
use std::thread;
use std::time::Duration;

use futures_lite::future::{block_on, poll_once};
use unlatched::blocking::{Receiver, RecvError, Semaphore, Sender, channel, unbounded};

use super::Task;

/// As documented.
const OVERTAKES: usize = 32;

/// One of the places where a caller can wait, with nothing there at first.
trait Supply: Sync {
    fn new(room: usize) -> Self;
    fn give(&self);
    fn try_take(&self) -> bool;
    fn take_within(&self, timeout: Duration) -> bool;
    async fn take(&self);
}

impl Supply for Semaphore {
    fn new(_: usize) -> Self {
        Self::new(0)
    }
    fn give(&self) {
        self.add_permits(1);
    }
    fn try_take(&self) -> bool {
        self.try_acquire().map(|permit| permit.forget()).is_some()
    }
    fn take_within(&self, timeout: Duration) -> bool {
        self.acquire_timeout(timeout).map(|permit| permit.forget()).is_some()
    }
    async fn take(&self) {
        self.acquire_async().await.forget();
    }
}

struct Values<const BOUNDED: bool = true>(Sender<()>, Receiver<()>);

impl<const BOUNDED: bool> Supply for Values<BOUNDED> {
    fn new(room: usize) -> Self {
        let (sender, receiver) = if BOUNDED { channel(room) } else { unbounded() };
        Self(sender, receiver)
    }
    fn give(&self) {
        self.0.try_send(()).unwrap();
    }
    fn try_take(&self) -> bool {
        self.1.try_recv().is_ok()
    }
    fn take_within(&self, timeout: Duration) -> bool {
        self.1.recv_timeout(timeout).is_ok()
    }
    async fn take(&self) {
        self.1.recv_async().await.unwrap();
    }
}

struct Slots(Values);

impl Supply for Slots {
    fn new(room: usize) -> Self {
        let values = <Values>::new(room);
        (0..room).for_each(|_| values.give());
        Self(values)
    }
    fn give(&self) {
        assert!(self.0.try_take());
    }
    fn try_take(&self) -> bool {
        self.0.0.try_send(()).is_ok()
    }
    fn take_within(&self, timeout: Duration) -> bool {
        self.0.0.send_timeout((), timeout).is_ok()
    }
    async fn take(&self) {
        self.0.0.send_async(()).await.unwrap();
    }
}

/// Gives one unit at a time for as long as `take` gets it, and says how often that was.
fn overtake(supply: &impl Supply, mut take: impl FnMut() -> bool) -> usize {
    let round = |_: &usize| {
        supply.give();
        take()
    };
    (0..10 * OVERTAKES).take_while(round).count()
}

fn at_once(supply: &impl Supply) -> bool {
    block_on(poll_once(supply.take())).is_some()
}

fn each_in_turn_is_overtaken_at_most_32_times<S: Supply>() {
    let newcomers: [fn(&S) -> bool; 2] = [at_once, |supply| supply.take_within(Duration::ZERO)];
    for (newcomer, wakes_in_vain) in newcomers.into_iter().flat_map(|n| [(n, false), (n, true)]) {
        let supply = S::new(1);
        // Once a task has been served from the line, the others take turns.
        let line = [OVERTAKES, 0, 0].map(|overtakes| (Task::pending(supply.take()), overtakes));
        for (mut first, overtakes) in line {
            let take = || newcomer(&supply) && !(wakes_in_vain && first.poll().is_ready());
            assert_eq!(overtake(&supply, take), overtakes);
            assert!(first.wakes() > 0 && first.poll().is_ready());
        }
        assert_eq!(overtake(&supply, || newcomer(&supply)), 10 * OVERTAKES);
    }
}

fn those_behind_cannot_take_what_is_kept<S: Supply>() {
    let supply = S::new(1);
    let [mut first, mut second] = [(); 2].map(|()| Task::pending(supply.take()));
    overtake(&supply, || at_once(&supply));
    assert!(second.poll().is_pending() && first.poll().is_ready());
    let wakes = second.wakes();
    supply.give();
    assert_eq!((second.wakes(), second.poll()), (wakes + 1, Poll::Ready(())));
}

fn a_cancelled_future_passes_on_what_was_kept<S: Supply>() {
    let supply = S::new(1);
    let first = Task::pending(supply.take());
    overtake(&supply, || at_once(&supply));
    let mut second = Task::pending(supply.take());
    assert_eq!(second.wakes(), 0);
    drop(first);
    assert_eq!((second.wakes(), second.poll()), (1, Poll::Ready(())));
}

fn a_try_takes_even_what_is_kept<S: Supply>() {
    let supply = S::new(1);
    let mut first = Task::pending(supply.take());
    overtake(&supply, || at_once(&supply));
    assert!(supply.try_take() && first.poll().is_pending());
    assert_eq!(overtake(&supply, || at_once(&supply)), 0);
    assert!(first.poll().is_ready());
}

fn spare_units_that_go_to_try_calls_buy_no_overtakes<S: Supply>() {
    let supply = S::new(100);
    let mut first = Task::pending(supply.take());
    overtake(&supply, || at_once(&supply));
    (0..99).for_each(|_| supply.give());
    assert!(supply.take_within(Duration::ZERO));
    assert!((0..98).all(|_| supply.try_take()));
    assert!(!supply.take_within(Duration::ZERO) && first.poll().is_ready());
}

fn a_future_that_is_never_polled_holds_up_one_unit<S: Supply>() {
    let supply = S::new(3000);
    let mut idle = Task::pending(supply.take());
    overtake(&supply, || at_once(&supply));
    for units in [1, 2, 31, 32, 33, 99, 1023, 1024, 1025, 2999] {
        (0..units).for_each(|_| supply.give());
        assert!((0..units).all(|_| supply.take_within(Duration::ZERO)));
        assert!(!supply.take_within(Duration::ZERO));
        (0..units).for_each(|_| supply.give());
        (0..units).for_each(|_| block_on(supply.take()));
        assert!(!at_once(&supply));
    }
    assert!(idle.poll().is_ready());
}

fn a_waiter_that_finds_its_unit_gone_keeps_the_next<S: Supply>() {
    let supply = S::new(9);
    let mut first = Task::pending(supply.take());
    overtake(&supply, || at_once(&supply));
    // Eight spare units buy eight overtakes, and then `try_` calls take them and the kept one.
    (0..8).for_each(|_| supply.give());
    assert!(supply.take_within(Duration::ZERO));
    while supply.try_take() {}
    assert!(first.poll().is_pending());
    assert_eq!(overtake(&supply, || at_once(&supply)), 0);
    // Spare units can still be had, but buy no more.
    (0..8).for_each(|_| supply.give());
    assert!(supply.take_within(Duration::ZERO) && !at_once(&supply));
}

/// The other thread takes every unit that it can, and is never far from the core.
fn a_thread_is_served_beside_a_greedy_one<S: Supply>() {
    let (supply, served) = (S::new(2), AtomicBool::new(false));
    thread::scope(|s| {
        s.spawn(|| served.store(supply.take_within(Duration::MAX), SeqCst));
        while !served.load(SeqCst) {
            supply.give();
            if !supply.take_within(Duration::ZERO) {
                break;
            }
        }
    });
    assert!(served.load(SeqCst));
}

/// On one thread, with takers that yield only when they are made to.
fn tasks_get_about_equal_shares<S: Supply>() {
    const UNITS: usize = 4000;
    for (room, polls_all) in
        [1, 2, 4, 10, 34, 100, 1000].into_iter().flat_map(|n| [(n, false), (n, true)])
    {
        let (supply, shares) = (&S::new(room), [(); 3].map(|()| AtomicUsize::new(0)));
        let mut tasks = shares.each_ref().map(|share| {
            let task = Task::pending(async move {
                loop {
                    supply.take().await;
                    share.fetch_add(1, SeqCst);
                }
            });
            (task, 0)
        });
        for _ in 0..UNITS / room {
            (0..room).for_each(|_| supply.give());
            // Always in the same order, whichever was woken first. `join!` also polls the unwoken.
            while tasks.iter().any(|(task, seen)| task.wakes() > *seen) {
                for (task, seen) in &mut tasks {
                    if task.wakes() > std::mem::replace(seen, task.wakes()) || polls_all {
                        assert!(task.poll().is_pending());
                    }
                }
            }
        }
        drop(tasks);
        let shares = shares.map(AtomicUsize::into_inner);
        assert_eq!(shares.iter().sum::<usize>(), UNITS / room * room);
        assert!(shares.iter().all(|&share| share >= UNITS / 4), "{room}: {shares:?}");
    }
}

macro_rules! for_every_supply {
    ($($test:ident)*) => {$(
        mod $test {
            #[test]
            fn permits() {
                super::$test::<super::Semaphore>();
            }
            #[test]
            fn values() {
                super::$test::<super::Values>();
            }
            #[test]
            fn unbounded_values() {
                super::$test::<super::Values<false>>();
            }
            #[test]
            fn slots() {
                super::$test::<super::Slots>();
            }
        }
    )*};
}

for_every_supply! {
    each_in_turn_is_overtaken_at_most_32_times
    those_behind_cannot_take_what_is_kept
    a_cancelled_future_passes_on_what_was_kept
    a_try_takes_even_what_is_kept
    spare_units_that_go_to_try_calls_buy_no_overtakes
    a_future_that_is_never_polled_holds_up_one_unit
    a_waiter_that_finds_its_unit_gone_keeps_the_next
    a_thread_is_served_beside_a_greedy_one
    tasks_get_about_equal_shares
}

/// How many of 3,000 units a task takes in a row behind an idle waiter, after `first` took one.
fn in_a_row_after<S: Supply>(first: fn(&S)) -> usize {
    let supply = S::new(3001);
    let _idle = Task::pending(supply.take());
    overtake(&supply, || at_once(&supply));
    (0..3000).for_each(|_| supply.give());
    first(&supply);
    std::iter::repeat_with(|| at_once(&supply)).take_while(|&taken| taken).count()
}

#[test]
fn a_task_does_not_spend_the_overtakes_that_a_thread_has_bought_in_bulk() {
    fn thread(supply: &impl Supply) {
        assert!(supply.take_within(Duration::ZERO));
    }
    assert_eq!(in_a_row_after::<Values<false>>(thread), 0);
    assert_eq!(in_a_row_after::<Values<false>>(|supply| block_on(supply.take())), OVERTAKES);
    assert_eq!(in_a_row_after::<Values>(thread), 0);
    assert_eq!(in_a_row_after::<Semaphore>(thread), 0);
}

#[test]
fn a_forced_send_uses_up_an_overtake() {
    let slots = Slots::new(100);
    let mut first = Task::pending(slots.take());
    overtake(&slots, || at_once(&slots));
    (0..99).for_each(|_| slots.give());
    assert!(slots.take_within(Duration::ZERO));
    (0..98).for_each(|_| assert_eq!(slots.0.0.force_send(()), Ok(None)));
    assert!(!slots.take_within(Duration::ZERO) && first.poll().is_ready());
}

#[test]
fn nothing_is_kept_once_the_senders_are_gone() {
    let values = <Values>::new(1);
    let other = values.1.clone();
    let mut idle = Task::pending(other.recv_async());
    overtake(&values, || at_once(&values));
    let Values(sender, receiver) = values;
    drop(sender);
    assert_eq!([receiver.recv(), receiver.recv()], [Ok(()), Err(RecvError)]);
    assert_eq!(idle.poll(), Poll::Ready(Err(RecvError)));
}

#[tokio::test]
async fn a_task_that_loops_over_a_permit_lets_another_in() {
    static PERMIT: Semaphore = Semaphore::new(1);
    static ROUNDS: AtomicUsize = AtomicUsize::new(0);
    let mut held = PERMIT.acquire_async().await;
    let other =
        tokio::spawn(async { (PERMIT.acquire_async().await.forget(), ROUNDS.load(SeqCst)) });
    tokio::task::yield_now().await;
    tokio::spawn(async move {
        loop {
            drop(held);
            held = PERMIT.acquire_async().await;
            assert!(ROUNDS.fetch_add(1, SeqCst) < OVERTAKES);
        }
    });
    assert_eq!(other.await.unwrap().1, OVERTAKES);
}

#[tokio::test]
async fn tokio_tasks_share_a_full_channel_evenly() {
    for capacity in [1, 2, 4, 16, 34, 100, 1024] {
        let (sender, receiver) = channel(capacity);
        for (id, sender) in vec![sender; 4].into_iter().enumerate() {
            tokio::spawn(async move { while sender.send_async(id).await.is_ok() {} });
        }
        // The first task fills the channel before the others have started.
        for _ in 0..capacity {
            receiver.recv_async().await.unwrap();
        }
        let mut shares = [0; 4];
        for _ in 0..10_000 {
            shares[receiver.recv_async().await.unwrap()] += 1;
        }
        assert!(shares.iter().all(|share| (2000..3000).contains(share)), "{capacity}: {shares:?}");
    }
}

#[test]
fn futures_that_are_polled_only_once_get_all_that_is_not_kept() {
    let (sender, receiver) = channel(1000);
    let mut idle = Task::pending(receiver.recv_async());
    (0..1000).for_each(|n| sender.send(n).unwrap());
    let once = || block_on(poll_once(receiver.recv_async()));
    assert_eq!((0..1010).filter_map(|_| once()).count(), 999);
    drop(sender);
    assert_eq!((idle.poll(), once()), (Poll::Ready(Ok(999)), Some(Err(RecvError))));
}

#[test]
fn a_future_does_not_yield_once_the_other_side_is_gone() {
    let (sender, receiver) = channel(100);
    let _idle = Task::pending(receiver.recv_async());
    (0..100).for_each(|n| sender.send(n).unwrap());
    drop(sender);
    assert!((0..100).all(|n| block_on(poll_once(receiver.recv_async())) == Some(Ok(n))));
}
