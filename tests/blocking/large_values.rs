//! Large values on a thread's ordinary stack. `.ci/outside` checks every call of a release build.

use std::thread;
use std::time::Duration;

use unlatched::blocking::{RecvTimeoutError, channel, unbounded};

const SIZE: usize = 256 << 10;

fn on_a_stack_for(values: usize, work: impl FnOnce() + Send) {
    let builder = thread::Builder::new().stack_size(values * SIZE + SIZE / 2);
    thread::scope(|s| builder.spawn_scoped(s, work).unwrap().join().unwrap());
}

/// Even without optimization, where each move between functions is a copy.
#[test]
#[cfg_attr(miri, ignore = "too long")]
fn a_receive_keeps_at_most_five_copies_of_a_value() {
    for (sender, receiver) in [channel(1), unbounded()] {
        // So large that glibc does not reuse this stack for the next thread.
        on_a_stack_for(32, || assert!(sender.send([7_u8; SIZE]).is_ok()));
        on_a_stack_for(5, || {
            for expected in [Ok(7), Err(&RecvTimeoutError::Timeout)] {
                let received = receiver.recv_timeout(Duration::from_millis(1));
                assert_eq!(received.as_ref().map(|value| value[SIZE - 1]), expected);
            }
        });
    }
}
