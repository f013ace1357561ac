//! `DashMap`, as a `BTreeMap`. dashmap itself is not in the model checkers' builds.
//!
//! No guard is kept from one call to the next, since random programs would deadlock. Instead a call lets
//! other threads run while it has its lock.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasherDefault;
use std::mem::replace;

use unlatched::dash::{DashMap, Entry};

use super::map::{KEYS, Remainder};
use super::{Answer, Ledger, Spec, Subject, Tracked, pause};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Contents {
    entries: BTreeMap<u8, u64>,
    /// Calls use only so many keys, so that some trials are all about one.
    keys: u8,
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    /// With a key, and the number for a new value.
    On(Call, u8, u64),
    /// Takes out the least key that is not locked.
    Drain,
    /// A `try_` call that found a key locked.
    Locked,
}

/// Each answers with the value that it found, but for `Purge`.
#[derive(Clone, Copy, Debug)]
pub enum Call {
    Get,
    TryGet,
    GetMut,
    TryGetMut,
    /// Writes, downgrades, and reads twice.
    Downgrade,
    Alter,
    Insert,
    /// Fails if the number is odd, which drops a vacant entry.
    OrTryInsert,
    /// `try_entry`, and `or_insert_with`.
    TryEntry,
    /// Removes through an entry, and does not ask for the key.
    RemoveValue,
    IntoKey,
    Replace,
    Remove,
    RemoveIfEven,
    /// Iterates over all the keys.
    Meet,
    /// Retains all the other keys.
    Purge,
}

use Call::*;

impl Spec for Contents {
    type Op = Op;

    const LOOK: Op = Op::Drain;
    const DRAINS: bool = true;
    const STEP_BOUND: usize = 10_000;

    fn new(shape: u8) -> Self {
        Self { entries: BTreeMap::new(), keys: [KEYS, 3, 2, 1][usize::from(shape % 4)] }
    }

    fn menu(id: u64, arg: u8) -> Vec<Op> {
        let in_place = [Get, TryGet, GetMut, TryGetMut, Downgrade, Alter, Meet];
        let inserting = [Insert, Insert, OrTryInsert, TryEntry, IntoKey, Replace];
        let removing = [RemoveValue, Remove, RemoveIfEven, Purge];
        let calls = [&in_place[..], &inserting, &removing].concat();
        calls.into_iter().map(|call| Op::On(call, arg, id)).collect()
    }

    fn apply(&mut self, op: Op) -> Answer {
        let (call, key, id) = match op {
            Op::On(call, key, id) => (call, key % self.keys, id),
            Op::Drain => return self.entries.pop_first().map(|(_, id)| id).into(),
            Op::Locked => return Answer::Absent,
        };
        let old = self.entries.get(&key).copied();
        let new = match call {
            Get | TryGet | IntoKey | Meet => old,
            GetMut | TryGetMut | Downgrade | Alter => old.and(Some(id)),
            Insert | Replace => Some(id),
            OrTryInsert => old.or(id.is_multiple_of(2).then_some(id)),
            TryEntry => old.or(Some(id)),
            RemoveIfEven => old.filter(|old| !old.is_multiple_of(2)),
            RemoveValue | Remove | Purge => None,
        };
        self.entries.remove(&key);
        self.entries.extend(new.map(|id| (key, id)));
        if let Purge = call { Answer::Done } else { old.into() }
    }

    fn allows(&mut self, op: Op, answer: &Answer, contended: bool) -> bool {
        (contended || !matches!(op, Op::Locked)) && self.apply(op) == *answer
    }

    /// Whether it may wait for a call on *another* key. A sweep locks every key, and a call that gives back
    /// the stored key waits for a search or a rebuild that is looking at it.
    fn waits(op: Op) -> bool {
        matches!(op, Op::On(Meet | Purge | IntoKey | Replace | Remove | RemoveIfEven, ..))
    }
}

pub type Table = Keyed<KEYS>;
pub type Colliding = Keyed<2>;

pub struct Keyed<const HASHES: u8> {
    map: DashMap<u8, Tracked, BuildHasherDefault<Remainder<HASHES>>>,
    keys: u8,
}

/// Lets other threads run in between, which must not change the value.
fn read(value: &Tracked) -> u64 {
    let id = value.id();
    pause();
    assert_eq!(value.id(), id, "a value changed under its lock");
    id
}

