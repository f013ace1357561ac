//! `Rcu`. Under a model a version settles on its second read.
//!
//! Every value is a `Tracked`, so loom reports a read that races with its making or its drop, and
//! every model ends by checking that no old version is left.

mod counted;
mod pending;
mod readers;
mod synchronize;
mod writers;

use std::cell::Cell;
use std::ops::Deref;

use unlatched::Rcu;

use crate::allocator::Recycled;
use crate::race::race;
use crate::support::{Ledger, Tracked, bounded_model};

type Value = Recycled<Tracked>;

/// How often the first version has been read when the race begins.
#[derive(Clone, Copy)]
enum State {
    /// It stays plain through one more read.
    Plain = 0,
    /// The next read settles it.
    Settling = 1,
    Settled = 2,
}

/// A cell whose first version is 0.
struct Scene {
    cell: Rcu<Value>,
    ledger: Ledger,
}

impl Scene {
    fn new(state: State) -> Self {
        let ledger = Ledger::new();
        let scene = Self { cell: Rcu::new(Recycled(ledger.track(0))), ledger };
        (0..state as u8).for_each(|_| assert_eq!(scene.read(), 0));
        scene
    }

    fn value(&self, id: u64) -> Value {
        // loom dates a new cell by its thread's last access, which the others may have seen.
        loom::cell::Cell::new(()).set(());
        Recycled(self.ledger.track(id))
    }

    fn store(&self, id: u64) {
        self.cell.store(self.value(id));
    }

    fn read(&self) -> u64 {
        id(&self.cell.read())
    }

    /// The race, among threads that already have a record.
    fn race<R, const N: usize>(&self, racers: [&dyn Fn() -> R; N]) -> [R; N] {
        let other = Rcu::new(Recycled(()));
        race(|| _ = other.update(|_| Recycled(())), racers)
    }
}

fn id(version: &impl Deref<Target = Value>) -> u64 {
    version.0.id()
}

/// A racer that uses a guard which the main thread took, and drops it.
fn releaser(scene: &Scene) -> impl Fn() {
    let guard = Cell::new(Some(scene.cell.read()));
    move || assert_eq!(id(&guard.take().unwrap()), 0)
}

/// Runs `body` on a cell in each of the `states`. Afterwards only the current version may be alive.
fn check(states: &[State], body: fn(&Scene)) {
    check_to(2, states, body);
}

/// For a race so large that a second preemption is left to `LOOM_MAX_PREEMPTIONS`.
fn check_large(states: &[State], body: fn(&Scene)) {
    check_to(1, states, body);
}

fn check_to(preemptions: usize, states: &[State], body: fn(&Scene)) {
    for &state in states {
        bounded_model(preemptions, move || {
            let scene = Scene::new(state);
            body(&scene);
            assert_eq!(scene.ledger.alive(), 1, "only the current version should be left");
            assert!(
                scene.cell.synchronize_timeout(std::time::Duration::ZERO),
                "a pending entry is left"
            );
            drop(scene.cell);
            assert_eq!(scene.ledger.alive(), 0);
        });
    }
}

const EVERY_STATE: &[State] = &[State::Plain, State::Settling, State::Settled];
const BOTH_FENCES: &[State] = &[State::Plain, State::Settled];
const PLAIN: &[State] = &[State::Plain];
