//! A block: a run of slots, each used once, with a cursor for pushes and one for pops.
//!
//! The pop cursor passes only decided slots, and a block gets a successor only when all of its
//! slots are decided. Pushers take slots by `fetch_add`, except in a *private* block, whose maker
//! takes them with a plain store. To anybody else that block has no room.
//!
//! The cursors and the states are `SeqCst`. An Empty is deduced from loads of several of them, which
//! needs one order for all, and callers order their own flags with it. That also makes a full slot's
//! value visible.

use alloc::alloc::Layout;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ptr::{self, NonNull};

use super::slot::{ABANDONED, FULL, OPEN, Slot};
use crate::backoff::Backoff;
use crate::hazard::Allocation;
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicBool, AtomicPtr, AtomicU32, AtomicUsize, MODEL};

/// A private block may be wasted, so a pusher must first have had so many blocks in a row to itself.
const BLOCKS_ALONE: u8 = if MODEL { 1 } else { 4 };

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
pub(super) struct Pusher(pub(super) usize);

/// What comes before the slots.
#[repr(C)]
pub(super) struct Header {
    /// How many slots pushers have asked for. Each overshoots at most twice.
    pushes: AtomicUsize,
    /// A [`Prefix`] that saves counting it again. Any that was ever stored is true.
    counted: AtomicU32,
    /// Whether anybody but its maker has pushed here. Relaxed: it only affects speed.
    has_others: AtomicBool,
    _after_pushes: Gap,
    origin: Origin,
    pub(super) next: AtomicPtr<Allocation>,
    capacity: usize,
    _before_pops: Gap,
    /// The [`Prefix`] that pops have passed.
    pops: AtomicU32,
    /// How many slots that was when a pop last found the queue empty. Relaxed: it only affects speed.
    last_empty: AtomicU32,
    _after_pops: Gap,
}

/// How a block follows on from the others.
#[derive(Clone, Copy)]
struct Origin {
    /// How many values they have had.
    earlier: u64,
    /// `None` if it was made with exclusive access.
    maker: Option<Pusher>,
    /// How many blocks before it the maker has had to itself, up to [`BLOCKS_ALONE`].
    alone: u8,
}

/// It never drops a value. A thin pointer to it points to its `allocation`.
#[repr(C)]
pub(super) struct Block<T> {
    allocation: ManuallyDrop<Allocation>,
    pub(super) header: Header,
    slots: [Slot<T>],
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
    const FEWEST: usize = Self::slots_in(1 << 8, 8);
    /// A page of small values. Larger ones get more room, to share the cost of changing blocks.
    const MOST: usize = match (Self::slots_in(1 << 12, 512), Self::slots_in(1 << 16, 32)) {
        (small, large) if small > large => small,
        (_, large) => large,
    };

    /// A new block to come after `last`, which it seals. It begins with a copy of `value`, and has one
    /// reference.
    ///
    /// # Safety
    ///
    /// `value` must be initialized. The copy is the real one only if the block is then linked.
    pub(super) unsafe fn after(
        last: Option<&Self>,
        maker: Option<Pusher>,
        value: &MaybeUninit<T>,
    ) -> NonNull<Allocation> {
        let capacity = last.map_or(Self::FEWEST, |last| (2 * last.slots.len()).min(Self::MOST));
        let layout = Layout::array::<Slot<T>>(capacity).and_then(|slots| {
            Layout::new::<Allocation>().extend(Layout::new::<Header>())?.0.extend(slots)
        });
        let layout = layout.expect("the values are too large for a queue").0.pad_to_align();
        // SAFETY: that is the layout of the `repr(C)` block, which is initialized before it is shared.
        unsafe {
            let memory = Allocation::new(layout, |memory| Self::at(memory).drop_in_place());
            let block = Self::widen(memory, capacity).as_ptr();
            let slots = (&raw mut (*block).slots).cast::<Slot<T>>();
            (0..capacity).for_each(|index| Slot::init(slots.add(index)));
            (*slots).publish_alone(value);
            // Only now, which gives the pushes that are under way in `last` time to finish.
            let origin =
                last.map_or(Origin { earlier: 0, maker, alone: 0 }, |last| last.end(maker));
            (&raw mut (*block).header).write(Header {
                pushes: 1.into(),
                counted: 0.into(),
                has_others: false.into(),
                _after_pushes: Gap::uninit(),
                origin,
                next: AtomicPtr::default(),
                capacity,
                _before_pops: Gap::uninit(),
                pops: 0.into(),
                last_empty: 0.into(),
                _after_pops: Gap::uninit(),
            });
            memory
        }
    }

