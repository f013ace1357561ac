//! Every workload accepts a right contender and fails a wrong one.

use crate::contenders::cells::{Guarded, Readable, Storable, Updatable};
use crate::contenders::counters::Count;
use crate::contenders::locks::{Locked, Std, Ttas};
use crate::contenders::pools::{Pool, Ring};
use crate::contenders::tasks::{AsyncChannel, TaskChannel, TaskPermit, TokioChannel};
use crate::contenders::waiting::{
    Channel, CrossbeamChannel, MonitorSemaphore, Permits, PolledSlot, Selectable, StdChannel,
};
use crate::contenders::watches::{OurWatch, TokioWatch, Versioned, Watched};
use crate::contenders::{Approach, Contender, Name};
use crate::harness::Stop;
use crate::harness::bencher::{Bencher, Gate, Mode, Timing};
use crate::harness::entry::Entry;
use crate::harness::race::{Watch, race};
use crate::plan::{Length, Plan};
use crate::workloads::cells::{Pair, reads, reads_beside_stores, stores, updates};
use crate::workloads::counts::{Walk, adds, increments, packed, spaced};
use crate::workloads::pools::{
    Order, Wait, aged_stream, fill_and_empty, pairs, round_trip, stream,
};
use crate::workloads::tasks::{guard_burst, permit_shares, sender_shares};
use crate::workloads::waiting::{
    echoes, fan_out, hand_overs, messages, one_shots, permits, selections, turns,
};
use crate::workloads::workers::{Workers, owned_permits, task_messages, watched_echoes};
use std::sync::Arc;
use std::time::Duration;

type Queue = Locked<Std, Ring<u64>>;
type Boxes = Locked<Std, Ring<Box<u64>>>;
type Pile = Locked<Std, Vec<u64>>;
type Cell = Locked<Std, Pair>;
type Total = Locked<Std, u64>;

const PAUSE: Duration = Duration::from_micros(100);

/// Gives wrong answers, in a way that suits each trait.
struct Faulty<C>(C);

impl<C: Contender> Contender for Faulty<C> {
    const NAME: Name = Name::peer("faulty", Approach::Optimistic);
}

impl Count for Faulty<Total> {
    fn zero() -> Self {
        Self(Total::zero())
    }

    fn increment(&self) {}

    fn total(&self) -> u64 {
        self.0.total() + u64::MAX / 4096
    }
}

impl Readable for Faulty<Cell> {
    type Value = Pair;

    fn holding(value: Pair) -> Self {
        Self(Cell::holding([value[0] + 1, value[1]]))
    }

    fn view<R>(&self, f: impl FnOnce(&Pair) -> R) -> R {
        self.0.view(f)
    }
}

/// Reads rightly but drops every write.
struct Forgetful(Cell);

impl Contender for Forgetful {
    const NAME: Name = Faulty::<Cell>::NAME;
}

impl Readable for Forgetful {
    type Value = Pair;

    fn holding(value: Pair) -> Self {
        Self(Cell::holding(value))
    }

    fn view<R>(&self, f: impl FnOnce(&Pair) -> R) -> R {
        self.0.view(f)
    }
}

impl Updatable for Forgetful {
    fn modify(&self, f: impl FnMut(&Pair) -> Pair) {
        self.0.view(f);
    }
}

impl Storable for Forgetful {
    fn set(&self, _: Pair) {}
}

impl Guarded for Faulty<Cell> {
    fn hold(&self) -> impl Fn() -> Pair {
        || self.view(|pair| *pair)
    }
}

impl Updatable for Faulty<Cell> {
    fn modify(&self, f: impl FnMut(&Pair) -> Pair) {
        self.0.modify(f);
    }
}

impl Storable for Faulty<Cell> {
    fn set(&self, value: Pair) {
        self.0.set(value);
    }
}

impl TaskPermit for Faulty<Total> {
    fn of_one() -> Self {
        Self::zero()
    }

    async fn take(&self) -> impl Sized {}

    async fn owning_one(self: Arc<Self>, _: impl FnOnce() + Send) {}
}

impl TaskChannel for Faulty<AsyncChannel> {
    fn with_slots(slots: usize) -> Self {
        Self(AsyncChannel::with_slots(slots))
    }

    async fn give(&self, value: u64) {
        self.0.give(value + value.min(1)).await;
    }

    async fn get(&self) -> u64 {
        self.0.get().await
    }
}

/// Reports a change without waiting for one, and with a torn value.
impl Watched for Faulty<Cell> {
    type Receiver = ();

    fn subscribe(&self) {}

    async fn next((): &mut ()) -> Pair {
        [0, 0]
    }
}

impl Pool for Faulty<Queue> {
    type Item = u64;

    fn bounded(capacity: usize) -> Self {
        Self(Queue::bounded(capacity))
    }

    fn put(&self, item: u64) -> Result<(), u64> {
        self.0.put(item + 1)
    }

    fn take(&self) -> Option<u64> {
        self.0.take()
    }
}

impl Channel for Faulty<CrossbeamChannel> {
    fn bounded(capacity: usize) -> Self {
        Self(CrossbeamChannel::bounded(capacity))
    }

    fn send(&self, value: u64) {
        self.0.send(value + value.min(1));
    }

    fn recv(&self) -> u64 {
        self.0.recv()
    }
}

impl Selectable for Faulty<CrossbeamChannel> {
    fn select(channels: &[Self; 3]) -> u64 {
        let mut polls = channels.iter().cycle().inspect(|_| std::thread::yield_now());
        polls.find_map(|channel| channel.0.1.try_recv().ok()).unwrap()
    }
}

impl Permits for Faulty<Total> {
    fn with_permits(_: usize) -> Self {
        Self::zero()
    }

