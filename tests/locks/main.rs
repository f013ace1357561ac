//! The locks, on real threads.

#![cfg(all(feature = "std", not(any(unlatched_loom, unlatched_shuttle))))]

mod all;
mod checked;
mod conformance;
#[path = "../support/exit.rs"]
mod exit;
mod mutex;
mod order;
mod subject;
#[path = "../support/mod.rs"]
mod support;

use unlatched::lock::raw::{RawAnderson, RawCyclic, RawMcs, RawPeterson};
use unlatched::lock::wait::Yield;
use unlatched::lock::*;

/// Runs the conformance suite on each lock. The number is how often each thread contends for it: a
/// spinning lock that keeps an order can lose a time slice on every hand-over.
macro_rules! conform {
    ($($name:ident: $lock:ty, $rounds:literal;)*) => {$(
        mod $name {
            use super::*;

            type Subject<T> = $lock;

            #[test]
            fn excludes() {
                conformance::excludes::<Subject<_>>($rounds);
            }

            conform!(@cases
                failed_try_lock_leaves_it_held
                panic_releases_it
                forgotten_guard_survives_moving_and_dropping
                guards_drop_in_any_order_on_any_thread
                works_in_a_thread_local_destructor
            );
        }
    )*};
    (@cases $($case:ident)*) => {$(
        #[test]
        fn $case() {
            conformance::$case::<Subject<_>>();
        }
    )*};
}

conform! {
    tas: TasLock<T>, 5000;
    ttas: TtasLock<T>, 5000;
    backoff: BackoffLock<T>, 5000;
    yielding: YieldLock<T>, 5000;
    ticket: TicketLock<T>, 40;
    anderson: AndersonLock<T>, 40;
    anderson_with_too_few_slots: lock_api::Mutex<RawAnderson<Yield, 2>, T>, 300;
    clh: ClhLock<T>, 40;
    mcs: McsLock<T>, 40;
    mcs_yielding: lock_api::Mutex<RawMcs<Yield>, T>, 300;
    sleeping: Mutex<T>, 5000;
    peterson: PetersonLock<T>, 40;
    peterson_yielding: SeatLock<RawPeterson<Yield>, T>, 300;
    cyclic: CyclicLock<T, 3>, 40;
    cyclic_yielding: SeatLock<RawCyclic<3, Yield>, T>, 300;
}

/// All but the case in which a thread waits for a guard that it has sent away, which is refused.
mod checked_conforms {
    type Subject<T> = unlatched::lock::CheckedMutex<T>;

    use crate::conformance;

    #[test]
    fn excludes() {
        conformance::excludes::<Subject<_>>(5000);
    }

    conform!(@cases
        failed_try_lock_leaves_it_held
        panic_releases_it
        forgotten_guard_survives_moving_and_dropping
        guards_drop_in_any_order_on_any_thread
    );
}

#[test]
fn sizes_are_as_documented() {
    assert_eq!([size_of::<TasLock<()>>(), size_of::<TtasLock<()>>()], [1, 1]);
    assert_eq!(size_of::<TicketLock<()>>(), 8);
    assert_eq!(size_of::<ClhLock<()>>(), size_of::<usize>());
    assert_eq!(size_of::<McsLock<()>>(), 2 * size_of::<usize>());
    assert_eq!([size_of::<PetersonLock<()>>(), size_of::<CyclicLock<(), 5>>()], [3, 6]);
    if cfg!(all(target_os = "linux", target_pointer_width = "64")) {
        assert_eq!(size_of::<Mutex<()>>(), 24);
    }
}
