//! Loading a value without knowing which cell it is in, or which part of that cell's value it is.
//!
//! ```
//! use std::sync::Arc;
//! use unlatched::arc::ArcSwap;
//! use unlatched::arc::access::{Constant, DynAccess, Map};
//!
//! let config = Arc::new(ArcSwap::from_pointee(("localhost", 80)));
//! let ports: [Box<dyn DynAccess<u16>>; 2] = [
//!     Box::new(Map::new(Arc::clone(&config), |config: &(&str, u16)| &config.1)),
//!     Box::new(Constant(22)),
//! ];
//! config.store(Arc::new(("localhost", 443)));
//! assert_eq!(ports.map(|port| *port.load()), [443, 22]);
//! ```

use std::fmt;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::Arc;

use super::pointer::Pointer;
use super::{ArcSwap, ArcSwapAny, Guard};

/// Something from which a `T` can be loaded. A pointer to one is one too.
pub trait Access<T> {
    /// Keeps one value, which does not change under it.
    type Guard: Deref<Target = T>;

    /// The value as of now.
    fn load(&self) -> Self::Guard;
}

impl<T, A: Access<T> + ?Sized, P: Deref<Target = A>> Access<T> for P {
    type Guard = A::Guard;

    fn load(&self) -> A::Guard {
        A::load(self)
    }
}

impl<T: Pointer> ArcSwapAny<T> {
    /// An [`Access`] to a part of whatever the cell holds when it is loaded. Wait-free.
    ///
    /// ```
    /// use unlatched::arc::{ArcSwap, access::Access};
    ///
    /// let server = ArcSwap::from_pointee(("localhost", 80));
    /// let port = server.map(|server: &(&str, u16)| &server.1);
    /// server.store(("localhost", 443).into());
    /// assert_eq!(*port.load(), 443);
    /// ```
    pub fn map<I, R, F>(&self, f: F) -> Map<&Self, I, F>
    where
        F: Fn(&I) -> &R + Clone,
        Self: Access<I>,
    {
        Map::new(self, f)
    }
}

impl<T: Pointer> Access<T> for ArcSwapAny<T> {
    type Guard = Guard<T>;

    fn load(&self) -> Guard<T> {
        Self::load(self)
    }
}

impl<T> Access<T> for ArcSwap<T> {
    type Guard = DirectDeref<Arc<T>>;

    fn load(&self) -> Self::Guard {
        DirectDeref(Self::load(self))
    }
}

/// A [`Guard`] that derefs past the `Arc`, to the value.
#[derive(Debug)]
pub struct DirectDeref<T: Pointer>(Guard<T>);

impl<T> Deref for DirectDeref<Arc<T>> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

/// [`Access`] for trait objects. Each load allocates its guard.
pub trait DynAccess<T> {
    /// The value as of now.
    fn load(&self) -> DynGuard<T>;
}

impl<T, A: Access<T, Guard: 'static>> DynAccess<T> for A {
    fn load(&self) -> DynGuard<T> {
        DynGuard(Box::new(Access::load(self)))
    }
}

/// The guard of a [`DynAccess`].
pub struct DynGuard<T: ?Sized>(Box<dyn Deref<Target = T>>);

impl<T: ?Sized> Deref for DynGuard<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: ?Sized + fmt::Debug> fmt::Debug for DynGuard<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}

macro_rules! access_through_object {
    ($($object:ty),*) => {$(
        impl<T> Access<T> for $object {
            type Guard = DynGuard<T>;

            fn load(&self) -> DynGuard<T> {
                DynAccess::load(self)
            }
        }
    )*};
}
access_through_object!(
    dyn DynAccess<T> + '_,
    dyn DynAccess<T> + Send + '_,
    dyn DynAccess<T> + Send + Sync + '_
);

/// Makes an [`Access`] of a pointer to any [`DynAccess`].
#[derive(Debug)]
pub struct AccessConvert<D>(pub D);

impl<T, D: Deref<Target: DynAccess<T>>> Access<T> for AccessConvert<D> {
    type Guard = DynGuard<T>;

    fn load(&self) -> DynGuard<T> {
        DynAccess::load(&*self.0)
    }
}

/// An [`Access`] to a part of what another gives.
#[derive(Clone, Copy, Debug)]
pub struct Map<A, T, F> {
    access: A,
    projection: F,
    _whole: PhantomData<fn() -> T>,
}

impl<A, T, F> Map<A, T, F> {
    /// `projection` runs on every use of a guard, so it should only pick a part.
    pub fn new<R>(access: A, projection: F) -> Self
    where
        F: Fn(&T) -> &R + Clone,
    {
        Self { access, projection, _whole: PhantomData }
    }
}

impl<A: Access<T>, F: Fn(&T) -> &R + Clone, T, R> Access<R> for Map<A, T, F> {
    type Guard = MapGuard<A::Guard, F, T, R>;

    fn load(&self) -> Self::Guard {
        let (guard, projection) = (self.access.load(), self.projection.clone());
        MapGuard { guard, projection, _types: PhantomData }
    }
}

/// The guard of a [`Map`].
#[derive(Clone, Copy, Debug)]
pub struct MapGuard<G, F, T, R> {
    guard: G,
    projection: F,
    _types: PhantomData<fn(&T) -> &R>,
}

impl<G: Deref<Target = T>, F: Fn(&T) -> &R, T, R> Deref for MapGuard<G, F, T, R> {
    type Target = R;

    fn deref(&self) -> &R {
        (self.projection)(&self.guard)
    }
}

/// An [`Access`] whose value never changes. Each load clones it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Constant<T>(pub T);

impl<T: Clone> Access<T> for Constant<T> {
    type Guard = ConstantDeref<T>;

    fn load(&self) -> ConstantDeref<T> {
        ConstantDeref(self.0.clone())
    }
}

/// The guard of a [`Constant`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ConstantDeref<T>(T);

impl<T> Deref for ConstantDeref<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}
