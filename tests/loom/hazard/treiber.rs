//! A Treiber stack, as a user would write it on a `Domain`.

use std::ptr::{self, NonNull};

use loom::sync::atomic::AtomicPtr;
use loom::sync::atomic::Ordering::{Relaxed, Release};
use unlatched::hazard::{Domain, Guard, Node};

use super::own_records;
use crate::allocator::Recycled;
use crate::race::{race, sorted};
use crate::support::{Ledger, Tracked, bounded_model};

struct Item {
    value: Recycled<Tracked>,
    below: loom::cell::Cell<*mut Node<Item>>,
}

struct Stack {
    domain: Domain<Item>,
    top: AtomicPtr<Node<Item>>,
    ledger: Ledger,
}

impl Stack {
    fn push(&self, id: u64) {
        let mut top = self.top.load(Relaxed);
        let item = Item { value: Recycled(self.ledger.track(id)), below: top.into() };
        let new = Box::into_raw(Node::new(item));
        while let Err(now) = self.top.compare_exchange(top, new, Release, Relaxed) {
            top = now;
            // SAFETY: it has not been linked, so it is still ours.
            unsafe { &*new }.below.set(top);
        }
    }

    fn pop(&self) -> Option<u64> {
        loop {
            // SAFETY: `top` has only nodes from `push`, and they are retired only once they have left it.
            let top = unsafe { self.domain.protect(&self.top) }?;
            let unlink = || {
                let (node, below) = (Guard::as_ptr(&top), top.below.get());
                NonNull::new(self.top.compare_exchange(node, below, Relaxed, Relaxed).ok()?)
            };
            // SAFETY: the guard keeps the address unique, so one CAS unlinks the node, for good.
            if unsafe { self.domain.retire_with(unlink) } {
                return Some(top.value.0.id());
            }
        }
    }
}

/// The stack has 2 on top of 1 at first. Every value must come off it once.
fn check(last: u64, body: fn(&Stack) -> Vec<Option<u64>>) {
    bounded_model(1, move || {
        let top = AtomicPtr::new(ptr::null_mut());
        let stack = Stack { domain: Domain::new(), top, ledger: Ledger::new() };
        (1..=2).for_each(|id| stack.push(id));
        let mut popped = body(&stack);
        popped.extend(std::iter::from_fn(|| stack.pop()).map(Some));
        assert_eq!(sorted(popped), Vec::from_iter(1..=last));
        assert_eq!(stack.ledger.alive(), 0);
    });
}

#[test]
fn two_pops_take_different_nodes() {
    check(2, |stack| race(|| own_records(1), [&|| stack.pop(); 2]).into());
}

/// Unless the first pop protects its node, the second push gets that address, with another node below.
#[test]
fn a_pop_does_not_meet_its_address_again() {
    check(4, |stack| {
        let pop_twice_and_push = || {
            let popped = [stack.pop(), stack.pop()];
            stack.push(3);
            stack.push(4);
            popped
        };
        race(|| own_records(1), [&|| [stack.pop(), None], &pop_twice_and_push]).concat()
    });
}
