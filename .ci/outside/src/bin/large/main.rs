//! Makes every call that takes or returns a value, with a large one.
//!
//! That the release build ends is the first check. The second is that no call needs room on the stack
//! for more than five values, counting the caller's own: a thread that overflows is named for its call.

mod cells;
mod channels;
mod containers;
mod map;
mod rendezvous;
mod watch;

use std::hint::black_box;
use std::task::{Context, Waker};
use std::thread;
use std::time::Duration;

const COPIES: usize = 5;
/// For everything on a thread's stack but the values.
const OVERHEAD: usize = 24 << 10;
const MOMENT: Duration = Duration::from_millis(1);

/// Lists calls, as `name: subject = set-up => call`. The set-up runs on the main thread, so that only
/// the call itself is measured.
macro_rules! calls {
    ($($name:literal: $subject:pat = $set_up:expr => $call:expr,)*) => {
        pub fn run<const N: usize>() {$({
            let $subject = $set_up;
            crate::on_a_small_stack($name, N, Box::new(move || $call));
        })*}
    };
}
use calls;

/// An array of bytes is the hardest case: in an enum it may begin at any offset.
#[inline(never)]
fn value<const N: usize>(byte: u8) -> [u8; N] {
    [black_box(byte); N]
}

/// Checks that a call has given `value(byte)`. It takes a reference, so as to add no copy.
#[inline(never)]
#[track_caller]
fn expect<const N: usize>(given: Option<&[u8; N]>, byte: u8) {
    assert!(given.is_some_and(|given| *given.as_slice() == *vec![byte; N]));
}

fn context() -> Context<'static> {
    Context::from_waker(Waker::noop())
}

/// Runs `call` with room for `COPIES` values of `size` bytes.
fn on_a_small_stack(name: &str, size: usize, call: Box<dyn FnOnce() + Send>) {
    let thread = thread::Builder::new().name(name.into()).stack_size(COPIES * size + OVERHEAD);
    thread.spawn(call).unwrap().join().unwrap();
}

fn main() {
    const SIZE: usize = 32 << 10;
    channels::run::<SIZE>();
    rendezvous::run::<SIZE>();
    watch::run::<SIZE>();
    containers::run::<SIZE>();
    cells::run::<SIZE>();
    map::run::<SIZE>();
}
