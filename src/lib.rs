//! Lock-free data structures and read-copy-update, and the locks to compare them with.
//!
//! A thread frozen at any instruction blocks no other, and an old version is dropped as soon as its
//! last reader leaves.
//!
//! | type | is |
//! | --- | --- |
//! | [`Rcu`], [`arc::ArcSwap`] | a cell for read-mostly data, and arc-swap's interface to the same |
//! | [`Map`], [`Set`] | a hash map, and a hash set |
//! | [`dash`] | dashmap's interface, with a lock for each key |
//! | [`Buffer`], [`Queue`] | a bounded queue, and an unbounded one |
//! | [`Stack`], [`EpochStack`] | stacks |
//! | [`Counter`], [`ShardedCounter`] | an exact counter, and a statistic |
//! | [`Atomic`], and the rest of [`atomic`] | plain values, and a tagged pointer |
//! | [`hazard`] | hazard pointers, for lock-free structures of your own |
//! | [`lock`] | a mutex that sleeps, one that catches deadlocks, and the classic spin locks |
//! | [`blocking`] | channels, a semaphore and a condition variable, for threads and tasks |
//!
//! # Guarantees
//!
//! Each method says which it is. *Wait-free*: it ends in a bounded number of its own steps.
//! *Lock-free*: it repeats only because another thread's call succeeded. *Blocking*: it may wait for
//! another thread. The allocator, the kernel, and your closures and destructors are outside all three.
//!
//! The guarantees assume that [`Atomic<u64>`](Atomic::is_lock_free) is lock-free, as it is on every
//! 64-bit target, on x86 and on ARMv7-A. Elsewhere everything works, but takes locks.
//!
//! No method takes a memory ordering. Whoever receives a value sees all that its sender did before.
//!
//! # Threads
//!
//! There is nothing to register. A thread takes a thread id on first use and gives it back at exit, and
//! later threads reuse it. Thread-local destructors may use everything. The crate has two thread-locals
//! of its own and, on Linux, one POSIX key.
//!
//! - **The cells, [`Map`], [`Set`], [`Queue`] and [`hazard`] domains** keep nothing for a thread. Each
//!   thread has one *hazard record* for all of them, in the crate's one registry. Records are reused,
//!   and never freed.
//! - **An idle thread** with no guard keeps at most three allocations alive, however many of those it
//!   has used: one leaf of a map's index, and two blocks of queues. Each level of calls from within
//!   `Eq` or a destructor may take another record, with three more.
//! - **[`Buffer`], [`Stack`] and [`ShardedCounter`]** keep a padded cache line or a few for each thread
//!   id that has used them, until they are dropped.
//!
//! # Plug-ins
//!
//! A `cdylib` with its own copy of the crate can share every type with its host, in both directions,
//! except [`EpochStack`], which panics, and those that the target builds from a lock, such as
//! `WideAtomic` on i686: each copy has its own locks. Both copies must have the same version, features
//! and compiler, and the same global allocator, since either may free what the other allocated. Each copy
//! has its own registry, and a thread that uses the structures of both has a hazard record in each.
//!
//! A structure outlives the plug-in that made it, unless its values, hasher or wakers have code there.
//! On Linux a plug-in stays mapped after `dlclose` once a thread has taken a thread id from it,
//! because that thread's exit runs its code. A first call that is made from a finalizer, while the
//! plug-in is being unloaded, does not keep it mapped and leaves no exit work. On other systems the exit
//! work is a thread-local's destructor, with the system's own rules for those.
//!
//! # Limits
//!
//! - **Signal handlers and global allocators** may use only [`atomic`] and [`Counter`], and those only
//!   where they are lock-free. The other structures allocate, and are not reentrant.
//! - **First use.** The first cell in a process registers for the heavy barrier, which takes 7 to 26 ms
//!   once other threads exist. The first thread to take a thread id may wait for the dynamic loader's
//!   lock. Make an [`Rcu`] and read it at start-up to have both behind you.
//! - **After `fork`**, the child can go on using the lock-free types. To it the other threads are
//!   frozen: their guards keep their versions, and a `synchronize` would wait for ever for such a
//!   guard. A write, a guard's drop or a `synchronize` that one of them was in the middle of can
//!   have the same effect.
//! - At most about four million **threads** at once.
//! - A **tag** repeats after 2<sup>64</sup> writes, or 2<sup>32</sup> on 32-bit targets, and a
//!   buffer's **turn** after no fewer than 2<sup>40</sup> operations.
//!
//! # Features
//!
//! | feature | default | gives |
//! | --- | --- | --- |
//! | none | | [`atomic`], [`Counter`] and the spin locks that need no allocator |
//! | `alloc` | yes | [`Buffer`] and [`Stack`] |
//! | `std` | yes | all that is not named below |
//! | `epoch` | yes | [`EpochStack`] |
//! | `heavy-barrier` | yes | reads of a cell without a fence, on Linux, Android and Windows |
//! | `blocking` | yes | [`blocking`] and [`dash`] |
//! | `stream` | no | `blocking::Receiver::into_stream` |
//! | `serde` | no | the cells, `Snapshot`, the maps and sets, `Atomic`, `WideAtomic` and `Counter` serialize as their values |

// The pages link to one another across features.
#![cfg_attr(
    not(all(feature = "epoch", feature = "blocking")),
    allow(rustdoc::broken_intra_doc_links)
)]
#![cfg_attr(not(any(feature = "std", test)), no_std)]
#![warn(missing_debug_implementations)]

#[cfg(feature = "alloc")]
extern crate alloc;

#[cfg(feature = "std")]
pub mod arc;
pub mod atomic;
mod backoff;
#[cfg(feature = "blocking")]
pub mod blocking;
#[cfg(feature = "alloc")]
pub mod buffer;
mod counter;
#[cfg(feature = "blocking")]
pub mod dash;
#[cfg(feature = "std")]
pub mod hazard;
pub mod lock;
#[cfg(feature = "std")]
pub mod map;
#[cfg(feature = "alloc")]
mod memory;
#[cfg(feature = "std")]
pub mod queue;
#[cfg(feature = "std")]
pub mod rcu;
#[cfg(feature = "serde")]
mod serde_impls;
#[cfg(feature = "std")]
pub mod set;
#[cfg(feature = "alloc")]
pub mod stack;
mod sys;
#[cfg(feature = "alloc")]
mod thread;

pub use atomic::Atomic;
pub use counter::Counter;
#[cfg(feature = "std")]
pub use map::Map;
#[cfg(feature = "epoch")]
pub use stack::EpochStack;
#[cfg(feature = "alloc")]
pub use {
    buffer::{Buffer, CapacityError},
    stack::Stack,
};
#[cfg(feature = "std")]
pub use {counter::ShardedCounter, queue::Queue, rcu::Rcu, set::Set};

/// Runs the code in the manual as tests.
#[cfg(all(doctest, feature = "blocking"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/locks.md")]
#[doc = include_str!("../docs/deadlocks.md")]
#[doc = include_str!("../docs/migrating.md")]
struct Manual;
