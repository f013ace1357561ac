//! Code written for crossbeam's `SegQueue` compiles, and gets the same answers.

use std::cell::Cell;
use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};

use crate::MANY;

/// Makes random calls, in phases that fill the queue and phases that drain it.
macro_rules! transcript {
    ($queue:ty, $seed:expr, $value:expr) => {{
        let (mut queue, mut rng) = (const { <$queue>::new() }, fastrand::Rng::with_seed($seed));
        let (mut answers, mut pushes_in_ten) = (Vec::new(), 5);
        for n in 0..MANY {
            if rng.u32(..500) == 0 {
                pushes_in_ten = rng.u8(1..10);
            }
            let popped = match (rng.u8(..10) < pushes_in_ten, rng.bool()) {
                (true, true) => (queue.push($value(n)), None).1,
                (true, false) => (queue.push_mut($value(n)), None).1,
                (false, true) => queue.pop(),
                (false, false) => queue.pop_mut(),
            };
            answers.push((popped, rng.bool().then(|| (queue.len(), queue.is_empty()))));
        }
        (answers, Vec::from_iter(queue))
    }};
}

fn agrees<T: PartialEq>(value: impl Fn(u64) -> T) {
    for seed in 0..3 {
        let ours = transcript!(unlatched::Queue<T>, seed, value);
        assert!(ours == transcript!(crossbeam_queue::SegQueue<T>, seed, value), "seed {seed}");
    }
}

#[test]
fn random_calls_get_the_same_answers() {
    agrees(|_| ());
    agrees(|n| n as u8);
    agrees(Box::new);
    agrees(|n| [n; 40]);
}

#[test]
fn it_has_the_same_traits_under_the_same_bounds() {
    fn has_them<Q>() -> String
    where
        Q: Send + Sync + Unpin + UnwindSafe + RefUnwindSafe + Default + Debug,
        Q: IntoIterator<Item = Awkward, IntoIter: Send + Sync + Unpin + Debug>,
    {
        format!("{:?}", Q::default())
    }
    /// It is `Send`, but neither `Sync` nor safe to unwind past.
    type Awkward = &'static mut Cell<u8>;

    assert_eq!(has_them::<crossbeam_queue::SegQueue<_>>(), "SegQueue { .. }");
    assert_eq!(has_them::<unlatched::Queue<_>>(), "Queue { .. }");
}
