//! `Map`. Under a model a leaf has two or four slots, a branch two children, and a thread two slots for
//! guards. A key's lowest bit chooses its child, and its lowest two are its tag in the root.
//!
//! Freed entries and leaves are reused at once. Every model ends by checking what the map has, and
//! that nothing else is alive.

use std::cell::Cell;
use std::hash::{BuildHasherDefault, Hash, Hasher};

use unlatched::Map;
use unlatched::map::Guard;

use crate::allocator::Recycled;
use crate::race::{race, sorted};
use crate::support::{Ledger, Tracked, bounded_model};

#[derive(Default)]
pub struct Identity(u8);

impl Hasher for Identity {
    fn write(&mut self, bytes: &[u8]) {
        self.0 = bytes[0];
    }

    fn finish(&self) -> u64 {
        // So that keys from 128 on have the same hashes as those below.
        (self.0 % 128).into()
    }
}

type Value = Recycled<Tracked>;

/// The keys that are there when the race begins. Each one's value is its own number.
type Keys = &'static [u8];

const ROOMY: Keys = &[0];
/// A full leaf of two. The second key's word has no tag.
const FULL: Keys = &[0, 3];
/// A leaf of four that is about to become a branch.
const BURSTING: Keys = &[0, 4, 1];
/// Inserting this key rebuilds either of those.
const STRAW: u8 = 8;
/// A branch. Key 1 is alone in its leaf.
const BRANCHED: Keys = &[0, 4, 1, STRAW];
const REBUILDS: &[Keys] = &[FULL, BURSTING];

struct Scene {
    map: Map<u8, Value, BuildHasherDefault<Identity>>,
    ledger: Ledger,
    keys: Keys,
}

fn id(guard: Option<Guard<'_, u8, Value>>) -> Option<u64> {
    guard.map(|guard| guard.0.id())
}

impl Scene {
    fn value(&self, id: u64) -> Value {
        Recycled(self.ledger.track(id))
    }

    fn get(&self, key: u8) -> Option<u64> {
        id(self.map.get(&key))
    }

    fn put(&self, key: u8, value: u64) -> Option<u64> {
        id(self.map.insert(key, self.value(value)))
    }

    fn add(&self, key: u8) -> Option<u64> {
        self.put(key, key.into())
    }

    fn take(&self, key: u8) -> Option<u64> {
        id(self.map.remove(&key))
    }

    fn bump(&self, key: u8) -> Option<u64> {
        id(self.map.upsert(key, |old| self.value(old.map_or(0, |old| old.0.id()) + 100)))
    }

    fn values(&self) -> Vec<u64> {
        sorted(self.map.iter().map(|entry| id(Some(entry))))
    }

    /// The race, among threads that have records. The last one fills the map, so only it keeps a leaf.
    fn race<R, const N: usize>(&self, racers: [&dyn Fn() -> R; N]) -> [R; N] {
        let ready = Cell::new(0);
        let warm_up = || {
            assert_eq!(self.get(0), None);
            if ready.replace(ready.get() + 1) == N - 1 {
                self.keys.iter().for_each(|&key| assert_eq!(self.add(key), None));
            }
        };
        race(warm_up, racers)
    }

    /// The map must have its first values, less and plus these.
    fn ends_with(&self, less: &[u64], plus: &[u64]) {
        let first = self.keys.iter().map(|&key| key.into()).filter(|id| !less.contains(id));
        assert_eq!(self.values(), sorted(first.chain(plus.iter().copied()).map(Some)));
    }
}

fn check(scenes: &[Keys], body: fn(&Scene)) {
    check_to(2, scenes, body);
}

/// For a race so large that a second preemption is left to `LOOM_MAX_PREEMPTIONS`.
fn check_large(scenes: &[Keys], body: fn(&Scene)) {
    check_to(1, scenes, body);
}

fn check_to(preemptions: usize, scenes: &[Keys], body: fn(&Scene)) {
    for &keys in scenes {
        bounded_model(preemptions, move || {
            let scene = Scene { map: Map::default(), ledger: Ledger::new(), keys };
            body(&scene);
            assert_eq!(
                scene.ledger.alive(),
                scene.map.len(),
                "only the map's values should be left"
            );
            drop(scene.map);
            assert_eq!(scene.ledger.alive(), 0);
        });
    }
}

#[test]
fn a_key_that_is_replaced_is_never_absent() {
    check(&[ROOMY], |scene| {
        let [seen, _] = scene.race([&|| scene.get(0), &|| scene.put(0, 10).and(scene.put(0, 20))]);
        assert!(matches!(seen, Some(0 | 10 | 20)));
        scene.ends_with(&[0], &[20]);
    });
}

