//! A slot: room for one value, once.
//!
//! It is *open* until one CAS *decides* it for good: its pusher's makes it full, and anybody else's
//! abandons it. It stays full when its value has been taken. For the orderings, see `block`.

use core::mem::MaybeUninit;

use crate::memory::ValueCell;
use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicU8, MODEL, spin};

pub(super) const OPEN: u8 = 0;
pub(super) const FULL: u8 = 1;
pub(super) const ABANDONED: u8 = 2;

pub(super) struct Slot<T> {
    state: AtomicU8,
    value: ValueCell<T>,
}

impl<T> Slot<T> {
    /// How often a slow pusher's slot is looked at, and the nanoseconds between looks.
    const LOOKS: u32 = if MODEL { 0 } else { 8 };
    const PAUSE: u32 = 160;

    /// Makes an open slot in place, since `T` may be too large to pass through the stack.
    ///
    /// # Safety
    ///
    /// `this` must be valid for writes.
    pub(super) unsafe fn init(this: *mut Self) {
        // SAFETY: the caller's promise. Outside a model, an empty cell is any bytes at all.
        unsafe {
            (&raw mut (*this).state).write(OPEN.into());
            if MODEL {
                Self::init_cell(this);
            }
        }
    }

    /// Apart from `init`, or an unoptimized build would keep room for a `T` in that one's frame.
    ///
    /// # Safety
    ///
    /// As for `init`.
    unsafe fn init_cell(this: *mut Self) {
        // SAFETY: the caller's promise.
        unsafe { (&raw mut (*this).value).write(ValueCell::empty()) };
    }

    #[inline]
    pub(super) fn state(&self) -> u8 {
        self.state.load(SeqCst)
    }

    /// Puts a copy of `value` in, which is then the real one. Fails if the slot is abandoned.
    ///
    /// # Safety
    ///
    /// The caller must be the slot's only pusher, and `value` initialized and its to give away.
    #[inline]
    pub(super) unsafe fn publish(&self, value: &MaybeUninit<T>) -> bool {
        // SAFETY: there is no other pusher, and nobody reads the cell unless it is full.
        unsafe { self.value.copy_from(value) };
        // Relaxed on failure: the pusher has done with the slot.
        self.state.compare_exchange(OPEN, FULL, SeqCst, Relaxed).is_ok()
    }

    /// # Safety
    ///
    /// As for `publish`. It must be open, and no other thread may be using it.
    #[inline]
    pub(super) unsafe fn publish_alone(&self, value: &MaybeUninit<T>) {
        // SAFETY: the caller's promise.
        unsafe { self.value.copy_from(value) };
        // Relaxed: whatever shares the slot later publishes this.
        self.state.store(FULL, Relaxed);
    }

    /// Gives the slot's pusher a moment, and then abandons it. Returns whether it is full.
    #[cold]
    pub(super) fn decide_soon(&self) -> bool {
        (0..Self::LOOKS).take_while(|_| self.state() == OPEN).for_each(|_| spin(Self::PAUSE));
        self.decide()
    }

    /// Abandons the slot if it is open. Returns whether it is full.
    pub(super) fn decide(&self) -> bool {
        self.state.compare_exchange(OPEN, ABANDONED, SeqCst, SeqCst) == Err(FULL)
    }

    /// The slot's cell. A claimed slot is full, so its pusher has done with the cell, and it has one
    /// claimant, who may take the value once.
    #[inline]
    pub(super) fn value(&self) -> &ValueCell<T> {
        &self.value
    }
}
