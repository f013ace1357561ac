//! Where a stack's nodes come from, and where they stay until the stack is dropped.
//!
//! A free node is in one thread's cache or on the shared list. Caches refill and drain a batch at a
//! time, and hold at most two. Memory is allocated only when the shared list is empty, so the pool
//! has the stack's peak length in nodes, and a bounded number more for each thread.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::ptr;

use super::cached_head::CachedHead;
use super::list::{Chain, Link, List, Node};
use crate::memory::{CapacityError, try_reserve};
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicPtr, CachePadded, Cell, MODEL};
use crate::thread::{Owned, PerThread};

pub(super) struct Pool<T> {
    free: CachePadded<List<T>>,
    caches: PerThread<Cache<T>>,
    /// Relaxed: the chunks are only walked with exclusive access.
    newest: AtomicPtr<Chunk<T>>,
}

/// Free nodes that one thread has to itself.
pub(super) struct Cache<T> {
    /// Apart from the list, so that pushing and popping in turn costs one store each.
    last_freed: Cell<Option<Link<T>>>,
    first: Cell<Option<Link<T>>>,
    len: Cell<usize>,
    /// How many nodes it allocates next. That doubles up to a batch, so a small stack stays small.
    growth: Cell<usize>,
    /// The head of the stack's values. It is here so that a call looks for one per-thread entry.
    pub(super) cached: CachedHead<T>,
}

/// One allocation of nodes.
struct Chunk<T> {
    nodes: Vec<Node<T>>,
    older: *mut Chunk<T>,
}

impl<T> Pool<T> {
    /// How many nodes move at a time: 32, or as many as fit a page.
    const BATCH: usize = match 4096 / size_of::<Node<T>>() {
        _ if MODEL => 2,
        0 => 1,
        fit @ ..32 => fit,
        _ => 32,
    };

    pub(super) const fn new() -> Self {
        Self {
            free: CachePadded::new(List::new()),
            caches: PerThread::new(),
            newest: AtomicPtr::new(ptr::null_mut()),
        }
    }

    #[inline]
    fn cache(&self) -> Owned<'_, Cache<T>> {
        self.caches.get_or(|| Cache {
            last_freed: Cell::new(None),
            first: Cell::new(None),
            len: Cell::new(0),
            growth: Cell::new(Self::BATCH.min(4)),
            cached: CachedHead::new(),
        })
    }

    /// Adds `count` nodes to the shared list.
    pub(super) fn reserve(&self, count: usize) -> Result<(), CapacityError> {
        if count > 0 {
            let chain = self.add_chunk(try_reserve(count)?, count);
            self.free.push(chain.first, chain.last);
        }
        Ok(())
    }

    /// Makes `len` nodes, at least one, in `nodes`.
    fn add_chunk(&self, mut nodes: Vec<Node<T>>, len: usize) -> Chain<T> {
        nodes.resize_with(len, Node::new);
        let chunk = Box::into_raw(Box::new(Chunk { nodes, older: ptr::null_mut() }));
        // SAFETY: the chunk is ours; other threads only copy its address.
        let nodes = unsafe {
            (*chunk).older = self.newest.swap(chunk, Relaxed);
            &(*chunk).nodes
        };
        // SAFETY: the chunk stays as it is until the pool is dropped, and links do not outlive that.
        let link = |index: usize| unsafe { Link::to(&nodes[index]) };
        (1..len).for_each(|index| link(index - 1).set_next(Some(link(index))));
        Chain { first: link(0), last: link(len - 1), len }
    }

    /// The calling thread's own cache, if that is quick to find.
    #[inline(always)]
    pub(super) fn ready(&self) -> Option<&Cache<T>> {
        self.caches.get()
    }

    /// A free node, which the caller then owns. `ready` is what [`Self::ready`] gave.
    #[inline]
    pub(super) fn take(&self, ready: Option<&Cache<T>>) -> Link<T> {
        let ready = ready.and_then(|cache| cache.last_freed.take());
        ready.unwrap_or_else(|| self.take_from_list())
    }

    #[cold]
    #[inline(never)]
    fn take_from_list(&self) -> Link<T> {
        let cache = self.cache();
        let node = cache.first.get().unwrap_or_else(|| self.refill(&cache));
        cache.first.set(node.next());
        cache.len.set(cache.len.get() - 1);
        node
    }

    #[cold]
    fn refill(&self, cache: &Cache<T>) -> Link<T> {
        let chain = self.free.pop(Self::BATCH).map(|(chain, _)| chain);
        let chain = chain.unwrap_or_else(|| {
            let len = cache.growth.replace((2 * cache.growth.get()).min(Self::BATCH));
            self.add_chunk(Vec::with_capacity(len), len)
        });
        chain.last.set_next(cache.first.get());
        cache.len.set(cache.len.get() + chain.len);
        chain.first
    }

    /// Takes back a node that the caller owned, and whose value is gone. `ready` is as for `take`.
    #[inline]
    pub(super) fn give(&self, ready: Option<&Cache<T>>, node: Link<T>) {
        match ready {
            Some(cache) if cache.last_freed.get().is_none() => cache.last_freed.set(Some(node)),
            _ => self.give_to_list(node),
        }
    }

    #[cold]
    #[inline(never)]
    fn give_to_list(&self, node: Link<T>) {
        let cache = self.cache();
        node.set_next(cache.first.get());
        cache.first.set(Some(node));
        cache.len.set(cache.len.get() + 1);
        if cache.len.get() >= 2 * Self::BATCH {
            self.drain(&cache, node);
        }
    }

    #[cold]
    fn drain(&self, cache: &Cache<T>, first: Link<T>) {
        let (chain, rest) = Chain::starting_at(first, Self::BATCH);
        cache.first.set(rest);
        cache.len.set(cache.len.get() - chain.len);
        self.free.push(chain.first, chain.last);
    }
}

impl<T> Drop for Pool<T> {
    fn drop(&mut self) {
        let mut chunk = *self.newest.get_mut();
        while !chunk.is_null() {
            // SAFETY: `add_chunk` boxed each chunk and linked it once, and nobody else is left.
            chunk = unsafe { Box::from_raw(chunk) }.older;
        }
    }
}
