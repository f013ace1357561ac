//! Contenders that put a thread to sleep: monitors, channels and semaphores.

use super::Approach::{Optimistic, SleepingLock};
use super::locks::{Data, Everyday, Lock, ParkingLot, Std};
use super::pools::{Pool, Ring, Sequential};
use super::{Contender, Name};
use std::hint::spin_loop;
use std::sync::{Mutex, mpsc};
use unlatched::blocking;

/// A lock that has a condition variable.
pub trait Monitor: Lock {
    const WITH_CONDVAR: Name;
    type Condvar: Data + Default;

    /// Sleeps while `blocked`, then runs `f` under the lock.
    fn after<T: Data, R>(
        lock: &Self::Of<T>,
        condvar: &Self::Condvar,
        blocked: impl FnMut(&mut T) -> bool,
        f: impl FnOnce(&mut T) -> R,
    ) -> R;

    fn wake_one(condvar: &Self::Condvar);
}

macro_rules! monitor {
    ($family:ty, $name:expr, $condvar:ty, |$l:ident, $c:ident, $blocked:ident| $guard:expr) => {
        impl Monitor for $family {
            const WITH_CONDVAR: Name = $name;
            type Condvar = $condvar;

            #[inline(always)]
            fn after<T: Data, R>(
                $l: &Self::Of<T>,
                $c: &$condvar,
                $blocked: impl FnMut(&mut T) -> bool,
                f: impl FnOnce(&mut T) -> R,
            ) -> R {
                let mut guard = $guard;
                f(&mut guard)
            }

            #[inline(always)]
            fn wake_one(condvar: &$condvar) {
                condvar.notify_one();
            }
        }
    };
    ($family:ty, $name:expr, $condvar:ty) => {
        monitor!($family, $name, $condvar, |lock, condvar, blocked| {
            let mut guard = lock.lock();
            condvar.wait_while(&mut guard, blocked);
            guard
        });
    };
}

monitor!(Everyday, Name::ours("Condvar", SleepingLock), blocking::Condvar);
monitor!(ParkingLot, Name::peer("parking_lot Condvar", SleepingLock), parking_lot::Condvar);
monitor!(
    Std,
    Name::peer("std Condvar", SleepingLock),
    std::sync::Condvar,
    |lock, condvar, blocked| condvar.wait_while(lock.lock().unwrap(), blocked).unwrap()
);

/// Both ends of a channel.
pub trait Channel: Contender {
    /// An unbounded channel ignores `capacity`.
    fn bounded(capacity: usize) -> Self;

    fn send(&self, value: u64);

    fn recv(&self) -> u64;

    /// `recv`, for a thread that will call it many times and knows whether others will.
    #[inline(always)]
    fn listener(&self, _is_alone: bool) -> impl FnMut() -> u64 {
        || self.recv()
    }
}

macro_rules! channel {
    ($ty:ident, $name:expr, $module:ident, $new:expr) => {
        pub struct $ty(pub $module::Sender<u64>, pub $module::Receiver<u64>);

        impl Contender for $ty {
            const NAME: Name = $name;
        }

        impl Channel for $ty {
            fn bounded(capacity: usize) -> Self {
                let (sender, receiver) = $new(capacity);
                Self(sender, receiver)
            }

            #[inline(always)]
            fn send(&self, value: u64) {
                self.0.send(value).expect("the receiver is alive");
            }

            #[inline(always)]
            fn recv(&self) -> u64 {
                self.1.recv().expect("the sender is alive")
            }
        }
    };
}

channel!(OurChannel, Name::ours("channel", Optimistic), blocking, blocking::channel);
channel!(
    CrossbeamChannel,
    Name::peer("crossbeam-channel", Optimistic),
    crossbeam_channel,
    crossbeam_channel::bounded
);
channel!(OurUnbounded, Name::ours("unbounded", Optimistic), blocking, |_| blocking::unbounded());
channel!(CrossbeamUnbounded, CrossbeamChannel::NAME, crossbeam_channel, |_| {
    crossbeam_channel::unbounded()
});

/// A channel whose crate can wait on several at once.
pub trait Selectable: Channel + Sized {
    /// Receives from any one of them.
    fn select(channels: &[Self; 3]) -> u64;
}

macro_rules! selectable {
    ($ty:ident, $module:ident) => {
        impl Selectable for $ty {
            #[inline(always)]
            fn select([first, second, third]: &[Self; 3]) -> u64 {
                let result = $module::select! {
                    recv(first.1) -> result => result,
                    recv(second.1) -> result => result,
                    recv(third.1) -> result => result,
                };
                result.expect("the sender is alive")
            }
        }
    };
}

selectable!(OurChannel, blocking);
selectable!(CrossbeamChannel, crossbeam_channel);

/// An unbounded channel as a pool, through the calls that do not wait.
macro_rules! polled {
    ($ty:ident) => {
        impl Pool for $ty {
            type Item = u64;

            fn bounded(capacity: usize) -> Self {
                Channel::bounded(capacity)
            }

            #[inline(always)]
            fn put(&self, item: u64) -> Result<(), u64> {
                self.0.try_send(item).map_err(|_| item)
            }

            #[inline(always)]
            fn take(&self) -> Option<u64> {
                self.1.try_recv().ok()
            }
        }
    };
}

