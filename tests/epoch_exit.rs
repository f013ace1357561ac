//! Threads that use an `EpochStack` while they exit leave nothing behind.
//!
//! Its garbage is freed by other threads, so this measures the whole heap, in a process of its own.

#![cfg(all(target_os = "linux", feature = "epoch"))]
#![cfg(not(any(miri, unlatched_loom, unlatched_shuttle)))]

#[path = "torture/heap.rs"]
#[allow(dead_code, reason = "only the total is wanted here")]
mod heap;

use std::sync::LazyLock;
use std::{ptr, thread};

use unlatched::EpochStack;

static STACK: LazyLock<EpochStack<u64>> = LazyLock::new(EpochStack::new);

fn push_and_pop() {
    STACK.push(1);
    assert_eq!(STACK.pop(), Some(1));
}

/// A key whose destructor uses the stack.
fn new_key() -> libc::pthread_key_t {
    extern "C" fn at_exit(_: *mut libc::c_void) {
        push_and_pop();
    }

    let mut key = 0;
    // SAFETY: it writes only to `key`.
    assert_eq!(unsafe { libc::pthread_key_create(&raw mut key, Some(at_exit)) }, 0);
    key
}

#[test]
fn threads_that_use_it_in_a_keys_destructor_leave_nothing_behind() {
    // Destructors run in the order of their keys: one before any of the library's, and one after.
    let early = new_key();
    push_and_pop();
    let late = new_key();

    for (key, is_first_use) in [(early, true), (late, true), (early, false), (late, false)] {
        let before = heap::bytes_in_use();
        for _ in 0..500 {
            let life = move || {
                if !is_first_use {
                    push_and_pop();
                }
                // SAFETY: the key is live, and its destructor ignores the value.
                assert_eq!(unsafe { libc::pthread_setspecific(key, ptr::dangling()) }, 0);
            };
            thread::spawn(life).join().unwrap();
        }
        // A participant takes over 2 KB, and the last few are still waiting for their epoch to end.
        let kept = heap::bytes_in_use().saturating_sub(before);
        assert!(kept <= 64 << 10, "{kept} bytes (key {key}, first use: {is_first_use})");
    }
}
