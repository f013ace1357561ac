//! What every container of values must do, whatever its order.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use unlatched::{Buffer, EpochStack, Queue, Stack};

use crate::exit::{CALLS, around_thread_exit};
use crate::support::{Ledger, Tracked, panic_message};
use crate::{ROUNDS, THREADS, on_threads};

trait Family: 'static {
    type Of<T: Send>: Send + Sync + IntoIterator<Item = T>;

    /// With room for at least eight values.
    fn new<T: Send>() -> Self::Of<T>;
    fn put<T: Send>(container: &Self::Of<T>, value: T);
    fn take<T: Send>(container: &Self::Of<T>) -> Option<T>;
}

/// More of them than a thread's cache has room for, and each at the address of an earlier one.
fn those_that_are_used_in_turn_and_replaced_keep_their_own_values<F: Family>() {
    let mut all = Vec::from_iter((0..300).map(|_| F::new::<usize>()));
    for _ in 0..3 {
        for _ in 0..2 {
            all.iter().zip(0..).for_each(|(one, n)| (0..2).for_each(|_| F::put(one, n)));
        }
        for (one, n) in all.iter_mut().zip(0..) {
            assert_eq!(F::take(one), Some(n));
            assert_eq!(Vec::from_iter(std::mem::replace(one, F::new())), [n; 3]);
        }
    }
}

fn filled<F: Family, T: Send>(values: impl IntoIterator<Item = T>) -> F::Of<T> {
    let container = F::new();
    values.into_iter().for_each(|value| F::put(&container, value));
    container
}

fn racing_threads_receive_each_value_once<F: Family>() {
    let (container, ledger) = (F::new(), Ledger::new());
    let mut received = on_threads(|thread| {
        let ids = (thread * ROUNDS..(thread + 1) * ROUNDS).map(|id| {
            F::put(&container, ledger.track(id));
            F::take(&container).expect("every thread has put more than it took").id()
        });
        Vec::from_iter(ids)
    })
    .concat();
    received.sort_unstable();
    assert!(received.into_iter().eq(0..THREADS * ROUNDS));
    assert_eq!((ledger.alive(), ledger.dropped() as u64), (0, THREADS * ROUNDS));
}

fn a_panicking_destructor_does_not_save_the_others<F: Family>() {
    let ledger = Ledger::new();
    let armed = || (0..5).map(|id| if id == 2 { ledger.bomb(id) } else { ledger.track(id) });
    assert_eq!(panic_message(|| drop(filled::<F, _>(armed()))), "bomb");
    assert_eq!((ledger.alive(), ledger.dropped()), (0, 5));

    let mut rest = filled::<F, _>(armed()).into_iter();
    drop(rest.next());
    assert_eq!(panic_message(|| drop(rest)), "bomb");
    assert_eq!((ledger.alive(), ledger.dropped()), (0, 10));
}

fn a_destructor_may_use_the_container<F: Family>() {
    let (container, ledger) = (Arc::new(F::new::<Tracked>()), Ledger::new());
    let (again, heir) = (Arc::clone(&container), ledger.track(2));
    F::put(&container, ledger.track_with(1, move || F::put(&again, heir)));
    drop(F::take(&container));
    assert_eq!(F::take(&container).map(|value| value.id()), Some(2));
}

fn a_thread_local_destructor_may_use_the_container<F: Family>() {
    let container = Arc::new(filled::<F, _>([0]));
    let shared = Arc::clone(&container);
    around_thread_exit(move || F::put(&shared, F::take(&shared).unwrap() + 1));
    assert_eq!((F::take(&container), F::take(&container)), (Some(CALLS), None));
}

fn odd_values_are_dropped_exactly_once<F: Family>() {
    thread_local!(static DROPS: AtomicUsize = const { AtomicUsize::new(0) });
    struct Nothing;
    impl Drop for Nothing {
        fn drop(&mut self) {
            DROPS.with(|drops| drops.fetch_add(1, Relaxed));
        }
    }
    #[repr(align(4096))]
    struct Aligned(u8, Nothing);

    fn check<F: Family, T: Send>(make: impl Fn(u8) -> T, read: impl Fn(&T) -> bool) {
        let container = filled::<F, _>((0..3).map(&make));
        for n in 3..30 {
            F::put(&container, make(n));
            assert!(read(&F::take(&container).unwrap()));
        }
        drop(container);
        assert_eq!(DROPS.with(|drops| drops.swap(0, Relaxed)), 30);
    }
    check::<F, _>(|_| Nothing, |_| true);
    check::<F, _>(|n| Aligned(n | 128, Nothing), |value| value.0 >= 128);
    check::<F, _>(|n| ([n; 1 << 16], Nothing), |(bytes, _)| bytes[0] == bytes[0xffff]);
}

fn values_may_borrow<F: Family>() {
    let mut local = 1;
    let container = filled::<F, _>([&mut local]);
    *F::take(&container).unwrap() += 1;
    drop(container);
    assert_eq!(local, 2);
}

macro_rules! suite {
    ($($module:ident: $type:ident, $new:expr, $put:expr;)*) => {$(
        mod $module {
            use super::*;

            struct Member;

            impl Family for Member {
                type Of<T: Send> = $type<T>;

                fn new<T: Send>() -> $type<T> {
                    $new
                }
                fn put<T: Send>(container: &$type<T>, value: T) {
                    $put(container, value)
                }
                fn take<T: Send>(container: &$type<T>) -> Option<T> {
                    container.pop()
                }
            }

            suite!(@tests
                racing_threads_receive_each_value_once
                a_panicking_destructor_does_not_save_the_others
                a_destructor_may_use_the_container
                a_thread_local_destructor_may_use_the_container
                odd_values_are_dropped_exactly_once
                those_that_are_used_in_turn_and_replaced_keep_their_own_values
                values_may_borrow);
        }
    )*};
    (@tests $($test:ident)*) => {$(
        #[test]
        fn $test() {
            super::$test::<Member>();
        }
    )*};
}

fn push_with_room<T>(buffer: &Buffer<T>, value: T) {
    assert!(buffer.push(value).is_ok(), "a false Full");
}

suite! {
    buffer: Buffer, Buffer::new(8), push_with_room;
    queue: Queue, Queue::new(), Queue::push;
    stack: Stack, Stack::new(), Stack::push;
    epoch_stack: EpochStack, EpochStack::new(), EpochStack::push;
}
