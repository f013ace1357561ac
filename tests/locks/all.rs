//! `lock::all`.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread;

use unlatched::lock::lock_api::{self, GuardSend, RawMutex};
use unlatched::lock::{self, CheckedMutex, McsLock, Mutex, TasLock, raw};

use crate::support::panic_message;

#[test]
fn guards_come_back_in_the_order_given_whatever_their_types() {
    let (number, word) = (Mutex::new(1), TasLock::new("two"));
    let slice: &McsLock<[u8]> = &McsLock::new([3, 4]);
    let guards = lock::all((&number, &word, slice));
    assert_eq!((*guards.0, *guards.1, &*guards.2), (1, "two", &[3, 4][..]));
    assert!(number.is_locked() && word.is_locked() && slice.is_locked());
    drop(guards);
    assert!(!number.is_locked() && !word.is_locked() && !slice.is_locked());
}

#[test]
fn a_tuple_has_from_one_lock_to_twelve() {
    let [a, b, c, d, e, f, g, h, i, j, k, l] = &std::array::from_fn(Mutex::new);
    assert_eq!(*lock::all((c,)).0, 2);
    let guards = lock::all((l, k, j, i, h, g, f, e, d, c, b, a));
    assert_eq!((*guards.0, *guards.11), (11, 0));
}

#[test]
fn the_same_lock_twice_is_refused_with_its_positions() {
    let (a, b) = (Mutex::new([0]), Mutex::new(0));
    let unsized_a: &Mutex<[i32]> = &a;
    let message = panic_message(|| lock::all((&a, &b, unsized_a)));
    assert!(message.contains("same lock twice, at positions 0 and 2"), "{message}");
    assert!(!a.is_locked() && !b.is_locked());
}

/// Checked locks would refuse a second wait, so this also shows that there is none.
#[test]
fn every_order_at_once_ends_and_loses_nothing() {
    const ROUNDS: usize = 2000;
    let [a, b, c] = &[0; 3].map(CheckedMutex::new);
    thread::scope(|s| {
        for order in [(a, b, c), (c, b, a), (b, a, c), (b, c, a)] {
            s.spawn(move || {
                for _ in 0..ROUNDS {
                    let (mut x, mut y, mut z) = lock::all(order);
                    assert!(*x == *y && *y == *z);
                    (*x, *y, *z) = (*x + 1, *y + 1, *z + 1);
                }
            });
        }
    });
    assert_eq!(*a.lock(), 4 * ROUNDS);
}

/// A lock that shows whether anybody has called `lock`.
struct Watched(raw::RawMutex);

static WAITED: AtomicBool = AtomicBool::new(false);

// SAFETY: every call is passed on.
unsafe impl RawMutex for Watched {
    const INIT: Self = Self(RawMutex::INIT);

    type Guard = GuardSend;

    fn lock(&self) -> GuardSend {
        WAITED.store(true, SeqCst);
        self.0.lock()
    }

    fn try_lock(&self) -> Option<GuardSend> {
        self.0.try_lock()
    }

    unsafe fn unlock(&self, guard: GuardSend) {
        // SAFETY: the caller holds the lock.
        unsafe { self.0.unlock(guard) };
    }

    fn is_locked(&self) -> bool {
        self.0.is_locked()
    }
}

#[test]
fn it_waits_for_the_busy_lock_and_holds_no_other_meanwhile() {
    let (a, b, busy) = (Mutex::new(1), Mutex::new(2), lock_api::Mutex::<Watched, _>::new(0));
    thread::scope(|s| {
        let mut held = busy.try_lock().unwrap();
        s.spawn(|| assert_eq!(*lock::all((&a, &b, &busy)).2, 3));
        while !WAITED.load(SeqCst) {
            thread::yield_now();
        }
        *held = *a.try_lock().unwrap() + *b.try_lock().unwrap();
    });
}

#[test]
fn a_checked_lock_names_the_caller_and_its_refusal_frees_the_rest() {
    let (a, b) = (CheckedMutex::new(0), CheckedMutex::new(0));
    let (_held, taken) = (lock::all((&b,)), line!());
    let (message, asked) = (panic_message(|| lock::all((&a, &b))), line!());
    for line in [taken, asked] {
        assert!(message.contains(&format!("{}:{line}:", file!())), "{message}");
    }
    assert!(!a.is_locked());
}