    /// Seals the block, and returns the origin of one that `maker` makes next.
    fn end(&self, maker: Option<Pusher>) -> Origin {
        let Header { origin, has_others, .. } = &self.header;
        let was_alone = maker.is_some() && origin.maker == maker && !has_others.load(Relaxed);
        let alone = if was_alone { (origin.alone + 1).min(BLOCKS_ALONE) } else { 0 };
        Origin { earlier: self.seal(), maker, alone }
    }

    /// # Safety
    ///
    /// `memory` must be a live block of `T`.
    #[inline(always)]
    pub(super) unsafe fn at(memory: NonNull<Allocation>) -> NonNull<Self> {
        // SAFETY: the caller's promise. The header's place does not depend on the number of slots.
        Self::widen(memory, unsafe { (*Self::widen(memory, 0).as_ptr()).header.capacity })
    }

    #[inline(always)]
    fn widen(memory: NonNull<Allocation>, capacity: usize) -> NonNull<Self> {
        let block = ptr::slice_from_raw_parts_mut(memory.as_ptr(), capacity) as *mut Self;
        // SAFETY: it has the address of `memory`.
        unsafe { NonNull::new_unchecked(block) }
    }

    /// Its thin pointer's address, which is only good for comparing.
    pub(super) fn address(&self) -> *mut Allocation {
        ptr::from_ref(self).cast_mut().cast()
    }

    #[inline(always)]
    fn is_private(&self) -> bool {
        self.header.origin.alone == BLOCKS_ALONE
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
        let is_maker = self.header.origin.maker == Some(me);
        if self.is_private() {
            return publish(if is_maker { self.take_slot_alone() } else { None });
        }
        let index = self.header.pushes.fetch_add(1, SeqCst);
        if !is_maker {
            self.header.has_others.store(true, Relaxed);
        }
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

    /// Notes an Empty. Returns whether values are coming as a stream, and not one at a time to a consumer
    /// that waits for each.
    #[inline]
    pub(super) fn is_in_a_stream(&self) -> bool {
        let passed = Prefix(self.header.pops.load(Relaxed)).slots() as u32;
        let before = self.header.last_empty.load(Relaxed);
        if passed > before {
            self.header.last_empty.store(passed, Relaxed);
        }
        passed > before + 1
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
    fn seal(&self) -> u64 {
        // Most of a private block's open slots have no pusher to wait for.
        let decide = if self.is_private() { Slot::decide } else { Slot::decide_soon };
        let is_full = |slot: &&Slot<T>| slot.state() == FULL || decide(slot);
        // Pops have done some of the counting, and the slots that they passed may be in their cache.
        let passed = Prefix(self.header.pops.load(SeqCst));
        let rest = self.slots[passed.slots()..].iter().filter(is_full).count();
        self.header.origin.earlier + passed.values() + rest as u64
    }

    /// Abandons every open slot, so that the block can be the last one for good. Wait-free.
    #[cfg(feature = "blocking")]
    pub(super) fn abandon_open_slots(&self) {
        self.slots.iter().filter(|slot| slot.state() == OPEN).for_each(|slot| _ = slot.decide());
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
        self.header.origin.earlier + counted.values() + beyond_a_hole as u64
    }

    /// How many values have been claimed, here and in earlier blocks.
    pub(super) fn popped(&self) -> u64 {
        self.header.origin.earlier + Prefix(self.header.pops.load(SeqCst)).values()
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

/// For a thread that has met a rival at `cursor`.
#[cold]
#[inline(never)]
fn stand_back(cursor: impl Fn() -> usize) {
    // To a model the loads would only be more steps to interleave.
    if !MODEL {
        let before = cursor();
        Backoff::new().stand_back(|steps| cursor().wrapping_sub(before) > steps);
    }
}
