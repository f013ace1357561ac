//! `Queue`, as a `VecDeque`.

use std::collections::VecDeque;

use unlatched::Queue;

use super::{Answer, Ledger, Spec, Subject, Tracked};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Line {
    pub(super) values: VecDeque<u64>,
    /// How many values have been through it before, so that short programs meet a block's end.
    passed: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Push(u64),
    Pop,
    Len,
    IsEmpty,
}

impl Spec for Line {
    type Op = Op;

    const LOOK: Op = Op::Pop;
    const DRAINS: bool = true;

    fn new(shape: u8) -> Self {
        Self { values: VecDeque::new(), passed: u64::from(shape % 8) }
    }

    fn menu(id: u64, _: u8) -> Vec<Op> {
        let push = Op::Push(id);
        vec![push, Op::Pop, push, Op::Len, push, Op::Pop, Op::IsEmpty]
    }

    fn apply(&mut self, op: Op) -> Answer {
        match op {
            Op::Push(id) => {
                self.values.push_back(id);
                Answer::Done
            }
            Op::Pop => self.values.pop_front().into(),
            Op::Len => Answer::Value(self.values.len() as u64),
            Op::IsEmpty => Answer::Flag(self.values.is_empty()),
        }
    }

    /// A `len` may leave out the values of calls that overlap it.
    fn allows(&mut self, op: Op, answer: &Answer, contended: bool) -> bool {
        match (op, answer) {
            (Op::Len, &Answer::Value(len)) if contended => len <= self.values.len() as u64,
            _ => self.apply(op) == *answer,
        }
    }
}

impl Subject for Queue<Tracked> {
    type Spec = Line;
    type Hold<'a> = ();

    fn new(spec: &Line, _: &Ledger) -> Self {
        let (mut queue, earlier) = (Self::new(), Ledger::new());
        for id in 0..spec.passed {
            queue.push_mut(earlier.track(id));
            assert_eq!(queue.pop_mut().map(|value| value.id()), Some(id));
        }
        queue
    }

    fn apply(&self, op: &mut Op, _: &mut Vec<()>, ledger: &Ledger) -> Answer {
        match *op {
            Op::Push(id) => {
                self.push(ledger.track(id));
                Answer::Done
            }
            Op::Pop => self.pop().into(),
            Op::Len => Answer::Value(self.len() as u64),
            Op::IsEmpty => Answer::Flag(self.is_empty()),
        }
    }

    fn apply_mut(&mut self, op: Op, ledger: &Ledger) -> Option<Answer> {
        match op {
            Op::Push(id) => {
                self.push_mut(ledger.track(id));
                Some(Answer::Done)
            }
            Op::Pop => Some(self.pop_mut().into()),
            Op::Len | Op::IsEmpty => None,
        }
    }

    fn alive(spec: &Line, _: &[()]) -> usize {
        spec.values.len()
    }
}
