//! `Rc` may not change threads, and `Cell` may not be shared, inside a `Set`.

use std::{cell::Cell, rc::Rc};
use unlatched::set::{Guard, IntoIter, Iter, Set};

fn send<T: Send>() {}
fn sync<T: Sync>() {}

fn main() {
    send::<Set<Rc<u8>>>();
    sync::<Set<Cell<u8>>>();
    send::<Guard<'_, Cell<u16>>>();
    sync::<Guard<'_, Cell<u32>>>();
    send::<Iter<'_, Cell<u64>>>();
    send::<IntoIter<Rc<u16>>>();
}
