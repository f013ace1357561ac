//! `hazard`, through its public calls where they reach. Under a model there are two groups, and a record
//! has two pending entries and two slots in which a guard on a node may stay.
//!
//! Records are numbered in the order of first use: the main thread's, and then each racer's. A freed
//! node's address is the next node's. Every model ends by checking that no retired node is left.

mod ageing;
mod kept;
mod nesting;
mod records;
mod slots;
mod treiber;

use std::ptr::{self, NonNull};

use loom::sync::atomic::AtomicPtr;
use loom::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use unlatched::hazard::{Domain, Guard, Node};

use crate::allocator::Recycled;
use crate::race::race;
use crate::support::{Ledger, Tracked, bounded_model};

type Value = Recycled<Tracked>;

/// The link whose node a model watches.
const WATCHED: usize = 0;
/// The link that is written only to make a scan.
const SPARE: usize = 1;

/// Two links in one domain. Each has a node with the value 0 at first.
struct Links {
    domain: Domain<Value>,
    links: [AtomicPtr<Node<Value>>; 2],
    ledger: Ledger,
}

impl Links {
    fn new() -> Self {
        let ledger = Ledger::new();
        let first = |()| AtomicPtr::new(Box::into_raw(Node::new(Recycled(ledger.track(0)))));
        Self { domain: Domain::new(), links: [(); 2].map(first), ledger }
    }

    fn protect(&self, link: usize) -> Guard<'_, Value> {
        // SAFETY: a link always has a node, which only `replace_with` takes out and retires.
        unsafe { self.domain.protect(&self.links[link]) }.unwrap()
    }

    /// `during` runs in each call of the closure, before its load.
    fn try_protect(&self, link: usize, mut during: impl FnMut()) -> Option<Guard<'_, Value>> {
        let node = NonNull::new(self.links[link].load(Relaxed)).unwrap();
        let reload = || {
            during();
            self.links[link].load(Acquire)
        };
        // SAFETY: as in `protect`, and the closure gives what the link has.
        unsafe { self.domain.try_protect(node, reload) }
    }

    fn read(&self, link: usize) -> u64 {
        self.protect(link).0.id()
    }

    fn replace(&self, link: usize, id: u64) {
        // loom dates a new cell by its thread's last access, which the others may have seen.
        loom::cell::Cell::new(()).set(());
        self.replace_with(link, self.ledger.track(id), || ());
    }

    /// `during` runs in the closure, before the unlink.
    fn replace_with(&self, link: usize, value: Tracked, during: impl FnOnce()) {
        let new = Box::into_raw(Node::new(Recycled(value)));
        let unlink = || {
            during();
            NonNull::new(self.links[link].swap(new, AcqRel))
        };
        // SAFETY: the swap acquires the node, and gives it to this thread alone.
        assert!(unsafe { self.domain.retire_with(unlink) });
    }

    /// Retires the watched node, which `guard` must keep alive.
    fn assert_protects(&self, guard: Guard<'_, Value>) {
        let before = guard.0.id();
        self.replace(WATCHED, 99);
        assert_eq!(guard.0.id(), before);
    }

    /// The race, among threads that have a record and have not used this domain.
    fn race<R, const N: usize>(&self, racers: [&dyn Fn() -> R; N]) -> [R; N] {
        race(|| own_records(1), racers)
    }
}

impl Drop for Links {
    fn drop(&mut self) {
        // A model that has failed can no longer be asked anything.
        for link in self.links.iter_mut().filter(|_| !std::thread::panicking()) {
            // SAFETY: it is still linked, so it is ours.
            drop(unsafe { Box::from_raw(link.with_mut(|node| *node)) });
        }
    }
}

/// Gives this thread at least so many records, by nesting calls on a domain that nobody else uses.
fn own_records(records: usize) {
    if records > 0 {
        let domain = Domain::<()>::new();
        let nest = || {
            own_records(records - 1);
            ptr::null_mut()
        };
        // SAFETY: the closure gives no node.
        assert!(unsafe { domain.try_protect(NonNull::dangling(), nest) }.is_none());
    }
}

fn check(preemptions: usize, body: fn(&Links)) {
    bounded_model(preemptions, move || {
        let links = Links::new();
        body(&links);
        assert_eq!(links.ledger.alive(), 2, "only the linked nodes should be left");
        // It would wait for ever for a pending entry that is left.
        links.domain.synchronize();
    });
}
