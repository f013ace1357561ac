//! Everything that is measured, behind a few small traits, shared by both benchmarks.
//!
//! A macro such as `stacks!(f(args), u64)` expands to `vec![f::<A>(args), f::<B>(args), ..]`,
//! so every loop is compiled for its own contender.

pub mod cells;
pub mod counters;
pub mod guarded;
pub mod keys;
pub mod lists;
pub mod locks;
pub mod maps;
mod name;
pub mod pools;
pub mod reclaimers;
pub mod seated;
pub mod tasks;
pub mod waiting;
pub mod watches;

pub use name::{Approach, Contender, Name};

/// Calls a generic function once for each of the types.
macro_rules! each {
    ($f:ident $args:tt: $($contender:ty),+ $(,)?) => {
        vec![$($f::<$contender> $args),+]
    };
}

/// The given contenders, then a plain `$data` under each of the usual locks.
macro_rules! beside_locks {
    ($f:ident $args:tt, $data:ty: $($contender:ty),+ $(,)?) => {{
        use $crate::contenders::locks::{Locked, Mcs, ParkingLot, Std, Ttas};
        each!($f $args: $($contender,)+
            Locked<Ttas, $data>, Locked<Mcs, $data>, Locked<Std, $data>, Locked<ParkingLot, $data>)
    }};
}

/// Cells of one word.
macro_rules! words {
    ($f:ident $args:tt) => {
        beside_locks!($f $args, u64: unlatched::Atomic<u64>, $crate::contenders::cells::OneCas)
    };
}

/// Cells of two words.
macro_rules! double_words {
    ($f:ident $args:tt) => {
        beside_locks!($f $args, [u64; 2]:
            unlatched::atomic::WideAtomic<[u64; 2]>, unlatched::atomic::AtomicTagged<u8>)
    };
}

macro_rules! counters {
    ($f:ident $args:tt) => {
        beside_locks!($f $args, u64:
            unlatched::Counter,
            unlatched::ShardedCounter,
            std::sync::atomic::AtomicU64,
            $crate::contenders::cells::OneCas)
    };
}

macro_rules! stacks {
    ($f:ident $args:tt, $item:ty) => {
        beside_locks!($f $args, Vec<$item>:
            unlatched::Stack<$item>,
            unlatched::EpochStack<$item>,
            $crate::contenders::reclaimers::Treiber<$item>)
    };
}

macro_rules! buffers {
    ($f:ident $args:tt, $item:ty) => {
        beside_locks!($f $args, $crate::contenders::pools::Ring<$item>:
            unlatched::Buffer<$item>, crossbeam_queue::ArrayQueue<$item>)
    };
}

macro_rules! queues {
    ($f:ident $args:tt, $item:ty) => {{
        use std::collections::VecDeque;
        use $crate::contenders::locks::{Locked, Mcs, ParkingLot, Ttas};
        each!($f $args: unlatched::Queue<$item>, crossbeam_queue::SegQueue<$item>,
            Locked<Ttas, VecDeque<$item>>, Locked<Mcs, VecDeque<$item>>, Locked<ParkingLot, VecDeque<$item>>)
    }};
}

/// Cells whose readers never hold up a writer.
macro_rules! versioned_cells {
    ($f:ident $args:tt, $value:ty) => {
        each!($f $args:
            unlatched::Rcu<$value>,
            arc_swap::ArcSwap<$value>,
            hazarc::AtomicArc<$value>,
            $crate::contenders::reclaimers::EpochCell<$value>,
            $crate::contenders::reclaimers::SeizeCell<$value>)
    };
}

/// Cells for a value of any size.
macro_rules! cells {
    ($f:ident $args:tt, $value:ty) => {{
        let mut all = versioned_cells!($f $args, $value);
        all.extend(beside_locks!($f $args, $value:
            Locked<$crate::contenders::locks::StdRw, $value>,
            Locked<$crate::contenders::locks::ParkingLotRw, $value>));
        all
    }};
}

/// Maps that are made to be shared, given a type of key and, unless it is `u64`, of value.
macro_rules! shared_maps {
    ($f:ident $args:tt, $($types:ty),+) => {{
        use $crate::contenders::maps::{Dash, Ours, Papaya, Scc};
        each!($f $args: Ours<$($types),+>, Papaya<$($types),+>, Dash<$($types),+>, Scc<$($types),+>)
    }};
}

