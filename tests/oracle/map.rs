//! `Map`, as the standard `HashMap` whose old values live exactly as long as somebody holds them.
//! A `Set` beside it is the standard set.

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use unlatched::map::{Change, Guard};
use unlatched::{Map, Set};

use super::{Answer, Ledger, Spec, Subject, Tracked, pause};

/// Enough to make a model's leaves burst.
pub const KEYS: u8 = 8;

/// The number of each key's value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contents {
    entries: HashMap<u8, u64>,
    /// The keys of the set.
    members: BTreeSet<u8>,
    /// Calls use only so many keys, so that some trials are all about one.
    keys: u8,
}

impl Contents {
    fn sorted(&self) -> BTreeSet<(u8, u64)> {
        self.entries.iter().map(|(&key, &id)| (key, id)).collect()
    }
}

impl Hash for Contents {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (self.sorted(), &self.members).hash(hasher);
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Op {
    Get(u8),
    /// Gets, and keeps the guard.
    Hold(u8),
    /// Lets go of the guard at this place among those held.
    Release(usize),
    Insert(u8, u64),
    /// Inserts, and keeps the guard on the previous entry.
    Swap(u8, u64),
    TryInsert(u8, u64),
    GetOrInsert(u8, u64),
    Update(u8, u64),
    Upsert(u8, u64),
    Remove(u8),
    RemoveIfEven(u8),
    /// Iterates over all the keys, and answers for this one.
    Meet(u8),
    /// Retains all the other keys.
    Purge(u8),
    /// Drops the thread's guards, removes, and synchronizes.
    Reclaim(u8),
    /// Takes out any one entry.
    Drain,
    /// Makes the change that `decide` gives, and answers with the value that it was shown.
    Compute(u8, u64),
    /// `get_or_try_insert_with`, which fails if the number is odd.
    GetOrInsertIfEven(u8, u64),
    /// Drops the thread's guards, and takes.
    Take(u8),
    /// `clear` is not atomic, so among other threads this becomes `FillAndClear`.
    Clear(u8, u64),
    /// Inserts into a second map, and clears that. What it inserted must then be gone.
    FillAndClear(u8, u64),
    Set(SetOp, u8),
}

#[derive(Clone, Copy, Debug)]
pub enum SetOp {
    Insert,
    Replace,
    Remove,
    Contains,
}

/// Depends on the old value, so that a decision from a stale one shows.
fn decide(old: Option<u64>, id: u64) -> Change<u64> {
    [Change::Put(id), Change::Remove, Change::Keep][((old.unwrap_or(0) + id) % 3) as usize]
}

impl Spec for Contents {
    type Op = Op;

    const LOOK: Op = Op::Drain;
    const DRAINS: bool = true;
    /// `Drain` goes through the whole map for each key.
    const STEP_BOUND: usize = 10_000;
    const RELEASE: Option<Op> = Some(Op::Release(0));

    fn new(shape: u8) -> Self {
        let keys = [KEYS, KEYS, 4, 2][usize::from(shape % 4)];
        Self { entries: HashMap::new(), members: BTreeSet::new(), keys }
    }

    fn menu(id: u64, arg: u8) -> Vec<Op> {
        let set_ops =
            [SetOp::Insert, SetOp::Remove, SetOp::Insert, SetOp::Replace, SetOp::Contains];
        vec![
            Op::Get(arg),
            Op::Hold(arg),
            Op::Release(arg.into()),
            Op::Insert(arg, id),
            Op::Swap(arg, id),
            Op::TryInsert(arg, id),
            Op::GetOrInsert(arg, id),
            Op::Update(arg, id),
            Op::Upsert(arg, id),
            Op::Remove(arg),
            Op::RemoveIfEven(arg),
            Op::Meet(arg),
            Op::Purge(arg),
            Op::Reclaim(arg),
            Op::Compute(arg, id),
            Op::GetOrInsertIfEven(arg, id),
            Op::Take(arg),
            Op::Clear(arg, id),
            Op::Set(set_ops[usize::from(arg / 2) % set_ops.len()], arg % 2),
        ]
    }

