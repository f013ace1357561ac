//! Two `ArcSwapOption`s that may share an `Arc`, as registers whose values live exactly as long as
//! somebody holds them.

use std::collections::BTreeSet;
use std::mem;

use super::{Answer, Spec};

/// The number of each cell's value.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Registers(pub [Option<u64>; 2]);

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Load(usize),
    /// Loads, and keeps the guard.
    Hold(usize),
    /// Keeps the `Arc` itself.
    Keep(usize),
    /// Loads through a cache, which the thread keeps.
    Cached(usize),
    /// Lets go of what is at this place among the things held.
    Release(usize),
    Swap(usize, Option<u64>),
    /// Stores the value of the thread's latest guard again.
    Republish(usize, Option<u64>),
    Rcu(usize, u64),
    /// `seen` is the value of the thread's latest guard.
    CompareAndSwap {
        cell: usize,
        seen: Option<u64>,
        new: u64,
    },
    /// Empties the first cell that has a value.
    Drain,
}

impl Registers {
    /// How many values there are, between the cells and those `held`.
    pub fn values(&self, held: impl Iterator<Item = Option<u64>>) -> usize {
        BTreeSet::from_iter(held.chain(self.0).flatten()).len()
    }
}

impl Spec for Registers {
    type Op = Op;

    const LOOK: Op = Op::Drain;
    const DRAINS: bool = true;
    const RELEASE: Option<Op> = Some(Op::Release(0));

    fn new(_: u8) -> Self {
        Self([None; 2])
    }

    fn menu(id: u64, arg: u8) -> Vec<Op> {
        // Mostly the first, so that threads meet.
        let cell = usize::from(arg.is_multiple_of(4));
        vec![
            Op::Load(cell),
            Op::Hold(cell),
            Op::Keep(cell),
            Op::Cached(cell),
            Op::Release(arg.into()),
            Op::Swap(cell, (!arg.is_multiple_of(5)).then_some(id)),
            Op::Republish(cell, Some(id)),
            Op::Rcu(cell, id),
            Op::CompareAndSwap { cell, seen: None, new: id },
        ]
    }

    fn apply(&mut self, op: Op) -> Answer {
        match op {
            Op::Load(cell) | Op::Hold(cell) | Op::Keep(cell) | Op::Cached(cell) => self.0[cell],
            Op::Release(_) => return Answer::Done,
            Op::Swap(cell, new) => mem::replace(&mut self.0[cell], new),
            Op::Republish(cell, new) => {
                self.0[cell] = new;
                return Answer::Done;
            }
            Op::CompareAndSwap { cell, seen, .. } if self.0[cell] != seen => self.0[cell],
            Op::Rcu(cell, new) | Op::CompareAndSwap { cell, new, .. } => self.0[cell].replace(new),
            Op::Drain => self.0.iter_mut().find_map(Option::take),
        }
        .into()
    }
}

/// Defines `Cell`, the subject, from whatever `arc_swap` means where it is called.
macro_rules! subject {
    () => {
        use std::sync::Arc;

        use arc_swap::{ArcSwapOption, Cache, Guard};
        use $crate::oracle::arc::{Op as Call, Registers as Model};
        use $crate::oracle::{Answer as Reply, Ledger as Maker, Tracked as Payload};

        pub struct Cell([ArcSwapOption<Payload>; 2]);

        type Value = Option<Arc<Payload>>;

        pub enum Hold<'a> {
            Guard(Guard<Value>),
            /// With its cell, and the number that it last gave.
            Cache(Cache<&'a ArcSwapOption<Payload>, Value>, usize, Option<u64>),
        }

        /// Lets other threads run first, so that a value that is freed too early is met dead.
        fn id(value: &Value) -> Option<u64> {
            $crate::oracle::pause();
            value.as_ref().map(|value| value.id())
        }

        fn latest<'h>(held: &'h [Hold<'_>]) -> Option<&'h Guard<Value>> {
            held.iter().rev().find_map(|hold| match hold {
                Hold::Guard(guard) => Some(guard),
                Hold::Cache(..) => None,
            })
        }

        impl $crate::oracle::Subject for Cell {
            type Spec = Model;
            type Hold<'a> = Hold<'a>;

            fn new(_: &Model, _: &Maker) -> Self {
                Self([ArcSwapOption::const_empty(), ArcSwapOption::from_pointee(None)])
            }

            fn apply<'a>(&'a self, op: &mut Call, held: &mut Vec<Hold<'a>>, ledger: &Maker) -> Reply {
                let value = |id: Option<u64>| id.map(|id| Arc::new(ledger.track(id)));
                let mut hold = |guard: Guard<Value>| {
                    let id = id(&guard);
                    held.push(Hold::Guard(guard));
                    id
                };
                let answer = match *op {
                    Call::Load(cell) => id(&self.0[cell].load()),
                    Call::Hold(cell) => hold(self.0[cell].load()),
                    Call::Keep(cell) => hold(Guard::from_inner(self.0[cell].load_full())),
                    Call::Cached(cell) => {
                        let is_for = |hold: &Hold<'_>| matches!(hold, Hold::Cache(_, of, _) if *of == cell);
                        let mut cache = match held.iter().position(is_for).map(|at| held.remove(at)) {
                            Some(Hold::Cache(cache, ..)) => cache,
                            _ => Cache::new(&self.0[cell]),
                        };
                        let id = id(cache.load());
                        held.push(Hold::Cache(cache, cell, id));
                        id
                    }
                    Call::Release(place) => {
                        if let Some(Hold::Guard(guard)) = place.checked_rem(held.len()).map(|at| held.remove(at)) {
                            id(&guard);
                        }
                        return Reply::Done;
                    }
                    Call::Swap(cell, new) => id(&self.0[cell].swap(value(new))),
                    Call::Republish(cell, fresh) => {
                        let again = latest(held).map_or_else(|| value(fresh), |guard| Value::clone(guard));
                        *op = Call::Republish(cell, id(&again));
                        self.0[cell].store(again);
                        return Reply::Done;
                    }
                    Call::Rcu(cell, new) => id(&self.0[cell].rcu(|_| value(Some(new)))),
                    Call::CompareAndSwap { cell, new, .. } => {
                        let none = Guard::default();
                        let seen = latest(held).unwrap_or(&none);
                        *op = Call::CompareAndSwap { cell, seen: id(seen), new };
                        id(&self.0[cell].compare_and_swap(seen, value(Some(new))))
                    }
                    Call::Drain => self.0.iter().find_map(|cell| id(&cell.swap(None))),
                };
                answer.into()
            }

            /// A guard outlives its cell, whose value moves to a new one.
            fn apply_mut(&mut self, op: Call, _: &Maker) -> Option<Reply> {
                let Call::Load(cell) = op else { return None };
                let guard = self.0[cell].load();
                self.0[cell] = std::mem::take(&mut self.0[cell]).into_inner().into();
                Some(id(&guard).into())
            }

            fn alive(spec: &Model, held: &[Hold<'_>]) -> usize {
                spec.values(held.iter().map(|hold| match hold {
                    Hold::Guard(guard) => id(guard),
                    Hold::Cache(.., id) => *id,
                }))
            }
        }
    };
}
pub(crate) use subject;

pub use ours::Cell;

mod ours {
    use unlatched::arc as arc_swap;

    super::subject!();
}
