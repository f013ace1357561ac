//! The calls of `Semaphore` and `Condvar` that do not wait, as a count of permits and no waiter.

use std::sync::Arc;

use unlatched::blocking::{Condvar, OwnedPermit, Permit, Semaphore};

use super::{Answer, Ledger, Spec, Subject};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Permits(usize);

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Available,
    TryAcquire { forget: bool, owned: bool },
    Release,
    Add(usize),
    Notify,
}

impl Permits {
    pub fn count(&self) -> usize {
        self.0
    }
}

impl Spec for Permits {
    type Op = Op;

    const LOOK: Op = Op::Available;
    const RELEASE: Option<Op> = Some(Op::Release);

    fn new(shape: u8) -> Self {
        Self(usize::from(shape % 3))
    }

    fn menu(_: u64, arg: u8) -> Vec<Op> {
        let [keep, forget] =
            [false, true].map(|forget| Op::TryAcquire { forget, owned: arg % 2 == 1 });
        vec![Op::Available, keep, forget, Op::Release, Op::Add(usize::from(arg % 3)), Op::Notify]
    }

    fn apply(&mut self, op: Op) -> Answer {
        match op {
            Op::Available => return Answer::Value(self.0 as u64),
            Op::TryAcquire { .. } if self.0 == 0 => return Answer::Absent,
            Op::TryAcquire { .. } => self.0 -= 1,
            Op::Release => self.0 += 1,
            Op::Add(count) => self.0 += count,
            Op::Notify => return Answer::Flag(false),
        }
        Answer::Done
    }
}

pub enum Held<'a> {
    Borrowed(Permit<'a>),
    Owned(OwnedPermit),
}

pub struct Signals {
    semaphore: Arc<Semaphore>,
    condvar: Condvar,
}

impl Subject for Signals {
    type Spec = Permits;
    type Hold<'a> = Held<'a>;

    fn new(spec: &Permits, _: &Ledger) -> Self {
        Self { semaphore: Semaphore::new(spec.0).into(), condvar: Condvar::new() }
    }

    fn apply<'a>(&'a self, op: &mut Op, held: &mut Vec<Held<'a>>, _: &Ledger) -> Answer {
        if matches!(op, Op::Release) && held.is_empty() {
            *op = Op::TryAcquire { forget: false, owned: false };
        }
        match *op {
            Op::Available => return Answer::Value(self.semaphore.available_permits() as u64),
            Op::TryAcquire { forget, owned } => {
                let permit = match owned {
                    true => Arc::clone(&self.semaphore).try_acquire_owned().map(Held::Owned),
                    false => self.semaphore.try_acquire().map(Held::Borrowed),
                };
                match permit {
                    None => return Answer::Absent,
                    Some(Held::Borrowed(permit)) if forget => permit.forget(),
                    Some(Held::Owned(permit)) if forget => permit.forget(),
                    Some(permit) => held.push(permit),
                }
            }
            Op::Release => drop(held.pop()),
            Op::Add(count) => self.semaphore.add_permits(count),
            Op::Notify => {
                return Answer::Flag(self.condvar.notify_one() || self.condvar.notify_all() > 0);
            }
        }
        Answer::Done
    }
}
