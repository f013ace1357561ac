//! `Atomic` and `WideAtomic`: a value kept as the bytes of one integer atomic.
//!
//! The integer only ever holds the bytes of some `T`, followed by zeros. Each operation takes effect
//! at its one load, store or successful CAS, which is `SeqCst` because callers choose no ordering.

use core::convert::Infallible;
use core::fmt;
use core::marker::PhantomData;

use bytemuck::NoUninit;

use super::word::{self, from_bytes, to_bytes};
use crate::backoff::Backoff;
use crate::sys::Ordering::SeqCst;
use crate::sys::{AtomicU64, AtomicU128};

/// An atomic cell for any plain value of up to 8 bytes.
///
/// [`NoUninit`] keeps out types with padding, whose bytes a CAS could not compare; derive it with
/// `bytemuck`. A larger type is an error when the program is built: see [`WideAtomic`].
///
/// ```
/// use unlatched::Atomic;
///
/// let peak = Atomic::new(0.5_f64);
/// assert_eq!(peak.update(|seen| seen.max(2.0)), 0.5);
/// assert_eq!(peak.compare_exchange(1.0, 3.0), Err(2.0));
/// ```
#[doc(alias = "AtomicCell")]
pub struct Atomic<T> {
    word: AtomicU64,
    _value: PhantomData<core::cell::Cell<T>>,
}

/// An atomic cell for any plain value of up to 16 bytes, on the double-width CAS.
///
/// It is lock-free on x86-64 and AArch64. On 32-bit targets it takes a lock: see
/// [`is_lock_free`](Self::is_lock_free).
///
/// ```
/// use unlatched::atomic::WideAtomic;
///
/// // A count and a total that never disagree.
/// let mean = WideAtomic::new([0_u64, 0]);
/// mean.update(|[count, total]| [count + 1, total + 40]);
/// assert_eq!(mean.load(), [1, 40]);
/// ```
#[doc(alias = "AtomicCell", alias = "AtomicU128")]
pub struct WideAtomic<T> {
    word: AtomicU128,
    _value: PhantomData<core::cell::Cell<T>>,
}

/// Evaluates `$body` with `$word` as the integer atomic that holds the value, and `$int` its type.
macro_rules! on_word {
    (Atomic, $cell:ident, |$word:ident: $int:ident| $body:expr) => {
        // SAFETY: every shared access to the word is made here, so all have one size.
        match unsafe { word::narrow::<T>(&$cell.word) } {
            Some($word) => {
                type $int = u32;
                $body
            }
            None => {
                type $int = u64;
                let $word = &$cell.word;
                $body
            }
        }
    };
    (WideAtomic, $cell:ident, |$word:ident: $int:ident| $body:expr) => {{
        type $int = u128;
        let $word = &$cell.word;
        $body
    }};
}

/// The first `M` of `bytes`, with zeros if there are too few.
#[inline]
fn resize<const N: usize, const M: usize>(bytes: [u8; N]) -> [u8; M] {
    let mut resized = [0; M];
    resized[..N.min(M)].copy_from_slice(&bytes[..N.min(M)]);
    resized
}

