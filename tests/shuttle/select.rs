//! Two channels of any capacity, with `select!`, `close`, and every way to send and receive.
//!
//! Each channel has a history of its own. A `select!` is a receive in that of the arm that ran, or one
//! that gave up in both, so a value that another arm took would be missing from its channel. A history
//! must be linearizable, except a rendezvous's, whose calls take effect in pairs: see `check_pairs`.

use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use shuttle::thread;
use unlatched::blocking::{
    Receiver, RecvError, RecvTimeoutError, SendError, SendTimeoutError, Sender, TryRecvError,
    TrySendError, select,
};

use crate::blocking::{FINITE, GAVE_UP, Waiting, Way};
use crate::oracle::channel::{DISCONNECTED, Op, Pipe, Side, done_if};
use crate::oracle::schedule::{Turns, execute};
use crate::oracle::{Answer, History, Ledger, Tracked, pause};

const HISTORIES: u64 = 5000;

/// Every capacity is given at run time, that of an unbounded channel too.
type Model = Waiting<Pipe<true>>;
type Call = crate::oracle::Call<Model>;

/// `None` is a `try_` call, or a `select!` with a plain `default`.
type Manner = Option<Way>;

const PATIENT: [Manner; 2] = [Some(Way::Block), Some(Way::Await)];
const IMPATIENT: [Manner; 3] = [Some(Way::TimeOut), Some(Way::Cancel), None];

/// What ends a trial. Nothing else can make up for a lost wake-up.
#[derive(Clone, Copy, PartialEq)]
enum Ending {
    /// Sends and receives balance. A call that gives up is followed by one that does not.
    Balance,
    Close,
    Disconnection,
}

struct Log {
    /// Not a step of a schedule, and nor is the mutex.
    clock: AtomicI64,
    calls: Mutex<[Vec<Call>; 2]>,
    ledger: Ledger,
}

impl Log {
    /// Makes a call, which says which channel answered. Returns false if it gave up.
    fn record(
        &self,
        op: Op,
        manner: Manner,
        call: impl FnOnce() -> (Option<usize>, Answer),
    ) -> bool {
        pause();
        let began = self.clock.fetch_add(1, Relaxed);
        let (channel, answer) = call();
        let (thread, ended) = (thread::current().id().into(), self.clock.fetch_add(1, Relaxed));
        // A `try_` call is as exact as a timed one.
        let op = (op, manner.unwrap_or(Way::TimeOut));
        for channel in channel.map_or(0..=1, |channel| channel..=channel) {
            let call = Call { thread, began, ended, op, answer: answer.clone() };
            self.calls.lock().unwrap()[channel].push(call);
        }
        answer != GAVE_UP
    }

    fn drop_end<E>(&self, channel: usize, side: Side, end: E) {
        self.record(Op::Drop(side), None, || {
            drop(end);
            (Some(channel), Answer::Done)
        });
    }

    fn send(&self, channel: usize, sender: &Sender<Tracked>, id: u64, manner: Manner) -> bool {
        self.record(Op::Send(id), manner, || {
            let answer = match send(sender, self.ledger.track(id), manner) {
                Ok(()) => Answer::Done,
                Err(error) => {
                    let gave_up = matches!(error, SendTimeoutError::Timeout(_));
                    assert_eq!(error.into_inner().id(), id, "another value came back");
                    if gave_up { GAVE_UP } else { DISCONNECTED }
                }
            };
            (Some(channel), answer)
        })
    }

    /// With no `channel`, it selects over both.
    fn recv(
        &self,
        channel: Option<usize>,
        receivers: &[Receiver<Tracked>; 2],
        manner: Manner,
    ) -> bool {
        let answer = |result: Result<Tracked, RecvError>| {
            result.map_or(DISCONNECTED, |value| Answer::Value(value.id()))
        };
        if let Some(index) = channel {
            let call = || (channel, recv(&receivers[index], manner).map_or(GAVE_UP, answer));
            return self.record(Op::Recv, manner, call);
        }
        macro_rules! select_or {
            ($($default:tt)*) => {
                select! {
                    recv(receivers[0]) -> result => (Some(0), answer(result)),
                    recv(receivers[1]) -> result => (Some(1), answer(result)),
                    $($default)*
                }
            };
        }
        self.record(Op::Recv, None, || match manner {
            Some(Way::Block | Way::Await) => select_or!(),
            Some(Way::TimeOut | Way::Cancel) => select_or!(default(FINITE) => (None, GAVE_UP)),
            None => select_or!(default => (None, GAVE_UP)),
        })
    }
}

