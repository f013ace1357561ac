//! `Atomic`, `WideAtomic` and `AtomicTagged`.

use std::ptr;

use unlatched::atomic::{Atomic, AtomicTagged, WideAtomic};

use crate::race::{cold, is_sequentially_consistent, publishes, race};
use crate::support::model;

type Flag = Atomic<bool>;

const WRITES: [fn(&Flag); 3] = [
    |flag| flag.store(true),
    |flag| assert!(!flag.swap(true)),
    |flag| assert_eq!(flag.compare_exchange(false, true), Ok(false)),
];

#[test]
fn every_write_publishes_to_every_read() {
    let reads: [fn(&Flag) -> bool; 4] = [
        Flag::load,
        |flag| flag.swap(false),
        |flag| flag.compare_exchange(true, true).is_ok(),
        |flag| flag.compare_exchange(false, false).is_err(),
    ];
    for write in WRITES {
        for read in reads {
            publishes(Flag::default, write, read);
        }
    }
}

#[test]
fn writes_and_loads_are_in_one_total_order() {
    for write in WRITES {
        is_sequentially_consistent(Flag::default, write, Flag::load);
    }
}

#[test]
fn no_wide_update_is_lost_or_torn() {
    model(|| {
        let pair = WideAtomic::new([0_u64, 0]);
        let add = |n| pair.update(|[count, total]| [count + 1, total + n]);
        let [first, second, seen] = race(cold, [&|| add(10), &|| add(20), &|| pair.load()]);
        assert!(matches!((first, second), ([0, 0], [1, 10]) | ([1, 20], [0, 0])));
        assert!([first, second, [2, 30]].contains(&seen));
        assert_eq!(pair.into_inner(), [2, 30]);
    });
}

type Pointer = AtomicTagged<u8>;

fn point(cell: &Pointer) {
    cell.store(ptr::dangling_mut());
}

fn points(cell: &Pointer) -> bool {
    !cell.load().ptr().is_null()
}

#[test]
fn a_tagged_write_publishes_to_a_load_and_to_a_failed_cas() {
    publishes(Pointer::default, point, points);
    publishes(Pointer::default, point, |cell| {
        let (unwritten, null) = (Pointer::default().load(), ptr::null_mut());
        cell.compare_exchange(unwritten, null).is_err()
    });
}

#[test]
fn a_tagged_cas_acquires_what_it_replaces() {
    publishes(Pointer::default, point, |cell| {
        let twin = Pointer::default();
        point(&twin);
        cell.compare_exchange(twin.load(), ptr::null_mut()).is_ok()
    });
}

#[test]
fn tagged_writes_and_loads_are_in_one_total_order() {
    is_sequentially_consistent(Pointer::default, point, points);
}

#[test]
fn a_tagged_cas_fails_after_any_write_even_of_the_same_pointer() {
    model(|| {
        let cell = Pointer::default();
        let seen = cell.load();
        let rewrite = || cell.swap(ptr::null_mut()).ptr().is_null();
        let exchange = || cell.compare_exchange(seen, ptr::dangling_mut()).is_ok();
        let [rewrite_was_first, exchanged] = race(cold, [&rewrite, &exchange]);
        assert_ne!(rewrite_was_first, exchanged);
        assert_eq!(cell.load().tag(), 1 + usize::from(exchanged));
    });
}

#[test]
fn each_swap_bumps_the_tag_once_and_a_load_sees_a_whole_pair() {
    model(|| {
        let cell = Pointer::default();
        let swap = |address| cell.swap(ptr::without_provenance_mut(address));
        let seen = race(cold, [&|| swap(10), &|| swap(20), &|| cell.load()]);
        let [first, second, loaded] = seen.map(|seen| (seen.ptr().addr(), seen.tag()));
        assert!(matches!((first, second), ((0, 0), (10, 1)) | ((20, 1), (0, 0))));
        assert!([first, second, (cell.load().ptr().addr(), 2)].contains(&loaded));
    });
}