polled!(OurUnbounded);
polled!(CrossbeamUnbounded);

/// std's channel has one receiver, so several consumers take turns with it under a mutex.
macro_rules! std_channel {
    ($ty:ident, $sender:ident, $new:expr) => {
        pub struct $ty(mpsc::$sender<u64>, Mutex<mpsc::Receiver<u64>>);

        impl Contender for $ty {
            const NAME: Name = Name::peer("std mpsc", Optimistic);
        }

        impl Channel for $ty {
            fn bounded(capacity: usize) -> Self {
                let (sender, receiver) = $new(capacity);
                Self(sender, Mutex::new(receiver))
            }

            #[inline(always)]
            fn send(&self, value: u64) {
                self.0.send(value).expect("the receiver is alive");
            }

            #[inline(always)]
            fn recv(&self) -> u64 {
                self.1.lock().unwrap().recv().expect("the sender is alive")
            }

            #[inline(always)]
            fn listener(&self, is_alone: bool) -> impl FnMut() -> u64 {
                let held = is_alone.then(|| self.1.lock().unwrap());
                move || match &held {
                    Some(receiver) => receiver.recv().expect("the sender is alive"),
                    None => self.recv(),
                }
            }
        }
    };
}

std_channel!(StdChannel, SyncSender, mpsc::sync_channel);
std_channel!(StdUnbounded, Sender, |_| mpsc::channel());

/// The textbook bounded queue: a mutex and two condition variables.
pub struct MonitorQueue<M: Monitor> {
    ring: M::Of<Ring<u64>>,
    has_room: M::Condvar,
    has_value: M::Condvar,
}

impl<M: Monitor> Contender for MonitorQueue<M> {
    const NAME: Name = M::WITH_CONDVAR;
}

impl<M: Monitor> Channel for MonitorQueue<M> {
    fn bounded(capacity: usize) -> Self {
        Self {
            ring: M::guard(Ring::<u64>::bounded(capacity)),
            has_room: Default::default(),
            has_value: Default::default(),
        }
    }

    #[inline(always)]
    fn send(&self, value: u64) {
        let put = |ring: &mut Ring<u64>| ring.put(value);
        let outcome = M::after(&self.ring, &self.has_room, |r| r.is_full(), put);
        M::wake_one(&self.has_value);
        outcome.expect("the ring was not full");
    }

    #[inline(always)]
    fn recv(&self) -> u64 {
        let value = M::after(&self.ring, &self.has_value, |r| r.is_empty(), Ring::<u64>::take);
        M::wake_one(&self.has_room);
        value.expect("the ring was not empty")
    }
}

/// The textbook rendezvous of one sender and one receiver: a slot under a lock, which both poll.
pub struct PolledSlot<L: Lock>(L::Of<Option<u64>>);

impl<L: Lock> Contender for PolledSlot<L> {
    const NAME: Name = L::NAME;
}

impl<L: Lock> Channel for PolledSlot<L> {
    fn bounded(capacity: usize) -> Self {
        assert_eq!(capacity, 0, "it is only a rendezvous");
        Self(L::guard(None))
    }

    #[inline(always)]
    fn send(&self, value: u64) {
        L::with::<Option<u64>, _>(&self.0, |slot| *slot = Some(value));
        while L::with::<Option<u64>, _>(&self.0, |slot| slot.is_some()) {
            spin_loop();
        }
    }

    #[inline(always)]
    fn recv(&self) -> u64 {
        loop {
            match L::with(&self.0, Option::<u64>::take) {
                Some(value) => return value,
                None => spin_loop(),
            }
        }
    }
}

pub trait Permits: Contender {
    fn with_permits(permits: usize) -> Self;

    /// Runs `f` while holding one permit.
    fn holding_one(&self, f: impl FnOnce());
}

impl Contender for blocking::Semaphore {
    const NAME: Name = Name::ours("Semaphore", Optimistic);
}

impl Permits for blocking::Semaphore {
    fn with_permits(permits: usize) -> Self {
        Self::new(permits)
    }

    #[inline(always)]
    fn holding_one(&self, f: impl FnOnce()) {
        let _permit = self.acquire();
        f();
    }
}

/// The textbook semaphore: a count under a mutex, and a condition variable.
pub struct MonitorSemaphore<M: Monitor> {
    free: M::Of<usize>,
    released: M::Condvar,
}

impl<M: Monitor> Contender for MonitorSemaphore<M> {
    const NAME: Name = M::WITH_CONDVAR;
}

impl<M: Monitor> Permits for MonitorSemaphore<M> {
    fn with_permits(permits: usize) -> Self {
        Self { free: M::guard(permits), released: Default::default() }
    }

    #[inline(always)]
    fn holding_one(&self, f: impl FnOnce()) {
        M::after::<usize, _>(&self.free, &self.released, |free| *free == 0, |free| *free -= 1);
        f();
        M::with::<usize, _>(&self.free, |free| *free += 1);
        M::wake_one(&self.released);
    }
}