#[test]
fn a_new_entry_is_published() {
    // Key 2 shares no tag, so its insertion makes no fence.
    check(&[&[], ROOMY], |scene| {
        assert!(matches!(scene.race([&|| scene.get(2), &|| scene.add(2)]), [None | Some(2), None]));
    });
}

#[test]
fn a_counted_guard_keeps_its_entry() {
    check(&[FULL], |scene| {
        let read = || {
            let _in_the_slots = [scene.map.get(&3), scene.map.get(&3)];
            scene.get(0)
        };
        let [seen, taken] = scene.race([&read, &|| scene.take(0)]);
        assert!(matches!((seen, taken), (None | Some(0), Some(0))));
    });
}

#[test]
fn a_counted_guard_is_dropped_while_its_entry_is_retired() {
    check(&[&[]], |scene| {
        let counted = Cell::new(Some(scene.map.get_or_insert_with(2, || scene.value(2))));
        assert_eq!(scene.race([&|| id(counted.take()), &|| scene.take(2)]), [Some(2); 2]);
    });
}

#[test]
fn two_readers_and_a_remover_drop_an_entry_once() {
    check_large(&[ROOMY], |scene| {
        scene.race([&|| scene.get(0), &|| scene.get(0), &|| scene.take(0)]);
        scene.ends_with(&[0], &[]);
    });
}

#[test]
fn a_key_that_stays_is_counted_while_another_comes_and_goes() {
    check_large(&[ROOMY], |scene| {
        let count = || Some(scene.map.len() as u64);
        let [len, ..] = scene.race([&count, &|| scene.add(2), &|| scene.take(2)]);
        assert!(matches!(len, Some(1 | 2)));
    });
    check_large(&[ROOMY], |scene| {
        let count = || Some(scene.map.len() as u64);
        let [.., len] = scene.race([&|| scene.add(2), &|| scene.add(2), &count]);
        assert!(matches!(len, Some(1..)));
    });
}

/// A thread that meets the other in the first stripe moves on to the second, which it must make. So
/// key 2 may be added in one stripe and subtracted in the other.
#[test]
fn the_length_spreads_over_stripes() {
    bounded_model(1, || {
        let map = Map::with_capacity_and_hasher(4, BuildHasherDefault::default());
        let scene = Scene { map, ledger: Ledger::new(), keys: ROOMY };
        let come = || (scene.add(1), scene.add(2), scene.map.len()).2;
        let go = || (scene.add(3), scene.take(2), scene.map.len()).2;
        let lens = scene.race([&come, &go]);
        assert!(lens.iter().all(|len| (2..=4).contains(len)), "{lens:?}");
        assert_eq!(scene.map.len(), scene.values().len());
    });
}

#[test]
fn racing_insertions_of_one_key_meet() {
    check(&[&[], ROOMY], |scene| {
        let claim = |value| scene.map.get_or_insert_with(4, || scene.value(value)).0.id();
        let [first, second] = scene.race([&|| claim(10), &|| claim(20)]);
        assert_eq!(first, second);
        scene.ends_with(&[], &[first]);
    });
}

/// Key 2 is not at its home, key 3 has no tag, and key 50 is in an oversize leaf.
#[test]
fn a_key_is_found_past_a_slot_that_becomes_a_tombstone() {
    check(&[&[0, 4, 2], &[0, 3], &[2, 18, 34, 50]], |scene| {
        let (first, last) = (scene.keys[0], *scene.keys.last().unwrap());
        let [_, seen] = scene.race([&|| scene.take(first), &|| scene.get(last)]);
        assert_eq!(seen, Some(last.into()));
    });
}

#[test]
fn an_insertion_does_not_reuse_a_tombstone() {
    check_large(&[ROOMY], |scene| {
        let olds = scene.race([&|| scene.put(4, 10), &|| scene.take(0).and(scene.put(4, 20))]);
        let last = if olds[0].is_some() { 10 } else { 20 };
        assert_eq!(sorted(olds), [30 - last]);
        scene.ends_with(&[0], &[last]);
    });
}

#[test]
fn racing_updates_and_removals_each_take_another_value() {
    check(&[ROOMY], |scene| {
        assert_eq!(sorted(scene.race([&|| scene.bump(0), &|| scene.bump(0)])), [0, 100]);
        scene.ends_with(&[0], &[200]);
    });
    check(&[ROOMY], |scene| {
        let if_first = || id(scene.map.remove_if(&0, |value| value.0.id() == 0));
        assert_eq!(sorted(scene.race([&if_first, &|| scene.put(0, 10)])), [0]);
        scene.ends_with(&[0], &[10]);
    });
}

#[test]
fn a_lookup_finds_its_key_throughout_a_rebuild() {
    check(REBUILDS, |scene| {
        assert_eq!(scene.race([&|| scene.get(0), &|| scene.add(STRAW)]), [Some(0), None]);
        scene.ends_with(&[], &[8]);
    });
}

