//! The dining philosophers.

fn main() {}