/// The shared maps, and a `HashMap` under TTAS and MCS.
macro_rules! maps_and_spin_locks {
    ($f:ident $args:tt, $($types:ty),+) => {{
        use $crate::contenders::locks::{Locked, Mcs, Ttas};
        use $crate::contenders::maps::Plain;
        let mut all = shared_maps!($f $args, $($types),+);
        all.extend(each!($f $args: Locked<Ttas, Plain<$($types),+>>, Locked<Mcs, Plain<$($types),+>>));
        all
    }};
}

macro_rules! maps {
    ($f:ident $args:tt, $($types:ty),+) => {{
        use $crate::contenders::locks::{Locked, ParkingLotRw};
        use $crate::contenders::maps::Plain;
        let mut all = maps_and_spin_locks!($f $args, $($types),+);
        all.extend(each!($f $args: Locked<ParkingLotRw, Plain<$($types),+>>));
        all
    }};
}

/// Maps that lend a value out under a lock, with the hasher that each has by default.
#[allow(unused_macros, reason = "only the report races these")]
macro_rules! guarded_maps {
    ($f:ident $args:tt, $key:ty) => {{
        use std::hash::RandomState as S;
        use $crate::contenders::locks::{Locked, Mcs, Ttas};
        use $crate::contenders::maps::{Dash, OurDash, Plain, Scc};
        each!($f $args: OurDash<$key, u64, S>, Dash<$key, u64, S>, Scc<$key, u64, S>,
            Locked<Ttas, Plain<$key, u64, S>>, Locked<Mcs, Plain<$key, u64, S>>)
    }};
}

macro_rules! lists {
    ($f:ident $args:tt) => {{
        use $crate::contenders::lists::{Epoch, HazardList, ListOn, PlainList, Seize};
        use $crate::contenders::locks::{Locked, Mcs, Ttas};
        each!($f $args:
            HazardList, ListOn<Epoch>, ListOn<Seize>, Locked<Ttas, PlainList>, Locked<Mcs, PlainList>)
    }};
}

/// A `u64` under every lock that any thread may take.
macro_rules! locks {
    ($f:ident $args:tt) => {{
        use $crate::contenders::locks::*;
        beside_locks!($f $args, u64:
            Locked<Everyday, u64>, Locked<Tas, u64>, Locked<Backoff, u64>, Locked<Yield, u64>,
            Locked<Ticket, u64>, Locked<Anderson, u64>, Locked<Clh, u64>,
            Locked<SpinCrate, u64>, Locked<McsCrate, u64>)
    }};
}

/// The seated locks that have room for `$threads`, each in the smallest size that does.
macro_rules! seated_locks {
    ($f:ident $args:tt, $threads:expr) => {{
        use unlatched::lock::raw::{RawCyclic, RawPeterson};
        match $threads {
            0..=2 => each!($f $args: RawPeterson, RawCyclic<2>),
            3..=8 => each!($f $args: RawCyclic<8>),
            9..=64 => each!($f $args: RawCyclic<64>),
            65..=512 => each!($f $args: RawCyclic<512>),
            _ => Vec::new(),
        }
    }};
}

macro_rules! monitors {
    ($f:ident $args:tt) => {{
        use $crate::contenders::locks::{Everyday, ParkingLot, Std};
        each!($f $args: Everyday, Std, ParkingLot)
    }};
}

macro_rules! channels {
    ($f:ident $args:tt) => {{
        use $crate::contenders::locks::{ParkingLot, Std};
        use $crate::contenders::waiting::{CrossbeamChannel, MonitorQueue, OurChannel};
        each!($f $args: OurChannel, CrossbeamChannel, MonitorQueue<Std>, MonitorQueue<ParkingLot>)
    }};
}

macro_rules! semaphores {
    ($f:ident $args:tt) => {{
        use $crate::contenders::locks::{ParkingLot, Std};
        use $crate::contenders::waiting::MonitorSemaphore;
        each!($f $args:
            unlatched::blocking::Semaphore, MonitorSemaphore<Std>, MonitorSemaphore<ParkingLot>)
    }};
}

/// Cells that say when they have changed, and a value with a version under TTAS and MCS.
#[allow(unused_macros, reason = "only the report races these")]
macro_rules! watches {
    ($f:ident $args:tt, $value:ty) => {{
        use $crate::contenders::locks::{Mcs, Ttas};
        use $crate::contenders::watches::{OurWatch, TokioWatch, Versioned};
        each!($f $args:
            OurWatch<$value>, TokioWatch<$value>, Versioned<Ttas, $value>, Versioned<Mcs, $value>)
    }};
}
