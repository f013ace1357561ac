//! Contenders that hold one value: atomics, RCU cells and their locked equivalents.

use super::Approach::{Hardware, Optimistic};
use super::locks::{Data, Lock, Locked};
use super::maps::{Ours, Papaya};
use super::{Contender, Name};
use arc_swap::ArcSwap;
use hazarc::AtomicArc;
use std::cell::RefCell;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::Ordering::{AcqRel, Acquire};
use std::sync::atomic::{AtomicPtr, AtomicU64};
use unlatched::atomic::{AtomicTagged, WideAtomic};
use unlatched::{Atomic, Counter, Rcu, arc};

pub trait Readable: Contender {
    type Value;

    fn holding(value: Self::Value) -> Self;

    fn view<R>(&self, f: impl FnOnce(&Self::Value) -> R) -> R;
}

pub trait Updatable: Readable {
    /// Replaces the value by `f` of it, atomically. Each call of `f` after the first is a retry.
    fn modify(&self, f: impl FnMut(&Self::Value) -> Self::Value);
}

pub trait Storable: Updatable {
    fn set(&self, value: Self::Value);
}

/// A cell whose guard a task can keep across an `await`.
pub trait Guarded: Storable<Value: Copy> {
    /// Takes a guard, which the result reads through.
    fn hold(&self) -> impl Fn() -> Self::Value;
}

impl<T: Data + Copy> Guarded for Rcu<T> {
    fn hold(&self) -> impl Fn() -> T {
        let guard = self.read();
        move || *guard
    }
}

impl<T: Data + Copy> Guarded for arc::ArcSwap<T> {
    fn hold(&self) -> impl Fn() -> T {
        let guard = self.load();
        move || **guard
    }
}

impl<T: Data + Copy> Guarded for ArcSwap<T> {
    fn hold(&self) -> impl Fn() -> T {
        let guard = self.load();
        move || **guard
    }
}

impl<L: Lock, T: Data> Readable for Locked<L, T> {
    type Value = T;

    fn holding(value: T) -> Self {
        Self(L::guard(value))
    }

    #[inline(always)]
    fn view<R>(&self, f: impl FnOnce(&T) -> R) -> R {
        L::with_shared(&self.0, f)
    }
}

impl<L: Lock, T: Data> Updatable for Locked<L, T> {
    #[inline(always)]
    fn modify(&self, mut f: impl FnMut(&T) -> T) {
        L::with(&self.0, |value| *value = f(value));
    }
}

/// A lock lets its holder write in place, so it allocates nothing.
impl<L: Lock, T: Data> Storable for Locked<L, T> {
    #[inline(always)]
    fn set(&self, new: T) {
        L::with(&self.0, |value| *value = new);
    }
}

/// Implements the three traits from one expression for each operation.
macro_rules! cell {
    (
        [$($generic:tt)*] $ty:ty, $value:ty, $name:expr, |$cell:ident, $v:ident, $f:ident|
        new: $new:expr, view: $view:expr, modify: $modify:expr $(, set: $set:expr)?
    ) => {
        impl<$($generic)*> Contender for $ty {
            const NAME: Name = $name;
        }

        impl<$($generic)*> Readable for $ty {
            type Value = $value;

            fn holding($v: $value) -> Self {
                $new
            }

            #[inline(always)]
            fn view<R>(&self, $f: impl FnOnce(&$value) -> R) -> R {
                let $cell = self;
                $view
            }
        }

        impl<$($generic)*> Updatable for $ty {
            #[inline(always)]
            fn modify(&self, mut $f: impl FnMut(&$value) -> $value) {
                let $cell = self;
                let _ = $modify;
            }
        }

        $(impl<T: Data> Storable for $ty {
            #[inline(always)]
            fn set(&self, $v: $value) {
                let $cell = self;
                $set;
            }
        })?
    };
}

pub(super) use cell;

cell!([T: Data] Rcu<T>, T, Name::ours("Rcu", Optimistic), |cell, value, f|
    new: Rcu::new(value),
    view: f(&cell.read()),
    modify: cell.update(&mut f),
    set: cell.store(value));

cell!([T: Data] ArcSwap<T>, T, Name::peer("arc-swap", Optimistic), |cell, value, f|
    new: ArcSwap::from_pointee(value),
    view: f(&cell.load()),
    modify: cell.rcu(|old| f(old)),
    set: cell.store(Arc::new(value)));

cell!([T: Data] arc::ArcSwap<T>, T, Name::ours("arc::ArcSwap", Optimistic), |cell, value, f|
    new: arc::ArcSwap::from_pointee(value),
    view: f(&cell.load()),
    modify: cell.rcu(|old| f(old)),
    set: cell.store(Arc::new(value)));

