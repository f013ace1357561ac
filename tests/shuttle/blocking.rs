//! Histories with calls that wait are linearizable, and no schedule leaves a waiter stranded.
//!
//! A call that waits takes effect at one moment, as its `try_` form would have. One that gives up has
//! no effect, and at some moment there was nothing for it. Only a cancelled future may have left a
//! unit, by yielding to a call that it overlapped.

use std::cell::Cell;
use std::pin::pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use fastrand::Rng;
use shuttle::future::block_on;
use unlatched::blocking::{Receiver, RecvTimeoutError, Semaphore, SendTimeoutError, Sender};

use crate::oracle::channel::{self as pipe, DISCONNECTED, Pipe, Side};
use crate::oracle::schedule::{Turns, execute};
use crate::oracle::semaphore::{self as permits, Held, Permits};
use crate::oracle::watch::{self, Latest, Watch};
use crate::oracle::{Answer, Draw, Ledger, Program, Script, Spec, Subject, Tracked, pause, run};

const HISTORIES: u64 = 3000;

/// Models have no clock: this ends exactly when its thread would go to sleep.
pub const FINITE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug)]
pub enum Way {
    Block,
    Await,
    TimeOut,
    /// Polls twice, and drops the future.
    Cancel,
}

impl Way {
    /// Those that never give up come first.
    pub const ALL: [Self; 4] = [Self::Block, Self::Await, Self::TimeOut, Self::Cancel];

    /// `None` if the call gave up.
    pub fn call<R>(
        self,
        timed: impl FnOnce(Duration) -> Option<R>,
        future: impl Future<Output = R>,
    ) -> Option<R> {
        match self {
            Self::Block => Some(timed(Duration::MAX).expect("this timeout never ends")),
            Self::Await => Some(block_on(future)),
            Self::TimeOut => timed(FINITE),
            Self::Cancel => {
                let mut future = pin!(future);
                (0..2).find_map(|_| {
                    let polled = future.as_mut().poll(&mut Context::from_waker(Waker::noop()));
                    pause();
                    if let Poll::Ready(done) = polled { Some(done) } else { None }
                })
            }
        }
    }
}

/// A model, with a way to wait for each of its operations. A draw's `arg` picks the way.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Waiting<M>(pub M);

pub const GAVE_UP: Answer = Answer::Flag(true);

pub trait Waitable: Spec {
    const LET_GO: Self::Op;

    fn waiting_ops(id: u64) -> Vec<Self::Op>;
}

impl<M: Waitable> Spec for Waiting<M> {
    type Op = (M::Op, Way);

    const LOOK: Self::Op = (M::LOOK, Way::Block);
    const DRAINS: bool = M::DRAINS;
    const RELEASE: Option<Self::Op> = Some((M::LET_GO, Way::Block));

    fn new(shape: u8) -> Self {
        Self(M::new(shape))
    }

    fn menu(id: u64, arg: u8) -> Vec<Self::Op> {
        M::waiting_ops(id).into_iter().map(|op| (op, Way::ALL[usize::from(arg)])).collect()
    }

    fn apply(&mut self, (op, _): Self::Op) -> Answer {
        self.0.apply(op)
    }

    fn allows(&mut self, op: Self::Op, answer: &Answer, contended: bool) -> bool {
        if *answer != GAVE_UP {
            return self.apply(op) == *answer;
        }
        match self.clone().apply(op) {
            Answer::Absent | Answer::Refused(_) => true,
            otherwise => matches!(op.1, Way::Cancel) && contended && otherwise != DISCONNECTED,
        }
    }
}

fn explore<S: Subject>(program: impl Fn(&mut Rng) -> Program) {
    let (mut calls, mut contended) = (0, 0);
    for seed in 0..HISTORIES {
        let rng = &mut Rng::with_seed(seed);
        let program = program(rng);
        let accepted = execute(Turns::random(rng), move || run::<S>(&program)).unwrap().unwrap();
        calls += accepted.calls;
        contended += accepted.contended;
    }
    println!("histories: {HISTORIES}, calls: {calls}, overlapping: {contended}");
    assert!(contended > calls / 4, "the schedules hardly interleave the calls");
}

/// Calls of these kinds, each in one of the first `ways`.
fn script(rng: &mut Rng, kinds: impl IntoIterator<Item = u8>, ways: u8) -> Script {
    let calls = kinds.into_iter().map(|kind| Draw { kind, arg: rng.u8(..ways) }).collect();
    Script { calls, ..Script::default() }
}

impl Waitable for Permits {
    const LET_GO: permits::Op = permits::Op::Release;

