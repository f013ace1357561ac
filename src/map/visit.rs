//! One call's use of a desk: pinning a leaf, and holding its entries.
//!
//! Leaves and entries are both protected as `reclaim` describes, each in slots of their own. A desk
//! has one slot for a leaf, its *pin*. That stays set between calls, so that moving it is one swap,
//! and a visit that leaves it where it is pays nothing. A call from within `Eq` or a destructor
//! finds the desk busy, and borrows another.

use super::census::Census;
use super::entry::Held;
use super::hash::{Depth, Hash};
use super::leaf::{Header, Leaf, home_by_class, prefetch};
use super::protocol::Core;
use super::spares::Spares;
use super::trie::{Link, Node};
use super::word::Word;
use crate::reclaim::{Belongings, Bin, Desk, Records, Slot, Vacancy};
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicBool, MODEL};
use crate::thread::Mine;

/// For entries. The last is never kept: it is what a counted guard is taken through.
pub(super) const SLOTS: usize = if MODEL { 2 } else { 7 };

pub(super) type MapDesk = Desk<Records<Station>, SLOTS>;

/// What a map keeps at each desk.
#[derive(Default)]
pub(super) struct Station {
    pub(super) pin: Slot,
    /// Relaxed: only the desk's thread uses it.
    is_busy: AtomicBool,
    pub(super) census: Census,
    pub(super) bin: Bin,
    pub(super) spares: Spares,
}

impl Station {
    /// For the desk's thread.
    #[inline(always)]
    pub(super) fn has_no_visit(&self) -> bool {
        !self.is_busy.load(Relaxed)
    }

    /// For the desk's thread: whether the leaf `guess`, which it has just found linked, is pinned already.
    #[inline(always)]
    pub(super) fn pins(&self, guess: Node) -> bool {
        self.pin.names(Leaf::address(guess.0, 0))
    }

    /// Pins the leaf `guess`, and returns it if it was still linked after the pin's R. For the desk's
    /// thread, when it is done with the leaf that was pinned before. It also fails if that pin has been
    /// paid, so that the caller need keep nothing in its registers across the call that gives the share up.
    #[inline(always)]
    pub(super) fn move_pin(&self, link: &Link, guess: Node) -> Option<Node> {
        if let Some(previous) = self.pin.replace(Leaf::address(guess.0, 0)) {
            // SAFETY: a pin is paid only with a share of a leaf.
            unsafe { Header::give_up(Leaf::header_of(previous.as_ptr().cast())) };
            return None;
        }
        // The guess may point to a dead leaf at the same address, so this is the one to use.
        Some(link.load()).filter(|&node| node == guess)
    }
}

impl AsRef<Bin> for Station {
    #[inline]
    fn as_ref(&self) -> &Bin {
        &self.bin
    }
}

impl Belongings for Station {
    const TAKES_DEPOSITS: bool = true;

    fn is_idle(&self) -> bool {
        self.bin.is_empty()
    }

    fn vacate(&self) {
        // SAFETY: no thread has a desk that is being vacated.
        unsafe { self.spares.free_all() };
        if let Some(leaf) = self.pin.leave(Vacancy::UNSIGNED) {
            // SAFETY: a pin is paid only with a share of a leaf.
            unsafe { Header::give_up(Leaf::header_of(leaf.as_ptr())) };
        }
    }
}

impl Drop for Station {
    fn drop(&mut self) {
        // A model that has failed can no longer be asked anything.
        if !(MODEL && std::thread::panicking()) {
            self.vacate();
        }
    }
}

/// The sole use of a desk's pin.
pub(super) struct Visit<'a, K, V> {
    core: &'a Core<K, V>,
    desk: &'a MapDesk,
    _loan: Option<Mine<'a, MapDesk>>,
}

/// A leaf that was linked at some moment of this call, or the lack of one.
pub(super) struct Pinned<'v, 'a, K, V> {
    pub(super) core: &'a Core<K, V>,
    pub(super) desk: &'a MapDesk,
    pub(super) link: &'a Link,
    pub(super) depth: Depth,
    pub(super) node: Node,
    pub(super) leaf: Leaf<'v>,
}

/// Another thread changed the slot or replaced the leaf, so the search must begin again.
pub(super) struct Moved;

