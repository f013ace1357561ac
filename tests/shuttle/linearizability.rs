//! Histories of random programs under random schedules are linearizable.

use unlatched::lock::raw::RawTtas;

use crate::oracle::controls::{LockedCounter, WrongQueue};
use crate::oracle::schedule::{Turns, execute};
use crate::oracle::{Program, Rejected, Subject, family, run, tests};

fn explore<S: Subject>(histories: u64) -> Result<(), Rejected> {
    let (mut calls, mut contended) = (0, 0);
    for seed in 0..histories {
        let rng = &mut fastrand::Rng::with_seed(seed);
        let threads = rng.usize(2..=4);
        let program = Program::random(rng, threads, 1..=12 / threads);
        let accepted = execute(Turns::random(rng), move || run::<S>(&program)).unwrap()?;
        calls += accepted.calls;
        contended += accepted.contended;
    }
    println!("histories: {histories}, calls: {calls}, overlapping: {contended}");
    assert!(contended > calls / 4, "the schedules hardly interleave the calls");
    Ok(())
}

fn is_linearizable<S: Subject>() {
    explore::<S>(4000).unwrap();
}

fn excludes<S: Subject>() {
    explore::<S>(1000).unwrap();
}

family!(structures, tests!(is_linearizable));
family!(dash, tests!(is_linearizable));
family!(watch, tests!(is_linearizable));
family!(plain_lock, tests!(excludes));
family!(handing_lock, tests!(excludes));
family!(checked_lock, tests!(excludes));

#[test]
fn a_queue_that_pops_in_two_steps_is_rejected() {
    explore::<WrongQueue<0>>(1000).unwrap_err();
}

/// So the lock-freedom control fails for its lock, and for nothing else.
#[test]
fn a_locked_counter_is_accepted() {
    excludes::<LockedCounter<RawTtas>>();
}