    fn waiting_ops(_: u64) -> Vec<permits::Op> {
        let [borrowed, owned] =
            [false, true].map(|owned| permits::Op::TryAcquire { forget: false, owned });
        vec![borrowed, owned, permits::Op::Release]
    }
}

impl Subject for Arc<Semaphore> {
    type Spec = Waiting<Permits>;
    type Hold<'a> = Held<'a>;

    fn new(spec: &Self::Spec, _: &Ledger) -> Self {
        Semaphore::new(spec.0.count()).into()
    }

    fn apply<'a>(
        &'a self,
        (op, way): &mut (permits::Op, Way),
        held: &mut Vec<Held<'a>>,
        _: &Ledger,
    ) -> Answer {
        if let permits::Op::TryAcquire { owned, .. } = *op {
            let timed = |timeout| match timeout {
                Duration::MAX if owned => Some(Held::Owned(Arc::clone(self).acquire_owned())),
                _ => self.acquire_timeout(timeout).map(Held::Borrowed),
            };
            held.extend(way.call(timed, async {
                match owned {
                    true => Held::Owned(Arc::clone(self).acquire_owned_async().await),
                    false => Held::Borrowed(self.acquire_async().await),
                }
            }));
            return if held.is_empty() { GAVE_UP } else { Answer::Done };
        }
        if held.pop().is_some() {
            return Answer::Done;
        }
        *op = permits::Op::Available;
        Answer::Value(self.available_permits() as u64)
    }
}

#[test]
fn semaphore() {
    explore::<Arc<Semaphore>>(|rng| Program {
        shape: rng.u8(1..=2),
        setup: Vec::new(),
        threads: (0..rng.u8(2..=4)).map(|_| script(rng, [0, 2, 1, 2, 0, 2], 4)).collect(),
    });
}

impl<const BOUNDED: bool> Waitable for Pipe<BOUNDED> {
    const LET_GO: pipe::Op = pipe::Op::Drop(Side::Senders);

    fn waiting_ops(id: u64) -> Vec<pipe::Op> {
        vec![pipe::Op::Send(id), pipe::Op::Recv]
    }
}

/// Ends for the threads: each takes one for its first call, and drops it after its last.
struct Ends<const BOUNDED: bool>(Mutex<BothSides>);

type BothSides = (Vec<Sender<Tracked>>, Vec<Receiver<Tracked>>);

enum End {
    Sender(Sender<Tracked>),
    Receiver(Receiver<Tracked>),
}

impl<const BOUNDED: bool> Subject for Ends<BOUNDED> {
    type Spec = Waiting<Pipe<BOUNDED>>;
    type Hold<'a> = End;

    fn new(Waiting(spec): &Self::Spec, _: &Ledger) -> Self {
        Self(spec.open().into())
    }

    fn apply(
        &self,
        (op, way): &mut (pipe::Op, Way),
        held: &mut Vec<End>,
        ledger: &Ledger,
    ) -> Answer {
        if held.is_empty() {
            let (senders, receivers) = &mut *self.0.lock().unwrap();
            held.extend(match op {
                pipe::Op::Send(_) => senders.pop().map(End::Sender),
                _ => receivers.pop().map(End::Receiver),
            });
        }
        let answer = match (*op, held.first()) {
            (pipe::Op::Send(id), Some(End::Sender(sender))) => {
                let timed = |timeout| match sender.send_timeout(ledger.track(id), timeout) {
                    Err(SendTimeoutError::Timeout(_)) => None,
                    sent => Some(sent.is_ok()),
                };
                let sent =
                    way.call(timed, async { sender.send_async(ledger.track(id)).await.is_ok() });
                sent.map(|sent| if sent { Answer::Done } else { DISCONNECTED })
            }
            (pipe::Op::Recv, Some(End::Receiver(receiver))) => {
                let timed = |timeout| match receiver.recv_timeout(timeout) {
                    Err(RecvTimeoutError::Timeout) => None,
                    received => Some(received.ok()),
                };
                let received = way.call(timed, async { receiver.recv_async().await.ok() });
                received.map(|value| value.map_or(DISCONNECTED, |value| Answer::Value(value.id())))
            }
            (pipe::Op::Drain, Some(End::Receiver(receiver))) => {
                let answer = receiver.try_recv().ok().into();
                let Some(End::Receiver(receiver)) = held.pop() else { unreachable!() };
                self.0.lock().unwrap().1.push(receiver);
                Some(answer)
            }
            (_, Some(end)) => {
                *op = pipe::Op::Drop(if let End::Sender(_) = end {
                    Side::Senders
                } else {
                    Side::Receivers
                });
                held.clear();
                Some(Answer::Done)
            }
            (_, None) => {
                *op = pipe::Op::Nothing;
                Some(Answer::Absent)
            }
        };
        answer.unwrap_or(GAVE_UP)
    }
}

