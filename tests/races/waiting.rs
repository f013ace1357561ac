//! The races on the types in `blocking`.

use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};
use std::thread;

use unlatched::blocking::{self, Condvar, Receiver, Semaphore, Sender, select};
use unlatched::lock;

use crate::{LOCK_STEPS, STEPS, THREADS, TOTAL, assert_each_once, increment, race, run};

/// Polls `future` until it is ready.
fn block_on<R>(future: impl Future<Output = R>) -> R {
    let mut future = pin!(future);
    loop {
        match future.as_mut().poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(result) => return result,
            Poll::Pending => thread::yield_now(),
        }
    }
}

/// Each step sends a value and receives one. The first thread waits as a task would.
fn race_on_a_channel((sender, receiver): (Sender<Box<u64>>, Receiver<Box<u64>>)) {
    assert_each_once(race(|n| {
        if n < STEPS {
            block_on(sender.send_async(Box::new(n))).unwrap();
            *block_on(receiver.recv_async()).unwrap()
        } else {
            sender.send(Box::new(n)).unwrap();
            *receiver.recv().unwrap()
        }
    }));
}

#[test]
fn bounded_channel() {
    race_on_a_channel(blocking::channel(1));
}

#[test]
fn unbounded_channel() {
    race_on_a_channel(blocking::unbounded());
}

#[test]
fn semaphore() {
    let (semaphore, count) = (Arc::new(Semaphore::new(1)), lock::Mutex::new(0));
    let work = || {
        for step in 0..LOCK_STEPS {
            let _borrowed = (step % 2 == 0).then(|| semaphore.acquire());
            let _owned = (step % 2 == 1).then(|| Arc::clone(&semaphore).acquire_owned());
            // SAFETY: the mutex is only a cell here, and the one permit excludes the other threads.
            increment(unsafe { &mut *count.data_ptr() });
        }
    };
    run([work; THREADS as usize]);
    assert_eq!(count.into_inner(), THREADS * LOCK_STEPS);
}

#[test]
fn condvar() {
    let (turn, changed) = (lock::Mutex::new(0), Condvar::new());
    let take_turns = |thread| {
        for _ in 0..LOCK_STEPS {
            let mut turn = turn.lock();
            changed.wait_while(&mut turn, |turn| *turn % THREADS != thread);
            *turn += 1;
            changed.notify_all();
        }
    };
    run((0..THREADS).map(|thread| move || take_turns(thread)));
    assert_eq!(turn.into_inner(), THREADS * LOCK_STEPS);
}

/// One thread selects over two rendezvous, on which threads and a task send.
#[test]
fn rendezvous() {
    let [(left, from_left), (right, from_right)] = [0, 0].map(blocking::channel::<Box<u64>>);
    let receive = |_| {
        select! {
            recv(from_left) -> value => *value.unwrap(),
            recv(from_right) -> value => *value.unwrap(),
        }
    };
    thread::scope(|s| {
        let received = s.spawn(|| Vec::from_iter((0..TOTAL).map(receive)));
        race(|n| {
            let sender = if n % 2 == 0 { &left } else { &right };
            let sent = if n < LOCK_STEPS {
                block_on(sender.send_async(Box::new(n)))
            } else {
                sender.send(Box::new(n))
            };
            sent.unwrap();
        });
        assert_each_once(received.join().unwrap());
    });
}

/// Each value is either received or given back.
#[test]
fn channel_that_is_closed() {
    for (sender, receiver) in [blocking::channel(THREADS as usize), blocking::unbounded()] {
        let numbers = race(|n| {
            if n == STEPS + STEPS / 2 {
                assert!(receiver.close());
            }
            *sender
                .send(Box::new(n))
                .map_or_else(|refused| refused.0, |()| receiver.recv().unwrap())
        });
        assert_each_once(numbers);
    }
}

#[test]
fn watch() {
    let (sender, mut receiver) = blocking::watch(Box::new(0));
    let reader = thread::spawn(move || {
        let mut latest = 0;
        while receiver.changed().is_ok() {
            let value = **receiver.read();
            assert!(value >= latest);
            latest = value;
        }
        latest
    });
    race(|_| sender.update(|count| Box::new(**count + 1)));
    drop(sender);
    assert_eq!(reader.join().unwrap(), TOTAL);
}
