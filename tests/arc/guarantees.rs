//! What `unlatched::arc` promises beyond arc-swap.

use std::sync::Arc;

use unlatched::arc::{ArcSwap, ArcSwapOption, Guard};

use crate::counting::{Usage, usage};
use crate::exit::{CALLS, around_thread_exit};
use crate::support::{Ledger, Tracked, panic_message};

#[test]
fn a_settled_value_is_dropped_by_its_last_guard_with_or_without_its_cell() {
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
fn a_cell_is_at_most_64_bytes_and_allocates_nothing() {
    assert!(size_of::<ArcSwap<u8>>() <= 64);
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

#[test]
fn a_destructor_that_panics_as_a_call_returns_leaks_no_result() {
    type Call = fn(&ArcSwap<Tracked>, Arc<Tracked>, Arc<Tracked>);
    let calls: [Call; 4] = [
        // The bomb is the refused value.
        |cell, bomb, other| drop(cell.compare_and_swap(&other, bomb)),
        // It is `current`, whose guard has the last reference.
        |cell, bomb, new| drop(cell.compare_and_swap(Guard::from_inner(bomb), new)),
        |cell, bomb, new| {
            cell.store(bomb);
            let stale = cell.load();
            cell.store(Arc::clone(&new));
            drop(cell.compare_and_swap(stale, new));
        },
        // The closure owns it.
        |cell, bomb, new| drop(cell.rcu(move |_| (bomb.id(), Arc::clone(&new)).1)),
    ];
    // With many guards alive, the result is a clone of the `Arc`.
    for guards in [0, 20] {
        let elsewhere = ArcSwap::from_pointee(0);
        let _guards = Vec::from_iter((0..guards).map(|_| elsewhere.load()));
        for (index, call) in calls.into_iter().enumerate() {
            let ledger = Ledger::new();
            let cell = ArcSwap::from_pointee(ledger.track(0));
            let (bomb, other) = (Arc::new(ledger.bomb(1)), Arc::new(ledger.track(2)));
            assert_eq!(panic_message(|| call(&cell, bomb, other)), "bomb");
            drop(cell);
            assert_eq!(ledger.alive(), 0, "call {index}, with {guards} guards");
        }
    }
}

/// `Rcu` is here too, since it has the same code and this suite counts allocations.
#[test]
#[cfg(feature = "serde")]
fn a_destructor_that_panics_as_serde_returns_leaks_no_result() {
    use serde::{Serialize, Serializer};
    use unlatched::Rcu;

    /// Serializing it calls the closure, which replaces it. So the serializer is its last reader.
    struct Replaced {
        replace: Box<dyn Fn()>,
        _bomb: Tracked,
    }
    impl Serialize for Replaced {
        fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            (self.replace)();
            serializer.serialize_str("a result that has allocated")
        }
    }
    fn replaced(replace: impl Fn() + 'static) -> Replaced {
        // It unwinds without the panic hook, whose output would count as allocated.
        let _bomb = Ledger::new().track_with(0, || std::panic::resume_unwind(Box::new("bomb")));
        Replaced { replace: Box::new(replace), _bomb }
    }

    let calls: [fn(); 2] = [
        || {
            let cell = std::rc::Rc::new(Rcu::new(None));
            let again = cell.clone();
            cell.store(Some(replaced(move || again.store(None))));
            drop(serde_json::to_value(&*cell));
        },
        || {
            let cell = std::rc::Rc::new(ArcSwapOption::empty());
            let again = cell.clone();
            cell.store(Some(replaced(move || again.store(None)).into()));
            drop(serde_json::to_value(&*cell));
        },
    ];
    let leaks = calls.map(|call| {
        let leak = || usage(|| assert_eq!(panic_message(call), "bomb")).0.bytes;
        // A thread's first call may allocate for good.
        leak();
        leak()
    });
    assert_eq!(leaks, [0; 2]);
}
