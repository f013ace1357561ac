//! Taking several locks with no agreed order.
//!
//! Wait for one, and only try the rest. If one of those is busy, give everything back and wait for
//! that one instead. A thread that waits holds none of the set, so it is on no cycle of waiters.

use lock_api::{Mutex, MutexGuard, RawMutex};

use super::wait::{Backoff, Pause};

/// Takes every mutex of a tuple, and returns a tuple of their guards in the same order.
///
/// The tuple has 1 to 12 references to [`lock_api::Mutex`]es, of any raw locks and values. Threads
/// may list them in any order: this never waits while it holds one of them. Locks that the thread
/// held before the call stay held, and still need an order. A `CheckedMutex`
/// records that order only when this waits for it, as it always does for the first of the tuple.
///
/// Blocking, and allocates only if the locks do. It is not fair: threads that keep taking the locks
/// one at a time can keep it waiting.
///
/// ```
/// use unlatched::lock::{self, TtasLock};
///
/// fn transfer(from: &TtasLock<u32>, to: &TtasLock<u32>, amount: u32) {
///     let (mut from, mut to) = lock::all((from, to));
///     *from -= amount;
///     *to += amount;
/// }
///
/// let (a, b) = (TtasLock::new(10), TtasLock::new(10));
/// std::thread::scope(|s| {
///     s.spawn(|| transfer(&a, &b, 3));
///     transfer(&b, &a, 1);
/// });
/// assert_eq!((a.into_inner(), b.into_inner()), (8, 12));
/// ```
///
/// # Panics
///
/// If a mutex is in the tuple twice. None has been taken then.
#[track_caller]
pub fn all<L: MutexTuple>(locks: L) -> L::Guards {
    locks.lock_all()
}

/// Not exported, so that nobody else implements or calls it.
#[diagnostic::on_unimplemented(
    message = "`lock::all` takes a tuple of 1 to 12 references to lock_api mutexes",
    label = "write it as `(&a, &b)`"
)]
pub trait MutexTuple {
    type Guards;

    #[track_caller]
    fn lock_all(self) -> Self::Guards;
}

/// A mutex of any type, and room for its guard.
trait Member {
    /// The address and the size. A mutex inside another can have its address, but is smaller.
    fn extent(&self) -> (usize, usize);

    #[track_caller]
    fn lock(&mut self);

    #[track_caller]
    fn try_lock(&mut self) -> bool;

    fn unlock(&mut self);
}

struct Slot<'a, R: RawMutex, T: ?Sized> {
    mutex: &'a Mutex<R, T>,
    guard: Option<MutexGuard<'a, R, T>>,
}

impl<R: RawMutex, T: ?Sized> Member for Slot<'_, R, T> {
    fn extent(&self) -> (usize, usize) {
        (core::ptr::from_ref(self.mutex).addr(), size_of_val(self.mutex))
    }

    fn lock(&mut self) {
        self.guard = Some(self.mutex.lock());
    }

    fn try_lock(&mut self) -> bool {
        self.guard = self.mutex.try_lock();
        self.guard.is_some()
    }

    fn unlock(&mut self) {
        self.guard = None;
    }
}

#[track_caller]
fn refuse_repeats(members: &[&mut dyn Member]) {
    for (second, member) in members.iter().enumerate() {
        let is_same = |other: &&mut dyn Member| other.extent() == member.extent();
        if let Some(first) = members[..second].iter().position(is_same) {
            panic!("`lock::all` was given the same lock twice, at positions {first} and {second}");
        }
    }
}

/// Waits for `first` and tries the others. Returns the one that was busy, if any.
#[track_caller]
fn attempt(members: &mut [&mut dyn Member], first: usize) -> Option<usize> {
    members[first].lock();
    // A closure would hide the caller from a checked lock.
    for other in (first + 1..members.len()).chain(0..first) {
        if !members[other].try_lock() {
            members.iter_mut().for_each(|member| member.unlock());
            return Some(other);
        }
    }
    None
}

#[track_caller]
fn lock_each(members: &mut [&mut dyn Member]) {
    refuse_repeats(members);
    let (mut first, mut backoff) = (0, Backoff::START);
    while let Some(busy) = attempt(members, first) {
        first = busy;
        // Random, so that two threads do not keep stepping aside for each other.
        backoff.pause();
    }
}

/// Implements [`MutexTuple`] for a tuple of this length, and for each shorter one.
macro_rules! tuples {
    () => {};
    ($($slot:ident $raw:ident $value:ident),+) => {
        impl<'a, $($raw: RawMutex, $value: ?Sized),+> MutexTuple for ($(&'a Mutex<$raw, $value>,)+) {
            type Guards = ($(MutexGuard<'a, $raw, $value>,)+);

            fn lock_all(self) -> Self::Guards {
                let ($($slot,)+) = self;
                $(let mut $slot = Slot { mutex: $slot, guard: None };)+
                lock_each(&mut [$(&mut $slot),+]);
                ($($slot.guard.expect("every lock has been taken"),)+)
            }
        }
        tuples!(@shorter $($slot $raw $value),+);
    };
    (@shorter $slot:ident $raw:ident $value:ident $(, $($rest:tt)+)?) => {
        tuples!($($($rest)+)?);
    };
}

tuples!(
    a R1 T1, b R2 T2, c R3 T3, d R4 T4, e R5 T5, f R6 T6,
    g R7 T7, h R8 T8, i R9 T9, j R10 T10, k R11 T11, l R12 T12
);
