//! Memory follows the length.

use unlatched::dash::DashMap;

use crate::counting::usage;

type Numbers = DashMap<u64, u64>;

const KEYS: u64 = 10_000;

fn bytes(work: impl FnOnce()) -> isize {
    usage(work).0.bytes
}

fn fill(map: &Numbers) {
    (0..KEYS).for_each(|key| _ = map.insert(key, key));
}

#[test]
#[cfg_attr(unlatched_stress, ignore = "leaves are tiny")]
fn an_emptied_map_has_a_fiftieth_of_its_peak() {
    let removals: [fn(&Numbers); 2] =
        [Numbers::clear, |map| (0..KEYS).for_each(|key| _ = map.remove(&key))];
    for empty in removals {
        let map = Numbers::new();
        let peak = bytes(|| fill(&map));
        let left = peak + bytes(|| empty(&map));
        assert!(left <= peak / 50, "{left} of {peak} bytes");
    }
}

#[test]
fn unfilled_entries_and_passing_keys_leave_nothing_beside_a_guard() {
    let map = Numbers::new();
    let _held = map.entry(KEYS).or_default();
    let left = bytes(|| {
        for key in 0..KEYS {
            drop(map.entry(key));
            assert!(map.entry(key).or_try_insert_with(|| Err(())).is_err());
            map.insert(key, key);
            map.remove(&key);
        }
    });
    assert!(left < KEYS as isize, "{left} bytes");
}

#[test]
fn reading_and_writing_a_present_key_allocate_nothing() {
    let map = Numbers::from_iter([(0, 0)]);
    let work = || {
        *map.get_mut(&0).unwrap() += 1;
        *map.entry(0).or_default() += 1;
        map.insert(0, 5);
        *map.get(&0).unwrap()
    };
    work();
    assert_eq!(usage(work).0.calls, 0);
}
