//! The public calls of `hazard`, and the list that is written on them, under awkward use.

#![cfg(all(feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]

#[path = "support/exit.rs"]
mod exit;
#[path = "../examples/sorted_list.rs"]
#[expect(dead_code, reason = "its `main`")]
mod sorted_list;
mod support;

use std::cell::Cell;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicUsize};
use std::sync::{Arc, Barrier, mpsc};
use std::time::Duration;
use std::{mem, thread};

use sorted_list::SortedList;
use support::{Ledger, Tracked, panic_message};
use unlatched::hazard::{Domain, Guard, Node};

/// The smallest structure: one link.
struct Root<T> {
    link: AtomicPtr<Node<T>>,
    domain: Domain<T>,
}

impl<T> Root<T> {
    const fn empty() -> Self {
        Self { link: AtomicPtr::new(ptr::null_mut()), domain: Domain::new() }
    }

    fn new(value: T) -> Self {
        let root = Self::empty();
        assert!(!root.set(value));
        root
    }

    fn get(&self) -> Option<Guard<'_, T>> {
        // SAFETY: only `replace` stores to the link, or frees what it pointed to.
        unsafe { self.domain.protect(&self.link) }
    }

    /// One attempt at a guard. `meanwhile` runs before each load, and is told which that is.
    fn try_get(&self, mut meanwhile: impl FnMut(u32)) -> Option<Guard<'_, T>> {
        let (node, mut loads) = (NonNull::new(self.link.load(Acquire))?, 0);
        let reload = || {
            loads += 1;
            meanwhile(loads);
            self.link.load(Acquire)
        };
        // SAFETY: as in `get`, and what the link points to is linked.
        unsafe { self.domain.try_protect(node, reload) }
    }

    /// Calls `value` inside the closure that unlinks. Returns whether a node was retired.
    fn replace(&self, value: impl FnOnce() -> Option<T>) -> bool {
        let new = || value().map_or(ptr::null_mut(), |value| Box::into_raw(Node::new(value)));
        // SAFETY: the swap acquires the old node, and takes it out of its only link.
        unsafe { self.domain.retire_with(|| NonNull::new(self.link.swap(new(), AcqRel))) }
    }

    fn set(&self, value: T) -> bool {
        self.replace(|| Some(value))
    }

    fn clear(&self) -> bool {
        self.replace(|| None)
    }
}

impl Root<Tracked> {
    fn id(&self) -> Option<u64> {
        self.get().map(|guard| guard.id())
    }
}

impl<T> Drop for Root<T> {
    fn drop(&mut self) {
        // SAFETY: a linked node has not been retired, and no guard is usable.
        drop(
            NonNull::new(*self.link.get_mut()).map(|node| unsafe { Box::from_raw(node.as_ptr()) }),
        );
    }
}

/// More guards than a thread has slots for.
const MANY: u64 = 20;

