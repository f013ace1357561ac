use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::thread;
use std::time::{Duration, Instant};

use unlatched::blocking::Semaphore;

use crate::support::panic_message;

#[test]
fn no_more_threads_are_inside_than_there_are_permits() {
    let (semaphore, inside) = (Semaphore::new(3), AtomicUsize::new(0));
    let visit = |round| {
        let _permit = match round % 3 {
            0 => Some(semaphore.acquire()),
            1 => Some(semaphore.acquire_timeout(Duration::MAX).unwrap()),
            _ => semaphore.acquire_timeout(Duration::from_micros(30)),
        }?;
        assert!(inside.fetch_add(1, SeqCst) < 3);
        thread::sleep(Duration::from_micros(20));
        Some(inside.fetch_sub(1, SeqCst))
    };
    thread::scope(|s| {
        for _ in 0..8 {
            s.spawn(|| assert!((0..90).filter_map(visit).count() >= 60));
        }
    });
    assert_eq!(semaphore.available_permits(), 3);
}

#[test]
fn timeouts_end_no_earlier_than_asked() {
    let semaphore = Semaphore::new(1);
    for timeout in [Duration::ZERO, Duration::from_millis(3)] {
        let _only = semaphore.acquire_timeout(timeout).unwrap();
        let start = Instant::now();
        assert!(semaphore.acquire_timeout(timeout).is_none());
        assert!(start.elapsed() >= timeout);
    }
}

#[test]
fn a_permit_goes_back_on_a_panic_or_from_another_thread() {
    let semaphore = Semaphore::new(2);
    let (first, second) = (semaphore.acquire(), semaphore.acquire());
    thread::scope(|s| drop(s.spawn(|| drop(first))));
    panic_message(|| {
        let _held = second;
        panic!("while holding a permit")
    });
    assert_eq!(semaphore.available_permits(), 2);
}

#[test]
fn an_owned_permit_keeps_its_semaphore_and_goes_back_unless_it_is_used_up() {
    let semaphore = Arc::new(Semaphore::new(3));
    let shared = || Arc::clone(&semaphore);
    let (tried, waited) = (shared().try_acquire_owned().unwrap(), shared().acquire_owned());
    let awaited = futures_lite::future::block_on(shared().acquire_owned_async());
    assert!(shared().try_acquire_owned().is_none());
    assert_eq!(Arc::strong_count(&semaphore), 4);
    thread::spawn(move || drop((tried, awaited))).join().unwrap();
    waited.forget();
    assert_eq!((semaphore.available_permits(), Arc::strong_count(&semaphore)), (2, 1));
}

#[test]
fn too_many_permits_are_refused_and_nothing_wraps() {
    assert!(panic_message(|| Semaphore::new(usize::MAX)).contains("MAX_PERMITS"));
    let semaphore = Semaphore::new(Semaphore::MAX_PERMITS);
    let out = semaphore.acquire();
    for count in [2, usize::MAX] {
        assert!(panic_message(|| semaphore.add_permits(count)).contains("MAX_PERMITS"));
    }
    semaphore.add_permits(1);
    drop(out);
    assert_eq!(semaphore.available_permits(), Semaphore::MAX_PERMITS + 1);
}