/// A cell that is read through an `Arc` of the reader's own.
pub struct Full<C>(C);

macro_rules! full {
    ($($cell:ident)::+) => {
        impl<T: Data> Contender for Full<$($cell)::+<T>> {
            const NAME: Name = <$($cell)::+<T>>::NAME;
        }

        impl<T: Data> Readable for Full<$($cell)::+<T>> {
            type Value = T;

            fn holding(value: T) -> Self {
                Self(Readable::holding(value))
            }

            #[inline(always)]
            fn view<R>(&self, f: impl FnOnce(&T) -> R) -> R {
                f(&self.0.load_full())
            }
        }
    };
}

full!(ArcSwap);
full!(arc::ArcSwap);

cell!([T: Data] AtomicArc<T>, T, Name::peer("hazarc", Optimistic), |cell, value, f|
    new: AtomicArc::from(value),
    view: f(&cell.load()),
    modify: cell.fetch_update(|old| Some(f(old))),
    set: cell.store(Arc::new(value)));

/// A map of one key, as a cell.
pub struct OneKey<M>(M);

cell!([T: Data] OneKey<Ours<(), T>>, T, Ours::<u64>::NAME, |cell, value, f|
    new: OneKey([((), value)].into_iter().collect()),
    view: f(&cell.0.get(&()).expect("the key stays")),
    modify: cell.0.update(&(), &mut f),
    set: cell.0.insert((), value));

cell!([T: Data] OneKey<Papaya<(), T>>, T, Papaya::<u64>::NAME, |cell, value, f|
    new: OneKey([((), value)].into_iter().collect()),
    view: f(cell.0.pin().get(&()).expect("the key stays")),
    modify: {
        let f = RefCell::new(&mut f);
        cell.0.pin().update((), |old| f.borrow_mut()(old));
    },
    set: cell.0.pin().insert((), value));

cell!([] Atomic<u64>, u64, Name::ours("Atomic", Optimistic), |cell, value, f|
    new: Atomic::new(value),
    view: f(&cell.load()),
    modify: cell.update(|old| f(&old)));

cell!([] WideAtomic<[u64; 2]>, [u64; 2], Name::ours("WideAtomic", Optimistic), |cell, value, f|
    new: WideAtomic::new(value),
    view: f(&cell.load()),
    modify: cell.update(|old| f(&old)));

cell!([] Counter, u64, Name::ours("Counter", Optimistic), |cell, value, f|
    new: Counter::new(value),
    view: f(&cell.get()),
    modify: cell.update(|old| f(&old)));

// The value is the pointer's address, which is never dereferenced.
cell!([] AtomicTagged<u8>, u64, Name::ours("AtomicTagged", Optimistic), |cell, value, f|
new: AtomicTagged::new(ptr::without_provenance_mut(value as usize)),
view: f(&(cell.load().ptr().addr() as u64)),
modify: {
    let mut seen = cell.load();
    loop {
        let next = f(&(seen.ptr().addr() as u64)) as usize;
        match cell.compare_exchange(seen, ptr::without_provenance_mut(next)) {
            Ok(previous) => break previous,
            Err(now) => seen = now,
        }
    }
});

/// A load and a CAS, retried at once.
pub struct OneCas(AtomicU64);

// Each CAS releases to the next one's Acquire, as in the cells it is compared with.
cell!([] OneCas, u64, Name::peer("one CAS", Hardware), |cell, value, f|
    new: OneCas(AtomicU64::new(value)),
    view: f(&cell.0.load(Acquire)),
    modify: cell.0.fetch_update(AcqRel, Acquire, |old| Some(f(&old))));

/// A pointer load with no protection, sound only because the value is never replaced.
pub struct PlainLoad<T>(AtomicPtr<T>);

impl<T: Data> Contender for PlainLoad<T> {
    const NAME: Name = Name::peer("plain load", Hardware);
}

impl<T: Data> Readable for PlainLoad<T> {
    type Value = T;

    fn holding(value: T) -> Self {
        Self(AtomicPtr::new(Box::into_raw(Box::new(value))))
    }

    #[inline(always)]
    fn view<R>(&self, f: impl FnOnce(&T) -> R) -> R {
        // SAFETY: the box is freed only by `drop`. Acquire is what a real reader would need.
        f(unsafe { &*self.0.load(Acquire) })
    }
}

impl<T> Drop for PlainLoad<T> {
    fn drop(&mut self) {
        // SAFETY: the pointer came from `Box::into_raw`, and no reader is left.
        drop(unsafe { Box::from_raw(*self.0.get_mut()) });
    }
}