impl<K, V> Core<K, V> {
    /// The calling thread's own desk, if that is quick to find and has no visit. Wait-free.
    #[inline(always)]
    pub(super) fn idle_desk(&self) -> Option<&MapDesk> {
        self.grace.domain.ready().filter(|desk| desk.has_no_visit())
    }
}

impl<'a, K, V> Visit<'a, K, V> {
    #[inline(always)]
    pub(super) fn new(core: &'a Core<K, V>) -> Self {
        let (desk, _loan) = match core.idle_desk() {
            Some(desk) => (desk, None),
            None => {
                let loan = Self::find_desk(core);
                (&**loan.seat(), Some(loan))
            }
        };
        desk.is_busy.store(true, Relaxed);
        Self { core, desk, _loan }
    }

    #[cold]
    #[inline(never)]
    fn find_desk(core: &'a Core<K, V>) -> Mine<'a, MapDesk> {
        core.grace.domain.desk(|desk| desk.has_no_visit())
    }

    /// The leaf for `hash`. Lock-free.
    #[inline(always)]
    pub(super) fn pin(&mut self, hash: Hash) -> Pinned<'_, 'a, K, V> {
        let Self { core, desk, .. } = *self;
        loop {
            let (link, depth, guess, tag) = core.root.descend_from(core.root.load(), hash);
            match home_by_class(guess.0, tag) {
                Some(home) => prefetch(home),
                None if guess == Node::NOTHING => {
                    std::hint::cold_path();
                    return Pinned { core, desk, link, depth, node: guess, leaf: Leaf::ABSENT };
                }
                None => {}
            }
            let is_pinned = desk.pins(guess);
            if let Some(node) = if is_pinned { Some(guess) } else { desk.move_pin(link, guess) } {
                // SAFETY: the desk is this visit's, so the pin stays while that is borrowed.
                return Pinned { core, desk, link, depth, node, leaf: unsafe { Leaf::at(node.0) } };
            }
        }
    }
}

#[cold]
#[inline(never)]
fn later_slot(desk: &MapDesk) -> (&Slot, usize) {
    desk.free_slot().expect("the last slot is never kept")
}

impl<K, V> Drop for Visit<'_, K, V> {
    #[inline(always)]
    fn drop(&mut self) {
        self.desk.is_busy.store(false, Relaxed);
    }
}

impl<'a, K, V> Pinned<'_, 'a, K, V> {
    /// The slot's word again, if that is still `word` and its entry is still in the map.
    #[inline(always)]
    fn confirm(&self, index: usize, word: Word) -> Result<Word, Moved> {
        let now = self.leaf.load(index);
        // A frozen slot keeps its word when the entry is removed from a later leaf.
        let is_linked = now == word && (!now.is_frozen() || self.link.load() == self.node);
        if is_linked { Ok(now) } else { Err(Moved) }
    }

    /// Holds the entry that was seen at `index`. On failure it may have run a destructor.
    ///
    /// # Safety
    ///
    /// `word` must be an entry.
    #[inline(always)]
    pub(super) unsafe fn hold(&self, index: usize, word: Word) -> Result<Held<'a, K, V>, Moved> {
        let first = self.desk.first_slot().zip(Some(SLOTS - 1));
        let (slot, more) = first.unwrap_or_else(|| later_slot(self.desk));
        prefetch(word.entry());
        slot.replace(word.entry());
        // The guess may point to a dead entry at the same address, so this is the word to use.
        let Ok(word) = self.confirm(index, word) else {
            std::hint::cold_path();
            // SAFETY: this thread's announcement, of an entry of this map.
            unsafe { Held::<K, V>::leave(slot) };
            return Err(Moved);
        };
        // SAFETY: the entry was in the map after R, so whoever unlinks it will pay the slot.
        let held = unsafe { Held::new(word.entry(), Some(slot)) };
        Ok(if more > 0 { held } else { held.counted() })
    }

    /// Like `hold`, with the entry's hash.
    ///
    /// # Safety
    ///
    /// As for that.
    #[inline]
    pub(super) unsafe fn hold_with_hash(
        &self,
        index: usize,
        word: Word,
    ) -> Result<(Held<'a, K, V>, Hash), Moved> {
        // SAFETY: the caller's promise.
        let held = unsafe { self.hold(index, word) }?;
        let hash = held.hash().ok_or(Moved)?;
        Ok((held, hash))
    }
}