fn send(
    sender: &Sender<Tracked>,
    value: Tracked,
    manner: Manner,
) -> Result<(), SendTimeoutError<Tracked>> {
    match manner {
        None => sender.try_send(value).map_err(|error| match error {
            TrySendError::Full(value) => SendTimeoutError::Timeout(value),
            TrySendError::Disconnected(value) => SendError(value).into(),
        }),
        Some(Way::Block) => Ok(sender.send(value)?),
        Some(Way::TimeOut) => sender.send_timeout(value, FINITE),
        Some(way) => {
            let mut future = sender.send_async(value);
            match way.call(|_| unreachable!(), &mut future) {
                Some(sent) => Ok(sent?),
                None => future.into_inner().map(SendTimeoutError::Timeout).map_or(Ok(()), Err),
            }
        }
    }
}

/// `None` if it gave up.
fn recv(receiver: &Receiver<Tracked>, manner: Manner) -> Option<Result<Tracked, RecvError>> {
    let Some(way) = manner else {
        return match receiver.try_recv() {
            Err(TryRecvError::Empty) => None,
            result => Some(result.or(Err(RecvError))),
        };
    };
    let timed = |timeout: Duration| match receiver.recv_timeout(timeout) {
        Err(RecvTimeoutError::Timeout) => None,
        result => Some(result.or(Err(RecvError))),
    };
    way.call(timed, receiver.recv_async())
}

/// The rules of a rendezvous that began with so many `ends` on each side.
fn check_pairs(calls: &[Call], ends: [usize; 2]) -> Result<(), String> {
    let first_end = calls
        .iter()
        .filter(|call| call.answer == DISCONNECTED || matches!(call.op.0, Op::Close(_)));
    let first_end = first_end.map(|call| call.ended).min().unwrap_or(i64::MAX);
    for call in calls {
        let begun = || calls.iter().filter(|other| other.began < call.ended);
        let is_gone = |side| {
            let drops = begun().filter(|other| matches!(other.op.0, Op::Drop(of) if of == side));
            drops.count() == ends[side as usize]
        };
        let is_closing =
            |other: &Call| matches!(other.op.0, Op::Close(_)) && other.answer == Answer::Done;
        let holds = match (call.op.0, &call.answer) {
            (Op::Drop(_), _) => true,
            (_, &DISCONNECTED) => {
                begun().any(is_closing) || is_gone(Side::Senders) || is_gone(Side::Receivers)
            }
            // Once any call has seen the end, all later ones do.
            _ if call.began > first_end => false,
            // A value is received once, during its send, if that succeeds, and otherwise never.
            (Op::Send(id), answer) => {
                let receives = calls.iter().filter(|other| other.answer == Answer::Value(id));
                match Vec::from_iter(receives)[..] {
                    [] => *answer == GAVE_UP,
                    [receive] => {
                        *answer == Answer::Done
                            && receive.began < call.ended
                            && call.began < receive.ended
                    }
                    _ => false,
                }
            }
            (_, &Answer::Value(value)) => begun().any(|other| {
                matches!(other.op.0, Op::Send(id) if id == value) && other.answer == Answer::Done
            }),
            _ => true,
        };
        if !holds {
            let history = Vec::from_iter(calls.iter().map(|call| format!("{call:?}")));
            return Err(format!("a rendezvous cannot give {call:?} in\n{}", history.join("\n")));
        }
    }
    Ok(())
}

/// The manners of the calls that a thread makes for one value, until one does not give up.
fn manners(rng: &mut Rng, ending: Ending) -> Vec<Manner> {
    let (impatient, patient) = (IMPATIENT[rng.usize(..3)], PATIENT[rng.usize(..2)]);
    match rng.bool() {
        true => vec![patient],
        false if ending == Ending::Balance => vec![impatient, patient],
        false => vec![impatient],
    }
}