#[test]
fn a_retired_node_is_dropped_at_once_or_by_its_last_guard() {
    let ledger = Ledger::new();
    let root = Root::new(ledger.track(0));
    assert!(root.set(ledger.track(1)));
    assert_eq!(ledger.dropped(), 1);

    let (first, second) = (root.get().unwrap(), root.try_get(|_| ()).unwrap());
    let clone = first.clone();
    assert_eq!(Guard::as_ptr(&clone), root.link.load(Relaxed));
    assert_eq!([root.clear(), root.clear()], [true, false]);
    assert_eq!(root.id(), None);
    for guard in [first, clone, second] {
        assert_eq!((guard.id(), ledger.alive()), (1, 1));
    }
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn a_node_that_was_never_linked_gives_its_value_back() {
    let ledger = Ledger::new();
    let value = Node::into_inner(Node::new(ledger.track(7)));
    assert_eq!((value.id(), ledger.dropped()), (7, 0));
}

#[test]
fn try_protect_refuses_a_node_that_is_unlinked_before_either_load() {
    for load in [1, 2] {
        let ledger = Ledger::new();
        let root = Root::new(ledger.track(0));
        assert!(root.try_get(|n| assert!(n != load || root.clear())).is_none());
        assert_eq!(ledger.alive(), 0, "unlinked before load {load}");
    }
}

#[test]
fn a_forgotten_guard_keeps_its_node_only_until_the_domain_is_dropped() {
    let ledger = Ledger::new();
    let root = Root::new(ledger.track(0));
    for id in 1..=MANY {
        mem::forget(root.get());
        root.set(ledger.track(id));
    }
    // One on the node that is still linked, too.
    mem::forget(root.get());
    assert_eq!((root.id(), ledger.dropped()), (Some(MANY), 0));
    drop(root);
    assert_eq!(ledger.alive(), 0);

    // These are likely to have the addresses of those, and no stale hazard may keep one.
    let root = Root::new(ledger.track(0));
    (1..=MANY).for_each(|id| assert!(root.set(ledger.track(id)) && ledger.alive() == 1));
}

#[test]
fn hundreds_of_guards_stay_valid_and_are_dropped_in_any_order() {
    let (ledger, root) = (Ledger::new(), Root::empty());
    let mut guards = Vec::from_iter((0..500).map(|id| {
        root.set(ledger.track(id));
        (id, if id % 2 == 0 { root.get() } else { root.try_get(|_| ()) }.unwrap())
    }));
    root.clear();
    fastrand::Rng::with_seed(1).shuffle(&mut guards);
    while let Some((id, guard)) = guards.pop() {
        assert_eq!((guard.id(), ledger.alive()), (id, guards.len() + 1));
    }
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn closures_may_use_the_domain_however_many_guards_the_thread_has() {
    let ledger = Ledger::new();
    let root = Root::new(ledger.track(0));
    let mut held = Vec::new();
    for id in 1..=MANY {
        let outer = root.try_get(|_| assert_eq!(root.id(), Some(id - 1))).unwrap();
        assert!(root.replace(|| {
            assert!(root.set(ledger.track(u64::MAX)));
            assert_eq!(root.try_get(|_| drop(root.get())).unwrap().id(), u64::MAX);
            Some(ledger.track(id))
        }));
        held.push(outer);
        assert_eq!(ledger.alive(), held.len() + 1);
    }
    assert!(held.iter().map(|guard| guard.id()).eq(0..MANY));
    drop(held);
    root.domain.synchronize();
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn a_guard_that_a_closure_takes_outlives_the_call() {
    let ledger = Ledger::new();
    let root = Root::new(ledger.track(0));
    let mut taken = Vec::new();
    drop(root.try_get(|_| taken.extend(root.get())));
    root.replace(|| {
        taken.extend(root.get());
        None
    });
    assert_eq!(Vec::from_iter(taken.drain(..).map(|guard| guard.id())), [0; 3]);
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn a_destructor_may_use_the_domain() {
    static ROOT: Root<Tracked> = Root::empty();

    for by_a_guard in [false, true] {
        let ledger = Ledger::new();
        let next = ledger.track(2);
        ROOT.set(ledger.track_with(0, || {
            assert_eq!(ROOT.id(), Some(1));
            ROOT.set(next);
            ROOT.domain.synchronize();
        }));
        let guard = ROOT.get().filter(|_| by_a_guard);
        ROOT.set(ledger.track(1));
        drop(guard);
        assert_eq!((ROOT.id(), ledger.alive()), (Some(2), 1));
        ROOT.clear();
    }
}

#[test]
fn a_closure_that_panics_leaves_nothing_protected_or_pending() {
    let ledger = Ledger::new();
    let root = Root::new(ledger.track(0));
    for id in 1..=MANY {
        for load in [1, 2] {
            assert_eq!(panic_message(|| root.try_get(|n| assert!(n != load, "no"))), "no");
        }
        assert_eq!(panic_message(|| root.replace(|| panic!("no"))), "no");
        root.set(ledger.track(id));
        assert_eq!(ledger.alive(), 1);
    }
    root.domain.synchronize();
}

#[test]
fn a_destructor_that_panics_runs_once_and_leaves_the_domain_usable() {
    let ledger = Ledger::new();
    let root = Root::new(ledger.bomb(0));
    assert_eq!(panic_message(|| root.set(ledger.bomb(1))), "bomb");

    let guard = root.get();
    root.set(ledger.bomb(2));
    assert_eq!(panic_message(|| drop(guard)), "bomb");

    // The hazard is paid before it fails its validation, so `try_protect` drops the node.
    let replace = |load| assert!(load == 1 || root.set(ledger.track(3)));
    assert_eq!(panic_message(|| root.try_get(replace)), "bomb");

    root.domain.synchronize();
    assert_eq!((root.id(), ledger.alive(), ledger.dropped()), (Some(3), 1, 3));
}

#[test]
fn a_domain_drops_its_other_nodes_when_one_destructor_panics() {
    let (ledger, root) = (Ledger::new(), Root::empty());
    for id in 0..MANY {
        root.set(if id == MANY / 2 { ledger.bomb(id) } else { ledger.track(id) });
        mem::forget(root.get());
    }
    assert_eq!(panic_message(|| drop(root)), "bomb");
    assert_eq!((ledger.alive(), ledger.dropped()), (0, MANY as usize));
}

#[test]
fn every_call_works_while_a_thread_exits() {
    let ledger = Ledger::new();
    let (root, values) = (Arc::new(Root::new(ledger.track(0))), ledger.clone());
    let shared = Arc::clone(&root);
    exit::around_thread_exit(move || {
        let guards = [shared.get().unwrap(), shared.try_get(|_| ()).unwrap()];
        shared.set(values.track(guards[0].id() + 1));
        assert_eq!(values.alive(), 2);
        drop(guards);
        shared.domain.synchronize();
    });
    assert_eq!((root.id(), ledger.alive()), (Some(exit::CALLS as u64), 1));
}

#[test]
fn a_guard_outlives_its_thread_and_the_one_that_retired_its_node() {
    fn on_a_thread<R: Send>(work: impl FnOnce() -> R + Send) -> R {
        thread::scope(|s| s.spawn(work).join().unwrap())
    }

    let ledger = Ledger::new();
    let root = Root::new(ledger.track(0));
    let guards = Vec::from_iter((1..=MANY).map(|id| {
        let guard = on_a_thread(|| root.get().unwrap());
        on_a_thread(|| root.set(ledger.track(id)));
        guard
    }));
    assert_eq!(ledger.dropped(), 0);
    assert!(guards.into_iter().map(|guard| guard.id()).eq(0..MANY));
    assert_eq!(ledger.alive(), 1);
}

#[test]
fn odd_values_are_dropped_once() {
    static DROPS: AtomicUsize = AtomicUsize::new(0);

    struct Odd<T>(T);

    impl<T> Drop for Odd<T> {
        fn drop(&mut self) {
            DROPS.fetch_add(1, Relaxed);
        }
    }

    #[derive(Clone, Copy, PartialEq)]
    #[repr(align(4096))]
    struct Aligned(u8);

    fn check<T: Copy + PartialEq>(value: T) {
        let root = Root::new(Odd(value));
        let guard = root.get().unwrap();
        root.set(Odd(value));
        assert!(guard.0 == value && ptr::from_ref(&guard.0).is_aligned());
        assert_eq!(Guard::as_ptr(&guard).addr() % 4, 0, "two bits are free for marks");
        assert_ne!(Guard::as_ptr(&guard), root.link.load(Relaxed));
        assert_eq!(DROPS.load(Relaxed), 0);
        drop(guard);
        assert_eq!(DROPS.load(Relaxed), 1);
        drop(root);
        assert_eq!(DROPS.swap(0, Relaxed), 2);
    }

    check(());
    check(1_u8);
    check(Aligned(2));
    check([3_u8; 64 << 10]);
}

#[test]
fn values_may_borrow_and_need_not_be_send() {
    let count = Cell::new(0);
    let root = Root::new(&count);
    root.get().unwrap().set(1);
    assert_eq!(count.get(), 1);
}

#[test]
fn synchronize_waits_for_an_earlier_node_and_holds_nobody_up() {
    let (early, late) = (Ledger::new(), Ledger::new());
    let root = Root::new(early.track(0));
    let guard = root.get();
    root.set(late.track(1));
    thread::scope(|s| {
        let waiter = s.spawn(|| {
            root.domain.synchronize();
            early.alive()
        });
        for id in 2..MANY {
            s.spawn(|| assert!(root.id().is_some())).join().unwrap();
            root.set(late.track(id));
            // Only to give a `synchronize` that is wrong the time to return.
            thread::sleep(Duration::from_millis(1));
        }
        drop(guard);
        assert_eq!(waiter.join().unwrap(), 0);
    });
}

#[test]
fn synchronize_waits_for_a_closure_that_has_unlinked_and_for_a_destructor() {
    let (ledger, (finish, finished)) = (Ledger::new(), mpsc::channel());
    let stall = || thread::sleep(Duration::from_millis(10));
    let root = Root::new(ledger.track_with(0, move || {
        stall();
        finish.send(()).unwrap();
    }));
    let unlinked = Barrier::new(2);
    let unlink = || {
        let node = root.link.swap(ptr::null_mut(), AcqRel);
        unlinked.wait();
        stall();
        NonNull::new(node)
    };
    thread::scope(|s| {
        // SAFETY: as in `Root::replace`.
        s.spawn(|| unsafe { root.domain.retire_with(unlink) });
        unlinked.wait();
        root.domain.synchronize();
        assert_eq!(finished.try_recv(), Ok(()));
    });
}

#[test]
fn synchronize_does_not_wait_for_linked_nodes_or_other_domains() {
    let ledger = Ledger::new();
    let [ours, other] = [0, 1].map(|id| Root::new(ledger.track(id)));
    Domain::<Tracked>::new().synchronize();
    let _guards = (ours.get(), other.get());
    other.clear();
    ours.domain.synchronize();
    assert_eq!(ledger.alive(), 2);
}

#[test]
fn a_list_gives_a_refused_value_back() {
    let (ledger, list) = (Ledger::new(), SortedList::default());
    list.insert(1, ledger.track(10)).unwrap();
    let (key, refused) = list.insert(1, ledger.track(11)).unwrap_err();
    assert_eq!((key, refused.id(), list.get(&1).unwrap().value.id()), (1, 11, 10));
    assert_eq!(ledger.dropped(), 0);
}

#[test]
fn a_list_is_iterated_past_entries_that_are_removed_meanwhile() {
    let list = SortedList::default();
    (0..10).for_each(|key| list.insert(key, ()).unwrap());
    let met = list.iter().map(|entry| entry.key).inspect(|key| {
        assert!(list.remove(key).is_some() && list.remove(&(key + 1)).is_some());
    });
    assert_eq!(Vec::from_iter(met), [0, 2, 4, 6, 8]);
}

#[test]
fn a_long_list_is_dropped_in_a_loop_even_if_a_destructor_panics() {
    const LENGTH: u64 = if cfg!(miri) { 100 } else { 100_000 };

    let (ledger, list) = (Ledger::new(), SortedList::default());
    for key in (0..LENGTH).rev() {
        list.insert(key, if key == 7 { ledger.bomb(key) } else { ledger.track(key) }).unwrap();
    }
    // A frame for each node would overflow this.
    let small_stack = thread::Builder::new().stack_size(256 << 10);
    let dropper = small_stack.spawn(|| panic_message(|| drop(list))).unwrap();
    assert_eq!(dropper.join().unwrap(), "bomb");
    assert_eq!((ledger.alive(), ledger.dropped()), (0, LENGTH as usize));
}
