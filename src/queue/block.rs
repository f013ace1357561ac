//! A block: a run of slots, each used once, with a cursor for pushes and one for pops.
//!
//! The pop cursor passes only decided slots, and a block gets a successor only when all of its
//! slots are decided. Pushers take slots by `fetch_add`, except in a *private* block, whose owner
//! takes them with a plain store. To anybody else that block has no room.
//!
//! The cursors and the states are `SeqCst`. An Empty is deduced from loads of several of them, which
//! needs one order for all, and callers order their own flags with it. That also makes a full slot's
//! value visible.

use core::mem::MaybeUninit;
use core::num::NonZeroUsize;

use super::habits::stand_back;
use super::slot::{ABANDONED, FULL, OPEN, Slot};
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicPtr, AtomicU32, AtomicUsize, MODEL};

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
type Gap = MaybeUninit<[u8; 64]>;

/// Tells a queue's pushers apart. One thread has it at a time, and each use happens before the next.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Pusher(pub(super) NonZeroUsize);

/// What comes before the slots. A thin pointer to a block points to this.
#[repr(C)]
pub(super) struct Header {
    /// How many slots pushers have asked for. Each overshoots at most twice.
    pushes: AtomicUsize,
    /// A [`Prefix`] that saves counting it again. Any that was ever stored is true.
    counted: AtomicU32,
    _after_pushes: Gap,
    owner: Option<Pusher>,
    pub(super) next: AtomicPtr<Header>,
    pub(super) shares: AtomicUsize,
    pub(super) capacity: usize,
    /// How many values all the earlier blocks have had.
    earlier: u64,
    _before_pops: Gap,
    /// The [`Prefix`] that pops have passed.
    pops: AtomicU32,
    _after_pops: Gap,
}

impl Header {
    /// With one share, and with the first slot taken.
    pub(super) fn new(capacity: usize) -> Self {
        Self {
            pushes: 1.into(),
            counted: 0.into(),
            _after_pushes: Gap::uninit(),
            owner: None,
            next: AtomicPtr::default(),
            shares: 1.into(),
            capacity,
            earlier: 0,
            _before_pops: Gap::uninit(),
            pops: 0.into(),
            _after_pops: Gap::uninit(),
        }
    }
}

/// How a block follows on from the others.
#[derive(Default)]
pub(super) struct Origin {
    /// How many values they have had.
    pub(super) earlier: u64,
    pub(super) owner: Option<Pusher>,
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
    Empty {
        /// A push had begun.
        is_coming: bool,
    },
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

    /// Fills the first slot of a new block.
    ///
    /// # Safety
    ///
    /// `value` must be initialized. The copy is the real one only if the block is then linked.
    pub(super) unsafe fn begin(&mut self, origin: Origin, value: &MaybeUninit<T>) {
        (self.header.earlier, self.header.owner) = (origin.earlier, origin.owner);
        // SAFETY: the caller's promise, and the block is borrowed exclusively.
        unsafe { self.slots[0].publish_alone(value) };
    }

    /// Takes a slot and publishes a copy of `value` in it, which is then the real one. Wait-free.
    ///
    /// # Safety
    ///
    /// `me` must be the caller's, and `value` initialized and its to give away.
    #[inline]
    pub(super) unsafe fn push(&self, me: Pusher, value: &MaybeUninit<T>) -> Result<(), Refusal> {
        let publish = |slot: Option<&Slot<T>>| {
            // SAFETY: the caller's promise, and no other pusher has this slot.
            let published = unsafe { slot.ok_or(Refusal::NoRoom)?.publish(value) };
            published.then_some(()).ok_or(Refusal::Abandoned)
        };
        if let Some(owner) = self.header.owner {
            return publish(if owner == me { self.take_slot_alone() } else { None });
        }
        let index = self.header.pushes.fetch_add(1, SeqCst);
        publish(self.slots.get(index))?;
        // A `fetch_add` never fails, so this is how a pusher learns that it has a rival, and lets
        // that one run on at uncontended speed. Relaxed: it is only a hint.
        if !MODEL && self.header.pushes.load(Relaxed) != index + 1 {
            stand_back(|| self.header.pushes.load(Relaxed));
        }
        Ok(())
    }

    /// For a pop that has lost its CAS.
    pub(super) fn let_rival_pop(&self) {
        // Relaxed: it is only a hint.
        stand_back(|| Prefix(self.header.pops.load(Relaxed)).slots());
    }

    /// For the only pusher.
    #[inline]
    fn take_slot_alone(&self) -> Option<&Slot<T>> {
        // Relaxed: nobody else writes it. A lone pusher leaves no hole, so no Empty depends on it.
        let index = self.header.pushes.load(Relaxed);
        self.slots.get(index).inspect(|_| self.header.pushes.store(index + 1, Relaxed))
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
                _ => {
                    let taken = self.asked_for(passed.slots());
                    let is_hole = taken.iter().skip(1).any(|later| later.state() == FULL);
                    let is_coming = !taken.is_empty();
                    return if is_hole { Front::Hole(slot) } else { Front::Empty { is_coming } };
                }
            }
        }
    }

    /// The slots from `start` on that pushers have taken.
    #[inline]
    fn asked_for(&self, start: usize) -> &[Slot<T>] {
        let end = self.header.pushes.load(SeqCst).min(self.slots.len());
        self.slots.get(start..end).unwrap_or_default()
    }

    /// Decides every slot of a block that has no room. Returns how many values the queue has had
    /// up to its end, which is the same for every caller. Wait-free.
    pub(super) fn seal(&self) -> u64 {
        // Most of a private block's open slots have no pusher to wait for.
        let decide = if self.header.owner.is_some() { Slot::decide } else { Slot::decide_soon };
        let is_full = |slot: &&Slot<T>| slot.state() == FULL || decide(slot);
        // Pops have done some of the counting, and the slots that they passed may be in their cache.
        let passed = Prefix(self.header.pops.load(SeqCst));
        let rest = self.slots[passed.slots()..].iter().filter(is_full).count();
        self.header.earlier + passed.values() + rest as u64
    }

    /// How many values have been published, here and in earlier blocks. Wait-free.
    pub(super) fn pushed(&self) -> u64 {
        // Acquire pairs with the store below, so that the caller's next pop sees what was counted.
        let known = [self.header.counted.load(Acquire), self.header.pops.load(SeqCst)].map(Prefix);
        let mut counted = if known[0].slots() > known[1].slots() { known[0] } else { known[1] };
        let mut states = self.asked_for(counted.slots()).iter().map(Slot::state);
        let decided = states.by_ref().take_while(|&state| state != OPEN);
        decided.for_each(|state| counted = counted.and_one(state == FULL));
        if counted.0 != known[0].0 {
            self.header.counted.store(counted.0, Release);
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
    /// As for `push`. It must be the last block, and no other thread may be using it.
    #[inline]
    pub(super) unsafe fn push_alone(&self, value: &MaybeUninit<T>) -> bool {
        // SAFETY: the caller's promise. A slot that nobody took is abandoned only for a successor.
        self.take_slot_alone().map(|slot| unsafe { slot.publish_alone(value) }).is_some()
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
            let state = Some(slot.state()).filter(|&state| state != OPEN)?;
            self.header.pops.store(passed.and_one(state == FULL).0, Relaxed);
            if state == FULL {
                return Some(slot);
            }
        }
    }
}
