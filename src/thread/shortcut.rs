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
const PLACES: usize = if MODEL { 1 } else { 64 };

/// A key is a number that only its copy of the crate has, and then a serial number of so many bits.
const SERIAL_BITS: u32 = 25;

/// From one serial number to the next. With the words of a place, it makes finding that one mask.
const STEP: u64 = 2;

// None of these is a key, and every key is greater.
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

/// In one cache line. Each further line that a call needs may clash with another in the cache.
#[repr(align(16))]
struct Place {
    key: Cell<u64>,
    seat: Cell<NonNull<()>>,
}

local! {
    static SHORTCUTS: [Place; PLACES] =
        [const { Place { key: Cell::new(BLANK), seat: Cell::new(NonNull::dangling()) } }; PLACES];
}

#[inline(always)]
#[allow(clippy::modulo_one, reason = "a model has one place")]
fn place_of(key: u64) -> usize {
    (key / STEP) as usize % PLACES
}

/// For a thread that is giving up its identity, and its seats with that.
pub(super) fn forget_all() {
    let _ = SHORTCUTS.try_with(|all| all.iter().for_each(|place| place.key.set(BLANK)));
}

/// A structure's key, from its first use. Relaxed: it is set once, and publishes nothing.
pub(crate) struct Shortcut(AtomicU64);

impl Shortcut {
    pub(crate) const fn new() -> Self {
        Self(AtomicU64::new(UNSET))
    }

    /// What `search` gives, which is called only if the thread has no shortcut to that. Wait-free. It
    /// leaves a shortcut if [`Self::prepare`] has been called.
    ///
    /// # Safety
    ///
    /// As for [`Self::known`], and what the search finds must be fit for [`Self::leave_to`].
    #[inline(always)]
    pub(crate) unsafe fn or_search<'a, T>(
        &'a self,
        search: impl FnOnce() -> Option<&'a T>,
    ) -> Option<&'a T> {
        let key = self.0.load(Relaxed);
        match recall(key) {
            // SAFETY: a search has found it for this identity, so the caller says that it is right.
            Some(seat) => Some(unsafe { seat.cast().as_ref() }),
            None => learn(key, search),
        }
    }

    /// What a search has left, unless that has been displaced. Wait-free, and it calls nothing.
    ///
    /// # Safety
    ///
    /// Every use of this shortcut must be for one `T`.
    #[inline(always)]
    pub(crate) unsafe fn known<T>(&self) -> Option<&T> {
        // SAFETY: it is a `T`, and whoever left it for this identity said that it stays right.
        recall(self.0.load(Relaxed)).map(|seat| unsafe { seat.cast().as_ref() })
    }

    /// Leaves the thread a shortcut to `seat`, and returns whether it could. Wait-free.
    ///
    /// # Safety
    ///
    /// The seat must belong to the calling thread's identity, and stay right for as long as the thread
    /// has that and the shortcut lasts.
    #[inline(always)]
    pub(crate) unsafe fn leave_to<T>(&self, seat: &T) -> bool {
        remember(self.0.load(Relaxed), NonNull::from(seat).cast())
    }

    /// Gives the structure its key. Wait-free; the first call may allocate.
    #[inline]
    pub(crate) fn prepare(&self) {
        if self.0.load(Relaxed) == UNSET {
            let _ = self.0.compare_exchange(UNSET, next_key(), Relaxed, Relaxed);
        }
    }
}

/// What this thread last gave to `remember` with `key`, unless that has been displaced.
#[inline(always)]
fn recall(key: u64) -> Option<NonNull<()>> {
    let look = |all: &[Place; PLACES]| {
        let place = &all[place_of(key)];
        // Volatile, or the compiler moves it behind the comparison and works out its address again.
        // SAFETY: it is this thread's own cell.
        let seat = unsafe { place.seat.as_ptr().read_volatile() };
        (place.key.get() == key).then_some(seat)
    };
    SHORTCUTS.try_with(look).ok().flatten()
}

/// Out of line, or its registers cost the callers a tenth of their speed.
#[cold]
#[inline(never)]
fn learn<'a, T>(key: u64, search: impl FnOnce() -> Option<&'a T>) -> Option<&'a T> {
    search().inspect(|&seat| _ = remember(key, NonNull::from(seat).cast()))
}

#[inline(always)]
fn remember(key: u64, seat: NonNull<()>) -> bool {
    let note = |all: &[Place; PLACES]| {
        let place = &all[place_of(key)];
        place.key.set(key);
        place.seat.set(seat);
    };
    key > NO_KEY && SHORTCUTS.try_with(note).is_ok()
}

#[cold]
fn next_key() -> u64 {
    let serial = SERIALS.fetch_add(STEP, Relaxed);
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
        // SAFETY: what is found is a constant.
        let find = |shortcut: &Shortcut, found| unsafe { shortcut.or_search(|| found) }.copied();
        let mut shortcut = Shortcut::new();
        for _ in 0..2 * PLACES {
            // At the same address.
            shortcut = Shortcut::new();
            assert_eq!([Some(&7_u8), None].map(|found| find(&shortcut, found)), [Some(7), None]);
            shortcut.prepare();
            let answers = [None, Some(&8), None].map(|found| find(&shortcut, found));
            assert_eq!(answers, [None, Some(8), Some(8)]);
        }
        std::thread::scope(|s| _ = s.spawn(|| assert_eq!(find(&shortcut, None), None)));
        forget_all();
        assert_eq!(find(&shortcut, None), None);
    }

    #[test]
    fn one_is_left_only_with_a_key_and_is_known_from_then_on() {
        let shortcut = Shortcut::new();
        // SAFETY: only a `u8` is left.
        let known = || unsafe { shortcut.known::<u8>() }.copied();
        // SAFETY: it is a constant.
        let leave_to = |seat: &'static u8| unsafe { shortcut.leave_to(seat) };
        assert_eq!((leave_to(&7), known()), (false, None));
        shortcut.prepare();
        assert_eq!((known(), leave_to(&8), known()), (None, true, Some(8)));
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
