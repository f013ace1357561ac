//! A block: a run of slots, each used once, with a cursor for pushes and one for pops.
//!
//! A slot is *open* until one CAS *decides* it for good: its pusher's makes it full, and anybody
//! else's abandons it. The pop cursor passes only decided slots, and a block gets a successor only
//! when all of its slots are decided.
//!
//! The cursors and the states are `SeqCst`. An Empty is deduced from loads of several of them, which
//! needs one order for all, and callers order their own flags with it. That also makes a full slot's
//! value visible.

use core::mem::MaybeUninit;

use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{
    AtomicPtr, AtomicU8, AtomicU32, AtomicUsize, CachePadded, MODEL, ValueCell, spin,
};

const OPEN: u8 = 0;
const FULL: u8 = 1;
const ABANDONED: u8 = 2;

pub(super) struct Slot<T> {
    state: AtomicU8,
    value: ValueCell<T>,
}

impl<T> Slot<T> {
    /// How often an open slot is looked at before it is abandoned, and the spins between looks.
    const LOOKS: u32 = if MODEL { 0 } else { 8 };
    const SPINS: u32 = 8;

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

    /// # Safety
    ///
    /// As for `init`.
    unsafe fn init_cell(this: *mut Self) {
        // SAFETY: the caller's promise.
        unsafe { (&raw mut (*this).value).write(ValueCell::empty()) };
    }

    #[inline]
    fn state(&self) -> u8 {
        self.state.load(SeqCst)
    }

    /// Gives the slot's pusher a moment, and then abandons it. Returns whether it is full.
    #[cold]
    pub(super) fn decide(&self) -> bool {
        (0..Self::LOOKS).take_while(|_| self.state() == OPEN).for_each(|_| spin(Self::SPINS));
        self.state.compare_exchange(OPEN, ABANDONED, SeqCst, SeqCst) == Err(FULL)
    }

    /// # Safety
    ///
    /// The caller must have claimed the slot, and may call this once.
    #[inline]
    pub(super) unsafe fn take(&self) -> T {
        // SAFETY: a claimed slot is full, so its pusher has done with it, and it has one claimant.
        unsafe { self.value.take() }
    }
}

/// A number of decided slots from the start of a block, and how many of those are full.
#[derive(Clone, Copy)]
struct Prefix(u32);

impl Prefix {
    const BITS: u32 = 16;

    #[inline]
    fn slots(self) -> usize {
        (self.0 % (1 << Self::BITS)) as usize
    }

    fn values(self) -> u64 {
        (self.0 >> Self::BITS).into()
    }

    #[inline]
    fn and_one(self, is_full: bool) -> Self {
        Self(self.0 + 1 + (u32::from(is_full) << Self::BITS))
    }
}

/// Keeps its neighbours off one cache line. An aligned block would be much slower to allocate.
type Gap<const BYTES: usize> = [MaybeUninit<u8>; BYTES];
const LINE: usize = size_of::<CachePadded<u8>>();

/// What comes before the slots. A thin pointer to a block points to this.
#[repr(C)]
pub(super) struct Header {
    /// How many slots pushers have asked for. Each thread overshoots at most twice.
    pushes: AtomicUsize,
    pub(super) next: AtomicPtr<Header>,
    pub(super) shares: AtomicUsize,
    pub(super) capacity: usize,
    /// How many values all the earlier blocks have had.
    earlier: u64,
    /// A [`Prefix`] that saves counting it again. Relaxed: any that was ever stored is true.
    counted: AtomicU32,
    _before_pops: Gap<{ LINE.saturating_sub(4 * size_of::<usize>() + 12) }>,
    /// The [`Prefix`] that pops have passed.
    pops: AtomicU32,
    _after_pops: Gap<{ LINE - 4 }>,
}

impl Header {
    /// With one share, and with the first slot taken.
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            pushes: 1.into(),
            next: AtomicPtr::default(),
            shares: 1.into(),
            capacity,
            earlier: 0,
            counted: 0.into(),
            _before_pops: [MaybeUninit::uninit(); _],
            pops: 0.into(),
            _after_pops: [MaybeUninit::uninit(); _],
        }
    }
}

/// It never drops a value.
#[repr(C)]
pub(super) struct Block<T> {
    pub(super) header: Header,
    pub(super) slots: [Slot<T>],
}

/// What a pop would find in a block.
pub(super) enum Front<'a, T> {
    Value,
    /// A slot whose pusher is slow, with a value somewhere behind it.
    Hole(&'a Slot<T>),
    /// The whole queue was empty at some moment of the call.
    Empty,
    UsedUp,
}

pub(super) enum Refusal {
    Abandoned,
    NoRoom,
}

impl<T> Block<T> {
    const fn slots_in(bytes: usize, most: usize) -> usize {
        match bytes / size_of::<Slot<T>>() {
            // The fewest that can have a hole: the first slot is full from the start.
            _ if MODEL => 3,
            0 => 1,
            slots if slots > most => most,
            slots => slots,
        }
    }

    /// How many slots a queue's first block has.
    pub(super) const FEWEST: usize = Self::slots_in(1 << 8, 8);
    /// A page of small values. Larger ones get more room, to share the cost of changing blocks.
    const MOST: usize = match (Self::slots_in(1 << 12, 512), Self::slots_in(1 << 16, 32)) {
        (small, large) if small > large => small,
        (_, large) => large,
    };

    pub(super) fn next_capacity(&self) -> usize {
        (2 * self.slots.len()).min(Self::MOST)
    }

