//! A pointer and a version tag in one double-width word.
//!
//! Every write is of the whole word and adds one to the tag, so a word never recurs until the
//! tag wraps. Accesses are `SeqCst`, because callers choose no ordering. A pointer cannot keep its
//! provenance inside an integer, so it is exposed on the way in.

use core::marker::PhantomData;
use core::{fmt, ptr};

use crate::backoff::Backoff;
use crate::sys::Ordering::SeqCst;

cfg_select! {
    target_pointer_width = "64" => {
        use {super::word::is_lock_free_128 as is_lock_free, crate::sys::AtomicU128 as AtomicPair};
        type Pair = u128;
    }
    _ => {
        use {super::word::is_lock_free_64 as is_lock_free, crate::sys::AtomicU64 as AtomicPair};
        type Pair = u64;
    }
}

/// Invariant in `T`, and `Send` and `Sync` like `AtomicPtr`: an address gives no access by itself.
type Address<T> = PhantomData<fn(*mut T) -> *mut T>;

/// What an [`AtomicTagged`] held at one moment: a pointer, and how many writes had been made.
///
/// ```
/// use unlatched::atomic::AtomicTagged;
///
/// let seen = AtomicTagged::<u8>::default().load();
/// assert!(seen.ptr().is_null());
/// assert_eq!(seen.tag(), 0);
/// ```
pub struct Tagged<T> {
    address: usize,
    tag: usize,
    _pointee: Address<T>,
}

impl<T> Tagged<T> {
    #[cfg(feature = "alloc")]
    pub(crate) const NULL: Self = Self { address: 0, tag: 0, _pointee: PhantomData };

    /// The pointer.
    #[inline]
    pub fn ptr(self) -> *mut T {
        ptr::with_exposed_provenance_mut(self.address)
    }

    /// The number of writes before this one was read, wrapping.
    #[inline]
    pub fn tag(self) -> usize {
        self.tag
    }

    /// What a write of `ptr` makes of this word.
    #[inline]
    pub(crate) fn followed_by(self, ptr: *mut T) -> Self {
        Self { address: ptr.expose_provenance(), tag: self.tag.wrapping_add(1), ..self }
    }

    #[inline]
    fn pack(self) -> Pair {
        pack(self.address, self.tag)
    }

    #[inline]
    fn unpack(pair: Pair) -> Self {
        Self { address: pair as usize, tag: (pair >> usize::BITS) as usize, _pointee: PhantomData }
    }
}

#[inline]
const fn pack(address: usize, tag: usize) -> Pair {
    (tag as Pair) << usize::BITS | address as Pair
}

/// An atomic pointer whose CAS fails if anything was written since the load, even the same pointer.
///
/// That is load-linked / store-conditional, and it stops the ABA problem. The tag is as wide as a
/// pointer, so a thread is fooled only if it stalls for a multiple of 2<sup>64</sup> writes
/// (2<sup>32</sup> on 32-bit targets). The cell does not own what it points to.
///
/// ```
/// use unlatched::atomic::AtomicTagged;
///
/// let (mut a, mut b) = (1, 2);
/// let cell = AtomicTagged::new(&raw mut a);
/// let seen = cell.load();
/// cell.store(&raw mut b);
/// cell.store(&raw mut a);
/// assert_eq!(cell.load().ptr(), seen.ptr());
/// assert!(cell.compare_exchange(seen, &raw mut b).is_err());
/// ```
pub struct AtomicTagged<T> {
    pair: AtomicPair,
    _pointee: Address<T>,
}

impl<T> AtomicTagged<T> {
    /// A cell that holds `ptr`, with a tag of zero.
    pub fn new(ptr: *mut T) -> Self {
        Self { pair: pack(ptr.expose_provenance(), 0).into(), _pointee: PhantomData }
    }

    /// A null pointer whose tag wraps when it is bumped twice, so that every use tests the wrap.
    #[cfg(any(feature = "alloc", test))]
    pub(crate) const fn null_before_wrap() -> Self {
        Self { pair: AtomicPair::new(pack(0, usize::MAX - 1)), _pointee: PhantomData }
    }

    /// Whether this machine runs the cell's operations without a lock. The progress guarantees of
    /// the other methods hold only if it does.
    pub fn is_lock_free() -> bool {
        is_lock_free()
    }

    /// The pointer and its tag. Lock-free.
    #[inline]
    pub fn load(&self) -> Tagged<T> {
        Tagged::unpack(self.pair.load(SeqCst))
    }

    /// Replaces the pointer, and bumps the tag. Lock-free.
    #[inline]
    pub fn store(&self, ptr: *mut T) {
        self.swap(ptr);
    }

    /// Replaces the pointer, bumps the tag, and returns what was there. Lock-free.
    #[inline]
    pub fn swap(&self, ptr: *mut T) -> Tagged<T> {
        let mut backoff = Backoff::new();
        loop {
            if let Ok(previous) = self.compare_exchange(self.load(), ptr) {
                return previous;
            }
            backoff.pause();
        }
    }

    /// Stores `new` and bumps the tag, if nothing was written since `current` was read. Never fails
    /// spuriously. Lock-free.
    ///
    /// # Errors
    ///
    /// What was there instead. `Ok` has the previous contents, which equal `current`.
    #[inline]
    pub fn compare_exchange(
        &self,
        current: Tagged<T>,
        new: *mut T,
    ) -> Result<Tagged<T>, Tagged<T>> {
        let (old, new) = (current.pack(), current.followed_by(new).pack());
        let result = self.pair.compare_exchange(old, new, SeqCst, SeqCst);
        result.map(Tagged::unpack).map_err(Tagged::unpack)
    }
}

impl<T> Default for AtomicTagged<T> {
    /// A null pointer.
    fn default() -> Self {
        Self::new(ptr::null_mut())
    }
}

impl<T> From<*mut T> for AtomicTagged<T> {
    fn from(ptr: *mut T) -> Self {
        Self::new(ptr)
    }
}

impl<T> fmt::Debug for AtomicTagged<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("AtomicTagged").field(&self.load()).finish()
    }
}

impl<T> Clone for Tagged<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Tagged<T> {}

impl<T> PartialEq for Tagged<T> {
    fn eq(&self, other: &Self) -> bool {
        (self.address, self.tag) == (other.address, other.tag)
    }
}

impl<T> Eq for Tagged<T> {}

impl<T> core::hash::Hash for Tagged<T> {
    fn hash<H: core::hash::Hasher>(&self, state: &mut H) {
        (self.address, self.tag).hash(state);
    }
}

impl<T> fmt::Debug for Tagged<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Tagged").field("ptr", &self.ptr()).field("tag", &self.tag).finish()
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn the_tag_wraps_without_touching_the_pointer() {
        let mut value = 0_u8;
        let cell = AtomicTagged::null_before_wrap();
        let tags = [(); 3].map(|()| cell.swap(&raw mut value).tag());
        assert_eq!(tags, [usize::MAX - 1, usize::MAX, 0]);
        assert_eq!(cell.load().ptr(), &raw mut value);
    }
}
