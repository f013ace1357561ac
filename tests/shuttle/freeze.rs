//! Freezing one thread at each of its steps in turn.
//!
//! Thread 1 is the victim. It runs among the rivals until it has taken a given number of steps, and
//! then gets no more until every other thread has finished and the subject has been looked through.
//! The last thread starts only at the freeze, so its first use of the library meets the victim there.
//!
//! Only then is the victim let go, and the whole history checked. Every prefix of a linearizable
//! history is linearizable, so that covers the others' answers with the victim's call pending. It
//! also shows that the victim comes to no harm, and lets every value be counted.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};

use crate::oracle::schedule::{Policy, Turns, execute};
use crate::oracle::{Program, Spec, Subject, Trial};

const VICTIM: usize = 1;

/// The others could not finish with the victim frozen after this many steps.
#[derive(Debug)]
pub struct Blocked {
    pub frozen_after: usize,
}

/// The worst of some executions.
#[derive(Debug, Default)]
pub struct Survey {
    pub freezes: usize,
    /// Taken by the others, after the freeze.
    pub most_steps: usize,
    /// Tracked values, when the others had finished and the victim was still frozen.
    pub most_alive: usize,
}

impl Survey {
    /// Runs `program` once for each step that its victim takes under `turns`.
    pub fn sweep<S: Subject>(&mut self, program: &Program, turns: &Turns) -> Result<(), Blocked> {
        let program = Arc::new(program.clone());
        for frozen_after in 0.. {
            let watch = Arc::new(Watch::default());
            let policy = Freeze {
                turns: turns.clone(),
                latecomer: program.threads.len(),
                victim_steps: frozen_after,
                step_bound: S::Spec::STEP_BOUND,
                watch: Arc::clone(&watch),
                allowed: Vec::new(),
            };
            let (program, shared) = (Arc::clone(&program), Arc::clone(&watch));
            let alive = execute(policy, move || outlast_victim::<S>(&program, &shared));
            self.most_alive = self.most_alive.max(alive.ok_or(Blocked { frozen_after })?);
            self.most_steps = self.most_steps.max(watch.steps.load(Relaxed));
            if !watch.frozen.load(Relaxed) {
                break;
            }
            self.freezes += 1;
        }
        Ok(())
    }
}

/// Returns how many values were alive just before the victim was let go.
fn outlast_victim<S: Subject>(program: &Program, watch: &Watch) -> usize {
    let trial = Trial::<S>::prepare(program);
    let mut threads = trial.spawn(program);
    let victim = threads.remove(0);
    threads.into_iter().rev().for_each(|other| other.join().unwrap());
    trial.look();
    let alive = trial.alive();
    watch.thawed.store(true, Relaxed);
    victim.join().unwrap();
    trial.finish().unwrap();
    alive
}

/// What the policy and the execution tell each other. All of it runs on one real thread.
#[derive(Default)]
struct Watch {
    frozen: AtomicBool,
    thawed: AtomicBool,
    steps: AtomicUsize,
}

struct Freeze {
    turns: Turns,
    latecomer: usize,
    /// How many the victim has left.
    victim_steps: usize,
    step_bound: usize,
    watch: Arc<Watch>,
    allowed: Vec<usize>,
}

impl Policy for Freeze {
    fn next(&mut self, runnable: &[usize], spinning: Option<usize>) -> Option<usize> {
        let watch = &*self.watch;
        if watch.thawed.load(Relaxed) {
            return self.turns.next(runnable, spinning);
        }
        if self.victim_steps == 0 && runnable.contains(&VICTIM) {
            watch.frozen.store(true, Relaxed);
        }
        let frozen = watch.frozen.load(Relaxed);
        if frozen && watch.steps.fetch_add(1, Relaxed) >= self.step_bound {
            return None;
        }
        let held_back = if frozen { VICTIM } else { self.latecomer };
        self.allowed.clear();
        self.allowed.extend(runnable.iter().filter(|&&thread| thread != held_back));
        // If the victim has finished unfrozen, the latecomer has nothing to wait for.
        let choice = if self.allowed.is_empty() && !frozen { runnable } else { &self.allowed };
        let next = self.turns.next(choice, spinning)?;
        self.victim_steps -= usize::from(next == VICTIM);
        Some(next)
    }
}
