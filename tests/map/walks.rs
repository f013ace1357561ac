//! The calls that go through the whole map: `iter`, `retain`, `clear` and `==`.

use std::collections::HashSet;
use std::sync::{Arc, Weak};
use std::{mem, thread};

use unlatched::Map;
use unlatched::map::Guard;

use crate::counting::{peak, usage};
use crate::support::{Ledger, Tracked, panic_message};
use crate::{Numbered, keys};

/// One small leaf, one large leaf, and many leaves under a branch.
const LENS: &[u64] = if cfg!(miri) { &[5, 70] } else { &[5, 1500, 6000] };

const SWEEPS: [fn(&Numbered<Tracked>); 2] = [Map::clear, |map| map.retain(|_, _| false)];

fn filled(len: u64, ledger: &Ledger) -> Numbered<Tracked> {
    (0..len).map(|key| (key, ledger.track(key))).collect()
}

#[test]
fn a_sweep_that_a_destructor_interrupts_can_be_finished() {
    for (&len, sweep) in LENS.iter().flat_map(|len| SWEEPS.map(|sweep| (len, sweep))) {
        let ledger = Ledger::new();
        let map = filled(len, &ledger);
        (0..3).for_each(|key| drop(map.insert(key, ledger.bomb(key))));
        for _ in 0..3 {
            assert_eq!(panic_message(|| sweep(&map)), "bomb");
            map.synchronize();
            assert_eq!([ledger.alive(), map.iter().count()], [map.len(); 2]);
        }
        sweep(&map);
        assert_eq!((map.len(), ledger.alive()), (0, 0));
    }
}

#[test]
fn a_destructor_may_rebuild_or_sweep_the_map_that_is_being_swept() {
    for (&len, sweep) in LENS.iter().flat_map(|len| SWEEPS.map(|sweep| (len, sweep))) {
        for sweeps_too in [false, true] {
            let ledger = Ledger::new();
            let map = Arc::new(filled(len, &ledger));
            let (inner, values) = (map.clone(), ledger.clone());
            let meddle = move || {
                (&*inner).extend((len..2 * len + 10).map(|key| (key, values.track(key))));
                if sweeps_too {
                    sweep(&inner);
                }
                inner.synchronize();
            };
            map.insert(0, ledger.track_with(0, meddle));
            sweep(&map);
            let left = keys(&map);
            assert!(left.iter().all(|&key| key >= len && !sweeps_too));
            assert_eq!([ledger.alive(), left.len()], [map.len(); 2]);
        }
    }
}

#[test]
fn a_sweep_ends_though_destructors_put_their_keys_back() {
    struct Refill(u64, Weak<Map<u64, Refill>>);

    impl Drop for Refill {
        fn drop(&mut self) {
            if let Some(map) = self.1.upgrade() {
                map.insert(self.0, Self(self.0, self.1.clone()));
            }
        }
    }

    for sweep in [Map::clear, |map: &Map<u64, Refill>| map.retain(|_, _| false)] {
        let map = Arc::new(Map::new());
        (0..100).for_each(|key| drop(map.insert(key, Refill(key, Arc::downgrade(&map)))));
        sweep(&map);
        assert_eq!(map.len(), 100);
    }
}

#[test]
fn thousands_of_guards_outlast_a_clear() {
    let (ledger, len) = (Ledger::new(), LENS[LENS.len() - 1]);
    let map = filled(len, &ledger);
    let mut guards = Vec::from_iter(map.iter().step_by(2));
    thread::scope(|s| _ = s.spawn(|| map.clear()));
    assert_eq!((map.len(), map.iter().count(), ledger.alive()), (0, 0, guards.len()));
    fastrand::shuffle(&mut guards);
    for guard in guards {
        let (key, value) = Guard::pair(&guard);
        assert_eq!(*key, value.id());
    }
    assert_eq!(ledger.alive(), 0);
}

#[test]
#[cfg_attr(miri, ignore = "leaks on purpose")]
fn a_forgotten_iterator_keeps_no_entry() {
    for &len in LENS {
        let ledger = Ledger::new();
        let map = filled(len, &ledger);
        for steps in [0, 1, 4] {
            let mut iter = map.iter();
            assert!(iter.nth(steps).is_some());
            mem::forget(iter);
        }
        assert!(map.take(&0).is_some());
        map.clear();
        assert_eq!(ledger.alive(), 0);
        map.synchronize();
        map.insert(1, ledger.track(1));
        assert_eq!(keys(&map), [1]);
        drop(map);
        assert_eq!(ledger.alive(), 0);
    }
}

#[test]
fn an_iterator_goes_on_after_the_thread_that_began_it_has_exited() {
    for &len in LENS {
        let map = filled(len, &Ledger::new());
        let (mut iter, mut met) = (map.iter(), Vec::new());
        for _ in 0..3 {
            met.extend(thread::scope(|s| s.spawn(|| iter.next()).join().unwrap()));
        }
        met.extend(iter);
        let mut ids = Vec::from_iter(met.iter().map(|value| value.id()));
        ids.sort_unstable();
        assert!(ids.into_iter().eq(0..len));
    }
}

