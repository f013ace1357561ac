//! Reading a version until it settles, and seeing from outside the library that it has.
//!
//! A version is settled if replacing it calls `membarrier`. To find that out without replacing it,
//! a forked copy of the process does the replacing, under a seccomp filter that reports the call.

use unlatched::Rcu;

/// Enough as a rule, though not after a slow barrier.
const USUAL_READS: u32 = if cfg!(miri) { 10 } else { 200_000 };

/// Twice what a version needs after the slowest barriers.
const MOST_READS: u32 = 8 << 20;

/// Reads the current version until it has settled, and panics if it never does.
///
/// Where there is no heavy barrier, or a filter forbids it, or there is no seccomp to watch it with,
/// this only makes the reads that would settle it as a rule.
#[track_caller]
pub fn settle<T>(cell: &Rcu<T>) {
    read_until_settled(cell, USUAL_READS);
}

/// Like [`settle`], and returns the number of reads that it made.
#[track_caller]
pub fn count_reads_to_settle<T>(cell: &Rcu<T>) -> u32 {
    read_until_settled(cell, if cfg!(unlatched_stress) { 2 } else { USUAL_READS })
}

#[track_caller]
fn read_until_settled<T>(cell: &Rcu<T>, first: u32) -> u32 {
    let mut reads = 0;
    loop {
        let more = reads.max(first);
        (0..more).for_each(|_| drop(cell.read()));
        reads += more;
        if probe::is_settled(cell) != Some(false) {
            return reads;
        }
        assert!(reads < MOST_READS, "the version has not settled after {reads} reads");
    }
}

cfg_select! {
    all(
        target_os = "linux",
        any(target_arch = "x86_64", target_arch = "aarch64"),
        feature = "heavy-barrier",
        not(miri),
    ) => {
        #[path = "barrier_probe.rs"]
        mod probe;
    }
    _ => {
        mod probe {
            pub fn is_settled<T>(_: &unlatched::Rcu<T>) -> Option<bool> {
                None
            }
        }
    }
}
