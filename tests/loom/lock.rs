//! Every lock under loom. Each module is named for the source file whose orderings it checks.

#[path = "../locks/subject.rs"]
mod subject;

use subject::{Handle, Lock};
use unlatched::lock::raw::RawAnderson;
use unlatched::lock::wait::Spin;
use unlatched::lock::*;

use crate::race::{Count, bump, cold, once, race, threads};
use crate::support::model;

/// What a thread does next.
#[derive(Clone, Copy)]
enum Step {
    Lock,
    Try,
}

/// Runs a script on each thread. Loom reports two stays that overlap or are not ordered, and a
/// thread that waits for ever.
fn contend<L: Lock<Count>, const N: usize>(
    scripts: [&'static [Step]; N],
) -> impl Fn() + Send + Sync {
    move || {
        let mut lock = L::default();
        let mut handles = lock.handles();
        let stays = &std::cell::Cell::new(0);
        let stay = move |count: &Count| {
            bump(count);
            stays.set(stays.get() + 1);
        };
        let mut unused = handles.iter_mut();
        let racers = scripts.map(|script| {
            let handle = unused.next().expect("a handle for each thread");
            once(move || {
                for step in script {
                    match step {
                        Step::Lock => stay(&handle.lock()),
                        Step::Try => handle.try_lock().into_iter().for_each(|count| stay(&count)),
                    }
                }
            })
        });
        race(cold, racers.each_ref().map(|racer| racer as &dyn Fn()));
        drop(racers);
        assert_eq!(handles[0].try_lock().expect("the lock is free").get(), stays.get());
    }
}

/// Keeps to two preemptions, whatever `LOOM_MAX_PREEMPTIONS` says. With a third, loom can let two
/// spinning waiters take turns for ever while the thread that they wait for stands still.
fn shallow(body: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(2);
    builder.check(move || {
        unlatched::Counter::default();
        body();
    });
}

macro_rules! models {
    ($lock:ty: $($run:ident $name:ident $([$($step:ident),*])*;)*) => {$(
        #[test]
        fn $name() {
            $run(contend::<$lock, _>([$(&[$(Step::$step),*]),*]));
        }
    )*};
}

macro_rules! locks {
    ($($file:ident: $lock:ty { $($more:tt)* })*) => {$(
        mod $file {
            use super::*;

            models! { $lock:
                model two_threads_come_back [Lock, Lock] [Lock, Lock];
                model try_lock_races_lock [Lock, Try] [Try, Lock];
                $($more)*
            }
        }
    )*};
}

// Where two waiters would spin on one word, even `shallow` does not end. So those locks have one
// waiter at a time here.
locks! {
    tas: TasLock<Count> {}
    ttas: TtasLock<Count> {}
    ttas_backoff: BackoffLock<Count> {}
    ttas_yield: YieldLock<Count> {}
    ticket: TicketLock<Count> { model three_threads [Lock] [Try] [Try]; }
    anderson: lock_api::Mutex<RawAnderson<Spin, 2>, Count> {
        shallow three_threads [Lock] [Lock] [Lock];
    }
    clh: ClhLock<Count> { shallow three_threads [Lock] [Lock] [Lock]; }
    mcs: McsLock<Count> { shallow three_threads [Lock] [Lock] [Lock]; }
    peterson: PetersonLock<Count> {}
    cyclic: CyclicLock<Count, 3> { model three_threads [Try] [Lock] [Try]; }
    mutex: Mutex<Count> { model three_threads [Lock] [Lock] [Lock]; }
}

mod mutex_queue {
    use std::time::Duration;

    use super::*;

    /// A holder that lets go by `unlock`, against a waiter and one that gives up rather than sleep.
    fn a_timeout_strands_nobody(unlock: fn(MutexGuard<'_, Count>)) {
        model(move || {
            let lock = Mutex::<Count>::default();
            let (held, mut in_time) = (lock.lock(), false);
            threads!(
                {
                    bump(&held);
                    unlock(held);
                },
                in_time = lock.try_lock_for(Duration::from_secs(1)).inspect(|c| bump(c)).is_some(),
                bump(&lock.lock()),
            );
            assert_eq!(lock.try_lock().expect("the lock is free").get(), 2 + usize::from(in_time));
        });
    }

    #[test]
    fn a_timeout_races_an_unlock() {
        a_timeout_strands_nobody(|held| drop(held));
    }

    #[test]
    fn a_timeout_races_a_hand_over() {
        a_timeout_strands_nobody(|held| MutexGuard::unlock_fair(held));
    }

    /// In a model the head is woken in vain once, and overtaken twice, at most.
    #[test]
    fn a_waiter_is_overtaken_a_bounded_number_of_times() {
        model(|| {
            let lock = Mutex::<Count>::default();
            let held = lock.lock();
            threads!(bump(&lock.lock()), {
                // SAFETY: nothing is unlocked through it.
                while !format!("{:?}", unsafe { lock.raw() }).contains("queued: 1") {
                    loom::thread::yield_now();
                }
                drop(held);
                let overtakes = (0..3).filter(|_| lock.try_lock().is_some_and(|c| c.get() == 0));
                assert!(overtakes.count() <= 2);
            });
        });
    }

    #[test]
    fn hand_overs_go_back_and_forth() {
        model(|| {
            let lock = Mutex::<Count>::default();
            let visit = || {
                let mut count = lock.lock();
                bump(&count);
                MutexGuard::bump(&mut count);
                bump(&count);
            };
            threads!(visit(), visit());
            assert_eq!(lock.into_inner().get(), 4);
        });
    }
}
