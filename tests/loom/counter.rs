//! `Counter` and `ShardedCounter`.

use unlatched::{Counter, ShardedCounter};

use crate::race::{cold, race, sorted};
use crate::support::model;

#[test]
fn each_add_gets_its_own_previous_value_across_the_wrap() {
    model(|| {
        let counter = Counter::new(u64::MAX);
        let add = || Some(counter.add(1));
        assert_eq!(sorted(race(cold, [&add, &add, &add])), [0, 1, u64::MAX]);
        assert_eq!(counter.get(), 2);
        assert!(counter.retries() <= 3, "a CAS is lost only to one that is won");
    });
}

#[test]
fn limits_hold_and_refusals_are_exact() {
    model(|| {
        let counter = Counter::new(1);
        let add = || counter.try_add(1, 2);
        let outcome = race(cold, [&add, &add, &|| counter.try_sub(2)]);
        let left = match outcome {
            [Ok(1), Err(2), Err(1)] | [Err(2), Ok(1), Err(1)] => 2,
            [Ok(1), Err(2), Ok(2)] | [Err(2), Ok(1), Ok(2)] => 0,
            [Ok(1), Ok(0), Ok(2)] | [Ok(0), Ok(1), Ok(2)] => 1,
            _ => panic!("no order of the three gives {outcome:?}"),
        };
        assert_eq!(counter.get(), left);
    });
}

#[test]
fn a_sum_has_the_callers_own_additions_and_never_falls() {
    model(|| {
        let counter = ShardedCounter::new();
        let add_and_sum = |n| {
            counter.add(n);
            let (first, second) = (counter.sum(), counter.sum());
            assert!([n, 3].contains(&first) && [first, 3].contains(&second));
        };
        race(|| counter.add(0), [&|| add_and_sum(1), &|| add_and_sum(2)]);
        assert_eq!(counter.sum(), 3);
    });
}
