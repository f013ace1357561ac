//! Closures and destructors that panic, and guards that are forgotten.

use std::hash::RandomState;
use std::mem::forget;

use unlatched::dash::{DashMap, Entry, OccupiedEntry};

use crate::counting::usage;
use crate::support::{Ledger, Tracked, panic_message};
use crate::{Key, keys, numbered, sorted};

type Numbered = DashMap<u64, Tracked>;
type Keyed = DashMap<Key, Tracked>;

/// Runs `call` on a map that has the key 0, and returns the keys that are left.
#[track_caller]
fn left_after(call: fn(&Numbered)) -> Vec<u64> {
    let ledger = Ledger::new();
    let map = numbered(&ledger, 1);
    assert_eq!(panic_message(|| call(&map)), "closure");
    let left = keys(&map);
    assert_eq!([map.len(), ledger.alive()], [left.len(); 2]);
    (0..2).for_each(|key| drop(map.try_entry(key).expect("unlocked").insert(ledger.track(key))));
    assert!(map.remove(&0).is_some() && map.remove(&1).is_some());
    assert_eq!((map.len(), ledger.alive()), (0, 0));
    left
}

#[test]
fn a_closure_that_borrows_the_value_leaves_it_there_and_unlocked() {
    let calls: [fn(&Numbered); 9] = [
        |map| _ = map.view(&0, |_, _| panic!("closure")),
        |map| _ = map.remove_if(&0, |_, _| panic!("closure")),
        |map| _ = map.remove_if_mut(&0, |_, _| panic!("closure")),
        |map| map.retain(|_, _| panic!("closure")),
        |map| _ = map.entry(0).and_modify(|_| panic!("closure")),
        |map| _ = map.get(&0).unwrap().map::<_, u8>(|_| panic!("closure")),
        |map| _ = map.get(&0).unwrap().try_map::<_, u8>(|_| panic!("closure")),
        |map| _ = map.get_mut(&0).unwrap().map::<_, u8>(|_| panic!("closure")),
        |map| _ = map.get_mut(&0).unwrap().try_map::<_, u8>(|_| panic!("closure")),
    ];
    calls.into_iter().for_each(|call| assert_eq!(left_after(call), [0]));
}

#[test]
fn a_closure_that_makes_the_value_leaves_no_entry() {
    assert_eq!(left_after(|map| _ = map.entry(1).or_insert_with(|| panic!("closure"))), [0]);
    let fallible = |map: &Numbered| _ = map.entry(1).or_try_insert_with::<()>(|| panic!("closure"));
    assert_eq!(left_after(fallible), [0]);
}

#[test]
fn a_closure_that_owns_the_value_removes_its_key() {
    assert!(left_after(|map| map.alter(&0, |_, _| panic!("closure"))).is_empty());
    assert!(left_after(|map| map.alter_all(|_, _| panic!("closure"))).is_empty());
}

fn occupied(map: &Keyed, key: Key) -> OccupiedEntry<'_, Key, Tracked> {
    let Entry::Occupied(entry) = map.entry(key) else { panic!("vacant") };
    entry
}

/// Each call drops the stored key and value, and the ones that it is given. One of the four is a bomb.
#[test]
fn any_destructor_may_panic_in_any_call() {
    let calls: [fn(&Keyed, Key, Tracked); 13] = [
        |map, key, value| _ = map.insert(key, value),
        |map, key, value| _ = map.entry(key).or_insert(value),
        |map, key, value| _ = map.entry(key).insert(value),
        |map, key, value| _ = map.entry(key).insert_entry(value),
        |map, key, _| _ = map.entry(key).into_key(),
        |map, key, _| _ = occupied(map, key).remove(),
        |map, key, _| _ = occupied(map, key).remove_entry(),
        |map, key, value| _ = occupied(map, key).replace_entry(value),
        |map, _, _| _ = map.remove(&0),
        |map, _, value| map.alter(&0, |_, _| value),
        |map, _, _| map.clear(),
        |map, key, _| _ = (map.remove(&0), map.entry(key)),
        |map, key, _| _ = (map.remove(&0), map.entry(key).into_key()),
    ];
    for (index, call) in calls.into_iter().enumerate() {
        // Rust itself leaks the result of `alter`'s closure when that closure's argument panics.
        for bomb in (0..4).filter(|&bomb| (index, bomb) != (9, 1)) {
            let (map, ledger) = (Keyed::new(), Ledger::new());
            let make = |id| if id == bomb { ledger.bomb(id) } else { ledger.track(id) };
            map.insert(Key::new(0, make(0)), make(1));
            let message = panic_message(|| {
                call(&map, Key::new(0, make(2)), make(3));
                map.remove(&0);
            });
            let case = format!("call {index}, bomb {bomb}");
            assert_eq!(message, "bomb", "{case}");
            assert!(!map.try_get_mut(&0).is_locked(), "{case}");
            assert_eq!(map.len(), map.iter().count(), "{case}");
            map.insert(Key::new(0, ledger.track(4)), ledger.track(5));
            assert_eq!(map.remove(&0).unwrap().1.id(), 5, "{case}");
            assert_eq!((map.len(), ledger.alive()), (0, 0), "{case}");
        }
    }
}

#[test]
fn dropping_the_map_goes_on_after_a_destructor_panics() {
    let ledger = Ledger::new();
    let map = numbered::<RandomState>(&ledger, 100);
    map.insert(50, ledger.bomb(50));
    assert_eq!((panic_message(|| drop(map)), ledger.alive()), ("bomb".to_owned(), 0));
}

fn with_forgotten_guards(ledger: &Ledger) -> Numbered {
    let map = numbered(ledger, 5);
    forget((map.get(&0), map.get_mut(&1), map.entry(2), map.entry(9)));
    forget(map.get_mut(&3).unwrap().map(|value| value));
    map
}

#[test]
fn a_forgotten_guard_keeps_only_its_own_key_locked() {
    let ledger = Ledger::new();
    let map = with_forgotten_guards(&ledger);
    assert!([0, 1, 2, 3, 9].iter().all(|key| map.try_get_mut(key).is_locked()));
    assert!(map.try_get(&0).is_present() && map.remove(&4).is_some());
    assert_eq!((map.len(), ledger.alive()), (4, 4));
    drop(map);
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn the_map_frees_the_entries_of_forgotten_guards() {
    let work = || drop(with_forgotten_guards(&Ledger::new()));
    // This thread's first use is not counted.
    work();
    assert_eq!(usage(work).0.bytes, 0);
}

#[test]
fn the_owner_gets_the_values_of_forgotten_guards() {
    let ledger = Ledger::new();
    let values = with_forgotten_guards(&ledger).into_iter().map(|(_, value)| value.id());
    assert_eq!(sorted(values), [0, 1, 2, 3, 4]);
    assert_eq!(with_forgotten_guards(&ledger).into_read_only().len(), 5);
    assert_eq!(ledger.alive(), 0);
}
