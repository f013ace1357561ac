//! A thread-local cache of the thread's entries in a few structures.
//!
//! It is for calls so short that a search of the table would be most of them. A structure is known by
//! a key that no other has ever had, in any copy of the crate, so a dead one's entry is never found.

use core::ptr::{self, NonNull};

use super::local::{self, CACHE_LINES, CacheLine, Local};
use super::registration;
use crate::sys::Ordering::{Acquire, Relaxed, Release};
use crate::sys::{AtomicPtr, AtomicU64, global};

/// A key is a number that only its copy of the crate has, and then a serial number of so many bits.
const SERIAL_BITS: u32 = 25;

/// From one serial number to the next. A line has two words, so finding it is then one mask.
const STEP: u64 = 2;

// Neither of these is a key, and every key is greater.
const UNSET: u64 = 0;
/// The copy's number is too large. The structure goes without.
const NO_KEY: u64 = CacheLine::BLANK + 1;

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

/// Keys that are given out in a row have different lines. Those that share one displace each other.
#[inline(always)]
#[allow(clippy::modulo_one, reason = "a model has one line")]
fn line_of(local: &Local, key: u64) -> &CacheLine {
    &local.cache[(key / STEP) as usize % CACHE_LINES]
}

/// A structure's key, from its first use. Relaxed: it is set once, and publishes nothing.
pub(super) struct CacheKey(AtomicU64);

impl CacheKey {
    pub(super) const fn new() -> Self {
        Self(AtomicU64::new(UNSET))
    }

    /// This thread's cached entry, or else what `search` gives. That is cached in turn, if
    /// [`Self::prepare`] has been called. Wait-free.
    ///
    /// # Safety
    ///
    /// Every call on this key must be for one `T`. What `search` gives must stay this thread's for as
    /// long as the thread has its id and the key lasts.
    #[inline(always)]
    pub(super) unsafe fn get_or<'a, T>(
        &'a self,
        search: impl FnOnce() -> Option<&'a T>,
    ) -> Option<&'a T> {
        let key = self.0.load(Relaxed);
        match cached(key) {
            // SAFETY: a search found it, and the cache is cleared when the thread gives up its id.
            Some(entry) => Some(unsafe { entry.cast().as_ref() }),
            None => search_and_cache(key, search),
        }
    }

    /// Gives the structure its key. Wait-free; the first call may allocate.
    #[inline]
    pub(super) fn prepare(&self) {
        if self.0.load(Relaxed) == UNSET {
            let _ = self.0.compare_exchange(UNSET, next_key(), Relaxed, Relaxed);
        }
    }
}

#[inline(always)]
fn cached(key: u64) -> Option<NonNull<()>> {
    local::with(|local| {
        let line = line_of(local, key);
        // Volatile, or the compiler moves it behind the comparison and works out its address again.
        // SAFETY: it is this thread's own cell.
        let entry = unsafe { line.entry.as_ptr().read_volatile() };
        (line.key.get() == key).then_some(entry)
    })?
}

/// Out of line, or its registers cost the callers a tenth of their speed.
#[cold]
#[inline(never)]
fn search_and_cache<'a, T>(key: u64, search: impl FnOnce() -> Option<&'a T>) -> Option<&'a T> {
    let entry = search()?;
    if key > NO_KEY {
        local::with(|local| {
            let line = line_of(local, key);
            line.key.set(key);
            line.entry.set(NonNull::from(entry).cast());
        });
    }
    Some(entry)
}

#[cold]
fn next_key() -> u64 {
    let serial = SERIALS.fetch_add(STEP, Relaxed);
    let number = match serial >> SERIAL_BITS {
        0 => registration::copy_number(),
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
        let number = registration::new_number();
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
    fn a_cached_entry_is_for_one_structure_and_one_thread() {
        // SAFETY: what is found is a constant.
        let find = |key: &CacheKey, found| unsafe { key.get_or(|| found) }.copied();
        let mut key = CacheKey::new();
        for _ in 0..2 * CACHE_LINES {
            // At the same address.
            key = CacheKey::new();
            assert_eq!([Some(&7_u8), None].map(|found| find(&key, found)), [Some(7), None]);
            key.prepare();
            let answers = [None, Some(&8), None].map(|found| find(&key, found));
            assert_eq!(answers, [None, Some(8), Some(8)]);
        }
        std::thread::scope(|s| _ = s.spawn(|| assert_eq!(find(&key, None), None)));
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
