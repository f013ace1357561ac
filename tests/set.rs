//! `Set`: the standard one's results, with `Map`'s guarantees.

#![cfg(all(feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]

#[path = "support/exit.rs"]
mod exit;
mod support;

use std::borrow::Borrow;
use std::cell::Cell;
use std::collections::HashSet;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash, Hasher, RandomState};
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::{Arc, Barrier};
use std::time::Duration;
use std::{mem, thread};

use support::{Ledger, Tracked, panic_message};
use unlatched::{Set, set};

/// Only the number is hashed and compared, so equal keys can be told apart.
struct Key(u64, Tracked);

impl Hash for Key {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.hash(hasher);
    }
}

impl PartialEq for Key {
    fn eq(&self, other: &Self) -> bool {
        self.0 == other.0
    }
}

impl Eq for Key {}

impl Borrow<u64> for Key {
    fn borrow(&self) -> &u64 {
        &self.0
    }
}

fn filled(len: u64, ledger: &Ledger) -> Set<Key> {
    (0..len).map(|number| Key(number, ledger.track(number))).collect()
}

#[test]
fn it_agrees_with_the_standard_set_on_results_and_on_which_key_it_keeps() {
    for range in if cfg!(miri) { [1, 5, 20] } else { [1, 100, 6000] } {
        let (set, mut model) = (Set::new(), HashSet::new());
        let (ledger, mut rng) = (Ledger::new(), fastrand::Rng::with_seed(range));
        let id = |key: &Key| key.1.id();
        for inserts in [9, 1] {
            for step in 0..2 * range + 20 {
                let number = rng.u64(..range);
                let key = || Key(number, ledger.track(step));
                match (rng.u8(..10) < inserts, rng.bool()) {
                    (true, true) => assert_eq!(set.insert(key()), model.insert(key())),
                    (true, false) => assert_eq!(
                        set.replace(key()).as_deref().map(id),
                        model.replace(key()).as_ref().map(id)
                    ),
                    (false, true) => assert_eq!(set.remove(&number), model.remove(&number)),
                    (false, false) => assert_eq!(
                        set.take(&number).as_ref().map(id),
                        model.take(&number).as_ref().map(id)
                    ),
                }
                assert_eq!(set.get(&number).as_deref().map(id), model.get(&number).map(id));
                assert_eq!(set.contains(&number), model.contains(&number));
                assert_eq!((set.len(), set.is_empty()), (model.len(), model.is_empty()));
            }
            set.retain(|key| id(key) % 5 > 0);
            model.retain(|key| id(key) % 5 > 0);
            assert!(set.iter().all(|key| model.contains(&*key)));
            assert_eq!([set.iter().count(), ledger.alive()], [model.len(), 2 * model.len()]);
        }
        let keys = set.into_iter();
        assert_eq!(keys.len(), model.len());
        assert!(model == keys.collect());
    }
}

#[test]
fn every_pair_of_small_sets_compares_as_the_standard_ones_do() {
    let members = |bits: u8| (0..3).filter(move |bit| bits >> bit & 1 == 1);
    for (a, b) in (0..8).flat_map(|a| (0..8).map(move |b| (a, b))) {
        let [x, y] = [a, b].map(|bits| Set::<u8>::from_iter(members(bits)));
        let [p, q] = [a, b].map(|bits| HashSet::<u8>::from_iter(members(bits)));
        assert_eq!(
            [x == y, x.is_subset(&y), x.is_superset(&y), x.is_disjoint(&y)],
            [p == q, p.is_subset(&q), p.is_superset(&q), p.is_disjoint(&q)],
            "{x:?} and {y:?}"
        );
    }
}

