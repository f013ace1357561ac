//! The example's sorted list, as a `BTreeMap`.

#[path = "../../examples/sorted_list.rs"]
mod example;

use std::collections::{BTreeMap, BTreeSet};

use example::{EntryGuard, SortedList};

use super::{Answer, Ledger, Spec, Subject, Tracked};

/// Few, so that calls meet on one key and on its neighbours.
const KEYS: u8 = 4;

pub type List = SortedList<u8, Tracked>;

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Sorted(BTreeMap<u8, u64>);

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Insert(u8, u64),
    Remove(u8),
    Get(u8),
    /// Gets, and keeps the guard.
    Hold(u8),
    /// Drops the thread's newest guard.
    Release,
    /// Two calls, so it is only for when no other thread is running.
    RemoveFirst,
}

impl Spec for Sorted {
    type Op = Op;

    const LOOK: Op = Op::RemoveFirst;
    const DRAINS: bool = true;
    const RELEASE: Option<Op> = Some(Op::Release);

    fn new(_: u8) -> Self {
        Self(BTreeMap::new())
    }

    fn menu(id: u64, arg: u8) -> Vec<Op> {
        let key = arg % KEYS;
        let (insert, remove) = (Op::Insert(key, id), Op::Remove(key));
        vec![insert, remove, Op::Get(key), insert, Op::Hold(key), remove, Op::Release, insert]
    }

    fn apply(&mut self, op: Op) -> Answer {
        match op {
            Op::Insert(key, id) if self.0.contains_key(&key) => Answer::Refused(id),
            Op::Insert(key, id) => {
                self.0.insert(key, id);
                Answer::Done
            }
            Op::Remove(key) => self.0.remove(&key).into(),
            Op::Get(key) | Op::Hold(key) => self.0.get(&key).copied().into(),
            Op::Release => Answer::Done,
            Op::RemoveFirst => self.0.pop_first().map(|(_, id)| id).into(),
        }
    }
}

impl Subject for List {
    type Spec = Sorted;
    /// With the number that its value had when it was taken.
    type Hold<'a> = (u64, EntryGuard<'a, u8, Tracked>);

    fn new(_: &Sorted, _: &Ledger) -> Self {
        Self::default()
    }

    fn apply<'a>(&'a self, op: &mut Op, held: &mut Vec<Self::Hold<'a>>, ledger: &Ledger) -> Answer {
        let found = match *op {
            Op::Insert(key, id) => {
                let refused = self.insert(key, ledger.track(id)).err();
                return refused.map_or(Answer::Done, |(_, value)| Answer::Refused(value.id()));
            }
            Op::Release => {
                held.pop().inspect(|(id, entry)| assert_eq!(entry.value.id(), *id));
                return Answer::Done;
            }
            Op::Remove(key) => self.remove(&key),
            Op::Get(key) | Op::Hold(key) => self.get(&key),
            Op::RemoveFirst => self.iter().next().and_then(|first| self.remove(&first.key)),
        };
        let id = found.as_ref().map(|entry| entry.value.id());
        if let Op::Hold(_) = op {
            held.extend(id.zip(found));
        }
        id.into()
    }

    fn alive(spec: &Sorted, held: &[Self::Hold<'_>]) -> usize {
        BTreeSet::from_iter(spec.0.values().chain(held.iter().map(|(id, _)| id))).len()
    }
}