    fn apply(&mut self, op: Op) -> Answer {
        let Self { entries, members, keys } = self;
        match op {
            Op::Get(key) | Op::Hold(key) | Op::Meet(key) => entries.get(&(key % *keys)).copied(),
            Op::Insert(key, id) | Op::Swap(key, id) | Op::Upsert(key, id) => {
                entries.insert(key % *keys, id)
            }
            Op::GetOrInsertIfEven(key, id) if id % 2 == 1 => entries.get(&(key % *keys)).copied(),
            Op::TryInsert(key, id) | Op::GetOrInsert(key, id) | Op::GetOrInsertIfEven(key, id) => {
                Some(*entries.entry(key % *keys).or_insert(id))
            }
            Op::Update(key, id) => {
                entries.get_mut(&(key % *keys)).map(|value| std::mem::replace(value, id))
            }
            Op::RemoveIfEven(key) if entries.get(&(key % *keys)).is_some_and(|id| id % 2 == 1) => {
                None
            }
            Op::Remove(key) | Op::RemoveIfEven(key) | Op::Reclaim(key) | Op::Take(key) => {
                entries.remove(&(key % *keys))
            }
            Op::Purge(key) => {
                entries.remove(&(key % *keys));
                return Answer::Done;
            }
            Op::Compute(key, id) => {
                let (key, old) = (key % *keys, entries.get(&(key % *keys)).copied());
                match decide(old, id) {
                    Change::Keep => old,
                    Change::Put(id) => entries.insert(key, id),
                    Change::Remove => entries.remove(&key),
                }
            }
            Op::Clear(..) => {
                entries.clear();
                return Answer::Done;
            }
            Op::Set(op, key) => {
                return Answer::Flag(match op {
                    SetOp::Insert => members.insert(key),
                    SetOp::Replace => members.replace(key).is_some(),
                    SetOp::Remove => members.remove(&key),
                    SetOp::Contains => members.contains(&key),
                });
            }
            Op::Release(_) | Op::FillAndClear(..) => return Answer::Done,
            Op::Drain => entries.keys().min().copied().and_then(|key| entries.remove(&key)),
        }
        .into()
    }

    fn waits(op: Op) -> bool {
        matches!(op, Op::Reclaim(_) | Op::Take(_))
    }
}

/// Hashes a key to its remainder by `HASHES`, the same in every run.
#[derive(Default)]
pub struct Remainder<const HASHES: u8>(u8);

impl<const HASHES: u8> Hasher for Remainder<HASHES> {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes[0] % HASHES;
    }

    fn finish(&self) -> u64 {
        self.0.into()
    }
}

pub type Table = Keyed<KEYS>;
pub type Colliding = Keyed<2>;

pub struct Keyed<const HASHES: u8> {
    map: Map<u8, Value, BuildHasherDefault<Remainder<HASHES>>>,
    /// For `FillAndClear`.
    cleared: Map<u8, Value, BuildHasherDefault<Remainder<HASHES>>>,
    set: Set<u8, BuildHasherDefault<Remainder<HASHES>>>,
    keys: u8,
    /// The values that `synchronize` or `take` has waited for. No thread gives way while it has the lock.
    reclaimed: Mutex<BTreeSet<u64>>,
}

pub struct Value {
    tracked: Tracked,
    /// Its destructor clears this.
    alive: Arc<AtomicUsize>,
}

impl Value {
    fn new(id: u64, ledger: &Ledger) -> Self {
        Self { tracked: ledger.track(id), alive: AtomicUsize::new(1).into() }
    }

    /// Lets other threads run first, so that a value that is freed too early is met dead.
    fn id(&self) -> u64 {
        pause();
        self.tracked.id()
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        self.alive.store(0, SeqCst);
    }
}

/// A guard, and the number that it had at first.
pub struct Hold<'a> {
    guard: Guard<'a, u8, Value>,
    id: u64,
    reclaimed: &'a Mutex<BTreeSet<u64>>,
}

impl Hold<'_> {
    fn id(&self) -> u64 {
        assert_eq!(self.guard.id(), self.id, "an entry changed while it was held");
        assert!(
            !self.reclaimed.lock().unwrap().contains(&self.id),
            "a guard outlasted `synchronize` or `take`"
        );
        self.id
    }
}

impl<const HASHES: u8> Subject for Keyed<HASHES> {
    type Spec = Contents;
    type Hold<'a> = Hold<'a>;

    fn new(spec: &Contents, _: &Ledger) -> Self {
        let (map, cleared, set, reclaimed) = Default::default();
        Self { map, cleared, set, keys: spec.keys, reclaimed }
    }

