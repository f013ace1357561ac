//! A cell of `Arc`s is as strict as an `Arc` about threads, and stricter about lifetimes.

use std::{cell::Cell, sync::Arc, sync::MutexGuard};
use unlatched::arc::{ArcSwap, ArcSwapOption, Guard};
use unlatched::rcu;

fn send<T: Send>() {}
fn sync<T: Sync>() {}

fn main() {
    send::<ArcSwap<Cell<u8>>>();
    sync::<ArcSwapOption<MutexGuard<'_, u8>>>();
    send::<Guard<Arc<Cell<u8>>>>();
    sync::<Guard<Arc<MutexGuard<'_, u8>>>>();
}

/// The guard is `Sync`, so another thread could get the snapshot and drop the value.
fn snapshot(guard: &rcu::Guard<'_, MutexGuard<'_, u8>>) {
    rcu::Guard::to_snapshot(guard);
}
