//! Contenders that values are pushed into and popped from: stacks, buffers and queues.

use super::Approach::Optimistic;
use super::locks::{Data, Lock, Locked};
use super::reclaimers::Treiber;
use super::{Contender, Name};
use crossbeam_queue::{ArrayQueue, SegQueue};
use std::collections::VecDeque;
use std::convert::identity;
use unlatched::{Buffer, EpochStack, Queue, Stack};

/// The capacity of a buffer or channel, unless an experiment varies it.
pub const CAPACITY: usize = 1024;

/// A value that carries a number below 2^61.
pub trait Item: Data + Sized {
    fn pack(number: u64) -> Self;

    /// Reads all of the value, so that no part of a copy can be optimised away.
    fn unpack(self) -> u64;
}

impl Item for u64 {
    #[inline(always)]
    fn pack(number: u64) -> Self {
        number
    }

    #[inline(always)]
    fn unpack(self) -> u64 {
        self
    }
}

impl Item for [u64; 8] {
    #[inline(always)]
    fn pack(number: u64) -> Self {
        [number; 8]
    }

    #[inline(always)]
    fn unpack(self) -> u64 {
        self.into_iter().fold(0, u64::wrapping_add) / 8
    }
}

impl Item for Box<u64> {
    #[inline(always)]
    fn pack(number: u64) -> Self {
        Box::new(number)
    }

    #[inline(always)]
    fn unpack(self) -> u64 {
        *self
    }
}

pub trait Pool: Contender {
    type Item: Item;

    /// An empty pool. Stacks and queues have no bound and ignore `capacity`.
    fn bounded(capacity: usize) -> Self;

    /// Gives the item back if there was no room.
    fn put(&self, item: Self::Item) -> Result<(), Self::Item>;

    fn take(&self) -> Option<Self::Item>;
}

macro_rules! pool {
    ($ty:ident $(: $bound:path)?, $name:expr, |$capacity:pat_param| $new:expr, $outcome:expr) => {
        impl<T: Item $(+ $bound)?> Contender for $ty<T> {
            const NAME: Name = $name;
        }

        impl<T: Item $(+ $bound)?> Pool for $ty<T> {
            type Item = T;

            fn bounded($capacity: usize) -> Self {
                $new
            }

            #[inline(always)]
            fn put(&self, item: T) -> Result<(), T> {
                $outcome(self.push(item))
            }

            #[inline(always)]
            fn take(&self) -> Option<T> {
                self.pop()
            }
        }
    };
}

pool!(Stack, Name::ours("Stack", Optimistic), |_| Self::new(), Ok);
pool!(EpochStack, Name::ours("EpochStack", Optimistic), |_| Self::new(), Ok);
pool!(Treiber: Copy, Name::peer("crossbeam-epoch", Optimistic), |_| Self::empty(), Ok);
pool!(Buffer, Name::ours("Buffer", Optimistic), |n| Self::new(n), identity);
pool!(ArrayQueue, Name::peer("ArrayQueue", Optimistic), |n| Self::new(n), identity);
pool!(Queue, Name::ours("Queue", Optimistic), |_| Self::new(), Ok);
pool!(SegQueue, Name::peer("SegQueue", Optimistic), |_| Self::new(), Ok);

/// A single-threaded pool, to be put under a lock.
pub trait Sequential: Data {
    type Item: Item;

    fn bounded(capacity: usize) -> Self;

    fn put(&mut self, item: Self::Item) -> Result<(), Self::Item>;

    fn take(&mut self) -> Option<Self::Item>;
}

impl<T: Item> Sequential for Vec<T> {
    type Item = T;

    fn bounded(_: usize) -> Self {
        Vec::new()
    }

    #[inline(always)]
    fn put(&mut self, item: T) -> Result<(), T> {
        self.push(item);
        Ok(())
    }

    #[inline(always)]
    fn take(&mut self) -> Option<T> {
        self.pop()
    }
}

impl<T: Item> Sequential for VecDeque<T> {
    type Item = T;

    fn bounded(_: usize) -> Self {
        VecDeque::new()
    }

    #[inline(always)]
    fn put(&mut self, item: T) -> Result<(), T> {
        self.push_back(item);
        Ok(())
    }

    #[inline(always)]
    fn take(&mut self) -> Option<T> {
        self.pop_front()
    }
}

/// A `VecDeque` with a bound.
pub struct Ring<T> {
    items: VecDeque<T>,
    capacity: usize,
}

impl<T> Ring<T> {
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.items.len() == self.capacity
    }
}

impl<T: Item> Sequential for Ring<T> {
    type Item = T;

    fn bounded(capacity: usize) -> Self {
        Self { items: VecDeque::with_capacity(capacity), capacity }
    }

    #[inline(always)]
    fn put(&mut self, item: T) -> Result<(), T> {
        if self.is_full() {
            return Err(item);
        }
        self.items.push_back(item);
        Ok(())
    }

    #[inline(always)]
    fn take(&mut self) -> Option<T> {
        self.items.pop_front()
    }
}

impl<L: Lock, S: Sequential> Pool for Locked<L, S> {
    type Item = S::Item;

    fn bounded(capacity: usize) -> Self {
        Self(L::guard(S::bounded(capacity)))
    }

    #[inline(always)]
    fn put(&self, item: S::Item) -> Result<(), S::Item> {
        L::with(&self.0, |pool| pool.put(item))
    }

    #[inline(always)]
    fn take(&self) -> Option<S::Item> {
        L::with(&self.0, S::take)
    }
}