    /// Fills the first slot of a new block, which comes after `earlier` values.
    pub(super) fn begin(&mut self, earlier: u64, value: &MaybeUninit<T>) {
        self.header.earlier = earlier;
        // SAFETY: the block is borrowed exclusively.
        unsafe { self.slots[0].value.copy_from(value) };
        self.slots[0].state = FULL.into();
    }

    /// Takes a slot and publishes a copy of `value` in it, which is then the real one. Wait-free.
    ///
    /// # Safety
    ///
    /// `value` must be initialized, and be the caller's to give away.
    #[inline]
    pub(super) unsafe fn push(&self, value: &MaybeUninit<T>) -> Result<(), Refusal> {
        let slot =
            self.slots.get(self.header.pushes.fetch_add(1, SeqCst)).ok_or(Refusal::NoRoom)?;
        // SAFETY: no other pusher has this index, and nobody reads the cell unless it is full.
        unsafe { slot.value.copy_from(value) };
        let published = slot.state.compare_exchange(OPEN, FULL, SeqCst, Relaxed);
        published.map(drop).map_err(|_| Refusal::Abandoned)
    }

    /// Claims the first slot, if it is full. An error says whether another pop got there first.
    #[inline]
    pub(super) fn claim(&self) -> Result<&Slot<T>, bool> {
        let passed = Prefix(self.header.pops.load(SeqCst));
        let slot = self.slots.get(passed.slots()).filter(|slot| slot.state() == FULL);
        let slot = slot.ok_or(false)?;
        if self.pass(passed, true) { Ok(slot) } else { Err(true) }
    }

    #[inline]
    fn pass(&self, passed: Prefix, is_full: bool) -> bool {
        let next = passed.and_one(is_full);
        // Relaxed on failure: the caller looks again.
        self.header.pops.compare_exchange(passed.0, next.0, SeqCst, Relaxed).is_ok()
    }

    /// Looks at the first slot that is not abandoned. Wait-free.
    #[inline]
    pub(super) fn front(&self) -> Front<'_, T> {
        loop {
            let passed = Prefix(self.header.pops.load(SeqCst));
            let Some(slot) = self.slots.get(passed.slots()) else { return Front::UsedUp };
            match slot.state() {
                FULL => return Front::Value,
                ABANDONED => _ = self.pass(passed, false),
                // It was open, so the cursor was still here and there was no later block. What is
                // not full now was not full then.
                _ if self.asked_for(passed.slots() + 1).all(|later| later.state() != FULL) => {
                    return Front::Empty;
                }
                _ => return Front::Hole(slot),
            }
        }
    }

    /// The slots from `start` on that pushers have taken.
    #[inline]
    fn asked_for(&self, start: usize) -> impl Iterator<Item = &Slot<T>> {
        let end = self.header.pushes.load(SeqCst).min(self.slots.len());
        self.slots.get(start..end).unwrap_or_default().iter()
    }

    /// Decides every slot of a block with no room left. Returns how many values the queue has had
    /// up to its end, which is the same for every caller. Wait-free.
    pub(super) fn seal(&self) -> u64 {
        let is_full = |slot: &&Slot<T>| slot.state() == FULL || slot.decide();
        // Pops have done some of the counting, and the slots that they passed may be in their cache.
        let passed = Prefix(self.header.pops.load(SeqCst));
        let rest = self.slots[passed.slots()..].iter().filter(is_full).count();
        self.header.earlier + passed.values() + rest as u64
    }

    /// How many values have been published, here and in earlier blocks. Wait-free.
    pub(super) fn pushed(&self) -> u64 {
        let known = [self.header.counted.load(Relaxed), self.header.pops.load(SeqCst)].map(Prefix);
        let mut counted = if known[0].slots() > known[1].slots() { known[0] } else { known[1] };
        let mut states = self.asked_for(counted.slots()).map(Slot::state);
        let decided = states.by_ref().take_while(|&state| state != OPEN);
        decided.for_each(|state| counted = counted.and_one(state == FULL));
        if counted.0 != known[0].0 {
            self.header.counted.store(counted.0, Relaxed);
        }
        let beyond_a_hole = states.filter(|&state| state == FULL).count();
        self.header.earlier + counted.values() + beyond_a_hole as u64
    }

    /// How many values have been claimed, here and in earlier blocks.
    pub(super) fn popped(&self) -> u64 {
        self.header.earlier + Prefix(self.header.pops.load(SeqCst)).values()
    }

    /// Like `push`, with no locked instruction. Returns whether there was room.
    ///
    /// # Safety
    ///
    /// As for `push`, and no other thread may be using the block, so that Relaxed is enough.
    #[inline]
    pub(super) unsafe fn push_alone(&self, value: &MaybeUninit<T>) -> bool {
        let index = self.header.pushes.load(Relaxed);
        let Some(slot) = self.slots.get(index) else { return false };
        self.header.pushes.store(index + 1, Relaxed);
        // SAFETY: the caller's promise.
        unsafe { slot.value.copy_from(value) };
        slot.state.store(FULL, Relaxed);
        true
    }

    /// Claims the first full slot, with no locked instruction.
    ///
    /// # Safety
    ///
    /// No other thread may be using the block, so that Relaxed is enough.
    #[inline]
    pub(super) unsafe fn claim_alone(&self) -> Option<&Slot<T>> {
        loop {
            let passed = Prefix(self.header.pops.load(Relaxed));
            let slot = self.slots.get(passed.slots())?;
            let state = Some(slot.state.load(Relaxed)).filter(|&state| state != OPEN)?;
            self.header.pops.store(passed.and_one(state == FULL).0, Relaxed);
            if state == FULL {
                return Some(slot);
            }
        }
    }
}
