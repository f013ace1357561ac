//! Locks: [`Mutex`] for everyday use, and the classic spin locks to compare against.
//!
//! A spin lock is rarely the right choice in user space: when the system preempts its holder, the
//! waiters burn their time slices. The first-come, first-served ones also stall whenever the next
//! in line is preempted, so they need a core for each thread.
//!
//! Most of these are aliases of [`lock_api::Mutex`], whose page lists their methods. For all of them
//! but [`CheckedMutex`]:
//!
//! | call | progress | allocates |
//! | --- | --- | --- |
//! | `lock` | blocking | [`ClhLock`] and [`Mutex`] may |
//! | `try_lock`, `is_locked` | never waits for another thread | [`ClhLock`]'s `try_lock` may |
//! | dropping a guard | wait-free, but blocking for [`McsLock`] and [`Mutex`] with waiters | no |
//!
//! No lock is reentrant, and none is poisoned by a panic. Guards can be dropped in any order and on
//! any thread. Forgetting one leaves the lock held, and the lock can still be moved or dropped.
//!
//! Against deadlock, [`CheckedMutex`] finds locks that are taken in conflicting orders, and [`all`]
//! takes several in no order.
//!
//! [`PetersonLock`] and [`CyclicLock`] need to know who is asking, so each thread has a [`Seat`].
//! A Peterson seat that forgot its guard gives the lock up when it next asks for it.

#![cfg_attr(not(feature = "std"), allow(rustdoc::broken_intra_doc_links))]

mod all;
mod anderson;
#[cfg(feature = "std")]
mod checked;
#[cfg(feature = "std")]
mod clh;
mod cyclic;
mod mcs;
#[cfg(feature = "std")]
mod mutex;
mod peterson;
mod seat;
mod tas;
mod ticket;
mod ttas;
pub mod wait;

pub use all::all;
pub use anderson::AndersonLock;
pub use cyclic::CyclicLock;
/// The crate that supplies the locks' methods and guards.
pub use lock_api;
pub use mcs::McsLock;
pub use peterson::PetersonLock;
pub use seat::{Seat, SeatGuard, SeatLock};
pub use tas::TasLock;
pub use ticket::TicketLock;
pub use ttas::{BackoffLock, TtasLock};
#[cfg(feature = "std")]
pub use {
    checked::CheckedMutex,
    clh::ClhLock,
    mutex::{MappedMutexGuard, Mutex, MutexGuard},
    ttas::YieldLock,
};

/// The algorithms without their data, for naming a guard or choosing how a lock [waits](wait).
///
/// ```
/// use unlatched::lock::{lock_api, raw::RawTicket, wait::Backoff};
///
/// let lock = lock_api::Mutex::<RawTicket<Backoff>, _>::new(1);
/// let guard: lock_api::MutexGuard<'_, RawTicket<Backoff>, i32> = lock.lock();
/// assert_eq!(*guard, 1);
/// ```
pub mod raw {
    pub use super::anderson::RawAnderson;
    pub use super::cyclic::RawCyclic;
    pub use super::mcs::RawMcs;
    pub use super::peterson::RawPeterson;
    pub use super::seat::RawSeatLock;
    pub use super::tas::RawTas;
    pub use super::ticket::RawTicket;
    pub use super::ttas::RawTtas;
    #[cfg(feature = "std")]
    pub use super::{checked::Checked, clh::RawClh, mutex::RawMutex};
}