    fn apply<'a>(&'a self, op: &mut Op, held: &mut Vec<Hold<'a>>, ledger: &Ledger) -> Answer {
        let Self { map, cleared, set, keys, reclaimed } = self;
        let value = |id| Value::new(id, ledger);
        let guard = match *op {
            Op::Get(key) | Op::Hold(key) => map.get(&(key % keys)),
            Op::Release(place) => {
                if let Some(place) = place.checked_rem(held.len()) {
                    held.remove(place).id();
                }
                return Answer::Done;
            }
            Op::Insert(key, id) | Op::Swap(key, id) => map.insert(key % keys, value(id)),
            Op::TryInsert(key, id) => {
                Some(map.try_insert(key % keys, value(id)).unwrap_or_else(|refused| {
                    assert_eq!((refused.key, refused.value.id()), (key % keys, id));
                    refused.present
                }))
            }
            Op::GetOrInsert(key, id) => Some(map.get_or_insert_with(key % keys, || value(id))),
            Op::Update(key, id) => {
                let mut seen = None;
                let old = map.update(&(key % keys), |old| {
                    seen = Some(old.id());
                    value(id)
                });
                old.inspect(|old| assert_eq!(Some(old.id()), seen, "it replaced another value"))
            }
            Op::Upsert(key, id) => {
                let mut seen = None;
                let old = map.upsert(key % keys, |old| {
                    seen = old.map(Value::id);
                    value(id)
                });
                assert_eq!(old.as_deref().map(Value::id), seen, "it replaced another value");
                old
            }
            Op::Remove(key) => map.remove(&(key % keys)),
            Op::RemoveIfEven(key) => map.remove_if(&(key % keys), |value| value.id() % 2 == 0),
            Op::Meet(key) => {
                let mut met = BTreeSet::new();
                let all = map.iter().inspect(|entry| assert!(met.insert(*Guard::key(entry))));
                all.filter(|entry| *Guard::key(entry) == key % keys).last()
            }
            Op::Purge(key) => {
                map.retain(|&other, _| other != key % keys);
                return Answer::Done;
            }
            Op::Reclaim(key) => {
                held.clear();
                let old = map.remove(&(key % keys)).map(|old| (old.id(), old.alive.clone()));
                map.synchronize();
                let check = |(id, alive): (u64, Arc<AtomicUsize>)| {
                    assert!(alive.load(SeqCst) == 0, "a value outlasted `synchronize`");
                    reclaimed.lock().unwrap().insert(id);
                    id
                };
                return old.map(check).into();
            }
            Op::Compute(key, id) => {
                let f = |old: Option<&Value>| {
                    let old = old.map(Value::id);
                    let change = match decide(old, id) {
                        Change::Keep => Change::Keep,
                        Change::Put(id) => Change::Put(value(id)),
                        Change::Remove => Change::Remove,
                    };
                    (change, old)
                };
                return map.compute(key % keys, f).into();
            }
            Op::GetOrInsertIfEven(key, id) => {
                let make = || (id % 2 == 0).then(|| value(id)).ok_or(());
                map.get_or_try_insert_with(key % keys, make).ok()
            }
            Op::Take(key) => {
                held.clear();
                let Some((stored, value)) = map.take(&(key % keys)) else { return Answer::Absent };
                assert_eq!(stored, key % keys);
                reclaimed.lock().unwrap().insert(value.tracked.id());
                return Answer::Value(value.id());
            }
            Op::Clear(key, id) | Op::FillAndClear(key, id) => {
                *op = Op::FillAndClear(key, id);
                let own = [0, 1, 4].map(|step| key.wrapping_add(step) % KEYS);
                own.iter().for_each(|&key| drop(cleared.insert(key, value(id))));
                cleared.clear();
                let is_left = |key| cleared.get(key).is_some_and(|value| value.id() == id);
                assert!(!own.iter().any(is_left), "an entry outlasted `clear`");
                return Answer::Done;
            }
            Op::Set(op, key) => {
                return Answer::Flag(match op {
                    SetOp::Insert => set.insert(key),
                    SetOp::Replace => set.replace(key).is_some(),
                    SetOp::Remove => set.remove(&key),
                    SetOp::Contains => set.contains(&key),
                });
            }
            Op::Drain => {
                // The least key is the model's choice only if nothing else runs, so name the key.
                let key = map.iter().map(|entry| *Guard::key(&entry)).min();
                *op = key.map_or(Op::Drain, Op::Remove);
                key.and_then(|key| map.remove(&key))
            }
        };
        let hold = guard.map(|guard| Hold { id: guard.id(), guard, reclaimed });
        let id = hold.as_ref().map(Hold::id);
        if matches!(op, Op::Hold(_) | Op::Swap(..)) {
            held.extend(hold);
        }
        id.into()
    }

    fn apply_mut(&mut self, op: Op, _: &Ledger) -> Option<Answer> {
        matches!(op, Op::Clear(..)).then(|| {
            self.map.clear();
            Answer::Done
        })
    }

    fn alive(spec: &Contents, held: &[Hold<'_>]) -> usize {
        let ids = spec.entries.values().copied().chain(held.iter().map(Hold::id));
        BTreeSet::from_iter(ids).len()
    }
}