/// Sending and receiving threads that make these numbers of calls, and `spare` more ends a side.
fn pipeline(rng: &mut Rng, calls: [&[usize]; 2], spare: usize, ways: u8) -> Program {
    let [senders, receivers] = calls.map(|threads| threads.len() + spare);
    let shape = pipe::shape(rng.usize(1..=3), senders, receivers);
    let threads =
        (0..).zip(calls).flat_map(|(kind, side)| side.iter().map(move |&calls| vec![kind; calls]));
    let mut threads: Vec<_> = threads.map(|kinds| script(rng, kinds, ways)).collect();
    rng.shuffle(&mut threads);
    Program { shape, setup: Vec::new(), threads }
}

fn explore_both_channels(program: fn(&mut Rng) -> Program) {
    explore::<Ends<true>>(program);
    explore::<Ends<false>>(program);
}

#[test]
fn channels_until_one_side_is_gone() {
    explore_both_channels(|rng| {
        let mut side = || Vec::from_iter((0..rng.u8(1..=3)).map(|_| rng.usize(1..=3)));
        let (sends, receives) = (side(), side());
        pipeline(rng, [&sends, &receives], 0, 4)
    });
}

/// No disconnection comes to make up for a lost wake-up.
#[test]
fn channels_that_stay_connected() {
    explore_both_channels(|rng| {
        let splits: [&[usize]; 4] = [&[6], &[1, 5], &[2, 4], &[3, 3]];
        let calls = [(); 2].map(|()| splits[rng.usize(..4)]);
        pipeline(rng, calls, 1, 2)
    });
}

impl Waitable for Latest {
    const LET_GO: watch::Op = watch::Op::Release(0);

    fn waiting_ops(id: u64) -> Vec<watch::Op> {
        use watch::Op::{Changed, CloneReceiver, DropSender, Read, Send, Update};
        vec![
            Send(id),
            Update(id),
            DropSender,
            CloneReceiver { from: 0, new: id },
            Changed(id),
            Read,
        ]
    }
}

struct WaitingWatch(Watch);

impl Subject for WaitingWatch {
    type Spec = Waiting<Latest>;
    type Hold<'a> = watch::Hold<'a>;

    fn new(Waiting(spec): &Self::Spec, ledger: &Ledger) -> Self {
        Self(Watch::new(spec, ledger))
    }

    fn apply<'a>(
        &'a self,
        (op, way): &mut (watch::Op, Way),
        held: &mut Vec<watch::Hold<'a>>,
        ledger: &Ledger,
    ) -> Answer {
        let (watch::Op::Changed(_), Some(watch::Hold::Receiver(name, receiver))) =
            (*op, held.last_mut())
        else {
            return self.0.apply(op, held, ledger);
        };
        *op = watch::Op::Changed(*name);
        // Only one of the two runs.
        let receiver = Cell::new(Some(receiver));
        let timed = |timeout| match receiver.take().unwrap().changed_timeout(timeout) {
            Err(RecvTimeoutError::Timeout) => None,
            changed => Some(changed.is_ok()),
        };
        let future = async { receiver.take().unwrap().changed_async().await.is_ok() };
        way.call(timed, future).map_or(GAVE_UP, pipe::done_if)
    }

    fn alive(Waiting(spec): &Self::Spec, held: &[watch::Hold<'_>]) -> usize {
        Watch::alive(spec, held)
    }
}

/// Threads that send, and threads that wait `waits` times. The last sender goes only if `ends`.
fn watchers(rng: &mut Rng, waits: usize, ends: bool) -> Program {
    let senders = rng.u8(1..=2);
    let mut threads = Vec::new();
    for _ in 0..senders {
        let sends = Vec::from_iter((0..rng.u8(1..=2)).map(|_| rng.u8(..2)));
        threads.push(script(rng, sends.into_iter().chain([2]), 1));
    }
    for _ in 0..rng.u8(1..=2) {
        threads.push(script(rng, [vec![3], [4, 5].repeat(waits)].concat(), 4));
    }
    rng.shuffle(&mut threads);
    Program { shape: senders - u8::from(ends), setup: Vec::new(), threads }
}

#[test]
fn watch_until_the_senders_are_gone() {
    explore::<WaitingWatch>(|rng| watchers(rng, 3, true));
}

#[test]
fn watch_that_stays_connected() {
    explore::<WaitingWatch>(|rng| watchers(rng, 1, false));
}
