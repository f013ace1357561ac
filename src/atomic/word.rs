//! The integer atomics behind the public ones, and the way values get into them.

use bytemuck::NoUninit;

use crate::sys::{self, MODEL};

/// The bytes of `value`, then zeros.
#[inline]
pub(super) const fn to_bytes<T: NoUninit, const N: usize>(value: T) -> [u8; N] {
    const {
        assert!(size_of::<T>() <= N, "too large: `Atomic` holds 8 bytes and `WideAtomic` 16");
    }
    let mut bytes = [0; N];
    // SAFETY: `T` fits, and `NoUninit` says that all its bytes are initialised.
    unsafe { bytes.as_mut_ptr().cast::<T>().write_unaligned(value) };
    bytes
}

/// # Safety
///
/// `bytes` must have come from [`to_bytes`] for the same `T`.
#[inline]
pub(super) unsafe fn from_bytes<T: NoUninit, const N: usize>(bytes: [u8; N]) -> T {
    // SAFETY: the bytes begin with those of a valid `T`, which is `Copy`.
    unsafe { bytes.as_ptr().cast::<T>().read_unaligned() }
}

pub(super) fn is_lock_free_128() -> bool {
    portable_atomic::AtomicU128::is_lock_free()
}

pub(super) fn is_lock_free_64() -> bool {
    portable_atomic::AtomicU64::is_lock_free()
}

/// Whether the atomic that an `Atomic<T>` uses is lock-free. Even a narrow one may not be.
pub(super) fn is_lock_free_for<T>() -> bool {
    if is_narrow::<T>() { portable_atomic::AtomicU32::is_lock_free() } else { is_lock_free_64() }
}

/// Whether a `T` is kept in a 32-bit atomic: on a 32-bit target, which may have no wider one.
const fn is_narrow<T>() -> bool {
    size_of::<T>() <= 4 && size_of::<usize>() <= 4 && !MODEL
}

/// The first four bytes of `word`, if a `T` is kept there.
///
/// # Safety
///
/// If this returns an atomic, every shared access to `word` must go through it.
#[inline]
pub(super) unsafe fn narrow<T>(word: &sys::AtomicU64) -> Option<&sys::AtomicU32> {
    // SAFETY: outside a model both types are plain integers in an `UnsafeCell`, the wider is aligned
    // for the narrower, and the caller rules out accesses of two sizes.
    is_narrow::<T>().then(|| unsafe { &*core::ptr::from_ref(word).cast() })
}