macro_rules! value_cell {
    ($cell:ident, $atomic:ident, $bits:ident, $lock_free:expr) => {
        // SAFETY: the cell hands copies of its value to other threads, and never a reference.
        unsafe impl<T: Send> Sync for $cell<T> {}
        impl<T> core::panic::RefUnwindSafe for $cell<T> {}

        impl<T: NoUninit> $cell<T> {
            /// A cell that holds `value`.
            pub const fn new(value: T) -> Self {
                let word = $atomic::new($bits::from_ne_bytes(to_bytes(value)));
                Self { word, _value: PhantomData }
            }

            /// Whether this machine runs the cell's operations without a lock. The progress
            /// guarantees of the other methods hold only if it does.
            pub fn is_lock_free() -> bool {
                $lock_free
            }

            #[inline]
            fn encode<const N: usize>(value: T) -> [u8; N] {
                resize(to_bytes::<T, { size_of::<$bits>() }>(value))
            }

            /// Takes only bytes that were read from the cell.
            #[inline]
            fn decode<const N: usize>(bytes: [u8; N]) -> T {
                // SAFETY: the cell only ever holds what `to_bytes` made of a `T`.
                unsafe { from_bytes::<T, { size_of::<$bits>() }>(resize(bytes)) }
            }

            /// The value. Lock-free, and wait-free where the hardware has a load of this width.
            #[inline]
            pub fn load(&self) -> T {
                on_word!($cell, self, |word: Int| Self::decode(Int::to_ne_bytes(word.load(SeqCst))))
            }

            /// Replaces the value. Lock-free.
            #[inline]
            pub fn store(&self, value: T) {
                on_word!($cell, self, |word: Int| {
                    word.store(Int::from_ne_bytes(Self::encode(value)), SeqCst)
                })
            }

            /// Replaces the value, and returns the previous one. Lock-free.
            #[inline]
            pub fn swap(&self, value: T) -> T {
                on_word!($cell, self, |word: Int| {
                    let old = word.swap(Int::from_ne_bytes(Self::encode(value)), SeqCst);
                    Self::decode(old.to_ne_bytes())
                })
            }

            /// Stores `new` if the cell holds the same bits as `current`, so a NaN matches itself
            /// and `0.0` does not match `-0.0`. Never fails spuriously. Lock-free.
            ///
            /// # Errors
            ///
            /// The value that was there instead. `Ok` has the previous value.
            #[inline]
            pub fn compare_exchange(&self, current: T, new: T) -> Result<T, T> {
                on_word!($cell, self, |word: Int| {
                    let bits = |value| Int::from_ne_bytes(Self::encode(value));
                    let value = |bits: Int| Self::decode(bits.to_ne_bytes());
                    let result = word.compare_exchange(bits(current), bits(new), SeqCst, SeqCst);
                    result.map(value).map_err(value)
                })
            }

            /// Replaces the value with `f` of it, and returns the previous one. Lock-free: `f`
            /// runs again whenever another write comes between.
            #[inline]
            pub fn update(&self, mut f: impl FnMut(T) -> T) -> T {
                let Ok(previous) = self.try_update(|value| Ok::<_, Infallible>(f(value)));
                previous
            }

            /// Like [`update`](Self::update), but `f` may refuse. Lock-free.
            ///
            /// # Errors
            ///
            /// What `f` refused with. The cell is then unchanged.
            #[inline]
            #[doc(alias = "fetch_update")]
            pub fn try_update<E>(&self, f: impl FnMut(T) -> Result<T, E>) -> Result<T, E> {
                self.retry(f, || ())
            }

            /// The optimistic loop. `lost` runs after each lost CAS, before the back-off.
            #[inline]
            pub(crate) fn retry<E>(
                &self,
                mut f: impl FnMut(T) -> Result<T, E>,
                lost: impl Fn(),
            ) -> Result<T, E> {
                let mut backoff = Backoff::new();
                loop {
                    let current = self.load();
                    if self.compare_exchange(current, f(current)?).is_ok() {
                        return Ok(current);
                    }
                    lost();
                    backoff.pause();
                }
            }

            /// Takes the value out of the cell.
            pub fn into_inner(self) -> T {
                Self::decode(self.word.into_inner().to_ne_bytes())
            }
        }

        impl<T: NoUninit + Default> Default for $cell<T> {
            fn default() -> Self {
                Self::new(T::default())
            }
        }

        impl<T: NoUninit> From<T> for $cell<T> {
            fn from(value: T) -> Self {
                Self::new(value)
            }
        }

        impl<T: NoUninit + fmt::Debug> fmt::Debug for $cell<T> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.debug_tuple(stringify!($cell)).field(&self.load()).finish()
            }
        }
    };
}

value_cell!(Atomic, AtomicU64, u64, word::is_lock_free_for::<T>());
value_cell!(WideAtomic, AtomicU128, u128, word::is_lock_free_128());
