//! Sorted linked lists: the example's, the same algorithm on other reclaimers, and a plain one.
//!
//! A list replaces no value. Where it has the key, `put` gives back the value that it refused.

#[path = "../../examples/sorted_list.rs"]
#[expect(dead_code, reason = "its `main`")]
mod example;

use super::Approach::Optimistic;
use super::locks::{Lock, Locked};
use super::maps::Table;
use super::{Contender, Name};
use std::iter::successors;
use std::ptr;
use std::sync::atomic::AtomicPtr;
use std::sync::atomic::Ordering::{Acquire, Release};

pub type HazardList = example::SortedList<u64, u64>;

impl Contender for HazardList {
    const NAME: Name = Name::ours("hazard", Optimistic);
}

impl Table for HazardList {
    fn empty() -> Self {
        Self::default()
    }

    #[inline(always)]
    fn find(&self, key: u64) -> Option<u64> {
        self.get(&key).map(|entry| entry.value)
    }

    #[inline(always)]
    fn put(&self, key: u64, value: u64) -> Option<u64> {
        self.insert(key, value).err().map(|(_, refused)| refused)
    }

    #[inline(always)]
    fn take(&self, key: u64) -> Option<u64> {
        self.remove(&key).map(|entry| entry.value)
    }

    fn count(&self) -> usize {
        self.iter().count()
    }

    fn sum(&self) -> u64 {
        self.iter().map(|entry| entry.value).sum()
    }
}

/// A reclaimer whose one guard keeps every node that is loaded under it.
pub trait Reclaimer: Contender + Default {
    type Guard<'a>;

    fn enter(&self) -> Self::Guard<'_>;

    fn load(guard: &Self::Guard<'_>, link: &Link) -> *mut Node;

    /// # Safety
    ///
    /// The caller must have unlinked `node`, which must be from `Box::into_raw`.
    unsafe fn retire(guard: &Self::Guard<'_>, node: *mut Node);
}

#[derive(Default)]
pub struct Epoch;

impl Contender for Epoch {
    const NAME: Name = Name::peer("crossbeam-epoch", Optimistic);
}

impl Reclaimer for Epoch {
    type Guard<'a> = crossbeam_epoch::Guard;

    #[inline(always)]
    fn enter(&self) -> Self::Guard<'_> {
        crossbeam_epoch::pin()
    }

    #[inline(always)]
    fn load(_: &Self::Guard<'_>, link: &Link) -> *mut Node {
        link.load(Acquire)
    }

    #[inline(always)]
    unsafe fn retire(guard: &Self::Guard<'_>, node: *mut Node) {
        // SAFETY: the caller's promise, and any thread may drop a node.
        unsafe { guard.defer_unchecked(move || drop(Box::from_raw(node))) };
    }
}

pub type Seize = seize::Collector;

impl Contender for Seize {
    const NAME: Name = Name::peer("seize", Optimistic);
}

impl Reclaimer for Seize {
    type Guard<'a> = seize::LocalGuard<'a>;

    #[inline(always)]
    fn enter(&self) -> Self::Guard<'_> {
        Seize::enter(self)
    }

    #[inline(always)]
    fn load(guard: &Self::Guard<'_>, link: &Link) -> *mut Node {
        seize::Guard::protect(guard, link, Acquire)
    }

    #[inline(always)]
    unsafe fn retire(guard: &Self::Guard<'_>, node: *mut Node) {
        // SAFETY: the caller's promise.
        unsafe { seize::Guard::defer_retire(guard, node, seize::reclaim::boxed) };
    }
}

pub struct Node {
    key: u64,
    value: u64,
    next: Link,
}

/// Null or from `Box::into_raw`, and marked as in the example. The Release of each change to one pairs
/// with the Acquire of each load.
type Link = AtomicPtr<Node>;

const MARK: usize = 1;

fn unmarked(link: *mut Node) -> *mut Node {
    link.map_addr(|address| address & !MARK)
}

/// The example's algorithm, with one guard for a whole call and so no validation.
pub struct ListOn<R> {
    head: Link,
    reclaimer: R,
}

impl<R: Reclaimer> ListOn<R> {
    /// The link to the first node with at least that key, and that node or null.
    #[inline(always)]
    fn search<'g>(&'g self, guard: &'g R::Guard<'_>, key: u64) -> (&'g Link, *mut Node) {
        let (mut link, mut current) = (&self.head, R::load(guard, &self.head));
        // SAFETY: `current` has no mark, and was reachable under the guard.
        while let Some(node) = unsafe { current.as_ref() } {
            let next = R::load(guard, &node.next);
            if next == unmarked(next) {
                if node.key >= key {
                    break;
                }
                (link, current) = (&node.next, next);
            } else if Self::unlink(guard, link, current, unmarked(next)) {
                current = unmarked(next);
            } else {
                (link, current) = (&self.head, R::load(guard, &self.head));
            }
        }
        (link, current)
    }

    #[inline(always)]
    fn unlink(guard: &R::Guard<'_>, link: &Link, marked: *mut Node, next: *mut Node) -> bool {
        let unlinked = link.compare_exchange(marked, next, Release, Acquire);
        // SAFETY: this thread's CAS unlinked the node, so it alone retires it.
        unlinked.inspect(|_| unsafe { R::retire(guard, marked) }).is_ok()
    }

    /// Adds up `f` of each node that has no mark.
    fn total(&self, f: fn(&Node) -> u64) -> u64 {
        let guard = self.reclaimer.enter();
        // SAFETY: it was reachable under the guard.
        let follow = |link| unsafe { unmarked(R::load(&guard, link)).as_ref() };
        let nodes = successors(follow(&self.head), |node| follow(&node.next));
        nodes.filter(|node| node.next.load(Acquire).addr() & MARK == 0).map(f).sum()
    }
}

