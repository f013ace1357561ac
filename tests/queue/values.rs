//! Odd values, and many of them.

use std::hint::black_box;
use std::thread;

use unlatched::Queue;

use crate::support::{Ledger, panic_message};

fn on_a_stack_of(bytes: usize, work: impl FnOnce() + Send + 'static) {
    thread::Builder::new().stack_size(bytes).spawn(work).unwrap().join().unwrap();
}

#[test]
#[cfg_attr(miri, ignore = "too long")]
fn dropping_ten_million_values_does_not_recurse() {
    on_a_stack_of(64 << 10, || {
        let mut queue = Queue::new();
        (0..10_000_000_u64).for_each(|n| queue.push_mut(n));
        assert_eq!(queue.len(), 10_000_000);
    });
}

/// Without optimization, each move between functions is a copy.
#[test]
#[cfg_attr(miri, ignore = "too long")]
fn a_very_large_value_is_on_the_stack_a_few_times() {
    const SIZE: usize = 1 << 20;
    type Large = [u8; SIZE];

    fn push(queue: &Queue<Large>, n: u8) {
        queue.push([n; SIZE]);
    }
    fn pop(queue: &Queue<Large>) -> Option<[u8; 2]> {
        black_box(&queue.pop()).as_ref().map(|value| [value[0], value[SIZE - 1]])
    }
    on_a_stack_of(8 * SIZE, || {
        let queue = Queue::new();
        (0..5).for_each(|n| push(&queue, n));
        assert!((0..4).all(|n| pop(&queue) == Some([n; 2])));
        assert_eq!(queue.len(), 1);
    });
}

#[test]
fn a_destructor_that_panics_in_any_block_leaves_nothing_behind() {
    for bomb in [0, 7, 8, 55, 99] {
        let (ledger, queue) = (Ledger::new(), Queue::new());
        for id in 0..100 {
            queue.push(if id == bomb { ledger.bomb(id) } else { ledger.track(id) });
        }
        assert_eq!(panic_message(|| drop(queue)), "bomb");
        assert_eq!((ledger.alive(), ledger.dropped()), (0, 100));
    }
}

#[test]
fn a_queue_may_move_while_threads_keep_its_blocks() {
    let queue = Queue::new();
    (0..100).for_each(|n| queue.push(n));
    assert_eq!(queue.pop(), Some(0));
    let mut moved = Box::new(queue);
    assert!((1..60).all(|n| moved.pop_mut() == Some(n)));
    (100..1000).for_each(|n| moved.push_mut(n));
    moved.push(1000);
    assert!(std::iter::from_fn(|| moved.pop()).eq(60..=1000));
}
