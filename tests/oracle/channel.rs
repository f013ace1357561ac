//! The channel, with its ends coming and going.
//!
//! The subject has a stock of ends. A call borrows one, and a `Drop` takes out one that nobody has
//! borrowed. So a side is gone for good once its stock is empty.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use unlatched::blocking::{
    Receiver, SendError, Sender, TryRecvError, TrySendError, channel, unbounded,
};

use super::{Answer, Ledger, Spec, Subject, Tracked};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Pipe<const BOUNDED: bool> {
    values: VecDeque<u64>,
    capacity: usize,
    senders: u64,
    receivers: u64,
    was_closed: bool,
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Send(u64),
    ForceSend(u64),
    Recv,
    /// As `Recv`, but a disconnected channel is just empty.
    Drain,
    Len,
    Counts(Side),
    Clone(Side),
    Drop(Side),
    Close(Side),
    IsClosed(Side),
    /// What a call becomes when there is no end to make it on.
    Nothing,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Side {
    Senders,
    Receivers,
}

/// The answer of a call that finds the channel closed, or the other side gone.
pub const DISCONNECTED: Answer = Answer::Flag(false);

/// The shape that [`Pipe::new`] turns into these numbers, each from 1 to 3.
pub fn shape(capacity: usize, senders: usize, receivers: usize) -> u8 {
    (capacity - 1 + 3 * (senders - 1) + 9 * (receivers - 1)) as u8
}

impl<const BOUNDED: bool> Pipe<BOUNDED> {
    pub fn empty(capacity: usize, senders: u64, receivers: u64) -> Self {
        Self { values: VecDeque::new(), capacity, senders, receivers, was_closed: false }
    }

    /// The ends of a channel like this, as many as it has.
    pub fn open(&self) -> (Vec<Sender<Tracked>>, Vec<Receiver<Tracked>>) {
        let (sender, receiver) =
            if self.capacity < usize::MAX { channel(self.capacity) } else { unbounded() };
        (vec![sender; self.senders as usize], vec![receiver; self.receivers as usize])
    }

    fn ends(&mut self, side: Side) -> &mut u64 {
        match side {
            Side::Senders => &mut self.senders,
            Side::Receivers => &mut self.receivers,
        }
    }
}

impl<const BOUNDED: bool> Spec for Pipe<BOUNDED> {
    type Op = Op;

    const LOOK: Op = Op::Drain;
    const DRAINS: bool = true;

    fn new(shape: u8) -> Self {
        let capacity = if BOUNDED { usize::from(shape % 3) + 1 } else { usize::MAX };
        let ends = u64::from(shape / 3);
        Self::empty(capacity, 1 + ends % 3, 1 + ends / 3 % 3)
    }

    fn menu(id: u64, arg: u8) -> Vec<Op> {
        let (send, side) = (Op::Send(id), [Side::Senders, Side::Receivers][usize::from(arg % 2)]);
        let ends = [Op::Counts(side), Op::Clone(side), Op::Drop(side), Op::Drop(side)];
        let values = [send, Op::Recv, Op::ForceSend(id), Op::Len, send, Op::Recv, send, Op::Recv];
        // They share a place, since little happens after a `Close`.
        let closing = [Op::Close(side), Op::IsClosed(side)][usize::from(arg / 2 % 2)];
        [&values[..], &ends, &[closing]].concat()
    }

    fn apply(&mut self, op: Op) -> Answer {
        let full = self.values.len() == self.capacity;
        let closed = self.was_closed || self.senders == 0 || self.receivers == 0;
        match op {
            Op::Send(_) | Op::ForceSend(_) | Op::Close(_) if closed => return DISCONNECTED,
            Op::Send(id) if full => return Answer::Refused(id),
            Op::Send(id) | Op::ForceSend(id) => {
                self.values.push_back(id);
                if full {
                    return self.values.pop_front().into();
                }
            }
            Op::Recv if self.values.is_empty() && closed => return DISCONNECTED,
            Op::Recv | Op::Drain => return self.values.pop_front().into(),
            Op::Len => return Answer::Value(self.values.len() as u64),
            Op::Counts(side) => return Answer::Value(*self.ends(side)),
            Op::Clone(side) => *self.ends(side) += 1,
            Op::Drop(side) => {
                *self.ends(side) -= 1;
                if self.receivers == 0 {
                    self.values.clear();
                }
            }
            Op::Close(_) => self.was_closed = true,
            Op::IsClosed(_) => return Answer::Flag(closed),
            Op::Nothing => return Answer::Absent,
        }
        Answer::Done
    }

    fn allows(&mut self, op: Op, answer: &Answer, contended: bool) -> bool {
        match (op, answer) {
            (Op::Len, &Answer::Value(len)) if contended && !BOUNDED => {
                len <= self.values.len() as u64
            }
            _ => self.apply(op) == *answer,
        }
    }
}

/// Its mutex and its `Arc`s are std's even under shuttle, so no thread is ever frozen in them.
pub(super) struct Stock<E>(Mutex<Vec<Arc<E>>>);

impl<E: Clone> Stock<E> {
    pub(super) fn new(ends: Vec<E>) -> Self {
        Self(Mutex::new(ends.into_iter().map(Arc::new).collect()))
    }

    pub(super) fn borrow(&self) -> Option<Arc<E>> {
        self.0.lock().unwrap().first().cloned()
    }

    pub(super) fn add(&self) -> Option<Answer> {
        // Borrowed until the copy is in stock, which so cannot have run out meanwhile.
        let end = self.borrow()?;
        let copy = Arc::new(E::clone(&end));
        self.0.lock().unwrap().push(copy);
        Some(Answer::Done)
    }

    /// Drops an end that nobody has borrowed, outside the mutex.
    pub(super) fn drop_one(&self) -> Option<Answer> {
        let end = self.0.lock().unwrap().pop_if(|end| Arc::strong_count(end) == 1)?;
        drop(end);
        Some(Answer::Done)
    }
}

pub type Bounded = Stocked<true>;
pub type Unbounded = Stocked<false>;

/// The calls of a channel that do not wait.
pub struct Stocked<const BOUNDED: bool> {
    senders: Stock<Sender<Tracked>>,
    receivers: Stock<Receiver<Tracked>>,
}

impl<const BOUNDED: bool> Stocked<BOUNDED> {
    /// `None` if there is no end for it.
    fn call(&self, op: Op, ledger: &Ledger) -> Option<Answer> {
        let (sender, receiver) = (|| self.senders.borrow(), || self.receivers.borrow());
        Some(match op {
            Op::Send(id) => match sender()?.try_send(ledger.track(id)) {
                Ok(()) => Answer::Done,
                Err(TrySendError::Full(value)) => Answer::Refused(value.id()),
                Err(TrySendError::Disconnected(value)) => returned(id, value),
            },
            Op::ForceSend(id) => match sender()?.force_send(ledger.track(id)) {
                Ok(displaced) => displaced.map_or(Answer::Done, |value| Answer::Value(value.id())),
                Err(SendError(value)) => returned(id, value),
            },
            Op::Recv => match receiver()?.try_recv() {
                Err(TryRecvError::Disconnected) => DISCONNECTED,
                received => received.ok().into(),
            },
            Op::Drain => receiver()?.try_recv().ok().into(),
            Op::Len => {
                let len = sender().map(|end| end.len()).or_else(|| Some(receiver()?.len()))?;
                Answer::Value(len as u64)
            }
            Op::Counts(Side::Senders) => Answer::Value(receiver()?.sender_count() as u64),
            Op::Counts(Side::Receivers) => Answer::Value(sender()?.receiver_count() as u64),
            Op::Clone(Side::Senders) => self.senders.add()?,
            Op::Clone(Side::Receivers) => self.receivers.add()?,
            Op::Drop(Side::Senders) => self.senders.drop_one()?,
            Op::Drop(Side::Receivers) => self.receivers.drop_one()?,
            Op::Close(Side::Senders) => done_if(sender()?.close()),
            Op::Close(Side::Receivers) => done_if(receiver()?.close()),
            Op::IsClosed(Side::Senders) => Answer::Flag(sender()?.is_closed()),
            Op::IsClosed(Side::Receivers) => Answer::Flag(receiver()?.is_closed()),
            Op::Nothing => return None,
        })
    }
}

pub fn done_if(was_open: bool) -> Answer {
    if was_open { Answer::Done } else { DISCONNECTED }
}

fn returned(id: u64, value: Tracked) -> Answer {
    assert_eq!(value.id(), id);
    DISCONNECTED
}

impl<const BOUNDED: bool> Subject for Stocked<BOUNDED> {
    type Spec = Pipe<BOUNDED>;
    type Hold<'a> = ();

    fn new(spec: &Self::Spec, _: &Ledger) -> Self {
        let (senders, receivers) = spec.open();
        Self { senders: Stock::new(senders), receivers: Stock::new(receivers) }
    }

    fn apply(&self, op: &mut Op, _: &mut Vec<()>, ledger: &Ledger) -> Answer {
        self.call(*op, ledger).unwrap_or_else(|| {
            *op = Op::Nothing;
            Answer::Absent
        })
    }

    fn alive(spec: &Self::Spec, _: &[()]) -> usize {
        spec.values.len()
    }
}