    fn holding_one(&self, _: impl FnOnce()) {}
}

/// Ten operations by each of two threads, one after the other, so that no clock is involved.
fn verdict(entry: &Entry) -> Result<(), Stop> {
    let gate = Gate::new(2, Timing::ENDLESS);
    for thread in 0..2 {
        let mut left = 0..10;
        entry.work(&mut Bencher::new(thread, &gate, Mode::Step(&mut || left.next().is_some())));
    }
    entry.check()
}

#[test]
fn a_wrong_sum_count_or_order_is_caught() {
    let right_and_wrong = [
        (adds::<Total>(), adds::<Faulty<Total>>()),
        (packed::<Total>(Walk::Alternate), packed::<Faulty<Total>>(Walk::Alternate)),
        (increments::<Cell>(), increments::<Forgetful>()),
        (spaced::<Cell>(4, 4), spaced::<Forgetful>(4, 4)),
        (reads::<Cell>(), reads::<Faulty<Cell>>()),
        (stores::<Cell>(2), stores::<Forgetful>(2)),
        (reads_beside_stores::<OurWatch<Pair>>(PAUSE), reads_beside_stores::<Forgetful>(PAUSE)),
        (stores::<Versioned<Ttas, Pair>>(1), stores::<Forgetful>(1)),
        (selections::<CrossbeamChannel>(), selections::<Faulty<CrossbeamChannel>>()),
        (updates::<Cell>(2), updates::<Forgetful>(2)),
        (pairs::<Queue>(2), pairs::<Faulty<Queue>>(2)),
        (round_trip::<Queue>(), round_trip::<Faulty<Queue>>()),
        (stream::<Queue>(Wait::BackOff), stream::<Faulty<Queue>>(Wait::BackOff)),
        (stream::<Queue>(Wait::Spin), stream::<Pile>(Wait::Spin)),
        (aged_stream::<Boxes>(Wait::Yield), aged_stream::<Faulty<Queue>>(Wait::Yield)),
        (one_shots::<CrossbeamChannel>(), one_shots::<Faulty<CrossbeamChannel>>()),
        (
            fill_and_empty::<Queue>(5, Order::OldestFirst),
            fill_and_empty::<Pile>(5, Order::OldestFirst),
        ),
        (messages::<CrossbeamChannel>(), messages::<Faulty<CrossbeamChannel>>()),
        (permits::<MonitorSemaphore<Std>>(), permits::<Faulty<Total>>()),
    ];
    for (index, (right, wrong)) in right_and_wrong.iter().enumerate() {
        assert!(verdict(right).is_ok(), "case {index}: {:?}", verdict(right));
        assert!(matches!(verdict(wrong), Err(Stop::Failed(_))), "case {index}");
    }
}

#[test]
fn a_wrong_result_fails_the_race_and_names_the_contender() {
    let plan = Plan::new(Length::Quick, vec![0], Vec::new());
    let right = [
        turns::<Std>(),
        messages::<CrossbeamChannel>(),
        stream::<Boxes>(Wait::BackOff),
        echoes::<StdChannel>(),
        hand_overs::<StdChannel>(),
        fan_out::<CrossbeamChannel>(PAUSE),
    ];
    race(&plan, 2, &right.each_ref().map(std::slice::from_ref), Watch::Throughput).unwrap();
    let wrong = [
        adds::<Faulty<Total>>(),
        echoes::<Faulty<CrossbeamChannel>>(),
        fan_out::<Faulty<CrossbeamChannel>>(PAUSE),
    ];
    for wrong in wrong {
        let outcome = race(&plan, 2, &[&right[..1], &[wrong]], Watch::Throughput);
        assert!(
            matches!(outcome, Err(Stop::Failed(why)) if why.starts_with("wrong result from faulty"))
        );
    }
}

#[test]
fn tasks_get_even_shares_from_tokio_and_a_wrong_guard_or_permit_is_caught() {
    assert!(sender_shares::<TokioChannel>().1().unwrap() > 95.0);
    assert!(permit_shares::<tokio::sync::Semaphore>().1().unwrap() > 95.0);
    assert!(permit_shares::<Faulty<Total>>().1().unwrap_err().contains("two tasks"));
    assert!(guard_burst::<arc_swap::ArcSwap<Pair>>(20).1().is_ok());
    assert!(guard_burst::<Faulty<Cell>>(20).1().unwrap_err().contains("is 0, not 20"));
}

#[test]
fn a_polled_slot_hands_over_each_value_before_the_next_is_sent() {
    let slot = PolledSlot::<Std>::bounded(0);
    std::thread::scope(|scope| {
        scope.spawn(|| (1..=5).for_each(|number| slot.send(number)));
        assert_eq!([(); 5].map(|()| slot.recv()), [1, 2, 3, 4, 5]);
    });
}

#[test]
fn a_wrong_sum_count_or_echo_among_tasks_on_workers_is_caught() {
    let workers = &Workers { cpus: vec![0, 1], timing: Timing { lead_in: PAUSE, window: PAUSE } };
    let right_and_wrong = [
        (
            task_messages::<AsyncChannel>(workers, 2, 3),
            task_messages::<Faulty<AsyncChannel>>(workers, 2, 3),
            "the sum sent",
        ),
        (
            owned_permits::<tokio::sync::Semaphore>(workers, 3),
            owned_permits::<Faulty<Total>>(workers, 3),
            "the count",
        ),
        (
            watched_echoes::<TokioWatch<Pair>>(workers),
            watched_echoes::<Faulty<Cell>>(workers),
            "wrong answers",
        ),
    ];
    for ((_, right), (_, wrong), complaint) in right_and_wrong {
        assert_eq!(right().err(), None);
        assert!(wrong().unwrap_err().contains(complaint), "{complaint}");
    }
}
