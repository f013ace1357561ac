//! Keeping a clone of a cell's `Arc`, and loading again only when the cell has changed.

use std::ops::Deref;

use super::ArcSwapAny;
use super::pointer::Pointer;

/// A cache of any kind, for code that should not know where the value comes from.
///
/// ```
/// use unlatched::arc::{ArcSwap, Cache, cache::Access};
///
/// fn twice(limit: &mut impl Access<u32>) -> u32 {
///     2 * limit.load()
/// }
/// assert_eq!(twice(&mut Cache::new(&ArcSwap::from_pointee(4))), 8);
/// ```
pub trait Access<T> {
    /// The value as of now.
    fn load(&mut self) -> &T;
}

/// A handle on a cell, with the value that was last loaded through it.
///
/// It keeps that value alive until its next load, however long ago the cell moved on.
///
/// ```
/// use unlatched::arc::{ArcSwap, Cache};
///
/// let cell = ArcSwap::from_pointee(1);
/// let mut cache = Cache::new(&cell);
/// cell.store(2.into());
/// assert_eq!(**cache.load(), 2);
/// ```
#[derive(Clone, Debug)]
pub struct Cache<A, T> {
    arc_swap: A,
    cached: T,
}

impl<A: Deref<Target = ArcSwapAny<T>>, T: Pointer> Cache<A, T> {
    /// A cache of the cell that `arc_swap` leads to, such as a reference or an `Arc`. Lock-free.
    pub fn new(arc_swap: A) -> Self {
        Self { cached: arc_swap.load_full(), arc_swap }
    }

    /// The cell.
    pub fn arc_swap(&self) -> &A::Target {
        &self.arc_swap
    }

    /// The cell's value. One plain load if that has not changed, and otherwise a
    /// [`load_full`](ArcSwapAny::load_full).
    #[inline]
    pub fn load(&mut self) -> &T {
        if !self.arc_swap.holds(&self.cached) {
            std::hint::cold_path();
            self.cached = self.arc_swap.load_full();
        }
        &self.cached
    }

    /// A cache of a part of the value. Wait-free.
    pub fn map<F: FnMut(&T) -> &U, U>(self, f: F) -> MapCache<A, T, F> {
        MapCache { inner: self, projection: f }
    }
}

impl<A, T> Access<T::Target> for Cache<A, T>
where
    A: Deref<Target = ArcSwapAny<T>>,
    T: Pointer + Deref<Target = <T as Pointer>::Base>,
{
    fn load(&mut self) -> &T::Target {
        Self::load(self)
    }
}

impl<A: Deref<Target = ArcSwapAny<T>>, T: Pointer> From<A> for Cache<A, T> {
    fn from(arc_swap: A) -> Self {
        Self::new(arc_swap)
    }
}

/// What [`Cache::map`] makes.
///
/// ```
/// use unlatched::arc::{ArcSwap, Cache, cache::Access};
///
/// let cell = ArcSwap::from_pointee(("localhost", 80));
/// assert_eq!(*Cache::new(&cell).map(|server| &server.1).load(), 80);
/// ```
#[derive(Clone, Debug)]
pub struct MapCache<A, T, F> {
    inner: Cache<A, T>,
    projection: F,
}

impl<A, T, F, U> Access<U> for MapCache<A, T, F>
where
    A: Deref<Target = ArcSwapAny<T>>,
    T: Pointer,
    F: FnMut(&T) -> &U,
{
    fn load(&mut self) -> &U {
        (self.projection)(self.inner.load())
    }
}
