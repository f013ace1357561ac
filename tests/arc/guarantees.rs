//! What `unlatched::arc` promises beyond arc-swap.

use std::sync::Arc;

use unlatched::arc::{ArcSwap, ArcSwapOption};

use crate::counting::{Usage, usage};
use crate::exit::{CALLS, around_thread_exit};
use crate::support::Ledger;

#[test]
fn a_settled_value_is_dropped_as_its_last_guard_leaves_with_or_without_its_cell() {
    for keeps_cell in [true, false] {
        let ledger = Ledger::new();
        let cell = ArcSwapOption::from_pointee(ledger.track(0));
        let early = cell.load();
        (0..if cfg!(miri) { 10 } else { 200_000 }).for_each(|_| drop(cell.load()));
        let late = cell.load();
        let _cell = keeps_cell.then_some(cell).inspect(|cell| cell.store(None));
        drop(early);
        assert_eq!((late.as_ref().unwrap().id(), ledger.alive()), (0, 1));
        drop(late);
        assert_eq!(ledger.alive(), 0);
    }
}

#[test]
fn a_thread_local_destructor_may_load_and_store() {
    let cell = Arc::new(ArcSwap::from_pointee(0));
    let shared = Arc::clone(&cell);
    around_thread_exit(move || {
        let guards = [(); 20].map(|()| shared.load());
        shared.store(Arc::new(**guards[19] + 1));
    });
    assert_eq!(Arc::into_inner(Arc::into_inner(cell).unwrap().into_inner()), Some(CALLS));
}

#[test]
fn a_cell_is_four_words_and_allocates_nothing() {
    assert!(size_of::<ArcSwap<u8>>() <= 4 * size_of::<usize>());
    let (arc, mut guards) = (Arc::new(0), Vec::with_capacity(1000));
    drop(ArcSwap::new(Arc::clone(&arc)).load());
    let (used, ()) = usage(|| {
        let cell = ArcSwap::new(Arc::clone(&arc));
        guards.extend((0..1000).map(|_| cell.compare_and_swap(std::ptr::null(), Arc::clone(&arc))));
        cell.store(Arc::clone(&arc));
        guards.clear();
    });
    assert_eq!((used, Arc::strong_count(&arc)), (Usage::default(), 1));
}
