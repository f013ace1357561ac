//! Where a buffer's cells are.
//!
//! An array of them starts on a cache line. Otherwise every value of a line's size would lie across
//! two lines, and share each with a neighbour that the other side of the queue is working on.

use alloc::alloc::{Layout, alloc, dealloc};
use core::ops::Deref;
use core::ptr::NonNull;

use crate::memory::{CapacityError, OnceBox, TABLE_LIMIT, Table, ValueCell};
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicUsize, CachePadded, MODEL};

/// The number of a cell. Those below the capacity came with the ring; each user brings one more.
#[derive(Clone, Copy)]
pub(super) struct CellId(pub(super) usize);

pub(super) const MOST_SPARES: usize = TABLE_LIMIT - 1;

/// All of a buffer's cells.
pub(super) struct Store<T> {
    /// One for each slot, then the first users' spares. They are quickest to find here, which
    /// matters because threads that push and pop in turn use the same few cells for ever.
    array: Cells<T>,
    /// The later users' spares, one cell each. On the heap, so that no large `T` is on the stack.
    brought: Table<OnceBox<Cells<T>>>,
    /// How many spares have been given out. Relaxed: each only has to be unique.
    spares: AtomicUsize,
}

impl<T> Store<T> {
    /// Up to 512 bytes of spares, and no more than a small buffer has slots.
    fn array_len(capacity: usize) -> usize {
        let fit = 512_usize.checked_div(size_of::<T>()).unwrap_or(usize::MAX);
        capacity.saturating_add(if MODEL { 1 } else { fit.min(capacity.clamp(2, 64)) })
    }

    pub(super) fn check(capacity: usize) -> Result<(), CapacityError> {
        Cells::<T>::layout(Self::array_len(capacity)).map(drop)
    }

    pub(super) fn try_new(capacity: usize) -> Result<Self, CapacityError> {
        let array = Cells::try_new(Self::array_len(capacity))?;
        Ok(Self { array, brought: Table::new(), spares: 0.into() })
    }

    /// A cell that nobody has had.
    pub(super) fn add(&self, capacity: usize) -> CellId {
        let spare = self.spares.fetch_add(1, Relaxed);
        assert!(spare < MOST_SPARES, "too many threads use one `Buffer` at once");
        let id = capacity + spare;
        if let Some(index) = id.checked_sub(self.array.len()) {
            let new = || Cells::try_new(1).expect("no memory for a spare cell");
            self.brought.get_or_grow(index, OnceBox::new).get_or_init(new);
        }
        CellId(id)
    }

    /// The cells that are quick to find. There are fewer than there are cell numbers.
    #[inline]
    pub(super) fn array(&self) -> &[ValueCell<T>] {
        &self.array
    }

    /// Where a cell is, if it is in the array.
    #[inline]
    pub(super) fn address(&self, id: CellId) -> *const ValueCell<T> {
        self.array.as_ptr().wrapping_add(id.0)
    }

    #[inline]
    pub(super) fn get(&self, id: CellId) -> &ValueCell<T> {
        self.array.get(id.0).unwrap_or_else(|| {
            core::hint::cold_path();
            let brought = self.brought.get(id.0 - self.array.len()).and_then(OnceBox::get);
            &brought.expect("a cell in circulation has been allocated")[0]
        })
    }
}

/// Cells drop nothing, so neither does this.
struct Cells<T>(NonNull<[ValueCell<T>]>);

impl<T> Cells<T> {
    fn layout(len: usize) -> Result<Layout, CapacityError> {
        const LINE: usize = align_of::<CachePadded<u8>>();
        let array = Layout::array::<ValueCell<T>>(len);
        // Allocators take longer to align, which is not worth it for less than a line.
        let aligned = array.and_then(|a| if a.size() < LINE { Ok(a) } else { a.align_to(LINE) });
        aligned.map_err(|_| CapacityError::Overflow)
    }

    fn try_new(len: usize) -> Result<Self, CapacityError> {
        let layout = Self::layout(len)?;
        let first = if layout.size() == 0 {
            NonNull::<ValueCell<T>>::dangling()
        } else {
            // SAFETY: the size is not zero.
            NonNull::new(unsafe { alloc(layout) }).ok_or(CapacityError::OutOfMemory)?.cast()
        };
        // Only a model's cells have anything to initialise.
        if MODEL {
            // SAFETY: there is room for `len` cells.
            (0..len).for_each(|index| unsafe { first.add(index).write(ValueCell::empty()) });
        }
        Ok(Self(NonNull::slice_from_raw_parts(first, len)))
    }
}

impl<T> Deref for Cells<T> {
    type Target = [ValueCell<T>];

    #[inline]
    fn deref(&self) -> &Self::Target {
        // SAFETY: `try_new` made the cells, and they last until the drop.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Drop for Cells<T> {
    fn drop(&mut self) {
        let layout = Self::layout(self.0.len()).expect("it was valid in `try_new`");
        if layout.size() > 0 {
            // SAFETY: `try_new` allocated it with this layout.
            unsafe { dealloc(self.0.as_ptr().cast(), layout) };
        }
    }
}
