//! `Rc` may not change threads, and `Cell` may not be shared, inside a `Map`.

use std::{cell::Cell, rc::Rc, sync::MutexGuard};
use unlatched::map::{Guard, IntoIter, Iter, Map};

fn send<T: Send>() {}
fn sync<T: Sync>() {}

/// `Sync`, but not `Send`.
type Local = MutexGuard<'static, u8>;

fn main() {
    send::<Map<Rc<u8>, u8>>();
    send::<Map<u8, Rc<u8>>>();
    sync::<Map<Cell<u8>, u8>>();
    sync::<Map<u8, Local>>();
    sync::<Map<u8, u8, Cell<u8>>>();
    send::<Guard<'_, u8, Cell<u8>>>();
    send::<Guard<'_, Local, u8>>();
    sync::<Guard<'_, u8, Cell<u8>>>();
    send::<Iter<'_, u8, Cell<u8>>>();
    send::<IntoIter<u8, Rc<u8>>>();
}
