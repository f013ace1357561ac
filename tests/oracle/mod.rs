//! Sequential models of the library's types, and the means to hold the real types to them.
//!
//! A [`Program`] says which calls which thread makes. A [`Trial`] runs it on a [`Subject`], on real
//! threads or under shuttle, and checks the answers against that subject's [`Spec`].

// Each suite uses its own part.
#![allow(dead_code, unused_imports, unused_macros)]

pub mod arc;
pub mod atomic;
pub mod channel;
pub mod controls;
pub mod counter;
pub mod dash;
mod history;
pub mod list;
pub mod lock;
pub mod map;
mod program;
pub mod queue;
pub mod rcu;
#[cfg(unlatched_shuttle)]
pub mod schedule;
pub mod semaphore;
pub mod stack;
#[path = "../support/mod.rs"]
mod support;
pub mod tagged;
mod threads;
mod trial;
pub mod unbounded;
pub mod watch;

use std::fmt::Debug;
use std::hash::Hash;

pub use history::{Accepted, Call, History, Rejected};
pub use program::{Draw, Program, Script, Step};
pub use support::{Ledger, Tracked};
pub use threads::pause;
pub use trial::{Trial, run, run_alone};

/// What a call returned, with each value reduced to its number.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Done,
    /// Nothing was there to take.
    Absent,
    Flag(bool),
    Value(u64),
    Values(Vec<u64>),
    Refused(u64),
}

impl From<Result<u64, u64>> for Answer {
    fn from(result: Result<u64, u64>) -> Self {
        result.map_or_else(Self::Refused, Self::Value)
    }
}

impl From<Option<u64>> for Answer {
    fn from(value: Option<u64>) -> Self {
        value.map_or(Self::Absent, Self::Value)
    }
}

impl From<Option<Tracked>> for Answer {
    fn from(value: Option<Tracked>) -> Self {
        value.map(|value| value.id()).into()
    }
}

/// A sequential model.
pub trait Spec: Clone + Debug + Eq + Hash + Send + Sync + 'static {
    type Op: Copy + Debug + Send + Sync;

    /// Shows the state at the end of a trial.
    const LOOK: Self::Op;
    /// Whether `LOOK` takes a value out, and is to be repeated until there is none.
    const DRAINS: bool = false;
    /// How many steps the other threads may take between them, once one is frozen.
    const STEP_BOUND: usize = 5000;
    /// Lets go of one thing that the thread holds.
    const RELEASE: Option<Self::Op> = None;

    /// `shape` picks the capacity or the first value.
    fn new(shape: u8) -> Self;

    /// One operation of each kind. `id` is a number that no other value has.
    fn menu(id: u64, arg: u8) -> Vec<Self::Op>;

    fn apply(&mut self, op: Self::Op) -> Answer;

    /// Applies `op`, and says whether it may give `answer`. A `contended` call overlapped another.
    fn allows(&mut self, op: Self::Op, answer: &Answer, _contended: bool) -> bool {
        self.apply(op) == *answer
    }

    /// Whether `op` is documented as blocking.
    fn waits(_op: Self::Op) -> bool {
        false
    }
}

pub type Op<S> = <<S as Subject>::Spec as Spec>::Op;

/// A real type, behind the operations of its model.
pub trait Subject: Sized + Send + Sync + 'static {
    type Spec: Spec;
    /// What a thread can keep from one call to the next.
    type Hold<'a>;

    fn new(spec: &Self::Spec, ledger: &Ledger) -> Self;

    /// Makes the call. It rewrites `op` to what it really did: the nearest operation that the type
    /// has, or one with an operand taken from `held`.
    fn apply<'a>(
        &'a self,
        op: &mut Op<Self>,
        held: &mut Vec<Self::Hold<'a>>,
        ledger: &Ledger,
    ) -> Answer;

    /// Makes the call through a method that takes `&mut self`, if there is one.
    fn apply_mut(&mut self, _op: Op<Self>, _ledger: &Ledger) -> Option<Answer> {
        None
    }

    /// How many tracked values must be alive when no call is running.
    fn alive(_spec: &Self::Spec, _held: &[Self::Hold<'_>]) -> usize {
        0
    }
}