/// The reader comes last, so it keeps the map's only leaf from the start.
#[test]
fn a_lookup_keeps_its_leaf_only_until_that_is_replaced() {
    check(&[FULL], |scene| {
        let rebuild_and_replace = || (scene.add(STRAW), scene.put(0, 10));
        let [_, seen] = scene.race([&rebuild_and_replace, &|| (scene.get(0), scene.get(0))]);
        assert!(matches!(seen, (Some(0), Some(0 | 10)) | (Some(10), Some(10))));
        scene.ends_with(&[0], &[8, 10]);
    });
}

#[test]
fn a_lookup_does_not_trust_a_frozen_slot() {
    check(&[FULL], |scene| {
        let rebuild_and_replace = || scene.add(STRAW).or(scene.put(0, 10));
        let [seen, _] = scene.race([&|| scene.get(0), &rebuild_and_replace]);
        assert!(matches!(seen, Some(0 | 10)));
    });
}

#[test]
fn a_removal_during_a_rebuild_is_not_undone() {
    check_large(&[FULL], |scene| {
        assert_eq!(scene.race([&|| scene.take(0), &|| scene.add(STRAW)]), [Some(0), None]);
        scene.ends_with(&[0], &[8]);
    });
}

#[test]
fn a_rebuild_reads_no_entry_that_has_been_dropped() {
    check_large(REBUILDS, |scene| {
        let empty =
            || scene.keys.iter().for_each(|&key| assert_eq!(scene.take(key), Some(key.into())));
        scene.race([&|| assert_eq!(scene.add(STRAW), None), &empty]);
        assert_eq!(scene.values(), [8]);
    });
}

#[test]
fn a_replacement_or_an_update_during_a_rebuild_is_not_lost() {
    check_large(REBUILDS, |scene| {
        assert_eq!(scene.race([&|| scene.put(0, 10), &|| scene.add(STRAW)]), [Some(0), None]);
        scene.ends_with(&[0], &[8, 10]);
    });
    check_large(REBUILDS, |scene| {
        assert_eq!(scene.race([&|| scene.bump(0), &|| scene.add(STRAW)]), [Some(0), None]);
        scene.ends_with(&[0], &[8, 100]);
    });
}

#[test]
fn an_insertion_during_a_rebuild_is_not_lost() {
    // In the first both rebuild. In the second, key 7 has a vacant slot near its home.
    check_large(&[FULL, BURSTING], |scene| {
        assert_eq!(scene.race([&|| scene.add(7), &|| scene.add(STRAW)]), [None; 2]);
        scene.ends_with(&[], &[7, 8]);
    });
}

#[test]
fn clear_takes_out_each_steady_key_and_drops_it_once() {
    check_large(&[FULL], |scene| {
        scene.race([&|| scene.map.clear(), &|| _ = scene.add(STRAW)]);
        assert!(matches!(scene.values()[..], [] | [8]));
    });
    check_large(&[ROOMY], |scene| {
        scene.race([&|| scene.map.clear(), &|| _ = scene.put(0, 10)]);
        assert!(matches!(scene.values()[..], [] | [10]));
    });
    check(&[ROOMY], |scene| _ = scene.race([&|| scene.map.clear(), &|| _ = scene.get(0)]));
}

#[test]
fn two_rebuilds_insert_one_key_once() {
    check_large(&[FULL], |scene| {
        assert_eq!(sorted(scene.race([&|| scene.add(STRAW), &|| scene.add(STRAW)])), [8]);
        scene.ends_with(&[], &[8]);
    });
}

#[test]
fn a_leaf_that_is_being_freed_loses_no_insertion_and_harms_no_reader() {
    check(&[BRANCHED], |scene| {
        assert_eq!(scene.race([&|| scene.add(5), &|| scene.take(1)]), [None, Some(1)]);
        scene.ends_with(&[1], &[5]);
    });
    check(&[BRANCHED], |scene| {
        // The second lookup moves the kept slot, and gives up whatever it was paid.
        let read = || (scene.get(1), scene.get(0));
        let [seen, _] = scene.race([&read, &|| (scene.take(1), scene.add(5))]);
        assert!(matches!(seen, (None | Some(1), Some(0))));
    });
}

#[test]
fn iteration_meets_each_steady_key_once_during_a_rebuild() {
    check_large(REBUILDS, |scene| {
        let iterate = || {
            let steady = scene.values().into_iter().filter(|&id| id != 8);
            assert!(steady.eq(sorted(scene.keys.iter().map(|&key| Some(key.into())))));
        };
        scene.race([&iterate, &|| _ = scene.add(STRAW)]);
    });
}

/// The leaf whose tags it has noted becomes a larger one before it takes their entries.
#[test]
fn iteration_meets_each_steady_key_once_in_a_leaf_that_has_grown() {
    check_large(&[&[1]], |scene| {
        let iterate = || assert!(scene.values().into_iter().filter(|&id| id == 1).eq([1]));
        scene.race([&iterate, &|| [5, 0].into_iter().for_each(|key| _ = scene.add(key))]);
    });
}

