// What a program can expect of both arc-swap and `unlatched::arc`.

use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;
use std::{ptr, thread};

use arc_swap::{ArcSwap, ArcSwapAny, ArcSwapOption, AsRaw, Cache, Guard};

use crate::support::{Ledger, Tracked, panic_message};

#[test]
fn a_static_starts_empty() {
    static CELL: ArcSwapOption<u32> = ArcSwapOption::const_empty();
    assert!(CELL.load().is_none());
    thread::scope(|s| {
        (0..4).for_each(|_| {
            drop(s.spawn(|| CELL.rcu(|n| Arc::new(n.as_deref().map_or(1, |n| n + 1)))))
        })
    });
    assert_eq!(CELL.swap(None).as_deref(), Some(&4));
    assert_eq!(CELL.load_full(), None);
}

#[test]
fn one_arc_can_be_in_several_cells_and_comes_back_itself() {
    let arc = Arc::new(1);
    let (first, second) =
        (ArcSwap::new(Arc::clone(&arc)), ArcSwapOption::from(Some(Arc::clone(&arc))));
    let guard = second.load();
    assert!(Arc::ptr_eq(&first.swap(Arc::new(2)), &arc));
    assert!(Arc::ptr_eq(&second.into_inner().unwrap(), &arc));
    assert!(Arc::ptr_eq(&Guard::into_inner(guard).unwrap(), &arc));
    assert_eq!(Arc::try_unwrap(arc), Ok(1));
}

