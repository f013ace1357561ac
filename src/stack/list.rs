//! Treiber's list of nodes, used for the stack itself and for its pool of free nodes.
//!
//! A thread may follow links through nodes that have since been popped and reused. That is safe
//! because nodes are never freed while the stack is shared and their links are atomic, and it is
//! harmless because every write bumps the head's tag, so the CAS fails. Each operation takes effect at
//! its successful CAS, or at the load that finds the list empty.

use core::ptr::{self, NonNull};

use crate::atomic::{AtomicTagged, Tagged};
use crate::backoff::Backoff;
use crate::memory::ValueCell;
use crate::sys::AtomicPtr;
use crate::sys::Ordering::{Acquire, Release};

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
        Link::from_raw(self.head.load().ptr())
    }

    /// Gives the list the nodes from `first` to `last`, which the caller owned.
    #[inline]
    pub(super) fn push(&self, first: Link<T>, last: Link<T>) -> Change<T> {
        let mut backoff = Backoff::new();
        loop {
            let found = self.head.load();
            if let Some(left) = self.try_push(found, first, last) {
                return Change { found, left };
            }
            self.stand_back(found, &mut backoff);
        }
    }

    /// Takes up to `most` nodes, which the caller then owns.
    #[inline]
    pub(super) fn pop(&self, most: usize) -> Option<(Chain<T>, Change<T>)> {
        let mut backoff = Backoff::new();
        loop {
            let found = Some(self.head.load()).filter(|head| !head.ptr().is_null())?;
            if let Some((chain, left)) = self.try_pop(found, most) {
                return Some((chain, Change { found, left }));
            }
            self.stand_back(found, &mut backoff);
        }
    }

    /// Pauses after a CAS that expected `found`.
    #[inline]
    fn stand_back(&self, found: Head<T>, backoff: &mut Backoff) {
        backoff.stand_back(|writes| self.head.load().tag().wrapping_sub(found.tag()) >= writes);
    }

    /// Returns the new head, if `head` was still the list's.
    #[inline(always)]
    fn replace(&self, head: Head<T>, first: Option<Link<T>>) -> Option<Head<T>> {
        let first = Link::into_raw(first);
        self.head.compare_exchange(head, first).is_ok().then(|| head.followed_by(first))
    }

    /// One attempt at `push`.
    #[inline(always)]
    pub(super) fn try_push(&self, head: Head<T>, first: Link<T>, last: Link<T>) -> Option<Head<T>> {
        last.set_next(Link::from_raw(head.ptr()));
        self.replace(head, Some(first))
    }

    /// One attempt at `pop`.
    #[inline(always)]
    pub(super) fn try_pop(&self, head: Head<T>, most: usize) -> Option<(Chain<T>, Head<T>)> {
        let (chain, rest) = Chain::starting_at(Link::from_raw(head.ptr())?, most);
        Some((chain, self.replace(head, rest)?))
    }

    /// Takes every node.
    pub(super) fn take(&self) -> Option<Link<T>> {
        Link::from_raw(self.head.swap(ptr::null_mut()).ptr())
    }
}