#[test]
fn iteration_meets_a_key_that_comes_back_once_at_most() {
    fn comes_back(scene: &Scene) {
        let key = scene.keys[0];
        let iterate = || assert!(scene.values().is_sorted_by(|a, b| a < b));
        scene.race([&iterate, &|| _ = scene.take(key).and(scene.add(key))]);
    }
    check_large(&[ROOMY, &[0, 128]], comes_back);
    // In a leaf of four, a walk looks one slot's tag up first, and may pass both of that key's slots.
    for keys in [&[0, 1], &[1, 0], &[2, 3], &[3, 2]] {
        bounded_model(1, move || {
            let map = Map::with_capacity_and_hasher(2, BuildHasherDefault::default());
            comes_back(&Scene { map, ledger: Ledger::new(), keys });
        });
    }
}

#[test]
fn iteration_orders_the_hashes_that_share_a_tag() {
    check_large(&[&[0, 4], &[4, 0]], |scene| {
        scene.race([&|| assert_eq!(scene.values(), [0, 4]), &|| _ = scene.add(4)]);
    });
}

#[test]
fn synchronize_waits_for_a_reader_of_a_removed_entry() {
    check(&[ROOMY], |scene| {
        let reclaim = || {
            scene.take(0);
            scene.map.synchronize();
            assert_eq!(scene.ledger.alive(), 0);
        };
        scene.race([&|| _ = scene.get(0), &reclaim]);
    });
}

/// Runs a chore when it is first compared.
struct Nosy<'a>(u8, Cell<Option<&'a dyn Fn()>>);

impl PartialEq for Nosy<'_> {
    fn eq(&self, other: &Self) -> bool {
        other.1.take().inspect(|chore| chore());
        self.0 == other.0
    }
}

impl Eq for Nosy<'_> {}

impl Hash for Nosy<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.hash(state);
    }
}

type Nest = Map<Nosy<'static>, u8, BuildHasherDefault<Identity>>;

fn key(number: u8) -> Nosy<'static> {
    Nosy(number, Cell::new(None))
}

/// The leaf that the removal has protected is rebuilt until a later one could have its memory.
#[test]
fn calls_from_within_eq_leave_the_callers_leaf_protected() {
    bounded_model(1, || {
        let map: &'static Nest = Box::leak(Box::default());
        assert!(map.insert(key(0), 0).is_none());
        let churn = move || {
            for n in [4, 8, 12, 16] {
                assert!(map.insert(key(n), n).is_none());
                assert_eq!(map.remove(&key(n)).as_deref(), Some(&n));
            }
        };
        let removed = map.remove(&Nosy(0, Cell::new(Some(Box::leak(Box::new(churn))))));
        assert_eq!((removed.as_deref(), map.len(), map.iter().count()), (Some(&0), 0, 0));
    });
}

/// The same under a branch, after a lookup in another leaf.
#[test]
fn nor_does_a_lookup_from_within_eq_move_the_kept_slot() {
    bounded_model(1, || {
        let map: &'static Nest = Box::leak(Box::default());
        BRANCHED.iter().for_each(|&n| assert!(map.insert(key(n), n).is_none()));
        let churn = move || {
            assert_eq!(map.get(&key(0)).as_deref(), Some(&0));
            for n in [5, 9, 13, 17] {
                assert!(map.insert(key(n), n).is_none());
                assert_eq!(map.remove(&key(n)).as_deref(), Some(&n));
            }
        };
        let removed = map.remove(&Nosy(1, Cell::new(Some(Box::leak(Box::new(churn))))));
        assert_eq!((removed.as_deref(), map.len(), map.iter().count()), (Some(&1), 3, 3));
    });
}

/// A thread has one kept slot for the leaves of all maps. The other racer rebuilds the caller's leaf.
#[test]
fn nor_does_a_call_on_another_map() {
    bounded_model(1, || {
        let [map, other]: [&'static Nest; 2] = [(); 2].map(|()| &*Box::leak(Box::default()));
        for map in [map, other] {
            FULL.iter().for_each(|&n| assert!(map.insert(key(n), n).is_none()));
        }
        let look_elsewhere: &dyn Fn() =
            Box::leak(Box::new(move || assert!(other.contains_key(&key(0)))));
        let remove = || map.remove(&Nosy(0, Cell::new(Some(look_elsewhere)))).map(|old| *old);
        let rebuild = || map.insert(key(STRAW), STRAW).map(|old| *old);
        assert_eq!(race(|| _ = map.get(&key(0)), [&remove, &rebuild]), [Some(0), None]);
        assert_eq!(map.len(), 2);
    });
}
