//! Lock-free data structures and read-copy-update, and the locks to compare them with.
//!
//! A thread frozen at any instruction blocks no other, and an old version is dropped as soon as its
//! last reader leaves.
//!
//! | type | is |
//! | --- | --- |
//! | [`Rcu`] | a cell for read-mostly data |
//! | [`Buffer`] | a bounded queue |
//! | [`Stack`], [`EpochStack`] | stacks |
//! | [`Counter`], [`ShardedCounter`] | an exact counter, and a statistic |
//! | [`Atomic`], and the rest of [`atomic`] | plain values, and a tagged pointer |
//! | [`lock`] | a mutex that sleeps, and the classic spin locks |
//! | [`blocking`] | a channel, a semaphore and a condition variable, for threads and tasks |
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
//! There is nothing to register. A thread takes the lowest free index on first use and gives it back
//! at exit, and structures keep their per-thread state in tables under that index. A table has up to
//! twice as many entries as the highest index that has used it, so memory follows the threads that
//! are alive at once in the process, and not those ever started. Thread-local destructors may use
//! everything.
//!
//! # Limits
//!
//! - **Signal handlers and global allocators** may use only [`atomic`] and [`Counter`], and those only
//!   where they are lock-free. The other structures allocate, and are not reentrant.
//! - **After `fork`**, the child can go on using the lock-free types. To it the other threads are
//!   frozen: their guards keep their versions, and [`Rcu::synchronize`] would wait for them for ever.
//! - At most 4,194,303 **threads** at once, and about as many guards taken by one thread.
//! - A **tag** repeats after 2<sup>64</sup> writes, or 2<sup>32</sup> on 32-bit targets, and a
//!   buffer's **turn** after no fewer than 2<sup>40</sup> operations.
//!
//! # Features
//!
//! | feature | default | gives |
//! | --- | --- | --- |
//! | `std` | yes | all but [`atomic`], [`Counter`] and the spin locks that need no allocator |
//! | `epoch` | yes | [`EpochStack`] |
//! | `heavy-barrier` | yes | reads of an [`Rcu`] without a fence, on Linux, Android and Windows |
//! | `blocking` | yes | [`blocking`] |
//! | `serde` | no | `Rcu`, `Snapshot`, `Atomic`, `WideAtomic` and `Counter` serialize as their values |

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
#[cfg(feature = "blocking")]
pub mod blocking;
#[cfg(feature = "alloc")]
pub mod buffer;
mod counter;
pub mod lock;
#[cfg(feature = "std")]
pub mod map;
#[cfg(feature = "std")]
pub mod queue;
#[cfg(feature = "std")]
pub mod rcu;
#[cfg(feature = "std")]
mod reclaim;
#[cfg(feature = "serde")]
mod serde_impls;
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
pub use {counter::ShardedCounter, queue::Queue, rcu::Rcu};

/// Runs the code in the manual as tests.
#[cfg(all(doctest, feature = "blocking"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/locks.md")]
struct Manual;