#[test]
fn a_guard_outlives_its_cell_and_its_thread() {
    let ledger = Ledger::new();
    let cell = ArcSwap::from_pointee(ledger.track(1));
    let guard: Guard<Arc<Tracked>> = thread::spawn(move || cell.load()).join().unwrap();
    assert_eq!((guard.id(), ledger.alive()), (1, 1));
    drop(guard);
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn a_guard_keeps_the_only_reference_from_seeming_unique() {
    let cell = ArcSwap::from_pointee(1);
    let guard = cell.load();
    let mut old = cell.swap(Arc::new(2));
    assert_eq!(Arc::get_mut(&mut old), None);
    drop(guard);
    assert_eq!(Arc::get_mut(&mut old), Some(&mut 1));
}

#[test]
fn a_list_is_walked_hand_over_hand_while_it_is_cut() {
    struct Node(Tracked, ArcSwapOption<Node>);
    let (ledger, head) = (Ledger::new(), ArcSwapOption::empty());
    for id in 0..100 {
        head.store(Some(Arc::new(Node(ledger.track(id), head.load_full().into()))));
    }
    let (mut guard, mut ids) = (head.load(), Vec::new());
    head.store(None);
    while let Some(node) = &*guard {
        ids.push(node.0.id());
        assert_eq!(ledger.alive() as u64, node.0.id() + 1);
        guard = node.1.load();
    }
    assert!(ids.into_iter().eq((0..100).rev()));
    assert_eq!(ledger.alive(), 0);
}

#[test]
fn compare_and_swap_goes_by_address_in_every_form() {
    let (a, b) = (Arc::new(1), Arc::new(1));
    let cell = ArcSwap::new(Arc::clone(&a));
    assert!(Arc::ptr_eq(&cell.compare_and_swap(&b, Arc::new(9)), &a));
    cell.store(Arc::clone(&a));
    assert!(Arc::ptr_eq(&cell.compare_and_swap(&a, Arc::clone(&b)), &a));
    assert!(Arc::ptr_eq(&cell.compare_and_swap(cell.load(), Arc::clone(&a)), &b));
    let guard = cell.load();
    assert_eq!(cell.compare_and_swap(&guard, Arc::clone(&b)).as_raw(), guard.as_raw());
    assert_eq!(**cell.compare_and_swap(Arc::as_ptr(&b), Arc::new(2)), 1);
    assert_eq!(**cell.load(), 2);

    let optional = ArcSwapOption::<u8>::default();
    assert!(optional.compare_and_swap(ptr::null_mut(), Some(Arc::new(3))).is_none());
    assert_eq!(optional.compare_and_swap(&None::<Arc<u8>>, None).as_deref(), Some(&3));
}

#[test]
fn hundreds_of_guards_can_be_dropped_in_any_order() {
    let ledger = Ledger::new();
    let cell = ArcSwap::from_pointee(ledger.track(0));
    let hold = |id| (id, cell.load(), cell.store(Arc::new(ledger.track(id + 1))));
    let mut guards = Vec::from_iter((0..500).map(hold));
    fastrand::Rng::with_seed(1).shuffle(&mut guards);
    while let Some((id, guard, ())) = guards.pop() {
        assert_eq!((guard.id(), ledger.alive()), (id, guards.len() + 2));
    }
}

#[test]
fn user_code_may_panic_or_use_the_cell() {
    let ledger = Ledger::new();
    let cell = Arc::new(ArcSwap::from_pointee(ledger.bomb(0)));
    let guard = cell.load();
    let (again, maker) = (Arc::clone(&cell), ledger.clone());
    cell.store(Arc::new(
        ledger.track_with(1, move || again.store(maker.track(again.load().id() + 1).into())),
    ));
    assert_eq!(panic_message(|| drop(guard)), "bomb");
    assert_eq!(panic_message(|| cell.rcu(|_| -> Tracked { panic!("no") })), "no");
    cell.store(Arc::new(ledger.track(2)));
    assert_eq!((cell.load().id(), ledger.alive()), (3, 1));
}

#[test]
fn caches_and_projections_follow_the_cell() {
    use arc_swap::access::{Access, AccessConvert, Constant, DynAccess, Map};

    fn port(access: impl Access<u16>) -> u16 {
        *access.load()
    }
    let cell = Arc::new(ArcSwap::from_pointee(("a", 1_u16)));
    let (mut cache, mut part) = (Cache::from(&*cell), Cache::new(Arc::clone(&cell)).map(|v| &v.0));
    let owned = Map::new(Arc::clone(&cell), |value: &(&str, u16)| &value.1);
    let object: Arc<dyn DynAccess<u16> + Send + Sync> = Arc::new(owned.clone());
    let before = Access::load(&owned);
    cell.store(Arc::new(("b", 2)));
    assert_eq!((*before, cache.load().1, *arc_swap::cache::Access::load(&mut part)), (1, 2, "b"));
    assert!(ptr::eq(cache.arc_swap(), &*cell));
    let borrowed = ArcSwapAny::map(&cell, |value: &(&str, u16)| &value.1);
    let converted = AccessConvert(Box::new(Constant(2)));
    assert_eq!([port(&owned), port(object), port(borrowed), port(converted)], [2; 4]);
}

#[test]
fn formatting_defaults_and_auto_traits() {
    fn is_plain<T: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe>(_: &T) {}
    let cell = ArcSwap::<u8>::default();
    let text =
        format!("{cell:?} {cell:3} {0:?} {0} {1:?}", cell.load(), ArcSwapOption::from_pointee(1));
    assert_eq!(text, "ArcSwapAny(0)   0 0 0 ArcSwapAny(Some(1))");
    assert_eq!(**Guard::<Arc<u8>>::default(), 0);
    is_plain(&cell);
    is_plain(&cell.load());
    is_plain(&Cache::new(&cell));
}

#[test]
fn values_may_be_empty_aligned_borrowed_or_unsendable() {
    #[repr(align(4096))]
    struct Aligned(u8);
    let local = 5;
    assert_eq!(***ArcSwap::from_pointee(&local).load(), 5);
    assert_eq!(ArcSwap::from_pointee(Aligned(3)).load().0, 3);
    assert!(ArcSwapOption::from_pointee(()).load().is_some());
    assert_eq!(ArcSwap::from_pointee(std::cell::Cell::new(2)).load().get(), 2);
}

#[cfg(feature = "serde")]
#[test]
fn serde_sees_only_the_value() {
    let cells: (ArcSwap<u8>, [ArcSwapOption<u8>; 2]) =
        serde_json::from_str("[1,[null,2]]").unwrap();
    assert_eq!(serde_json::to_string(&cells).unwrap(), "[1,[null,2]]");
}