impl<R: Reclaimer> Contender for ListOn<R> {
    const NAME: Name = R::NAME;
}

impl<R: Reclaimer> Table for ListOn<R> {
    fn empty() -> Self {
        Self { head: Link::new(ptr::null_mut()), reclaimer: R::default() }
    }

    #[inline(always)]
    fn find(&self, key: u64) -> Option<u64> {
        let guard = self.reclaimer.enter();
        // SAFETY: the guard keeps what `search` finds.
        let node = unsafe { self.search(&guard, key).1.as_ref() }?;
        (node.key == key).then_some(node.value)
    }

    #[inline(always)]
    fn put(&self, key: u64, value: u64) -> Option<u64> {
        let guard = self.reclaimer.enter();
        loop {
            let (link, next) = self.search(&guard, key);
            // SAFETY: as in `find`.
            if unsafe { next.as_ref() }.is_some_and(|node| node.key == key) {
                return Some(value);
            }
            let node = Box::into_raw(Box::new(Node { key, value, next: Link::new(next) }));
            if link.compare_exchange(next, node, Release, Acquire).is_ok() {
                return None;
            }
            // SAFETY: it was never shared.
            drop(unsafe { Box::from_raw(node) });
        }
    }

    #[inline(always)]
    fn take(&self, key: u64) -> Option<u64> {
        let guard = self.reclaimer.enter();
        loop {
            let (link, current) = self.search(&guard, key);
            // SAFETY: as in `find`.
            let node = unsafe { current.as_ref() }.filter(|node| node.key == key)?;
            let next = unmarked(R::load(&guard, &node.next));
            let marked = next.map_addr(|address| address | MARK);
            if node.next.compare_exchange(next, marked, Release, Acquire).is_ok() {
                if !Self::unlink(&guard, link, current, next) {
                    self.search(&guard, key);
                }
                return Some(node.value);
            }
        }
    }

    fn count(&self) -> usize {
        self.total(|_| 1) as usize
    }

    fn sum(&self) -> u64 {
        self.total(|node| node.value)
    }
}

impl<R> Drop for ListOn<R> {
    fn drop(&mut self) {
        let mut next = *self.head.get_mut();
        while !next.is_null() {
            // SAFETY: a linked node has not been retired, and no reader is left.
            next = unmarked(unsafe { Box::from_raw(next) }.next.into_inner());
        }
    }
}

/// For a lock to guard. Its drop recurses, which the lengths here allow.
#[derive(Default)]
pub struct PlainList(Option<Box<PlainNode>>);

struct PlainNode {
    key: u64,
    value: u64,
    rest: PlainList,
}

impl PlainList {
    #[inline(always)]
    fn nodes(&self) -> impl Iterator<Item = &PlainNode> {
        successors(self.0.as_deref(), |node| node.rest.0.as_deref())
    }

    /// The part that begins with the first node that has at least that key.
    #[inline(always)]
    fn seek(&mut self, key: u64) -> &mut Self {
        let mut list = self;
        while list.0.as_ref().is_some_and(|node| node.key < key) {
            list = &mut list.0.as_mut().expect("just seen").rest;
        }
        list
    }
}

/// A removed node is freed after the lock is released.
impl<L: Lock> Table for Locked<L, PlainList> {
    fn empty() -> Self {
        Self(L::guard(PlainList::default()))
    }

    #[inline(always)]
    fn find(&self, key: u64) -> Option<u64> {
        L::with_shared(&self.0, |list: &PlainList| {
            let node = list.nodes().find(|node| node.key >= key)?;
            (node.key == key).then_some(node.value)
        })
    }

    #[inline(always)]
    fn put(&self, key: u64, value: u64) -> Option<u64> {
        L::with(&self.0, |list: &mut PlainList| {
            let list = list.seek(key);
            if list.0.as_ref().is_some_and(|node| node.key == key) {
                return Some(value);
            }
            list.0 = Some(Box::new(PlainNode { key, value, rest: PlainList(list.0.take()) }));
            None
        })
    }

    #[inline(always)]
    fn take(&self, key: u64) -> Option<u64> {
        let removed = L::with(&self.0, |list: &mut PlainList| {
            let list = list.seek(key);
            let mut node = list.0.take_if(|node| node.key == key)?;
            list.0 = node.rest.0.take();
            Some(node)
        });
        removed.map(|node| node.value)
    }

    fn count(&self) -> usize {
        L::with_shared(&self.0, |list: &PlainList| list.nodes().count())
    }

    fn sum(&self) -> u64 {
        L::with_shared(&self.0, |list: &PlainList| list.nodes().map(|node| node.value).sum())
    }
}
