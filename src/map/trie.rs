//! Branches, and the links from them to their children.
//!
//! A link goes between nothing and leaves any number of times, and may end at a branch. A branch
//! lasts as long as its map, so it is read without protection.

use std::ptr::{self, NonNull};
use std::{array, mem};

use super::hash::{BRANCH_BITS, Depth, Hash};
use super::leaf::{self, CLASS_MASK, Leaf, OVERSIZE};
use crate::hazard::{Allocation, Counted};
use crate::sys::AtomicPtr;
use crate::sys::Ordering::{Relaxed, SeqCst};

pub(super) const CHILDREN: usize = 1 << BRANCH_BITS;

/// Aligned so that its address has no class.
#[repr(align(16))]
struct Branch([Link; CHILDREN]);

/// A branch's address, a leaf's address and class, or nothing.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Child(pub(super) *mut ());

impl Child {
    /// It looks like an oversize leaf, so that a descent needs no test of its own for it.
    pub(super) const NOTHING: Self = Self(ptr::without_provenance_mut(OVERSIZE));

    #[inline]
    pub(super) fn is_branch(self) -> bool {
        self.0.addr() & CLASS_MASK == 0
    }

    /// For a child that is no branch: its leaf's memory, which need not be alive.
    #[inline(always)]
    pub(super) fn memory(self) -> Option<NonNull<Allocation>> {
        NonNull::new(leaf::memory_of(self.0))
    }

    pub(super) fn branch(mut child: impl FnMut(usize) -> Self) -> Self {
        let links = array::from_fn(|index| Link(child(index).0.into()));
        Self(Box::into_raw(Box::new(Branch(links))).cast())
    }

    /// Empty leaves for so many entries of evenly spread hashes.
    pub(super) fn with_room(entries: usize, depth: Depth) -> Self {
        if entries == 0 {
            Self::NOTHING
        } else if leaf::are_too_many(entries) && depth.can_branch() {
            Self::branch(|_| Self::with_room(entries.div_ceil(CHILDREN), depth.below()))
        } else {
            Self(leaf::build(entries, []))
        }
    }
}

pub(super) struct Link(AtomicPtr<()>);

impl Link {
    pub(super) const fn new(child: Child) -> Self {
        Self(AtomicPtr::new(child.0))
    }

    #[inline]
    pub(super) fn load(&self) -> Child {
        // Acquire pairs with `exchange`. SeqCst gives calls on different keys one order.
        Child(self.0.load(SeqCst))
    }

    /// Links `new`, which has just been built, or else frees it.
    ///
    /// # Safety
    ///
    /// Nobody else may know `new`.
    pub(super) unsafe fn exchange(&self, old: Child, new: Child) -> bool {
        // Release publishes the child to `load`. SeqCst makes it the writer's fence on x86.
        let is_linked = self.0.compare_exchange(old.0, new.0, SeqCst, Relaxed).is_ok();
        if !is_linked {
            // SAFETY: it is still the caller's alone.
            unsafe { Drain::of(new) }.for_each(drop);
        }
        is_linked
    }

    /// Follows `hash` from the root to the link at which the branches end. Gives that link's depth too,
    /// and its leaf or nothing.
    #[inline(always)]
    pub(super) fn descend(&self, hash: Hash) -> (&Self, Depth, Child) {
        let (mut link, mut depth, mut child) = (self, Depth::ROOT, self.load());
        let mut rest = hash;
        while let Some(links) = self.links_of(child) {
            link = &links[rest.child(Depth::ROOT)];
            (child, depth, rest) = (link.load(), depth.below(), Hash(rest.0 << BRANCH_BITS));
        }
        (link, depth, child)
    }

    /// The links of a `child` from under this link, if it is a branch.
    #[inline(always)]
    fn links_of(&self, child: Child) -> Option<&[Self; CHILDREN]> {
        // SAFETY: a linked branch is freed only by `take`, which borrows the root exclusively.
        child.is_branch().then(|| unsafe { &(*child.0.cast::<Branch>()).0 })
    }

    /// The least hash `from` on that has a leaf, under this link at that `depth`.
    pub(super) fn next_leaf(&self, from: Hash, depth: Depth) -> Option<Hash> {
        let child = self.load();
        let Some(links) = self.links_of(child) else {
            return (child != Child::NOTHING).then_some(from);
        };
        let mut from = Some(from);
        links[from?.child(depth)..].iter().find_map(|link| {
            let first = from?;
            from = first.of_link(depth.below()).last.next();
            (link.load() != Child::NOTHING).then(|| link.next_leaf(first, depth.below()))?
        })
    }

    /// Everything under the link, which is left with nothing.
    pub(super) fn take(&mut self) -> Drain {
        let child = Child(*mem::replace(self, Self::new(Child::NOTHING)).0.get_mut());
        // SAFETY: the link was the only way to it, and was borrowed exclusively.
        unsafe { Drain::of(child) }
    }
}

/// Frees leaves and branches one by one, and gives their entries. It allocates nothing, and must be run to its end.
pub(super) struct Drain {
    rest: Link,
    /// The leaf whose entries are being given, or nothing.
    leaf: Child,
    /// That leaf's first slot that has not been looked at.
    index: usize,
}

impl Drain {
    /// # Safety
    ///
    /// Nobody else may use the child, or anything under it, again.
    unsafe fn of(child: Child) -> Self {
        Self { rest: Link::new(child), leaf: Child::NOTHING, index: 0 }
    }

    /// Takes the first leaf from under `link`, and frees the branches that turn out to have none.
    ///
    /// # Safety
    ///
    /// Nobody else may use anything under the link.
    unsafe fn take_leaf(link: &mut Link) -> Option<Child> {
        let child = Child(*link.0.get_mut());
        if child == Child::NOTHING {
            return None;
        } else if !child.is_branch() {
            *link = Link::new(Child::NOTHING);
            return Some(child);
        }
        let branch = child.0.cast::<Branch>();
        // SAFETY: `Child::branch` boxed it, and only this link leads to it or to its children.
        unsafe {
            let leaf = (*branch).0.iter_mut().find_map(|child| Self::take_leaf(child));
            if leaf.is_none() {
                *link = Link::new(Child::NOTHING);
                drop(Box::from_raw(branch));
            }
            leaf
        }
    }
}

impl Iterator for Drain {
    type Item = *mut ();

    fn next(&mut self) -> Option<*mut ()> {
        loop {
            if self.leaf == Child::NOTHING {
                // SAFETY: the promise that was made to `of`.
                (self.leaf, self.index) = (unsafe { Self::take_leaf(&mut self.rest) }?, 0);
            }
            // SAFETY: the leaf has the trie's reference until that is dropped below.
            let leaf = unsafe { Leaf::at(self.leaf.0) };
            while self.index < leaf.size() {
                let word = leaf.load(self.index);
                self.index += 1;
                if word.is_entry() {
                    return Some(word.entry());
                }
            }
            // SAFETY: that reference. No thread will come back to the leaf.
            unsafe { Allocation::drop_reference(self.leaf.memory()?.cast()) };
            self.leaf = Child::NOTHING;
        }
    }
}
