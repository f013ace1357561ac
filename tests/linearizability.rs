//! Histories from real threads are linearizable. `shuttle/linearizability.rs` has chosen schedules.

#![cfg(all(feature = "epoch", feature = "blocking", not(any(unlatched_loom, unlatched_shuttle))))]

mod oracle;

use oracle::controls::WrongQueue;
use oracle::{Draw, Program, Script, Step, Subject, family, run, tests};

const HISTORIES: u64 = 60;

/// How many calls overlap is up to the machine, so that is printed and not asserted.
fn is_linearizable<S: Subject>() {
    let (mut calls, mut contended) = (0, 0);
    for seed in 0..HISTORIES {
        let threads = if seed % 4 == 0 { 3 } else { 2 };
        let program = Program::random(&mut fastrand::Rng::with_seed(seed), threads, 20..=40);
        let accepted = run::<S>(&program).unwrap();
        calls += accepted.calls;
        contended += accepted.contended;
    }
    println!("histories: {HISTORIES}, calls: {calls}, overlapping: {contended}");
}

family!(structures, tests!(is_linearizable));
family!(dash, tests!(is_linearizable));
family!(watch, tests!(is_linearizable));

#[test]
fn a_queue_that_gives_one_value_to_two_threads_is_rejected() {
    let [push, pop] = [0, 1].map(|kind| Draw { kind, arg: 0 });
    let program = Program {
        shape: 0,
        setup: vec![Step { draw: push, exclusive: false }],
        threads: vec![Script { calls: vec![pop], ..Script::default() }; 2],
    };
    let history = format!("{:?}", run::<WrongQueue<2>>(&program).unwrap_err());
    assert_eq!(history.matches("Pop -> Value(1)").count(), 2, "{history}");
}