/// Runs one random program and checks it. Returns how many values were received.
fn trial(rng: &mut Rng, capacities: [usize; 2], ending: Ending) -> usize {
    let log = Arc::new(Log { clock: 2.into(), calls: Mutex::default(), ledger: Ledger::new() });
    // A sender keeps to one channel, or it could wait on one for a receiver that waits on the other.
    let used = rng.usize(1..=2);
    let senders = Vec::from_iter((0..rng.u8(1..=3)).map(|_| (rng.usize(..used), rng.u64(1..=2))));
    let mut receivers = vec![0; rng.usize(1..=3)];
    let sends = senders.iter().map(|(_, sends)| sends).sum();
    for _ in 0..if ending == Ending::Balance { sends } else { rng.u64(1..=6) } {
        *rng.choice(&mut receivers).unwrap() += 1;
    }
    // This thread has one end of each kind too.
    let ends = [0, 1].map(|channel| {
        [1 + senders.iter().filter(|sender| sender.0 == channel).count(), 1 + receivers.len()]
    });
    let models = [0, 1].map(|channel| {
        Pipe::empty(capacities[channel], ends[channel][0] as u64, ends[channel][1] as u64)
    });
    let mut stock = models.each_ref().map(Pipe::open);

    let mut jobs = Vec::<Box<dyn FnOnce() + Send>>::new();
    for ((channel, sends), first) in senders.into_iter().zip((10..).step_by(10)) {
        let (log, mut rng, sender) = (log.clone(), rng.fork(), stock[channel].0.pop().unwrap());
        jobs.push(Box::new(move || {
            let mut ids = first..;
            for _ in 0..sends {
                let mut calls = manners(&mut rng, ending).into_iter().zip(&mut ids);
                calls.any(|(manner, id)| log.send(channel, &sender, id, manner));
            }
            log.drop_end(channel, Side::Senders, sender);
        }));
    }
    for receives in receivers {
        let (log, mut rng) = (log.clone(), rng.fork());
        let own = stock.each_mut().map(|(_, receivers)| receivers.pop().unwrap());
        jobs.push(Box::new(move || {
            for _ in 0..receives {
                manners(&mut rng, ending).into_iter().any(|manner| {
                    // The value that it is owed may come on either channel.
                    let is_owed = ending == Ending::Balance
                        && used == 2
                        && matches!(manner, Some(Way::Block | Way::Await));
                    log.recv((!is_owed && rng.u8(..3) > 0).then(|| rng.usize(..used)), &own, manner)
                });
            }
            own.into_iter()
                .enumerate()
                .for_each(|(channel, end)| log.drop_end(channel, Side::Receivers, end));
        }));
    }
    let own = Arc::new(
        stock.map(|(mut senders, mut receivers)| (senders.remove(0), receivers.remove(0))),
    );
    for _ in 0..if ending == Ending::Close { rng.u8(1..=2) } else { 0 } {
        let (log, own, delay) = (log.clone(), own.clone(), rng.u8(..100));
        jobs.push(Box::new(move || {
            (0..delay).for_each(|_| pause());
            log.record(Op::Close(Side::Senders), None, || (Some(0), done_if(own[0].0.close())));
            log.record(Op::Close(Side::Receivers), None, || (Some(1), done_if(own[1].1.close())));
        }));
    }
    let kept = if ending == Ending::Disconnection {
        for (channel, (sender, receiver)) in Arc::into_inner(own).unwrap().into_iter().enumerate() {
            log.drop_end(channel, Side::Senders, sender);
            log.drop_end(channel, Side::Receivers, receiver);
        }
        None
    } else {
        Some(own)
    };
    rng.shuffle(&mut jobs);
    for thread in Vec::from_iter(jobs.into_iter().map(thread::spawn)) {
        thread.join().unwrap();
    }
    for (channel, (_, receiver)) in kept.iter().flat_map(|own| own.iter().enumerate()) {
        for _ in 0..=receiver.len() {
            log.record(Op::Drain, None, || (Some(channel), receiver.try_recv().ok().into()));
        }
    }
    assert_eq!(log.ledger.alive(), 0, "values are left alive");

    let mut histories = std::mem::take(&mut *log.calls.lock().unwrap());
    let received = histories
        .iter()
        .flatten()
        .filter(|call| matches!((call.op.0, &call.answer), (Op::Recv, Answer::Value(_))))
        .count();
    for (channel, model) in models.into_iter().enumerate() {
        if capacities[channel] == 0 {
            histories[channel]
                .retain(|call| !matches!((call.op.0, &call.answer), (Op::Drain, Answer::Absent)));
            check_pairs(&histories[channel], ends[channel]).unwrap_or_else(|why| panic!("{why}"));
        } else {
            let history = History::new(Waiting(model));
            history.add(histories[channel].drain(..));
            history.check().unwrap();
        }
    }
    received
}

fn explore(ending: Ending) {
    let mut received = 0;
    for seed in 0..HISTORIES {
        let mut rng = Rng::with_seed(seed);
        let capacities = [(); 2].map(|()| [0, 0, 0, 1, 2, usize::MAX][rng.usize(..6)]);
        let turns = Turns::random(&mut rng);
        received += execute(turns, move || trial(&mut rng.clone(), capacities, ending)).unwrap();
    }
    println!("histories: {HISTORIES}, values received: {received}");
    assert!(received > HISTORIES as usize / 2, "the trials end before much is sent");
}

#[test]
fn every_waiter_is_served_when_sends_and_receives_balance() {
    explore(Ending::Balance);
}

#[test]
fn channels_until_they_are_closed() {
    explore(Ending::Close);
}

#[test]
fn channels_until_one_side_is_gone() {
    explore(Ending::Disconnection);
}
