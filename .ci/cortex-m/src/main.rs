//! A timer interrupt streams numbers to the main loop through one `Buffer`, and gets them back
//! through another. So pushes interrupt pops, and pops interrupt pushes.
//!
//! A handler that waited for the code that it interrupted would never return, and `.ci/cross` would
//! time out. Only one context writes each counter here, and on one core that needs no ordering.

#![no_std]
#![no_main]

extern crate alloc;

mod board;
mod heap;

use alloc::boxed::Box;
use core::ptr;

use portable_atomic::Ordering::{Acquire, Relaxed, Release};
use portable_atomic::{AtomicPtr, AtomicU32};
use unlatched::{Atomic, Buffer, Stack};

const VALUES: u32 = 20_000;

/// Wider than any atomic here, so that a torn copy shows.
type Value = [u32; 3];

fn value(number: u32) -> Value {
    [number, !number, number.wrapping_mul(0x9E37_79B9)]
}

/// One direction of the stream.
struct Lane {
    buffer: Buffer<Value>,
    sent: AtomicU32,
    received: AtomicU32,
    found_full: AtomicU32,
    found_empty: AtomicU32,
}

impl Lane {
    fn new(capacity: usize) -> Self {
        let buffer = Buffer::new(capacity);
        // The main loop and the handler.
        buffer.reserve_threads(2);
        let [sent, received, found_full, found_empty] = Default::default();
        Self { buffer, sent, received, found_full, found_empty }
    }

    /// Tries to send the next number, if that is below `limit`.
    fn send(&self, limit: u32) {
        let number = self.sent.load(Relaxed);
        if number < limit {
            let refused = self.buffer.push(value(number)).err();
            assert!(refused.is_none_or(|refused| refused == value(number)));
            count(if refused.is_some() { &self.found_full } else { &self.sent });
        }
    }

    fn receive(&self) {
        let popped = self.buffer.pop();
        if let Some(popped) = popped {
            assert_eq!(popped, value(self.received.load(Relaxed)));
        }
        count(if popped.is_some() { &self.received } else { &self.found_empty });
    }
}

fn count(counter: &AtomicU32) {
    counter.store(counter.load(Relaxed) + 1, Relaxed);
}

/// To the main loop, and back.
static LANES: AtomicPtr<[Lane; 2]> = AtomicPtr::new(ptr::null_mut());
static TICKS: AtomicU32 = AtomicU32::new(0);

extern "C" fn on_tick() {
    board::stop_timer();
    // SAFETY: `main` leaked the lanes before it started the timer. Acquire: pairs with its store.
    let [out, back] = unsafe { &*LANES.load(Acquire) };
    count(&TICKS);
    // Bursts and gaps of every length reach full and empty, and stop `main` all over its calls.
    let random = TICKS.load(Relaxed).wrapping_mul(0x9E37_79B9);
    for _ in 0..random >> 29 {
        out.send(VALUES);
        back.receive();
    }
    board::start_timer(50 + (random >> 8) % 20_011);
}

fn main() {
    // A critical section may be a lock, for all that portable-atomic knows.
    let is_lock_free = cfg!(target_has_atomic = "ptr");
    assert_eq!([Atomic::<u32>::is_lock_free(), Atomic::<u64>::is_lock_free()], [is_lock_free; 2]);

    let stack = Stack::from_iter(0..40_u8);
    assert!(core::iter::from_fn(|| stack.pop()).eq((0..40).rev()));

    let lanes = &*Box::leak(Box::new([Lane::new(4), Lane::new(3)]));
    heap::close();
    // Release: pairs with the load in `on_tick`.
    LANES.store(ptr::from_ref(lanes).cast_mut(), Release);
    board::start_timer(50);

    let [out, back] = lanes;
    while back.received.load(Relaxed) < VALUES {
        out.receive();
        back.send(out.received.load(Relaxed));
    }
    board::stop_timer();

    board::print(format_args!("{VALUES} values each way, in {} interrupts", TICKS.load(Relaxed)));
    for lane in lanes {
        assert!(lane.found_full.load(Relaxed) > 0 && lane.found_empty.load(Relaxed) > 0);
        assert!(lane.buffer.is_empty());
    }
}