/// `synchronize` would never return if the iterator kept a replaced entry. The salt hides hashes from a
/// hasher, so those that nearly agree are left to the walk's own tests.
#[test]
fn the_loop_of_an_iteration_may_replace_any_key_and_synchronize() {
    for &len in LENS {
        let ledger = Ledger::new();
        let map = filled(len, &ledger);
        let mut met = 0;
        for key in map.iter().map(|value| value.id()) {
            map.insert(key, ledger.track(key));
            let other = fastrand::u64(..len);
            map.insert(other, ledger.track(other));
            map.synchronize();
            assert_eq!(ledger.alive() as u64, len);
            met += 1;
        }
        assert_eq!(met, len);
    }
}

/// A walk allocates for each slot of the leaf that it is in, so its memory shows how large that is.
#[test]
#[cfg_attr(miri, ignore = "too long")]
fn one_key_after_a_peak_is_walked_with_the_memory_of_a_small_map() {
    const PEAK: u64 = 20_000;
    let cost = |map: &Numbered<()>| {
        let walk = || assert_eq!(map.iter().count(), 1);
        (usage(walk).0.calls, peak(walk))
    };
    let (calls, bytes) = cost(&Numbered::from_iter([(0, ())]));
    let ebbs: [fn(&Numbered<()>); 2] =
        [|map| map.retain(|&key, ()| key == 0), |map| (map.clear(), _ = map.insert(0, ())).0];
    for ebb in ebbs {
        let map = Numbered::from_iter((0..PEAK).map(|key| (key, ())));
        ebb(&map);
        let after = cost(&map);
        assert!(after.0 <= calls + 2 && after.1 <= bytes + 512, "{after:?}, not {calls}, {bytes}");
    }
}

#[test]
fn two_iterations_of_an_unchanged_map_agree_on_any_thread() {
    for &len in LENS {
        let map = filled(len, &Ledger::new());
        map.remove(&0);
        let order = || Vec::from_iter(map.iter().map(|value| value.id()));
        let first = order();
        // None of these changes anything.
        map.retain(|_, _| true);
        assert!(map.remove(&0).is_none() && map.get(&1).is_some());
        assert_eq!(thread::scope(|s| s.spawn(order).join().unwrap()), first);
        assert!(map.iter().zip(&map).all(|(a, b)| a.id() == b.id()));
    }
}

/// If the victims came in the order of their hashes, the keys with the greatest would stay for ever.
#[test]
#[cfg_attr(miri, ignore = "too long")]
fn evicting_the_first_entry_again_and_again_spares_no_part_of_the_map() {
    const LEN: u64 = 300;
    let map = Numbered::<_>::from_iter((0..LEN).map(|key| (key, key)));
    for new in LEN..11 * LEN {
        let victim = *map.iter().next().unwrap();
        assert!(map.take(&victim).is_some() && map.insert(new, new).is_none());
    }
    // By chance alone, one first key stays in seventy runs. In the order of the hashes, 27 would.
    let stayed = map.iter().filter(|key| **key < LEN).count();
    assert!(stayed < 10 && map.len() as u64 == LEN, "{stayed} stayed");
}

#[test]
fn forty_threads_clear_beside_each_others_insertions() {
    const EACH: u64 = if cfg!(miri) { 2 } else { 200 };
    let (map, ledger) = (Numbered::<_>::default(), Ledger::new());
    let fill_and_clear = |thread: u64| {
        let mut own = thread * EACH..(thread + 1) * EACH;
        (&map).extend(own.clone().map(|key| (key, ledger.track(key))));
        let mut met = HashSet::new();
        assert!(map.iter().take(EACH as usize).all(|value| met.insert(value.id())));
        map.clear();
        assert!(!own.any(|key| map.contains_key(&key)));
    };
    thread::scope(|s| (0..40).for_each(|thread| _ = s.spawn(move || fill_and_clear(thread))));
    assert_eq!((map.len(), ledger.alive()), (0, 0));
}

#[test]
fn maps_are_equal_when_the_standard_ones_are() {
    let lists: [&[(u8, f32)]; 7] = [
        &[],
        &[(0, 0.0)],
        &[(0, 1.0)],
        &[(1, 0.0)],
        &[(0, f32::NAN)],
        &[(0, 0.0), (1, 1.0)],
        &[(1, 1.0), (0, -0.0)],
    ];
    let both = lists.map(|list| {
        let entries = || list.iter().copied();
        (Map::<_, _>::from_iter(entries()), std::collections::HashMap::<_, _>::from_iter(entries()))
    });
    for (a, b) in both.iter().flat_map(|a| both.iter().map(move |b| (a, b))) {
        assert_eq!(a.0 == b.0, a.1 == b.1, "{a:?} and {b:?}");
    }
}
