//! With one thread, each type gives its model's answers, and keeps exactly its model's values alive.

#![cfg(all(feature = "epoch", feature = "blocking", not(any(unlatched_loom, unlatched_shuttle))))]

mod oracle;
#[path = "oracle/arc_swap.rs"]
mod second_opinion;

use oracle::{Draw, Program, Step, Subject, family, run_alone, tests};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};

/// A failure is shrunk and printed. The seed is fixed, so it comes back on every run.
fn for_many_programs(check: impl Fn(&Program)) {
    let step = (any::<u8>(), any::<u8>(), prop::bool::weighted(0.05))
        .prop_map(|(kind, arg, exclusive)| Step { draw: Draw { kind, arg }, exclusive });
    let programs = (any::<u8>(), prop::collection::vec(step, 0..150))
        .prop_map(|(shape, setup)| Program { shape, setup, threads: Vec::new() });
    let rng_seed = RngSeed::Fixed(1);
    let config = Config { cases: 128, rng_seed, failure_persistence: None, ..Config::default() };
    let outcome = TestRunner::new(config).run(&programs, |program| {
        check(&program);
        Ok(())
    });
    outcome.unwrap();
}

fn follows_its_model<S: Subject>() {
    for_many_programs(|program| drop(run_alone::<S>(program)));
}

family!(structures, tests!(follows_its_model));
family!(dash, tests!(follows_its_model));
family!(watch, tests!(follows_its_model));

#[test]
fn rcu_agrees_with_arc_swap() {
    for_many_programs(second_opinion::compare);
}

#[test]
fn arc_agrees_with_arc_swap() {
    for_many_programs(second_opinion::compare_arc);
}
