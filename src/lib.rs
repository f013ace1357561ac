//! Lock-free data structures and read-copy-update, and the locks to compare them with.
//!
//! In the lock-free types, a thread that is frozen at any instruction blocks no other. A cell or a map drops
//! an old value as soon as its last reader leaves.
//!
//! ```
//! use unlatched::{Map, Rcu};
//!
//! let (greeting, visits) = (Rcu::new("hello"), Map::new());
//! std::thread::scope(|s| {
//!     s.spawn(|| greeting.store("welcome")); // waits for no reader
//!     for _ in 0..4 {
//!         s.spawn(|| {
//!             println!("{}", *greeting.read());
//!             visits.upsert("/", |count| count.unwrap_or(&0) + 1);
//!         });
//!     }
//! });
//! assert_eq!(*visits.get("/").unwrap(), 4);
//! ```
//!
//! # Which type?
//!
//! | I use | so take | note |
//! | --- | --- | --- |
//! | arc-swap | [`arc::ArcSwap`] | `use unlatched::arc as arc_swap`; lock-free |
//! | `RwLock<T>` for data that is seldom written | [`Rcu`] | a read never waits, and a write never waits for a reader |
//! | tokio's `watch` | [`blocking::watch`](mod@blocking::watch) | an `Rcu` that tells threads and tasks when it has changed; a read never waits |
//! | dashmap, or any map whose values change in place | [`dash::DashMap`] | `use unlatched::dash as dashmap`; blocking, but a call waits for its own key alone |
//! | papaya, or `RwLock<HashMap>` that is mostly read | [`Map`], [`Set`] | lock-free, even while they grow; values are replaced, not changed |
//! | crossbeam's `ArrayQueue` | [`Buffer`] | bounded, and lock-free for any `T`. For a real-time thread: after `reserve_threads` no call allocates |
//! | crossbeam's `SegQueue` | [`Queue`] | unbounded; lock-free |
//! | crossbeam-channel, flume, async-channel, `mpsc` | [`blocking::channel`], [`blocking::unbounded`] | bounded or not, with many receivers and `select!`. `send` and `recv` sleep: a task wants `send_async` and `recv_async` |
//! | tokio's `Semaphore` | [`blocking::Semaphore`] | for threads and tasks; a waiter that keeps losing is let in |
//! | `Mutex<Vec<T>>` as a pool or a stack | [`Stack`], [`EpochStack`] | lock-free; the first is faster, and the second gives memory back |
//! | `AtomicU64` for a quota | [`Counter`] | exact, with limits; lock-free |
//! | `AtomicU64` for a statistic | [`ShardedCounter`] | threads share no cache line, and a read sums them |
//! | crossbeam's `AtomicCell` | [`Atomic`], [`atomic::WideAtomic`] | up to 8 or 16 plain bytes; lock-free where the hardware has the width |
//! | haphazard or crossbeam-epoch | [`hazard`] | hazard pointers, for structures of your own |
//! | parking_lot's `Mutex` and `Condvar` | [`lock::Mutex`], [`blocking::Condvar`] | the same methods; `lock` also has a mutex that catches deadlocks, and ten spin locks |
//!
//! The [migration guide](migrating) has each crate's calls beside ours, and says when to stay.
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

// The first definition of a link counts. These replace the page's own, which lead to other files.
/// [heavy barrier]: crate::rcu::disable_heavy_barrier
/// [fairness]: crate::blocking#who-is-served-first
/// [checked]: crate::lock::CheckedMutex
///
#[doc = include_str!("../docs/migrating.md")]
#[cfg(all(any(doc, doctest), feature = "blocking"))]
pub mod migrating {}

/// Runs the code in the manual as tests.
#[cfg(all(doctest, feature = "blocking"))]
#[doc = include_str!("../README.md")]
#[doc = include_str!("../docs/locks.md")]
#[doc = include_str!("../docs/deadlocks.md")]
struct Manual;
