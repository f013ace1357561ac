//! A thread that is frozen at any step of a rebuild holds nobody up, and keeps little alive.

use fastrand::Rng;

use crate::freeze::Survey;
use crate::oracle::map::{Colliding, Contents, KEYS, Op, Table};
use crate::oracle::schedule::Turns;
use crate::oracle::{Draw, Program, Script, Spec, Step, Subject};

const INSERT: fn(u8) -> Op = |key| Op::Insert(key, 0);
const UPSERT: fn(u8) -> Op = |key| Op::Upsert(key, 0);

/// The calls that `op` makes of the keys.
fn calls(op: fn(u8) -> Op, keys: impl IntoIterator<Item = u8>) -> Vec<Draw> {
    let is_it = |other: &Op| std::mem::discriminant(other) == std::mem::discriminant(&op(0));
    let kind = Contents::menu(0, 0).iter().position(is_it).unwrap() as u8;
    keys.into_iter().map(|arg| Draw { kind, arg }).collect()
}

/// Freezes the victim at each step. The latecomer uses every key, and then removes it. So the values
/// that are alive after that are those that the victim keeps.
fn sweep<S: Subject>(setup: &[Draw], victim: Vec<Draw>, rival: Vec<Draw>) -> Survey {
    let latecomer = [calls(Op::Meet, [0]), calls(UPSERT, 0..KEYS), calls(Op::Remove, 0..KEYS)];
    let threads = [victim, rival, latecomer.concat()];
    let program = Program {
        shape: 0,
        setup: setup.iter().map(|&draw| Step { draw, exclusive: false }).collect(),
        threads: threads.map(|calls| Script { calls, ..Script::default() }).into(),
    };
    let mut survey = Survey::default();
    for seed in 0..2 {
        survey.sweep::<S>(&program, &Turns::random(&mut Rng::with_seed(seed))).unwrap();
    }
    survey
}

/// The victim's insertions make a first leaf, a larger one, and branches down to the last bit. Its
/// removals then free each leaf.
fn every_rebuild<S: Subject>() {
    let (fill, empty) = (calls(INSERT, 0..KEYS), calls(Op::Remove, 0..KEYS));
    for (setup, victim) in [(&[][..], &fill), (&fill, &empty)] {
        let survey = sweep::<S>(setup, victim.clone(), calls(UPSERT, [3, 0]));
        // The value that it is inserting, and one that it has found or whose hash it is reading.
        assert!((1..=2).contains(&survey.most_alive), "{survey:?}");
    }
}

#[test]
fn a_thread_frozen_in_a_rebuild_holds_nobody_up() {
    every_rebuild::<Table>();
}

#[test]
fn nor_does_it_among_equal_hashes() {
    every_rebuild::<Colliding>();
}

#[test]
fn nor_does_one_that_is_frozen_in_a_walk() {
    let fill = calls(INSERT, 0..KEYS);
    // The entry that it has found, and another: one whose hash a rebuild is reading, or `Meet`'s answer.
    for op in [Op::Purge as fn(u8) -> Op, Op::Meet] {
        let survey = sweep::<Table>(&fill, calls(op, [0]), Vec::new());
        assert_eq!(survey.most_alive, 2, "{:?}", op(0));
    }
}

#[test]
fn a_frozen_call_keeps_few_entries_alive() {
    let setup = calls(INSERT, [0, 1]);
    for (op, kept) in [(Op::Get as fn(u8) -> Op, 1), (Op::Remove, 1), (INSERT, 2), (UPSERT, 2)] {
        let survey = sweep::<Table>(&setup, calls(op, [0]), Vec::new());
        assert_eq!(survey.most_alive, kept, "{:?}", op(0));
    }
}
