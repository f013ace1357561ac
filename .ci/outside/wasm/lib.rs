//! Untimed calls on wasm32-unknown-unknown, where reading the clock traps.
//!
//! `run.mjs` calls [`first`] and [`second`] on two threads. The first keeps the mutex until the second
//! is in its queue, which is where a target with a clock reads it.

use std::sync::LazyLock;
use std::task::{Context, Waker};

use unlatched::arc::ArcSwap;
use unlatched::blocking::{Condvar, Receiver, Semaphore, Sender, channel};
use unlatched::lock::Mutex;
use unlatched::{Map, Queue, Rcu, Stack};

static LOCK: Mutex<u32> = Mutex::new(0);
static CHANGED: Condvar = Condvar::new();
static TURN: Semaphore = Semaphore::new(0);
static CHANNEL: LazyLock<(Sender<u32>, Receiver<u32>)> = LazyLock::new(|| channel(1));

const VALUES: u32 = 1000;

#[unsafe(no_mangle)]
extern "C" fn first() {
    let mut guard = LOCK.lock();
    TURN.add_permits(1);
    // SAFETY: nothing is unlocked through it.
    while !format!("{:?}", unsafe { LOCK.raw() }).contains("queued: 1") {}
    CHANGED.wait_while(&mut guard, |count| *count == 0);
    assert_eq!(*guard, 1);
    (0..VALUES).for_each(|n| CHANNEL.0.send(n).unwrap());
    lock_free_types();
}

#[unsafe(no_mangle)]
extern "C" fn second() {
    TURN.acquire().forget();
    *LOCK.lock() += 1;
    assert!(CHANGED.notify_one());
    assert!(CHANNEL.1.iter().take(VALUES as usize).eq(0..VALUES));
    let receiving = std::pin::pin!(CHANNEL.1.recv_async());
    assert!(receiving.poll(&mut Context::from_waker(Waker::noop())).is_pending());
    lock_free_types();
}

fn lock_free_types() {
    let (cell, swap) = (Rcu::new(0), ArcSwap::from_pointee(0));
    // A cell that is read this often would look at the clock, on a target with a heavy barrier.
    assert!((0..100_000).all(|_| *cell.read() == **swap.load()));
    assert_eq!((*cell.swap(1), *swap.swap(1.into())), (0, 0));
    cell.synchronize();
    let (map, queue, stack) = (Map::new(), Queue::new(), Stack::new());
    for n in 0..VALUES {
        map.insert(n, n);
        queue.push(n);
        stack.push(n);
    }
    assert!(queue.into_iter().chain(stack).all(|n| map.contains_key(&n)));
    map.clear();
    map.synchronize();
    assert!(map.is_empty());
}
