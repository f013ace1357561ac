//! A thread that is frozen at any step of any call holds nobody up. See `freeze` for the method.

use fastrand::Rng;
use unlatched::lock::raw::{RawMutex, RawTtas};

use crate::freeze::{Blocked, Survey};
use crate::oracle::controls::LockedCounter;
use crate::oracle::rcu::{self, Current};
use crate::oracle::schedule::Turns;
use crate::oracle::{Draw, Program, Script, Spec, Subject, family, tests};

/// How many programs and schedules each kind of call is frozen in.
const SEEDS: u64 = 8;

pub fn every_kind<M: Spec>(rng: &mut Rng) -> Vec<Draw> {
    (0..M::menu(0, 0).len() as u8).map(|kind| Draw { kind, arg: rng.u8(..) }).collect()
}

/// The victim makes `call` as its first use of the library, again after some other calls, and on
/// both sides of the library's exit work. A rival makes it retry. The latecomer makes every call.
fn program<M: Spec>(rng: &mut Rng, call: Draw, victim_may_wait: bool) -> Program {
    let calls = [vec![call], Draw::several(rng, 0..=2), vec![call]].concat();
    let victim = Script { calls, at_exit: [vec![call], vec![call]] };
    let victim = if victim_may_wait { victim } else { victim.without_waiting::<M>() };
    let rival = Script::random(rng, 2..=4).without_waiting::<M>();
    let mut latecomer = Script { calls: every_kind::<M>(rng), ..Script::random(rng, 0..=0) };
    rng.shuffle(&mut latecomer.calls);
    let threads = vec![victim, rival, latecomer.without_waiting::<M>()];
    Program { threads, ..Program::random(rng, 0, 0..=0) }
}

fn freeze_every_call<S: Subject>(victim_may_wait: bool) -> Result<(), Blocked> {
    let mut survey = Survey::default();
    for seed in 0..SEEDS {
        let rng = &mut Rng::with_seed(seed);
        for call in every_kind::<S::Spec>(rng) {
            let program = program::<S::Spec>(rng, call, victim_may_wait);
            survey.sweep::<S>(&program, &Turns::random(rng)).inspect_err(|blocked| {
                let (op, steps) = (call.op::<S::Spec>(0), blocked.frozen_after);
                println!("blocked by a victim frozen after {steps} steps: seed {seed}, {op:?}");
            })?;
        }
    }
    println!("freezes: {}, most steps after one: {}", survey.freezes, survey.most_steps);
    assert!(survey.freezes > 0);
    Ok(())
}

/// The victim may also be frozen in a blocking call, such as `lock` or `synchronize`.
fn holds_nobody_up<S: Subject>() {
    freeze_every_call::<S>(true).unwrap();
}

fn holds_nobody_up_unless_it_is_a_waiter<S: Subject>() {
    freeze_every_call::<S>(false).unwrap();
}

family!(structures, tests!(holds_nobody_up));
family!(plain_lock, tests!(holds_nobody_up));
family!(watch, tests!(holds_nobody_up_unless_it_is_a_waiter));
family!(handing_lock, tests!(holds_nobody_up_unless_it_is_a_waiter));

#[test]
fn a_counter_under_a_spin_lock_fails() {
    freeze_every_call::<LockedCounter<RawTtas>>(true).unwrap_err();
}

#[test]
fn a_counter_under_a_sleeping_lock_fails() {
    freeze_every_call::<LockedCounter<RawMutex>>(true).unwrap_err();
}

#[test]
fn a_frozen_call_keeps_few_rcu_versions_alive() {
    use rcu::Op;

    let calls = every_kind::<Current>(&mut Rng::with_seed(0));
    let find = |is: fn(Op) -> bool| *calls.iter().find(|call| is(call.op::<Current>(0))).unwrap();
    let [read, store] = [find(|op| matches!(op, Op::Read)), find(|op| matches!(op, Op::Store(_)))];
    let script = |calls| Script { calls, ..Script::default() };
    for &call in &calls {
        let op = call.op::<Current>(0);
        let mut survey = Survey::default();
        for seed in 0..SEEDS {
            let rival = script([read, store].repeat(2));
            let latecomer = script([store, read, read].repeat(6));
            let threads = vec![script(vec![call]), rival, latecomer];
            let turns = Turns::random(&mut Rng::with_seed(seed));
            survey.sweep::<rcu::Cell>(&Program { threads, ..Program::default() }, &turns).unwrap();
        }
        // Besides the current version: the one that the call has read or replaced, and for a
        // conditional write, the value that it has not published.
        let kept = match op {
            Op::Release(_) => 0,
            Op::Update(_) | Op::TryUpdate(_) | Op::CompareExchange { .. } => 2,
            _ => 1,
        };
        assert_eq!(survey.most_alive, 1 + kept, "{op:?}");
    }
}
