//! One send and one receive of a large value. That its release build ends is the check.
//!
//! It is a program of its own because the compiler inlines the most where a function has one caller. In
//! `large` the channel's functions have many, which can hide a build that does not end.

use std::hint::black_box;

const SIZE: usize = 32 << 10;

fn main() {
    let (sender, receiver) = unlatched::blocking::channel(2);
    sender.send(black_box([1_u8; SIZE])).unwrap();
    assert_eq!(black_box(receiver.recv().unwrap())[SIZE - 1], 1);
}
