//! One shard for each thread, written by its thread alone, so adding needs no CAS.

use std::fmt;

use crate::sys::AtomicU64;
use crate::sys::Ordering::Relaxed;
use crate::thread::PerThread;

/// A 64-bit counter for statistics: adding touches only the calling thread's cache line.
///
/// It takes a padded line for each [thread](crate#threads) that has added to it, and orders no other
/// memory. Use [`Counter`](crate::Counter) when a decision depends on the value.
///
/// A thread caches where its shards are, in 64 places that all structures share, and each maps to one.
/// An addition takes a few nanoseconds more if another structure has displaced that.
///
/// ```
/// use unlatched::ShardedCounter;
///
/// static REQUESTS: ShardedCounter = ShardedCounter::new();
///
/// std::thread::scope(|s| {
///     s.spawn(|| REQUESTS.add(2));
///     s.spawn(|| REQUESTS.add(3));
/// });
/// assert_eq!(REQUESTS.sum(), 5);
/// ```
pub struct ShardedCounter {
    /// Relaxed throughout: a shard has one writer, and `PerThread` orders a change of writer.
    shards: PerThread<AtomicU64>,
}

#[inline(always)]
fn add_to(shard: &AtomicU64, n: u64) {
    shard.store(shard.load(Relaxed).wrapping_add(n), Relaxed);
}

impl ShardedCounter {
    /// A counter at zero. Does not allocate.
    pub const fn new() -> Self {
        Self { shards: PerThread::new() }
    }

    /// Adds `n`, wrapping. Wait-free, except that a thread's first call is lock-free and may allocate.
    #[inline]
    pub fn add(&self, n: u64) {
        match self.shards.get() {
            Some(shard) => add_to(shard, n),
            None => self.add_in_general(n),
        }
    }

    #[cold]
    #[inline(never)]
    fn add_in_general(&self, n: u64) {
        add_to(&self.shards.find_or_add(AtomicU64::default), n);
    }

    /// The total, wrapping. Wait-free, in time proportional to the number of shards.
    ///
    /// It includes every addition that happened before the call, and any of those made during it.
    pub fn sum(&self) -> u64 {
        self.shards.iter().map(|shard| shard.load(Relaxed)).fold(0, u64::wrapping_add)
    }
}

impl Default for ShardedCounter {
    fn default() -> Self {
        Self::new()
    }
}

impl fmt::Debug for ShardedCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ShardedCounter").field("sum", &self.sum()).finish()
    }
}
