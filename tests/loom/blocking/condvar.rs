use unlatched::blocking::Condvar;
use unlatched::lock::{Mutex, lock_api, raw};

use super::FINITE;
use crate::race::{Count, bump, threads};
use crate::support::model;

fn notify_one_is_not_lost<R: lock_api::RawMutex>() {
    model(|| {
        let (count, changed) = (lock_api::Mutex::<R, Count>::default(), Condvar::new());
        threads!(changed.wait_while(&mut count.lock(), |count| count.get() == 0), {
            bump(&count.lock());
            changed.notify_one();
        });
    });
}

#[test]
fn notify_one_is_not_lost_with_a_sleeping_lock() {
    notify_one_is_not_lost::<raw::RawMutex>();
}

#[test]
fn notify_one_is_not_lost_with_a_queue_lock() {
    notify_one_is_not_lost::<raw::RawMcs>();
}

#[test]
fn notify_all_wakes_both() {
    model(|| {
        let (count, changed) = (Mutex::<Count>::default(), Condvar::new());
        let wait = || changed.wait_while(&mut count.lock(), |count| count.get() == 0);
        threads!(wait(), wait(), {
            bump(&count.lock());
            changed.notify_all();
        });
    });
}

#[test]
fn both_sides_agree_whether_a_timed_wait_was_notified() {
    model(|| {
        let (lock, changed) = (Mutex::new(()), Condvar::new());
        let (mut timed_out, mut notified) = (false, false);
        threads!(
            timed_out = changed.wait_for(&mut lock.lock(), FINITE).timed_out(),
            notified = changed.notify_one(),
        );
        assert_ne!(timed_out, notified);
    });
}

#[test]
fn notify_all_wakes_no_thread_twice() {
    model(|| {
        let (lock, changed) = (Mutex::new(()), Condvar::new());
        let woken = || usize::from(!changed.wait_for(&mut lock.lock(), FINITE).timed_out());
        let [twice, once, notified] = threads!(woken() + woken(), woken(), changed.notify_all());
        assert!(twice <= 1);
        assert_eq!(twice + once, notified);
    });
}
