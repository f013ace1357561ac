//! `Rc` may not change threads, and `Cell` may not be shared, inside any of these.

use std::{cell::Cell, rc::Rc, sync::MutexGuard};
use unlatched::{Buffer, EpochStack, Rcu, Stack, blocking, buffer, lock, rcu, stack};

fn send<T: Send>() {}
fn sync<T: Sync>() {}

fn main() {
    send::<Buffer<Rc<u8>>>();
    sync::<Buffer<Rc<u8>>>();
    send::<buffer::IntoIter<Rc<u8>>>();
    send::<Stack<Rc<u8>>>();
    sync::<Stack<Rc<u8>>>();
    send::<stack::TakeAll<'_, Rc<u8>>>();
    send::<EpochStack<Rc<u8>>>();
    sync::<EpochStack<Rc<u8>>>();
    send::<blocking::Sender<Rc<u8>>>();
    send::<blocking::Receiver<Rc<u8>>>();
    sync::<lock::McsLock<Rc<u8>>>();
    sync::<lock::MutexGuard<'_, Cell<u8>>>();

    send::<Rcu<Cell<u8>>>();
    sync::<Rcu<Cell<u8>>>();
    send::<rcu::Snapshot<Cell<u8>>>();
    sync::<rcu::Snapshot<Cell<u8>>>();
    send::<rcu::Guard<'_, Cell<u8>>>();
    sync::<rcu::Guard<'_, Cell<u8>>>();

    // Any reader may be the one that drops a version, so `Sync` alone is not enough.
    sync::<Rcu<MutexGuard<'_, u8>>>();
    send::<rcu::Guard<'_, MutexGuard<'_, u8>, u8>>();

    send::<blocking::watch::Receiver<Cell<u8>>>();
}