impl<const HASHES: u8> Keyed<HASHES> {
    /// Returns the value that the call found, or `None` if it found the key locked.
    fn call(&self, call: Call, key: u8, id: u64, ledger: &Ledger) -> Option<Option<u64>> {
        let (map, mut found) = (&self.map, None);
        let make = || {
            pause();
            ledger.track(id)
        };
        let write = |value: &mut Tracked| read(&replace(value, make()));
        let check = |(stored, value): (u8, Tracked)| {
            assert_eq!(stored, key);
            value.id()
        };
        let look = |entry: &Entry<'_, u8, Tracked>| match entry {
            Entry::Occupied(entry) => Some(read(entry.get())),
            Entry::Vacant(_) => None,
        };
        match call {
            Get => found = map.view(&key, |_, value| read(value)),
            TryGet => {
                let tried = Some(map.try_get(&key)).filter(|tried| !tried.is_locked())?;
                found = tried.try_unwrap().map(|guard| read(&guard));
            }
            GetMut => found = map.get_mut(&key).map(|mut guard| write(&mut guard)),
            TryGetMut => {
                let tried = Some(map.try_get_mut(&key)).filter(|tried| !tried.is_locked())?;
                found = tried.try_unwrap().map(|mut guard| write(&mut guard));
            }
            Downgrade => {
                if let Some(mut guard) = map.get_mut(&key) {
                    found = Some(write(&mut guard));
                    let guard = guard.downgrade();
                    assert_eq!([read(&guard), read(&map.get(&key).unwrap())], [id; 2]);
                }
            }
            Alter => map.alter(&key, |_, old| {
                found = Some(old.id());
                make()
            }),
            Insert => found = map.insert(key, make()).map(|old| old.id()),
            Replace => match map.entry(key) {
                Entry::Occupied(entry) => found = Some(check(entry.replace_entry(make()))),
                Entry::Vacant(entry) => drop(entry.insert(make())),
            },
            OrTryInsert => {
                let entry = map.entry(key);
                found = look(&entry);
                drop(entry.or_try_insert_with(|| id.is_multiple_of(2).then(make).ok_or(())));
            }
            TryEntry => {
                let entry = map.try_entry(key)?;
                found = look(&entry);
                assert_eq!(read(&entry.or_insert_with(make)), found.unwrap_or(id));
            }
            IntoKey => {
                let entry = map.entry(key);
                found = look(&entry);
                assert_eq!(entry.into_key(), key);
            }
            RemoveValue => {
                if let Entry::Occupied(entry) = map.entry(key) {
                    found = Some(entry.remove().id());
                }
            }
            Remove => found = map.remove(&key).map(check),
            RemoveIfEven => {
                let is_even = |_: &u8, value: &_| found.insert(read(value)).is_multiple_of(2);
                let removed = map.remove_if(&key, is_even).map(check);
                assert_eq!(removed, found.filter(|id| id.is_multiple_of(2)));
            }
            Meet => {
                let mut met = BTreeSet::new();
                for guard in map {
                    assert!(met.insert(*guard.key()), "a key was met twice");
                    found = found.or((*guard.key() == key).then(|| read(&guard)));
                }
            }
            Purge => {
                let mut is_due = true;
                map.retain(|&other, _| other != key || !replace(&mut is_due, false));
            }
        }
        Some(found)
    }

    /// It waits for nobody, so it may run beside a frozen thread.
    fn drain(&self, op: &mut Op, ledger: &Ledger) -> Answer {
        let mut is_empty = true;
        for key in 0..self.keys {
            let tried = self.map.try_get_mut(&key);
            is_empty &= tried.is_absent();
            if tried.is_present() {
                drop(tried);
                *op = Op::On(RemoveValue, key, 0);
                return self.call(RemoveValue, key, 0, ledger).flatten().into();
            }
        }
        if is_empty {
            assert_eq!(self.map.len(), 0);
        } else {
            *op = Op::Locked;
        }
        Answer::Absent
    }
}

impl<const HASHES: u8> Subject for Keyed<HASHES> {
    type Spec = Contents;
    type Hold<'a> = ();

    fn new(spec: &Contents, _: &Ledger) -> Self {
        Self { map: DashMap::default(), keys: spec.keys }
    }

    fn apply(&self, op: &mut Op, _: &mut Vec<()>, ledger: &Ledger) -> Answer {
        let Op::On(call, key, id) = *op else { return self.drain(op, ledger) };
        let Some(found) = self.call(call, key % self.keys, id, ledger) else {
            *op = Op::Locked;
            return Answer::Absent;
        };
        if let Purge = call { Answer::Done } else { found.into() }
    }

    fn alive(spec: &Contents, _: &[()]) -> usize {
        spec.entries.len()
    }
}
