use std::num::{NonZeroU64, NonZeroU128};
use std::sync::atomic::{AtomicPtr, Ordering::Relaxed};
use std::thread;

use unlatched::atomic::{Atomic, AtomicTagged, NoUninit, WideAtomic};

use crate::support::panic_message;
use crate::{ROUNDS, THREADS, on_threads};

macro_rules! check_operations {
    ($cell:ident: $($a:expr, $b:expr);*) => {$({
        let (a, b) = ($a, $b);
        let cell = $cell::new(a);
        assert_eq!(cell.load(), a);
        assert_eq!(cell.compare_exchange(b, b), Err(a));
        assert_eq!(cell.compare_exchange(a, b), Ok(a));
        assert_eq!(cell.swap(a), b);
        assert_eq!(cell.try_update(|_| Err("no")), Err("no"));
        assert_eq!(cell.update(|_| b), a);
        assert_eq!(cell.load(), b);
        cell.store(a);
        assert_eq!(cell.into_inner(), a);
    })*};
}

#[derive(Clone, Copy, Debug, PartialEq, NoUninit)]
#[repr(u8)]
enum Light {
    Red = 1,
    Green = 200,
}

#[test]
fn every_size_round_trips() {
    check_operations!(Atomic: false, true; Light::Red, Light::Green; [1_u8, 2, 3], [1, 2, 4];
        'a', '\u{10ffff}'; [9_u8; 5], [9, 9, 9, 9, 0]; i64::MIN, -1; 0.5_f64, 0.25);
    check_operations!(WideAtomic: 1_u8, 2; [7_u32; 3], [7, 7, 0]; u128::MAX, u128::MAX >> 1);
    assert_eq!(Atomic::new(()).compare_exchange((), ()), Ok(()));
}

#[test]
fn compare_exchange_compares_bits() {
    let cell = Atomic::new(f64::NAN);
    assert!(cell.compare_exchange(f64::NAN, 0.0).is_ok());
    assert!(cell.compare_exchange(-0.0, 1.0).is_err());
}

#[test]
fn a_cell_offers_its_container_no_niche() {
    assert!(size_of::<Option<Atomic<NonZeroU64>>>() > size_of::<Atomic<NonZeroU64>>());
    assert!(size_of::<Option<WideAtomic<NonZeroU128>>>() > size_of::<WideAtomic<NonZeroU128>>());
}

#[test]
fn a_closure_may_write_to_the_cell_or_panic() {
    let cell = Atomic::new(1_u32);
    let previous = cell.update(|seen| {
        cell.store(5);
        seen * 2
    });
    assert_eq!((previous, cell.load()), (5, 10));
    assert_eq!(panic_message(|| cell.update(|_| panic!("no"))), "no");
    assert_eq!(cell.load(), 10);
}

#[test]
fn racing_updates_are_neither_lost_nor_torn() {
    let (narrow, wide) = (Atomic::new([0_u32; 2]), WideAtomic::new([0_u64; 2]));
    on_threads(|_| {
        for _ in 0..ROUNDS {
            let [a, b] = narrow.update(|[a, b]| [a + 1, b + 1]);
            let [c, d] = wide.update(|[c, d]| [c + 1, d + 1]);
            assert_eq!((a, c), (b, d));
        }
    });
    assert_eq!(narrow.load().map(u64::from), [THREADS * ROUNDS; 2]);
    assert_eq!(wide.load(), [THREADS * ROUNDS; 2]);
}

/// ThreadSanitizer reports a race on the message if either side's access is hidden from it.
#[test]
fn a_wide_write_publishes_what_came_before() {
    let (flag, mut message) = (WideAtomic::new(0_u128), 0_u64);
    let message = AtomicPtr::new(&raw mut message);
    thread::scope(|s| {
        s.spawn(|| {
            // SAFETY: the other thread waits for the flag.
            unsafe { message.load(Relaxed).write(7) };
            flag.update(|_| u128::MAX);
        });
        while flag.load() == 0 {
            thread::yield_now();
        }
        // SAFETY: the flag is set, so the write is over.
        assert_eq!(unsafe { *message.load(Relaxed) }, 7);
    });
}

#[test]
fn no_wide_operation_sees_half_of_another() {
    let (cell, whole) =
        (WideAtomic::new([0_u64; 2]), |[low, high]: [u64; 2]| assert_eq!(low, high));
    on_threads(|_| {
        for round in 0..ROUNDS {
            whole(cell.load());
            cell.store([round; 2]);
            whole(cell.swap([!round; 2]));
            whole(cell.compare_exchange([!round; 2], [1; 2]).unwrap_or_else(|seen| seen));
            cell.update(|seen| {
                whole(seen);
                seen.map(|half| half.wrapping_add(1))
            });
        }
    });
}

#[test]
fn a_tagged_load_never_pairs_a_pointer_with_another_tag() {
    let cell = AtomicTagged::<u8>::default();
    on_threads(|_| {
        for _ in 0..ROUNDS {
            let seen = cell.load();
            assert_eq!(seen.ptr().addr(), seen.tag());
            let _ = cell.compare_exchange(seen, seen.ptr().wrapping_add(1));
        }
    });
}

#[test]
fn every_write_bumps_the_tag_and_a_failed_one_does_not() {
    let mut value = 7;
    let cell = AtomicTagged::new(&raw mut value);
    let first = cell.load();
    assert_eq!(cell.compare_exchange(first, first.ptr()), Ok(first));
    assert_eq!(cell.compare_exchange(first, first.ptr()).unwrap_err().tag(), 1);
    on_threads(|_| (0..ROUNDS).for_each(|_| cell.store(first.ptr())));
    assert_eq!(cell.load().tag() as u64, 1 + THREADS * ROUNDS);
    // SAFETY: it still points to `value`, which nothing else is using.
    assert_eq!(unsafe { *cell.load().ptr() }, 7);
}

#[test]
#[cfg(all(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "x86"), not(miri)))]
fn the_main_targets_are_as_lock_free_as_documented() {
    assert!(Atomic::<u8>::is_lock_free() && Atomic::<u64>::is_lock_free());
    assert!(AtomicTagged::<u8>::is_lock_free());
    assert_eq!(WideAtomic::<u128>::is_lock_free(), cfg!(target_pointer_width = "64"));
}