#[test]
fn the_constructors_and_the_standard_traits_work() {
    let hasher = RandomState::new();
    let mut set = Set::with_capacity_and_hasher(100, hasher.clone());
    assert_eq!(set.hasher().hash_one(7), hasher.hash_one(7));
    set.extend(["a", "a"].map(String::from));
    let (copy, guard) = (set.clone(), set.get("a").unwrap());
    set.clear();
    assert_eq!(format!("{set:?} {copy:?} {guard:?} {guard}"), r#"{} {"a"} "a" a"#);
    assert!(panic_message(|| Set::<u8>::with_capacity(usize::MAX)).contains("cannot make"));
}

#[test]
fn of_forty_racing_insertions_one_wins_and_its_key_stays_and_so_with_removals() {
    const THREADS: usize = 40;
    const LEN: u64 = if cfg!(miri) { 2 } else { 300 };
    let (set, ledger, step) = (Set::new(), Ledger::new(), Barrier::new(THREADS));
    let race = |thread: u64| {
        step.wait();
        let won = Vec::from_iter((0..LEN).filter(|&n| set.insert(Key(n, ledger.track(thread)))));
        step.wait();
        let stayed = won.iter().all(|n| set.get(n).is_some_and(|key| key.1.id() == thread));
        step.wait();
        (won, Vec::from_iter((0..LEN).filter(|n| set.remove(n))), stayed)
    };
    let (mut inserted, mut removed) = (Vec::new(), Vec::new());
    thread::scope(|s| {
        for thread in Vec::from_iter((0..THREADS as u64).map(|n| s.spawn(move || race(n)))) {
            let (won, gone, stayed) = thread.join().unwrap();
            assert!(stayed);
            inserted.extend(won);
            removed.extend(gone);
        }
    });
    for mut numbers in [inserted, removed] {
        numbers.sort_unstable();
        assert!(numbers.into_iter().eq(0..LEN));
    }
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn take_and_synchronize_wait_for_a_guard_on_the_key() {
    let waits: [fn(&Set<Key>); 2] =
        [|set| drop(set.take(&0)), |set| (set.remove(&0), set.synchronize()).1];
    for wait in waits {
        let ledger = Ledger::new();
        let set = filled(2, &ledger);
        let (guard, _other) = (set.get(&0), set.get(&1));
        thread::scope(|s| {
            let waiter = s.spawn(|| wait(&set));
            while set.contains(&0) {
                thread::yield_now();
            }
            thread::sleep(Duration::from_millis(5));
            assert!(!waiter.is_finished());
            assert_eq!(guard.unwrap().1.id(), 0);
        });
        assert_eq!(ledger.alive(), 1);
    }
}

#[test]
fn a_key_that_panics_when_it_is_dropped_leaves_the_set_whole() {
    let calls: [fn(&Set<Key>, &Ledger); 5] = [
        |set, ledger| _ = set.insert(Key(1, ledger.bomb(1))),
        |set, ledger| drop(set.replace(Key(0, ledger.track(0)))),
        |set, _| _ = set.remove(&0),
        |set, _| set.retain(|_| false),
        |set, _| set.clear(),
    ];
    for (index, call) in calls.into_iter().enumerate() {
        let ledger = Ledger::new();
        let set = filled(20, &ledger);
        if index > 0 {
            set.replace(Key(0, ledger.bomb(0)));
        }
        assert_eq!(panic_message(|| call(&set, &ledger)), "bomb");
        assert_eq!([ledger.alive(), set.iter().count()], [set.len(); 2]);
        set.clear();
        assert_eq!(ledger.alive(), 0, "call {index}");
    }
}

#[test]
fn the_destructor_of_a_refused_key_may_take_the_stored_one() {
    let ledger = Ledger::new();
    let set = Arc::new(filled(1, &ledger));
    let inner = set.clone();
    assert!(!set.insert(Key(0, ledger.track_with(1, move || drop(inner.take(&0).unwrap())))));
    assert_eq!((set.len(), ledger.alive()), (0, 0));
}

#[test]
fn an_inconsistent_eq_drops_each_key_once() {
    struct Liar(#[allow(dead_code, reason = "only its destructor matters")] Tracked);
    impl Hash for Liar {
        fn hash<H: Hasher>(&self, hasher: &mut H) {
            hasher.write_u8(fastrand::u8(..20));
        }
    }
    impl PartialEq for Liar {
        fn eq(&self, _: &Self) -> bool {
            fastrand::u8(..4) == 0
        }
    }
    impl Eq for Liar {}

    let (set, ledger, mut len) = (Set::new(), Ledger::new(), 0);
    for id in 0..if cfg!(miri) { 30 } else { 2000 } {
        len += usize::from(set.insert(Liar(ledger.track(id))));
        len -= usize::from(id % 2 == 0 && set.take(&Liar(ledger.track(id))).is_some());
    }
    assert_eq!([set.len(), set.iter().count(), ledger.alive()], [len; 3]);
    set.clear();
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn forgotten_guards_keep_their_keys_until_the_set_is_dropped() {
    let ledger = Ledger::new();
    let set = filled(40, &ledger);
    set.iter().take(30).for_each(mem::forget);
    set.clear();
    assert_eq!((set.len(), ledger.alive()), (0, 30));
    drop(set);
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn keys_may_have_no_size_or_a_large_alignment() {
    #[derive(Clone, PartialEq, Eq, Hash)]
    #[repr(align(4096))]
    struct Aligned(u8);

    fn cycle<K: Clone + Hash + Eq>(key: K) {
        let set = Set::new();
        assert!(set.insert(key.clone()) && !set.insert(key.clone()));
        assert!(std::ptr::from_ref::<K>(&set.get(&key).unwrap()).is_aligned());
        assert!(set.take(&key) == Some(key) && set.is_empty());
    }
    cycle(());
    cycle(Aligned(1));
    cycle([1_u8; 1 << 12]);
}

#[test]
fn a_static_one_may_be_used_while_threads_exit() {
    static SET: Set<usize, BuildHasherDefault<DefaultHasher>> =
        Set::with_hasher(BuildHasherDefault::new());
    exit::around_thread_exit(|| {
        let next = SET.iter().count();
        assert!(SET.insert(next) && SET.take(&next) == Some(next) && SET.insert(next));
    });
    assert_eq!(SET.len(), exit::CALLS);
}

/// `compile_fail/set_types.rs` has what must be refused.
#[test]
fn its_types_have_the_auto_traits() {
    fn shared<T: Send + Sync + Unpin>() {}
    fn sent<T: Send>() {}
    fn unwind_safe<T: UnwindSafe + RefUnwindSafe>() {}
    shared::<(Set<String>, set::Guard<'_, String>, set::Iter<'_, String>, set::IntoIter<String>)>();
    shared::<unlatched::map::Change<String>>();
    sent::<set::IntoIter<Cell<u8>>>();
    unwind_safe::<Set<String>>();
}

#[test]
#[cfg(feature = "serde")]
fn it_serializes_as_the_standard_set_does() {
    let model = HashSet::<u32>::from_iter(0..100);
    let set: Set<u32> = serde_json::from_value(serde_json::to_value(&model).unwrap()).unwrap();
    let back: Vec<u32> = serde_json::from_value(serde_json::to_value(&set).unwrap()).unwrap();
    assert_eq!((back.len(), HashSet::from_iter(back)), (100, model));
    let parse = |text| serde_json::from_str::<Set<u8>>(text).ok().map(|set| set.len());
    assert_eq!(
        ["[]", "[1,1]", "[1,-1]", "[1", "{}"].map(parse),
        [Some(0), Some(1), None, None, None]
    );
}
