//! `watch`, as a register, a count of senders, and the value that each receiver has seen.
//!
//! The senders are a stock, as a channel's are. Receiver 0 stays with the subject and never calls
//! `changed`. Each of the others belongs to the thread that made it.

use std::collections::BTreeMap;
use std::mem;
use std::time::Duration;

use unlatched::blocking::RecvTimeoutError;
use unlatched::blocking::watch::{Guard, Receiver, Sender, watch};

use super::channel::{DISCONNECTED, Stock, done_if};
use super::rcu::Current;
use super::{Answer, Ledger, Spec, Subject, Tracked, pause};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Latest {
    value: Current,
    senders: usize,
    /// By the receiver's number.
    seen: BTreeMap<u64, u64>,
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Send(u64),
    Update(u64),
    Read,
    /// Reads, and keeps the guard.
    Hold,
    /// Makes the receiver with this number.
    Subscribe(u64),
    CloneReceiver {
        from: u64,
        new: u64,
    },
    /// On the thread's latest receiver. A thread that has none subscribes.
    Changed(u64),
    CountReceivers,
    CloneSender,
    DropSender,
    /// Lets go of the guard or receiver at this place among those held.
    Release(usize),
    /// What a `Release` of a receiver becomes.
    DropReceiver(u64),
    /// What a call becomes when there is no sender to make it on.
    Nothing,
}

impl Spec for Latest {
    type Op = Op;

    const LOOK: Op = Op::Read;
    const RELEASE: Option<Op> = Some(Op::Release(0));

    fn new(shape: u8) -> Self {
        Self { value: Current(0), senders: 1 + usize::from(shape % 3), seen: [(0, 0)].into() }
    }

    fn menu(id: u64, arg: u8) -> Vec<Op> {
        let either = |ops: [Op; 2]| ops[usize::from(arg % 2)];
        vec![
            Op::Send(id),
            Op::Update(id),
            either([Op::Read, Op::Hold]),
            Op::Subscribe(id),
            Op::CloneReceiver { from: 0, new: id },
            Op::Changed(id),
            Op::Changed(id),
            Op::Changed(id),
            either([Op::CountReceivers, Op::CloneSender]),
            Op::DropSender,
            Op::Release(arg.into()),
        ]
    }

    fn apply(&mut self, op: Op) -> Answer {
        let Current(value) = &mut self.value;
        match op {
            Op::Send(new) => *value = new,
            Op::Update(new) => return Answer::Value(mem::replace(value, new)),
            Op::Read | Op::Hold => return Answer::Value(*value),
            Op::Subscribe(new) => _ = self.seen.insert(new, *value),
            Op::CloneReceiver { from, new } => _ = self.seen.insert(new, self.seen[&from]),
            Op::Changed(receiver) => {
                if self.seen.insert(receiver, *value) == Some(*value) {
                    return if self.senders == 0 { DISCONNECTED } else { Answer::Absent };
                }
            }
            Op::CountReceivers => return Answer::Value(self.seen.len() as u64),
            Op::CloneSender => self.senders += 1,
            Op::DropSender => self.senders -= 1,
            Op::Release(_) => {}
            Op::DropReceiver(receiver) => _ = self.seen.remove(&receiver),
            Op::Nothing => return Answer::Absent,
        }
        Answer::Done
    }

    /// A count may leave out a `subscribe` that overlaps it, and has already read the value.
    fn allows(&mut self, op: Op, answer: &Answer, contended: bool) -> bool {
        match (op, answer) {
            (Op::CountReceivers, &Answer::Value(count)) if contended => {
                count <= self.seen.len() as u64
            }
            _ => self.apply(op) == *answer,
        }
    }

    /// Models have no clock, so there even a timeout of zero joins the waiters.
    fn waits(op: Op) -> bool {
        matches!(op, Op::Changed(_))
    }
}

