//! `Map`, as the standard `HashMap` whose old values live exactly as long as somebody holds them.

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasherDefault, Hash, Hasher};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};

use unlatched::Map;
use unlatched::map::Guard;

use super::{Answer, Ledger, Spec, Subject, Tracked, pause};

/// Enough to make a model's leaves burst.
pub const KEYS: u8 = 8;

/// The number of each key's value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Contents {
    entries: HashMap<u8, u64>,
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
        self.sorted().hash(hasher);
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
}

impl Spec for Contents {
    type Op = Op;

    const LOOK: Op = Op::Drain;
    const DRAINS: bool = true;
    /// `Drain` goes through the whole map for each key.
    const STEP_BOUND: usize = 10_000;
    const RELEASE: Option<Op> = Some(Op::Release(0));

    fn new(shape: u8) -> Self {
        Self { entries: HashMap::new(), keys: [KEYS, KEYS, 4, 2][usize::from(shape % 4)] }
    }

    fn menu(id: u64, arg: u8) -> Vec<Op> {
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
        ]
    }

    fn apply(&mut self, op: Op) -> Answer {
        let Self { entries, keys } = self;
        match op {
            Op::Get(key) | Op::Hold(key) | Op::Meet(key) => entries.get(&(key % *keys)).copied(),
            Op::Insert(key, id) | Op::Swap(key, id) | Op::Upsert(key, id) => {
                entries.insert(key % *keys, id)
            }
            Op::TryInsert(key, id) | Op::GetOrInsert(key, id) => {
                Some(*entries.entry(key % *keys).or_insert(id))
            }
            Op::Update(key, id) => {
                entries.get_mut(&(key % *keys)).map(|value| std::mem::replace(value, id))
            }
            Op::RemoveIfEven(key) if entries.get(&(key % *keys)).is_some_and(|id| id % 2 == 1) => {
                None
            }
            Op::Remove(key) | Op::RemoveIfEven(key) | Op::Reclaim(key) => {
                entries.remove(&(key % *keys))
            }
            Op::Purge(key) => {
                entries.remove(&(key % *keys));
                return Answer::Done;
            }
            Op::Release(_) => return Answer::Done,
            Op::Drain => entries.keys().min().copied().and_then(|key| entries.remove(&key)),
        }
        .into()
    }

    fn waits(op: Op) -> bool {
        matches!(op, Op::Reclaim(_))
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
    keys: u8,
    /// The values that `synchronize` has waited for. No thread gives way while it has the lock.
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
            "a guard outlasted `synchronize`"
        );
        self.id
    }
}

impl<const HASHES: u8> Subject for Keyed<HASHES> {
    type Spec = Contents;
    type Hold<'a> = Hold<'a>;

    fn new(spec: &Contents, _: &Ledger) -> Self {
        Self { map: Map::default(), keys: spec.keys, reclaimed: Mutex::default() }
    }

    fn apply<'a>(&'a self, op: &mut Op, held: &mut Vec<Hold<'a>>, ledger: &Ledger) -> Answer {
        let Self { map, keys, reclaimed } = self;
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

    fn alive(spec: &Contents, held: &[Hold<'_>]) -> usize {
        let ids = spec.entries.values().copied().chain(held.iter().map(Hold::id));
        BTreeSet::from_iter(ids).len()
    }
}
