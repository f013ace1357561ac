//! Treiber's list of nodes, used for the stack itself and for its pool of free nodes.
//!
//! A thread may follow links through nodes that have since been popped and reused. That is safe
//! because nodes are never freed while the stack is shared and their links are atomic, and it is
//! harmless because every pop bumps the head's tag, so the CAS fails. A push does not: it needs only
//! the pointer to be right, and while nothing is popped no pointer comes back and no link changes.
//! So a pop needs only a tag that is no newer than its pointer. Each operation takes effect at its
//! successful CAS, or at the load of the pointer that finds the list empty.

use core::ptr::{self, NonNull};

use crate::atomic::{AtomicTagged, Tagged};
use crate::sys::Ordering::{Acquire, Release};
use crate::sys::{AtomicPtr, Backoff, MODEL, Probed, ValueCell, spin};

pub(super) struct Node<T> {
    next: AtomicPtr<Node<T>>,
    value: ValueCell<T>,
}

impl<T> Node<T> {
    pub(super) fn new() -> Self {
        Self { next: AtomicPtr::from(ptr::null_mut()), value: ValueCell::empty() }
    }
}

/// A pointer to a node. It must not be used once the node's pool is gone.
pub(super) struct Link<T>(NonNull<Node<T>>);

impl<T> Clone for Link<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Link<T> {}

impl<T> Link<T> {
    /// # Safety
    ///
    /// The node must stay where it is for as long as the link, or any copy of it, is used.
    pub(super) unsafe fn to(node: &Node<T>) -> Self {
        Self(NonNull::from(node))
    }

    #[inline]
    fn from_raw(raw: *mut Node<T>) -> Option<Self> {
        NonNull::new(raw).map(Self)
    }

    #[inline]
    pub(super) fn address(self) -> usize {
        self.0.addr().get()
    }

    #[inline]
    fn into_raw(link: Option<Self>) -> *mut Node<T> {
        link.map_or(ptr::null_mut(), |link| link.0.as_ptr())
    }

    #[inline]
    fn node(&self) -> &Node<T> {
        // SAFETY: every link is a copy of one from `to`, whose caller keeps the node alive.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub(super) fn value(&self) -> &ValueCell<T> {
        &self.node().value
    }

    #[inline]
    pub(super) fn next(self) -> Option<Self> {
        // Acquire: pairs with `set_next`. A stale walk can reach a node that was only just made.
        Self::from_raw(self.node().next.load(Acquire))
    }

    #[inline]
    pub(super) fn set_next(self, next: Option<Self>) {
        // Release: pairs with `next`.
        self.node().next.store(Self::into_raw(next), Release);
    }
}

/// Consecutive nodes. The link out of the last one means nothing.
pub(super) struct Chain<T> {
    pub(super) first: Link<T>,
    pub(super) last: Link<T>,
    pub(super) len: usize,
}

impl<T> Chain<T> {
    /// Up to `most` nodes from `first` on, and the node that follows them.
    #[inline]
    pub(super) fn starting_at(first: Link<T>, most: usize) -> (Self, Option<Link<T>>) {
        let mut chain = Self { first, last: first, len: 1 };
        loop {
            match chain.last.next() {
                Some(next) if chain.len < most => {
                    chain = Self { first, last: next, len: chain.len + 1 }
                }
                rest => return (chain, rest),
            }
        }
    }
}

pub(super) type Head<T> = Tagged<Node<T>>;

/// The head before and after a write.
pub(super) struct Change<T> {
    pub(super) found: Head<T>,
    pub(super) left: Head<T>,
}

pub(super) struct List<T> {
    head: AtomicTagged<Node<T>>,
}

impl<T> List<T> {
    pub(super) const fn new() -> Self {
        Self { head: AtomicTagged::null_before_wrap() }
    }

    #[inline]
    pub(super) fn first(&self) -> Option<Link<T>> {
        Link::from_raw(self.head.load_torn().ptr())
    }

    /// Gives the list the nodes from `first` to `last`, which the caller owned.
    #[inline]
    pub(super) fn push(&self, first: Link<T>, last: Link<T>) -> Change<T> {
        let mut backoff = Backoff::new();
        loop {
            let found = self.head.load_torn();
            if let Some(left) = self.try_push(found, first, last, None) {
                return Change { found, left };
            }
            backoff = self.stand_back(found, backoff);
        }
    }

    /// Takes up to `most` nodes, which the caller then owns.
    #[inline]
    pub(super) fn pop(&self, most: usize) -> Option<(Chain<T>, Change<T>)> {
        let mut backoff = Backoff::new();
        loop {
            let found = Some(self.head.load_torn()).filter(|head| !head.ptr().is_null())?;
            if let Some((chain, left)) = self.try_pop(found, most, None) {
                return Some((chain, Change { found, left }));
            }
            backoff = self.stand_back(found, backoff);
        }
    }

    /// Pauses after a CAS that expected `found`, and for longer if a rival runs flat out meanwhile.
    /// Those two would otherwise spend their time on taking lines from each other.
    #[cold]
    #[inline(never)]
    fn stand_back(&self, found: Head<T>, mut backoff: Backoff) -> Backoff {
        const RIVALS_TURN: u32 = 256;
        // A push and a pop in two spin hints.
        let flat_out = backoff.next_pause() as usize / 2;
        backoff.pause();
        if !MODEL && self.head.load_torn().tag().wrapping_sub(found.tag()) >= flat_out {
            spin(RIVALS_TURN);
        }
        backoff
    }

    /// One attempt at `push`, from a `head` whose tag is no newer than its pointer. Returns another such.
    #[inline(always)]
    pub(super) fn try_push(
        &self,
        head: Head<T>,
        first: Link<T>,
        last: Link<T>,
        probed: Option<Probed>,
    ) -> Option<Head<T>> {
        last.set_next(Link::from_raw(head.ptr()));
        self.head.replace_ptr(head, Link::into_raw(Some(first)), probed)
    }

    /// One attempt at `pop`, as for `try_push`.
    #[inline(always)]
    pub(super) fn try_pop(
        &self,
        head: Head<T>,
        most: usize,
        probed: Option<Probed>,
    ) -> Option<(Chain<T>, Head<T>)> {
        let (chain, rest) = Chain::starting_at(Link::from_raw(head.ptr())?, most);
        Some((chain, self.head.replace(head, Link::into_raw(rest), probed)?))
    }

    /// Takes every node.
    pub(super) fn take(&self) -> Option<Link<T>> {
        Link::from_raw(self.head.swap(ptr::null_mut()).ptr())
    }
}