/// The calls of a `watch` that do not wait.
pub struct Watch {
    senders: Stock<Sender<Tracked>>,
    receiver: Receiver<Tracked>,
}

pub enum Hold<'a> {
    Guard(Guard<'a, Tracked>),
    Receiver(u64, Receiver<Tracked>),
}

/// Lets other threads run first, so that a value that is freed too early is met dead.
fn id(value: &Tracked) -> u64 {
    pause();
    value.id()
}

impl Watch {
    /// `None` if there is no sender for it.
    fn call<'a>(
        &'a self,
        op: &mut Op,
        held: &mut Vec<Hold<'a>>,
        ledger: &Ledger,
    ) -> Option<Answer> {
        let sender = || self.senders.borrow();
        let own = held.iter_mut().rev().find_map(|hold| match hold {
            Hold::Receiver(number, receiver) => Some((*number, receiver)),
            Hold::Guard(_) => None,
        });
        match (*op, own) {
            (Op::Send(new), _) => sender()?.send(ledger.track(new)),
            (Op::Update(new), _) => {
                let mut replaced = None;
                sender()?.update(|old| {
                    replaced = Some(id(old));
                    ledger.track(new)
                });
                return Some(replaced.into());
            }
            (Op::Read, Some((_, receiver))) => return Some(Answer::Value(id(&receiver.read()))),
            (Op::Read, None) => return Some(Answer::Value(id(&self.receiver.read()))),
            (Op::Hold, _) => {
                let guard = self.receiver.read();
                let answer = Answer::Value(id(&guard));
                held.push(Hold::Guard(guard));
                return Some(answer);
            }
            (Op::Subscribe(new), _) | (Op::Changed(new), None) => {
                *op = Op::Subscribe(new);
                held.push(Hold::Receiver(new, sender()?.subscribe()));
            }
            (Op::CloneReceiver { new, .. }, own) => {
                let (from, original) = own.map_or((0, &self.receiver), |(from, own)| (from, own));
                *op = Op::CloneReceiver { from, new };
                let copy = original.clone();
                held.push(Hold::Receiver(new, copy));
            }
            (Op::Changed(_), Some((number, receiver))) => {
                *op = Op::Changed(number);
                return Some(match receiver.changed_timeout(Duration::ZERO) {
                    Err(RecvTimeoutError::Timeout) => Answer::Absent,
                    changed => done_if(changed.is_ok()),
                });
            }
            (Op::CountReceivers, _) => {
                return Some(Answer::Value(sender()?.receiver_count() as u64));
            }
            (Op::CloneSender, _) => return self.senders.add(),
            (Op::DropSender, _) => return self.senders.drop_one(),
            (Op::Release(place), _) => {
                match place.checked_rem(held.len()).map(|place| held.remove(place)) {
                    Some(Hold::Receiver(number, _)) => *op = Op::DropReceiver(number),
                    Some(Hold::Guard(guard)) => _ = id(&guard),
                    None => {}
                }
            }
            (Op::DropReceiver(_) | Op::Nothing, _) => return None,
        }
        Some(Answer::Done)
    }
}

impl Subject for Watch {
    type Spec = Latest;
    type Hold<'a> = Hold<'a>;

    fn new(spec: &Latest, ledger: &Ledger) -> Self {
        let (sender, receiver) = watch(ledger.track(spec.value.0));
        Self { senders: Stock::new(vec![sender; spec.senders]), receiver }
    }

    fn apply<'a>(&'a self, op: &mut Op, held: &mut Vec<Hold<'a>>, ledger: &Ledger) -> Answer {
        self.call(op, held, ledger).unwrap_or_else(|| {
            *op = Op::Nothing;
            Answer::Absent
        })
    }

    fn alive(spec: &Latest, held: &[Hold<'_>]) -> usize {
        spec.value.versions(held.iter().filter_map(|hold| match hold {
            Hold::Guard(guard) => Some(guard.id()),
            Hold::Receiver(..) => None,
        }))
    }
}
