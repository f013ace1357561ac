//! An array that grows without a lock and never moves its entries.
//!
//! Bucket `b` holds `2^b` entries. Each is published by one CAS, and freed only with the table. So
//! the table is never more than twice as long as it was asked to be, and an unused one is a word.

use alloc::boxed::Box;
use core::marker::PhantomData;
use core::ptr;

use super::OnceBox;
use crate::sys::AtomicPtr;
use crate::sys::Ordering::{Acquire, Relaxed, Release};

const BUCKETS: usize = 22;

/// How many entries a table can have. Linux allows no more threads than this.
pub(crate) const TABLE_LIMIT: usize = (1 << BUCKETS) - 1;

pub(crate) struct Table<T>(OnceBox<Buckets<T>>);

struct Buckets<T> {
    firsts: [AtomicPtr<T>; BUCKETS],
    /// Gives the table the auto traits of entries that it owns.
    _entries: PhantomData<T>,
}

/// The bucket of `index`, and its offset in that bucket.
#[inline]
fn place(index: usize) -> (usize, usize) {
    let bucket = (index + 1).ilog2() as usize;
    (bucket, index + 1 - (1 << bucket))
}

impl<T> Table<T> {
    pub(crate) const fn new() -> Self {
        Self(OnceBox::new())
    }

    #[inline]
    fn bucket(&self, bucket: usize) -> Option<&[T]> {
        // Acquire: pairs with the CAS in `get_or_grow`.
        let first = self.0.get()?.firsts.get(bucket)?.load(Acquire);
        // SAFETY: a published bucket has `2^bucket` entries, and lives as long as the table.
        (!first.is_null()).then(|| unsafe { core::slice::from_raw_parts(first, 1 << bucket) })
    }

    /// The entry at `index`, if its bucket exists.
    #[inline]
    pub(crate) fn get(&self, index: usize) -> Option<&T> {
        let (bucket, offset) = place(index);
        self.bucket(bucket)?.get(offset)
    }

    /// The entries of every bucket that exists.
    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        let buckets = if self.0.get().is_some() { BUCKETS } else { 0 };
        (0..buckets).filter_map(|bucket| self.bucket(bucket)).flatten()
    }

    /// The entry at `index`. If its bucket is missing, `init` makes each entry of it.
    #[inline]
    pub(crate) fn get_or_grow(&self, index: usize, init: impl FnMut() -> T) -> &T {
        self.get(index).unwrap_or_else(|| {
            core::hint::cold_path();
            assert!(index < TABLE_LIMIT, "too many threads use `unlatched` at once");
            let buckets = self.0.get_or_init(|| Buckets {
                firsts: core::array::from_fn(|_| AtomicPtr::from(ptr::null_mut())),
                _entries: PhantomData,
            });
            let (bucket, _) = place(index);
            let new =
                Box::into_raw(Box::from_iter(core::iter::repeat_with(init).take(1 << bucket)));
            let first = &buckets.firsts[bucket];
            // Release: pairs with `bucket`, which on failure acquires the winner's.
            if first.compare_exchange(ptr::null_mut(), new.cast(), Release, Relaxed).is_err() {
                // SAFETY: `new` came from a box just now, and was never shared.
                drop::<Box<[T]>>(unsafe { Box::from_raw(new) });
            }
            self.get(index).expect("its bucket was just published")
        })
    }
}

impl<T> Drop for Buckets<T> {
    fn drop(&mut self) {
        for (bucket, first) in self.firsts.iter_mut().enumerate() {
            let first = *first.get_mut();
            if !first.is_null() {
                // SAFETY: `get_or_grow` made this bucket from a boxed slice of this length.
                drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(first, 1 << bucket)) });
            }
        }
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn entries_stay_put_and_only_their_bucket_is_made() {
        let table = Table::new();
        let early = table.get_or_grow(2, || 'a');
        assert_eq!(*table.get_or_grow(100, || 'b'), 'b');
        assert!(ptr::eq(early, table.get_or_grow(2, || 'c')));
        assert_eq!([1, 3, 126, 127].map(|at| table.get(at)), [Some(&'a'), None, Some(&'b'), None]);
        assert!(table.iter().eq(['a'; 2].iter().chain(&['b'; 64])));
    }

    #[test]
    fn the_last_entry_ends_the_last_bucket() {
        assert_eq!(place(TABLE_LIMIT - 1), (BUCKETS - 1, (1 << (BUCKETS - 1)) - 1));
        assert_eq!(Table::<u8>::new().get(TABLE_LIMIT), None);
    }
}
