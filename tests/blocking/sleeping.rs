//! A waiter ends up asleep in the kernel, and stays there. One that polled would hang these tests.

use std::sync::mpsc;
use std::time::Duration;
use std::{fs, thread};

use unlatched::blocking::{Condvar, Semaphore, channel, select, watch};
use unlatched::lock::Mutex;

/// Calls `release` once the thread that runs `wait` has not been on a core for a while.
fn sleeps_until_released(wait: impl FnOnce() + Send, release: impl FnOnce()) {
    let (tell, told) = mpsc::channel();
    thread::scope(|s| {
        let waiter = s.spawn(|| {
            tell.send(fs::canonicalize("/proc/thread-self").unwrap()).unwrap();
            wait();
        });
        let status = told.recv().unwrap().join("status");
        let activity = || {
            let text = fs::read_to_string(&status).unwrap();
            let lines =
                text.lines().filter(|l| l.starts_with("State") || l.contains("ctxt_switches"));
            lines.collect::<String>()
        };
        loop {
            let before = activity();
            thread::sleep(Duration::from_millis(20));
            if before.contains("sleeping") && activity() == before {
                break;
            }
        }
        assert!(!waiter.is_finished());
        release();
    });
}

#[test]
fn in_a_channel() {
    let (sender, receiver) = channel(1);
    sleeps_until_released(|| receiver.recv().unwrap(), || sender.send(()).unwrap());
    sender.send(()).unwrap();
    sleeps_until_released(|| sender.send(()).unwrap(), || receiver.recv().unwrap());
}

#[test]
fn in_a_rendezvous_and_a_select() {
    let ((sender, receiver), (_other, never)) = (channel(0), channel::<()>(1));
    sleeps_until_released(|| sender.send(()).unwrap(), || receiver.try_recv().unwrap());
    sleeps_until_released(|| receiver.recv().unwrap(), || sender.try_send(()).unwrap());
    let either = || {
        select! {
            recv(never) -> _ => panic!("nothing was sent there"),
            recv(receiver) -> value => value.unwrap(),
        }
    };
    sleeps_until_released(either, || sender.try_send(()).unwrap());
}

#[test]
fn a_send_with_no_time_reaches_a_sleeping_thread_beside_a_task() {
    let (sender, receiver) = channel(0);
    let task = crate::futures::Task::pending(receiver.recv_async());
    let send = || sender.send_timeout((), Duration::ZERO).unwrap();
    sleeps_until_released(|| receiver.recv().unwrap(), send);
    assert_eq!(task.wakes(), 0);
}

#[test]
fn in_a_watch() {
    let (sender, mut receiver) = watch(0);
    sleeps_until_released(|| receiver.changed().unwrap(), || sender.send(1));
}

#[test]
fn in_a_semaphore_with_a_timeout() {
    let semaphore = Semaphore::new(0);
    let wait = || assert!(semaphore.acquire_timeout(Duration::from_secs(3600)).is_some());
    sleeps_until_released(wait, || semaphore.add_permits(1));
}

#[test]
fn in_a_mutex_and_a_condvar() {
    let (ready, changed) = (Mutex::new(false), Condvar::new());
    let held = ready.lock();
    sleeps_until_released(|| drop(ready.lock()), || drop(held));
    let release = || {
        *ready.lock() = true;
        changed.notify_one();
    };
    sleeps_until_released(|| changed.wait_while(&mut ready.lock(), |ready| !*ready), release);
}
