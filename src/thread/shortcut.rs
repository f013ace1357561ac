//! A thread's way to its seats in a few structures, with no search.
//!
//! It is for a call so short that the search would be most of it. A structure is known by a key that
//! no other has ever had, in any copy of the crate, so a dead one's shortcut is never followed.

use core::cell::Cell;
use core::ptr::{self, NonNull};

use super::identity;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicU64, MODEL, global, local};

/// A power of two. Keys that are given out in a row have different places. Those that share one
/// displace each other.
const PLACES: usize = if MODEL { 1 } else { 8 };

/// A key is a number that only its copy of the crate has, and then a serial number of so many bits.
const SERIAL_BITS: u32 = 25;

// None of these is a key.
const UNSET: u64 = 0;
const BLANK: u64 = 1;
/// The copy's number is too large. The structure goes without.
const NO_KEY: u64 = 2;

global! {
    /// Relaxed: serial numbers only have to be unique.
    static SERIALS: AtomicU64 = AtomicU64::new(0);
}

/// The number that is in use after the serial numbers have come round so many `times`.
struct Round {
    times: u64,
    number: u64,
}

global! {
    /// Null during the first round. Rounds are never freed.
    static LATEST: AtomicPtr<Round> = AtomicPtr::new(ptr::null_mut());
}

struct Shortcuts {
    keys: [Cell<u64>; PLACES],
    seats: [Cell<*const ()>; PLACES],
}

local! {
    static SHORTCUTS: Shortcuts = Shortcuts {
        keys: [const { Cell::new(BLANK) }; PLACES],
        seats: [const { Cell::new(ptr::null()) }; PLACES],
    };
}

/// For a thread that is giving up its identity, and its seats with that.
pub(super) fn forget_all() {
    let _ = SHORTCUTS.try_with(|all| all.keys.iter().for_each(|key| key.set(BLANK)));
}

/// A structure's key, from its first use. Relaxed: it is set once, and publishes nothing.
pub(crate) struct Shortcut(AtomicU64);

impl Shortcut {
    pub(crate) const fn new() -> Self {
        Self(AtomicU64::new(UNSET))
    }

    /// What this thread last gave to `remember`, unless it has been forgotten. Wait-free.
    #[inline(always)]
    pub(crate) fn recall<T>(&self) -> Option<NonNull<T>> {
        let key = self.0.load(Relaxed);
        let place = key as usize & (PLACES - 1);
        let look = |all: &Shortcuts| {
            // SAFETY: a key that is not blank came with a reference.
            let seat = || unsafe { NonNull::new_unchecked(all.seats[place].get().cast_mut()) };
            (all.keys[place].get() == key).then(seat)
        };
        SHORTCUTS.try_with(look).ok().flatten().map(NonNull::cast)
    }

    /// For a thread that has an identity, and a seat that belongs to that. Wait-free; a
    /// structure's first call may allocate.
    pub(crate) fn remember<T>(&self, seat: &T) {
        let key = match self.0.load(Relaxed) {
            UNSET => {
                let new = next_key();
                self.0.compare_exchange(UNSET, new, Relaxed, Relaxed).err().unwrap_or(new)
            }
            key => key,
        };
        if key != NO_KEY {
            let _ = SHORTCUTS.try_with(|all| {
                all.keys[key as usize & (PLACES - 1)].set(key);
                all.seats[key as usize & (PLACES - 1)].set(ptr::from_ref(seat).cast());
            });
        }
    }
}

fn next_key() -> u64 {
    let serial = SERIALS.fetch_add(1, Relaxed);
    let number = match serial >> SERIAL_BITS {
        0 => identity::copy_number(),
        times => number_for(times),
    };
    new_key(number, serial)
}

/// Racing calls may give one round several numbers, but no number serves two rounds.
#[cold]
fn number_for(times: u64) -> u64 {
    // SAFETY: a round is never freed. Acquire: pairs with the store below.
    let latest = unsafe { LATEST.load(Acquire).as_ref() };
    latest.filter(|round| round.times == times).map(|round| round.number).unwrap_or_else(|| {
        let number = identity::new_number();
        LATEST.store(Box::leak(Box::new(Round { times, number })), Release);
        number
    })
}

fn new_key(number: u64, serial: u64) -> u64 {
    let fits = (1..1 << (u64::BITS - SERIAL_BITS)).contains(&number);
    if fits { number << SERIAL_BITS | (serial % (1 << SERIAL_BITS)) } else { NO_KEY }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_shortcut_is_for_one_structure_and_one_identity() {
        let (seat, mut shortcut) = (7_u8, Shortcut::new());
        for _ in 0..2 * PLACES {
            assert_eq!(shortcut.recall::<u8>(), None);
            shortcut.remember(&seat);
            assert_eq!(shortcut.recall(), Some(NonNull::from(&seat)));
            // At the same address.
            shortcut = Shortcut::new();
        }
        shortcut.remember(&seat);
        std::thread::scope(|s| _ = s.spawn(|| assert_eq!(shortcut.recall::<u8>(), None)));
        forget_all();
        assert_eq!(shortcut.recall::<u8>(), None);
    }

    #[test]
    fn numbers_that_do_not_fit_make_no_key() {
        let keys = [(0, 5), (1 << 39, 5), (2, 1 << 25), (3, 5)].map(|(c, s)| new_key(c, s));
        assert_eq!(keys, [NO_KEY, NO_KEY, 2 << 25, 3 << 25 | 5]);
    }

    #[test]
    fn keys_do_not_run_out() {
        let numbers = [(); 4].map(|()| {
            let [first, second] = [next_key(), next_key()].map(|key| key >> SERIAL_BITS);
            assert!(first == second && first > 0);
            SERIALS.fetch_add(1 << SERIAL_BITS, Relaxed);
            first
        });
        assert_eq!(std::collections::BTreeSet::from(numbers).len(), 4);
    }
}
