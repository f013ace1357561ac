//! What producers and consumers see of one another.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use unlatched::Queue;

use crate::MANY;

/// Each value has `PADDING` bytes more, which makes a push slow and a block short.
fn stream<const PADDING: usize>(producers: u64, consumers: u64, each: u64) {
    let (queue, taken) = (&Queue::new(), &AtomicU64::new(0));
    let consume = move || {
        let (mut seen, mut next) = (Vec::new(), vec![0; producers as usize]);
        while taken.load(Relaxed) < producers * each {
            let Some((producer, n, _)) = queue.pop() else {
                thread::yield_now();
                continue;
            };
            taken.fetch_add(1, Relaxed);
            seen.push((producer * each + n, n >= next[producer as usize]));
            next[producer as usize] = n + 1;
        }
        seen
    };
    let mut seen = thread::scope(|s| {
        let consumers = Vec::from_iter((0..consumers).map(|_| s.spawn(consume)));
        for producer in 0..producers {
            s.spawn(move || (0..each).for_each(|n| queue.push((producer, n, [0_u8; PADDING]))));
        }
        Vec::from_iter(consumers.into_iter().flat_map(|consumer| consumer.join().unwrap()))
    });
    seen.sort_unstable();
    let in_order = seen.into_iter().map(|(id, is_in_order)| is_in_order.then_some(id));
    assert!(in_order.eq((0..producers * each).map(Some)));
    assert_eq!((queue.len(), queue.is_empty()), (0, true));
}

#[test]
fn each_value_arrives_once_and_in_its_producers_order() {
    stream::<0>(1, 1, MANY);
    stream::<0>(4, 4, MANY);
    stream::<4000>(4, 2, MANY / 20);
    stream::<70_000>(3, 3, MANY / 100);
}

#[test]
#[cfg_attr(miri, ignore = "too long")]
fn a_hundred_threads_share_one_queue() {
    stream::<0>(50, 50, 500);
}

#[test]
fn a_sole_consumer_can_pop_as_many_values_as_len_gives() {
    let queue = Queue::new();
    thread::scope(|s| {
        for _ in 0..3 {
            s.spawn(|| (0..MANY).for_each(|n| queue.push(n)));
        }
        let mut left = 3 * MANY as usize;
        while left > 0 {
            let len = queue.len();
            assert!((0..len).all(|_| queue.pop().is_some()));
            left -= len;
            thread::yield_now();
        }
    });
    assert_eq!(queue.pop(), None);
}
