//! Closing costs what the channel holds, not what it could hold.

#![cfg(all(target_os = "linux", not(miri)))]

use unlatched::blocking::channel;

use crate::support::Ledger;

/// How many pages this thread has touched for the first time.
fn page_faults() -> u64 {
    let stat = std::fs::read_to_string("/proc/thread-self/stat").unwrap();
    stat.rsplit_once(") ").unwrap().1.split(' ').nth(7).unwrap().parse().unwrap()
}

#[test]
fn the_last_receiver_touches_no_empty_slot() {
    let (ledger, (sender, receiver)) = (Ledger::new(), channel(1 << 19));
    (0..3).for_each(|id| sender.send((ledger.track(id), [0_u8; 300])).unwrap());
    let before = page_faults();
    drop(receiver);
    // The slots fill 80 huge pages, or 40,000 ordinary ones.
    assert!(page_faults() - before < 40);
    assert_eq!(ledger.alive(), 0);
}
