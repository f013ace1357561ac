//! `Rc` may not change threads, and `Cell` may not be shared, through a `hazard::Domain` or its guards.

use std::{cell::Cell, rc::Rc, sync::MutexGuard};
use unlatched::hazard::{Domain, Guard, Node};

fn send<T: Send>() {}
fn sync<T: Sync>() {}

/// `Sync`, but not `Send`. Whoever has a guard may be the one to drop it.
type Local = MutexGuard<'static, u8>;

fn main() {
    send::<Domain<Rc<u8>>>();
    sync::<Domain<Cell<u8>>>();
    sync::<Domain<Local>>();
    send::<Guard<'_, Cell<u8>>>();
    send::<Guard<'_, Local>>();
    sync::<Guard<'_, Cell<u8>>>();
    sync::<Guard<'_, Local>>();
    send::<Node<Rc<u8>>>();
    sync::<Node<Cell<u8>>>();
}
