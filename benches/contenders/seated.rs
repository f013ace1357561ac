//! The locks that take a `Seat`, which identifies the thread.

use super::Approach::SpinLock;
use super::Name;
use crossbeam_utils::CachePadded;
use unlatched::lock::raw::{RawCyclic, RawPeterson, RawSeatLock};
use unlatched::lock::{CyclicLock, PetersonLock, Seat};

pub trait Seated: RawSeatLock + Sized + 'static {
    const NAME: Name;

    /// The seats of a new lock on a zero. The lock is leaked, since they borrow it.
    fn seats() -> Vec<Seat<'static, Self, u64>>;
}

fn leak<T>(lock: T) -> &'static mut T {
    Box::<CachePadded<T>>::leak(Box::new(CachePadded::new(lock)))
}

impl Seated for RawPeterson {
    const NAME: Name = Name::ours("PetersonLock", SpinLock);

    fn seats() -> Vec<Seat<'static, Self, u64>> {
        leak(PetersonLock::new(0)).seats().into()
    }
}

impl<const SEATS: usize> Seated for RawCyclic<SEATS> {
    const NAME: Name = Name::ours("CyclicLock", SpinLock);

    fn seats() -> Vec<Seat<'static, Self, u64>> {
        leak(CyclicLock::<u64, SEATS>::new(0)).seats().into()
    }
}
