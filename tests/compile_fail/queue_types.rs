//! `Rc` may not change threads inside a queue.

use std::rc::Rc;
use unlatched::{Queue, queue::IntoIter};

fn send<T: Send>() {}
fn sync<T: Sync>() {}

fn main() {
    send::<Queue<Rc<u8>>>();
    sync::<Queue<Rc<u8>>>();
    send::<IntoIter<Rc<u8>>>();
}