/// Calls `$then!($args; name: Subject, ...)` with the members of a family.
macro_rules! family {
    (atomic, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            atomic_u64: unlatched::Atomic<u64>,
            atomic_of_three_bytes: unlatched::Atomic<[u8; 3]>,
            atomic_nan: unlatched::Atomic<f64>,
            wide_atomic: unlatched::atomic::WideAtomic<[u64; 2]>,
            atomic_tagged: unlatched::atomic::AtomicTagged<u8>,
        }
    };
    (arc, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            arc_swap: $crate::oracle::arc::Cell,
        }
    };
    (counter, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            counter: unlatched::Counter,
            sharded_counter: unlatched::ShardedCounter,
            semaphore: $crate::oracle::semaphore::Signals,
        }
    };
    (stack, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            stack: unlatched::Stack<$crate::oracle::Tracked>,
            epoch_stack: unlatched::EpochStack<$crate::oracle::Tracked>,
        }
    };
    (queue, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            queue: unlatched::Queue<$crate::oracle::Tracked>,
            unbounded_channel: $crate::oracle::channel::Unbounded,
        }
    };
    (buffer, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            buffer: unlatched::Buffer<$crate::oracle::Tracked>,
            channel: $crate::oracle::queue::Channel,
            closing_channel: $crate::oracle::channel::Bounded,
        }
    };
    (map, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            map: $crate::oracle::map::Table,
            colliding_map: $crate::oracle::map::Colliding,
        }
    };
    // It blocks, so it is not among `structures`.
    (dash, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            dash_map: $crate::oracle::dash::Table,
            colliding_dash_map: $crate::oracle::dash::Colliding,
        }
    };
    (list, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*; sorted_list: $crate::oracle::list::List, }
    };
    (rcu, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*; rcu: $crate::oracle::rcu::Cell, }
    };
    // A frozen waiter may hold its senders up, so it is not among `structures`.
    (watch, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*; watch: $crate::oracle::watch::Watch, }
    };
    // Unlocking these is wait-free.
    (plain_lock, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            tas_lock: unlatched::lock::TasLock<u64>,
            ttas_lock: unlatched::lock::TtasLock<u64>,
            backoff_lock: unlatched::lock::BackoffLock<u64>,
            yield_lock: unlatched::lock::YieldLock<u64>,
            ticket_lock: unlatched::lock::TicketLock<u64>,
            anderson_lock: unlatched::lock::AndersonLock<u64>,
            anderson_lock_with_shared_slots: $crate::oracle::lock::SmallAnderson,
            clh_lock: unlatched::lock::ClhLock<u64>,
            peterson_lock: $crate::oracle::lock::Peterson,
            cyclic_lock: $crate::oracle::lock::Cyclic,
        }
    };
    // Unlocking these may wait for a waiter.
    (handing_lock, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            mcs_lock: unlatched::lock::McsLock<u64>,
            mutex: $crate::oracle::lock::Sleeping,
        }
    };
    // Even `try_lock` takes the graph's mutex.
    (checked_lock, $then:ident!($($args:tt)*)) => {
        $then! { $($args)*;
            checked_mutex: unlatched::lock::CheckedMutex<u64>,
        }
    };
    (structures, $then:ident!($($args:tt)*)) => {
        $crate::oracle::family!(atomic, $then!($($args)*));
        $crate::oracle::family!(arc, $then!($($args)*));
        $crate::oracle::family!(counter, $then!($($args)*));
        $crate::oracle::family!(stack, $then!($($args)*));
        $crate::oracle::family!(queue, $then!($($args)*));
        $crate::oracle::family!(buffer, $then!($($args)*));
        $crate::oracle::family!(rcu, $then!($($args)*));
        $crate::oracle::family!(map, $then!($($args)*));
        $crate::oracle::family!(list, $then!($($args)*));
    };
}
pub(crate) use family;

/// For [`family`]: a test for each member, which calls `$check::<Member>()`.
macro_rules! tests {
    ($check:ident; $($name:ident: $subject:ty,)*) => {$(
        #[test]
        fn $name() {
            $check::<$subject>();
        }
    )*};
}
pub(crate) use tests;
