//! A thread that is frozen at any step of a call on one key holds up no call on another key, but for
//! those that the model says may wait.

use fastrand::Rng;

use crate::freeze::{Blocked, Survey};
use crate::lock_freedom::every_kind;
use crate::oracle::dash::{Call, Colliding, Contents, Op, Table};
use crate::oracle::map::KEYS;
use crate::oracle::schedule::Turns;
use crate::oracle::{Draw, Program, Script, Step, Subject};

/// The victim makes each call on key 0, and the latecomer makes them all on keys from `others`.
fn freeze_every_call<S: Subject>(others: fn(&mut Rng) -> u8) -> Result<(), Blocked> {
    let rng = &mut Rng::with_seed(0);
    let kinds = every_kind::<Contents>(rng);
    let call_of = |draw: &Draw| match draw.op::<Contents>(0) {
        Op::On(call, ..) => call,
        op => unreachable!("{op:?} is not on the menu"),
    };
    let insert = *kinds.iter().find(|draw| matches!(call_of(draw), Call::Insert)).unwrap();
    let script = |calls| Script { calls, ..Script::default() };
    let mut survey = Survey::default();
    for call in kinds.iter().filter(|draw| !matches!(call_of(draw), Call::Meet | Call::Purge)) {
        for present in [0..4, 1..4] {
            let setup = present.map(|arg| Step { draw: Draw { arg, ..insert }, exclusive: false });
            let calls = kinds.iter().map(|&draw| Draw { arg: others(rng), ..draw }).collect();
            let latecomer = script(calls).without_waiting::<Contents>();
            let threads = vec![script(vec![Draw { arg: 0, ..*call }]), latecomer];
            let program = Program { shape: 0, setup: setup.collect(), threads };
            survey.sweep::<S>(&program, &Turns::random(rng))?;
        }
    }
    assert!(survey.freezes > 0);
    Ok(())
}

#[test]
fn a_frozen_call_holds_up_no_other_key() {
    freeze_every_call::<Table>(|rng| rng.u8(1..KEYS)).unwrap();
}

#[test]
fn nor_does_it_among_equal_hashes() {
    freeze_every_call::<Colliding>(|rng| rng.u8(1..KEYS)).unwrap();
}

#[test]
fn it_does_hold_up_its_own_key() {
    freeze_every_call::<Table>(|_| 0).unwrap_err();
}
