//! Atomics for loom with what loom's own lack: `const` constructors and 128 bits.
//!
//! Each is one [`Word`] that holds the value's distance from its initial value, so a zeroed
//! one can serve any. `new` is `const` and takes its word from a reserve on first use.
//! `from` and `default` make theirs at once, so loom also checks that they are published safely.

// The interface is the same for every width, whether or not the library uses all of it.
#![allow(dead_code)]

use std::cell::OnceCell;
use std::fmt;
use std::sync::atomic::Ordering;

use super::loom::enter_execution;
use super::loom_word::Word;

pub(crate) type AtomicBool = Modelled<bool>;
pub(crate) type AtomicU8 = Modelled<u8>;
pub(crate) type AtomicU32 = Modelled<u32>;
pub(crate) type AtomicU64 = Modelled<u64>;
pub(crate) type AtomicU128 = Modelled<u128>;
pub(crate) type AtomicUsize = Modelled<usize>;
pub(crate) type AtomicPtr<T> = Modelled<*mut T>;

/// A value as 64 bits. Narrow integers sit at the top, so that their arithmetic wraps.
pub(crate) trait Code: Copy {
    fn encode(self) -> u64;
    fn decode(code: u64) -> Self;
}

/// A value whose code can be added to and masked.
pub(crate) trait Arithmetic: Code {}

macro_rules! integers {
    ($($int:ty),*) => {$(
        impl Arithmetic for $int {}
        impl Code for $int {
            fn encode(self) -> u64 {
                (self as u64) << (64 - Self::BITS)
            }
            fn decode(code: u64) -> Self {
                (code >> (64 - Self::BITS)) as Self
            }
        }
    )*};
}
integers!(u8, u32, u64, usize);

impl Code for bool {
    fn encode(self) -> u64 {
        self.into()
    }
    fn decode(code: u64) -> Self {
        code != 0
    }
}

impl<T> Code for *mut T {
    fn encode(self) -> u64 {
        self.expose_provenance() as u64
    }
    fn decode(code: u64) -> Self {
        std::ptr::with_exposed_provenance_mut(code as usize)
    }
}

std::thread_local! {
    /// Every 128-bit value met on this real thread: its code is its position.
    static WIDE: std::cell::RefCell<(Vec<u128>, std::collections::HashMap<u128, u64>)> =
        Default::default();
}

impl Code for u128 {
    fn encode(self) -> u64 {
        WIDE.with_borrow_mut(|(values, codes)| {
            *codes.entry(self).or_insert_with(|| {
                values.push(self);
                values.len() as u64 - 1
            })
        })
    }
    fn decode(code: u64) -> Self {
        WIDE.with_borrow(|(values, _)| values[code as usize])
    }
}

pub(crate) struct Modelled<T> {
    initial: T,
    word: OnceCell<Word>,
    /// What `get_mut` lends.
    lent: T,
}

// SAFETY: `T` is an integer or a raw pointer that is only stored, as in the standard atomics. All
// of a model's threads take turns on one real thread, and loom panics if any other uses a word.
unsafe impl<T> Send for Modelled<T> {}
// SAFETY: as for `Send`.
unsafe impl<T> Sync for Modelled<T> {}
impl<T> std::panic::UnwindSafe for Modelled<T> {}
impl<T> std::panic::RefUnwindSafe for Modelled<T> {}

impl<T: Code> Modelled<T> {
    pub(crate) const fn new(initial: T) -> Self {
        Self { initial, word: OnceCell::new(), lent: initial }
    }

    fn word(&self) -> &Word {
        enter_execution();
        self.word.get_or_init(Word::reserved)
    }

    fn distance(&self, value: T) -> u64 {
        value.encode().wrapping_sub(self.initial.encode())
    }

    fn value(&self, distance: u64) -> T {
        T::decode(distance.wrapping_add(self.initial.encode()))
    }

    /// For reading only.
    #[track_caller]
    pub(crate) fn get_mut(&mut self) -> &T {
        if let Some(word) = self.word.get_mut() {
            let distance = word.exclusive();
            self.lent = self.value(distance);
        }
        &self.lent
    }

    pub(crate) fn into_inner(mut self) -> T {
        *self.get_mut()
    }

    #[track_caller]
    pub(crate) fn load(&self, order: Ordering) -> T {
        self.value(self.word().load(order))
    }

    #[track_caller]
    pub(crate) fn store(&self, value: T, order: Ordering) {
        self.word().store(self.distance(value), order);
    }

    pub(crate) fn swap(&self, value: T, order: Ordering) -> T {
        let new = self.distance(value);
        self.value(self.word().modify(order, |word| word.swap(new, order), |_| new))
    }

    #[track_caller]
    pub(crate) fn compare_exchange(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        let (current, new) = (self.distance(current), self.distance(new));
        let result = self.word().compare_exchange(current, new, success, failure);
        result.map(|old| self.value(old)).map_err(|actual| self.value(actual))
    }

    #[track_caller]
    pub(crate) fn compare_exchange_weak(
        &self,
        current: T,
        new: T,
        success: Ordering,
        failure: Ordering,
    ) -> Result<T, T> {
        self.compare_exchange(current, new, success, failure)
    }
}

impl<T: Arithmetic> Modelled<T> {
    pub(crate) fn fetch_add(&self, n: T, order: Ordering) -> T {
        let n = n.encode();
        let sum = |old: u64| old.wrapping_add(n);
        self.value(self.word().modify(order, |word| word.fetch_add(n, order), sum))
    }

    pub(crate) fn fetch_sub(&self, n: T, order: Ordering) -> T {
        self.fetch_add(T::decode(n.encode().wrapping_neg()), order)
    }

    fn mask(&self, bits: T) -> u64 {
        assert_eq!(self.initial.encode(), 0, "masks need an atomic that starts at zero");
        bits.encode()
    }

    pub(crate) fn fetch_or(&self, bits: T, order: Ordering) -> T {
        let bits = self.mask(bits);
        self.value(self.word().modify(order, |word| word.fetch_or(bits, order), |old| old | bits))
    }

    pub(crate) fn fetch_and(&self, bits: T, order: Ordering) -> T {
        let bits = self.mask(bits);
        self.value(self.word().modify(order, |word| word.fetch_and(bits, order), |old| old & bits))
    }
}

impl<T: Code> From<T> for Modelled<T> {
    fn from(initial: T) -> Self {
        Self { initial, word: Word::fresh().into(), lent: initial }
    }
}

impl<T: Code + Default> Default for Modelled<T> {
    fn default() -> Self {
        T::default().into()
    }
}

impl<T> fmt::Debug for Modelled<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Modelled").finish_non_exhaustive()
    }
}
