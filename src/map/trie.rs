//! Branches, and the links from them to their children.
//!
//! A link goes between nothing and leaves any number of times, and may end at a branch. A branch
//! lasts as long as its map, so it is read without protection.

use std::{array, mem, ptr};

use super::hash::{BRANCH_BITS, Depth, Hash, Tag};
use super::leaf::{self, CLASS_MASK, Header, Leaf, OVERSIZE};
use crate::sys::AtomicPtr;
use crate::sys::Ordering::{Relaxed, SeqCst};

pub(super) const CHILDREN: usize = 1 << BRANCH_BITS;

/// Aligned so that its address has no class.
#[repr(align(16))]
struct Branch([Link; CHILDREN]);

/// A branch's address, a leaf's address and class, or nothing.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Node(pub(super) *mut ());

impl Node {
    /// It looks like an oversize leaf, so that a descent and a glance need no test of their own for it.
    pub(super) const NOTHING: Self = Self(ptr::without_provenance_mut(OVERSIZE));

    #[inline]
    pub(super) fn is_branch(self) -> bool {
        self.0.addr() & CLASS_MASK == 0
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

/// A link at which the branches end, its depth, its leaf or nothing, and the tag there.
type End<'a> = (&'a Link, Depth, Node, Tag);

pub(super) struct Link(AtomicPtr<()>);

impl Link {
    pub(super) const fn new(node: Node) -> Self {
        Self(AtomicPtr::new(node.0))
    }

    #[inline]
    pub(super) fn load(&self) -> Node {
        // Acquire pairs with `exchange`. SeqCst gives calls on different keys one order.
        Node(self.0.load(SeqCst))
    }

    /// Links `new`, which has just been built, or else frees it.
    ///
    /// # Safety
    ///
    /// Nobody else may know `new`.
    pub(super) unsafe fn exchange(&self, old: Node, new: Node) -> bool {
        // Release publishes the node to `load`. SeqCst makes it W on x86.
        let is_linked = self.0.compare_exchange(old.0, new.0, SeqCst, Relaxed).is_ok();
        if !is_linked {
            // SAFETY: it is still the caller's alone.
            unsafe { Ruin::of(new) }.for_each(drop);
        }
        is_linked
    }

    /// Follows `hash` to where the branches end. `node` must have been loaded from this link.
    #[inline(always)]
    pub(super) fn descend_from(&self, mut node: Node, hash: Hash) -> End<'_> {
        let (mut link, mut depth, mut rest) = (self, Depth::ROOT, hash);
        while node.is_branch() {
            // SAFETY: a linked branch is freed only by `take`, which borrows the root exclusively.
            link = &unsafe { &*node.0.cast::<Branch>() }.0[rest.child(Depth::ROOT)];
            (node, depth, rest) = (link.load(), depth.below(), Hash(rest.0 << BRANCH_BITS));
        }
        (link, depth, node, rest.tag(Depth::ROOT))
    }

    /// Everything under the link, which is left with nothing.
    pub(super) fn take(&mut self) -> Ruin {
        let node = Node(*mem::replace(self, Self::new(Node::NOTHING)).0.get_mut());
        // SAFETY: the link was the only way to it, and was borrowed exclusively.
        unsafe { Ruin::of(node) }
    }
}

/// Frees nodes one by one, and gives their entries. It allocates nothing, and must be run to its end.
pub(super) struct Ruin {
    rest: Link,
    /// The leaf whose entries are being given, or nothing.
    leaf: Node,
    /// That leaf's first slot that has not been looked at.
    index: usize,
}

impl Ruin {
    /// # Safety
    ///
    /// Nobody else may use the node, or anything under it, again.
    unsafe fn of(node: Node) -> Self {
        Self { rest: Link::new(node), leaf: Node::NOTHING, index: 0 }
    }

    /// Takes the first leaf from under `link`, and frees the branches that turn out to have none.
    ///
    /// # Safety
    ///
    /// Nobody else may use anything under the link.
    unsafe fn take_leaf(link: &mut Link) -> Option<Node> {
        let node = Node(*link.0.get_mut());
        if node == Node::NOTHING {
            return None;
        } else if !node.is_branch() {
            *link = Link::new(Node::NOTHING);
            return Some(node);
        }
        let branch = node.0.cast::<Branch>();
        // SAFETY: `Node::branch` boxed it, and only this link leads to it or to its children.
        unsafe {
            let leaf = (*branch).0.iter_mut().find_map(|child| Self::take_leaf(child));
            if leaf.is_none() {
                *link = Link::new(Node::NOTHING);
                drop(Box::from_raw(branch));
            }
            leaf
        }
    }
}

impl Iterator for Ruin {
    type Item = *mut ();

    fn next(&mut self) -> Option<*mut ()> {
        loop {
            if self.leaf == Node::NOTHING {
                // SAFETY: the promise that was made to `of`.
                (self.leaf, self.index) = (unsafe { Self::take_leaf(&mut self.rest) }?, 0);
            }
            // SAFETY: the leaf has the trie's share until it is given up below.
            let leaf = unsafe { Leaf::at(self.leaf.0) };
            while self.index < leaf.size() {
                let word = leaf.load(self.index);
                self.index += 1;
                if word.is_entry() {
                    return Some(word.entry());
                }
            }
            // SAFETY: that share. The leaf has no readers, and is not used again.
            unsafe { Header::give_up(Leaf::header_of(self.leaf.0)) };
            self.leaf = Node::NOTHING;
        }
    }
}
