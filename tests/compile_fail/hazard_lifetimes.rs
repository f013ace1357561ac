//! Nothing retired to a `hazard::Domain`, and no guard from one, may outlive what it borrows.

use std::{ptr::NonNull, sync::atomic::AtomicPtr};
use unlatched::hazard::{Domain, Guard, Node};

fn shorten<'a>(long: &'a Domain<&'static str>) -> &'a Domain<&'a str> { long }
fn lengthen<'a>(short: &'a Domain<&'a str>) -> &'a Domain<&'static str> { short }
fn lengthen_guard<'a>(short: Guard<'a, u8>) -> Guard<'static, u8> { short }
fn from_guard<'a>(guard: Guard<'a, u8>) -> &'a u8 { &guard }

fn guard_outlives_its_domain(root: &AtomicPtr<Node<u8>>) {
    let domain = Domain::new();
    let _guard = unsafe { domain.protect(root) };
    drop(domain);
}

fn tried_guard_outlives_its_domain(node: NonNull<Node<u8>>) -> Option<Guard<'static, u8>> {
    let domain = Domain::new();
    unsafe { domain.try_protect(node, || node.as_ptr()) }
}

struct Reads<'a>(&'a String);

impl Drop for Reads<'_> {
    fn drop(&mut self) {
        println!("{}", self.0);
    }
}

fn main() {
    let domain = Domain::new();
    let local = String::new();
    let node = NonNull::new(Box::into_raw(Node::new(Reads(&local))));
    unsafe { domain.retire_with(|| node) };
}
