//! `Checked` and `lock::all`. loom fails a model in which every thread waits.

use std::cell::Cell;
use std::panic::{AssertUnwindSafe, catch_unwind};

use unlatched::lock::{self, CheckedMutex, Mutex};

use crate::race::{Count, bump, threads};
use crate::support::model;

type Lock = CheckedMutex<Count>;

/// The guard, or `None` if the call was refused. Only the refused call unwinds: to loom, all its
/// threads are panicking while one is.
fn take(lock: &Lock) -> Option<impl Sized> {
    let guard = catch_unwind(AssertUnwindSafe(|| lock.lock())).ok();
    guard.inspect(|count| bump(count))
}

fn can_nest(outer: &Lock, inner: &Lock) -> bool {
    let _outer = take(outer).expect("the thread holds nothing");
    take(inner).is_some()
}

#[test]
fn of_two_opposite_orders_exactly_one_is_refused() {
    model(|| {
        let ([a, b], allowed) = (<[Lock; 2]>::default(), Cell::new(0));
        let nest = |outer, inner| {
            let nested = can_nest(outer, inner);
            allowed.update(|allowed| allowed + usize::from(nested));
        };
        threads!(nest(&a, &b), nest(&b, &a));
        assert_eq!(allowed.get(), 1);
    });
}

/// One thread's release must not erase the next one's hold.
#[test]
fn a_hold_is_on_record_for_as_long_as_it_lasts() {
    model(|| {
        let lock = Lock::default();
        let twice = || assert!(!can_nest(&lock, &lock));
        threads!(twice(), twice());
    });
}

#[test]
fn a_lock_is_forgotten_while_its_neighbours_are_in_use() {
    model(|| {
        let [a, between, c] = <[Lock; 3]>::default();
        assert!(can_nest(&a, &between) && can_nest(&between, &c));
        threads!(drop(between), _ = can_nest(&c, &a));
        assert!(can_nest(&c, &a) && !can_nest(&a, &c));
    });
}

/// Under a model, a lock has direct steps from only two that were waited for.
#[test]
fn an_order_reaches_past_the_direct_steps() {
    model(|| {
        let locks = <[Lock; 5]>::default();
        drop(locks.each_ref().map(take));
        assert!(!can_nest(&locks[4], &locks[0]));

        let [first, x, y, last] = &<[Lock; 4]>::default();
        drop((first.lock(), x.try_lock(), y.try_lock(), last.lock()));
        assert!(!can_nest(last, first));
    });
}

fn bump_both(first: &Mutex<Count>, second: &Mutex<Count>) {
    let (first, second) = lock::all((first, second));
    bump(&first);
    bump(&second);
}

#[test]
fn all_ends_in_opposite_orders() {
    model(|| {
        let [a, b] = <[Mutex<Count>; 2]>::default();
        threads!(bump_both(&a, &b), bump_both(&b, &a));
        assert_eq!([a, b].map(|lock| lock.into_inner().get()), [2, 2]);
    });
}

#[test]
fn all_gives_way_to_a_thread_that_waits_while_it_holds() {
    model(|| {
        let [a, b] = <[Mutex<Count>; 2]>::default();
        threads!(bump_both(&a, &b), [b.lock(), a.lock()].iter().for_each(|count| bump(count)));
        assert_eq!([a, b].map(|lock| lock.into_inner().get()), [2, 2]);
    });
}
