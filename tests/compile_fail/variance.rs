//! Whatever takes values through `&self` must not accept shorter-lived ones.

use unlatched::atomic::{Atomic, AtomicTagged, WideAtomic};
use unlatched::{Buffer, EpochStack, Rcu, Stack, blocking::Sender};

type Long = &'static str;

fn stack<'a>(long: &'a Stack<Long>) -> &'a Stack<&'a str> { long }
fn epoch<'a>(long: &'a EpochStack<Long>) -> &'a EpochStack<&'a str> { long }
fn buffer<'a>(long: &'a Buffer<Long>) -> &'a Buffer<&'a str> { long }
fn rcu<'a>(long: &'a Rcu<Long>) -> &'a Rcu<&'a str> { long }
fn sender<'a>(long: &'a Sender<Long>) -> &'a Sender<&'a str> { long }
fn atomic<'a>(long: &'a Atomic<Long>) -> &'a Atomic<&'a str> { long }
fn wide<'a>(long: &'a WideAtomic<Long>) -> &'a WideAtomic<&'a str> { long }
fn tagged<'a>(long: &'a AtomicTagged<Long>) -> &'a AtomicTagged<&'a str> { long }
fn watch<'a>(long: &'a unlatched::blocking::watch::Sender<Long>) -> &'a unlatched::blocking::watch::Sender<&'a str> { long }

fn main() {}
