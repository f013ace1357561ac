//! `notify_all` wakes those that were waiting, once each, whoever comes and goes meanwhile.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::Duration;

use unlatched::blocking::Condvar;
use unlatched::lock::Mutex;

#[test]
fn no_thread_wakes_twice_for_one_call() {
    let (lock, condvar) = (Mutex::new(()), Condvar::new());
    let (calls, over) = (AtomicUsize::new(0), AtomicBool::new(false));
    let wait = |timeout| {
        let mut wakes = Vec::new();
        while !over.load(SeqCst) {
            let began = calls.load(SeqCst);
            if !condvar.wait_for(&mut lock.lock(), timeout).timed_out() {
                wakes.push(began..=calls.load(SeqCst));
            }
        }
        // Each wake-up needs a call of its own, among those that overlapped its wait.
        let mut used = 0;
        for calls in &wakes {
            used = *calls.start().max(&(used + 1));
            assert!(calls.contains(&used), "two wake-ups by call {}", used - 1);
        }
        wakes.len()
    };
    thread::scope(|s| {
        let waiters = [0, 1, 20, 20, 50, 50, 9000, 9000]
            .map(|micros| s.spawn(move || wait(Duration::from_micros(micros))));
        let mut notified = 0;
        while notified < 3000 {
            calls.fetch_add(1, SeqCst);
            notified += condvar.notify_all();
            thread::sleep(Duration::from_micros(20));
        }
        over.store(true, SeqCst);
        assert_eq!(waiters.map(|waiter| waiter.join().unwrap()).iter().sum::<usize>(), notified);
    });
}
