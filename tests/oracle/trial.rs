//! Running a program on a subject.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};

use super::history::{Accepted, Call, History, Rejected};
use super::threads::{self, JoinHandle, pause};
use super::{Answer, Draw, Ledger, Op, Program, Script, Spec, Subject};

/// Runs a whole program. Panics if the setup goes wrong or a value is not dropped exactly once.
pub fn run<S: Subject>(program: &Program) -> Result<Accepted, Rejected> {
    let trial = Trial::<S>::prepare(program);
    for thread in trial.spawn(program) {
        thread.join().unwrap();
    }
    trial.finish()
}

/// Runs only the setup, and returns its answers.
pub fn run_alone<S: Subject>(program: &Program) -> Vec<Answer> {
    let (trial, answers) = Trial::<S>::set_up(program);
    Arc::new(trial).finish().unwrap();
    answers
}

/// A subject on its way through a program.
pub struct Trial<S: Subject> {
    subject: S,
    ledger: Ledger,
    history: History<S::Spec>,
    next_id: AtomicU64,
    arrived: AtomicUsize,
}

impl<S: Subject> Trial<S> {
    /// Makes the subject and runs the setup.
    pub fn prepare(program: &Program) -> Arc<Self> {
        Arc::new(Self::set_up(program).0)
    }

    /// With one thread, each answer and each count of live values is known in advance.
    fn set_up(program: &Program) -> (Self, Vec<Answer>) {
        let (mut spec, ledger) = (S::Spec::new(program.shape), Ledger::new());
        let mut subject = S::new(&spec, &ledger);
        let mut answers = Vec::new();
        let mut expect = |op: Op<S>, answer: Answer, held: &[S::Hold<'_>]| {
            let before = spec.clone();
            assert!(spec.allows(op, &answer, false), "{op:?} on {before:?} gave {answer:?}");
            assert_eq!(ledger.alive(), S::alive(&spec, held), "alive after {op:?} on {before:?}");
            answers.push(answer);
        };
        let mut ids = 1..;
        for steps in program.setup.chunk_by(|_, next| !next.exclusive) {
            let ops = steps.iter().zip(&mut ids).map(|(step, id)| step.draw.op::<S::Spec>(id));
            let mut ops = ops.peekable();
            if steps[0].exclusive
                && let Some(&op) = ops.peek()
                && let Some(answer) = subject.apply_mut(op, &ledger)
            {
                ops.next();
                expect(op, answer, &[]);
            }
            let mut held = Vec::new();
            while let Some(mut op) = ops.next().or_else(|| release::<S>(&held)) {
                let answer = subject.apply(&mut op, &mut held, &ledger);
                expect(op, answer, &held);
            }
        }
        let (history, next_id) = (History::new(spec), ids.start.into());
        (Self { subject, ledger, history, next_id, arrived: 0.into() }, answers)
    }

    /// Starts the program's threads. They are numbered from 1.
    pub fn spawn(self: &Arc<Self>, program: &Program) -> Vec<JoinHandle<()>> {
        let all = program.threads.len();
        let spawn = |(script, thread): (&Script, usize)| {
            let (trial, Script { calls, at_exit: [first, last] }) = (self.clone(), script.clone());
            threads::spawn(move || {
                let farewell = |draws: Vec<Draw>| {
                    let trial = trial.clone();
                    Farewell(Box::new(move || trial.perform(thread, trial.ops(&draws))))
                };
                MADE_FIRST.with(|local| local.replace(Some(farewell(first))));
                let ops = trial.ops(&calls);
                trial.arrived.fetch_add(1, Relaxed);
                threads::wait_to_start(|| trial.arrived.load(Relaxed) == all);
                trial.perform(thread, ops);
                MADE_LAST.with(|local| local.replace(Some(farewell(last))));
            })
        };
        program.threads.iter().zip(1..).map(spawn).collect()
    }

    fn ops(&self, draws: &[Draw]) -> Vec<Op<S>> {
        draws.iter().map(|draw| draw.op::<S::Spec>(self.next_id.fetch_add(1, Relaxed))).collect()
    }

    /// Makes the calls, and then lets go of whatever they left the thread holding.
    fn perform(&self, thread: usize, ops: Vec<Op<S>>) {
        let (mut held, mut calls) = (Vec::new(), Vec::with_capacity(ops.len()));
        let mut ops = ops.into_iter();
        while let Some(op) = ops.next().or_else(|| release::<S>(&held)) {
            calls.push(self.call(thread, op, &mut held));
        }
        self.history.add(calls);
    }

    fn call<'a>(&'a self, thread: usize, op: Op<S>, held: &mut Vec<S::Hold<'a>>) -> Call<S::Spec> {
        // Without this, each call would seem to begin as the thread's previous one ended.
        pause();
        let (mut op, began) = (op, self.history.now());
        let answer = self.subject.apply(&mut op, held, &self.ledger);
        Call { thread, began, ended: self.history.now(), op, answer }
    }

    /// Adds the subject's whole state to the history, and leaves a container empty.
    pub fn look(&self) {
        // A container that gives more values than there have been calls is rejected for that.
        for _ in 0..self.next_id.load(Relaxed) {
            let call = self.call(0, S::Spec::LOOK, &mut Vec::new());
            let more = S::Spec::DRAINS && call.answer != Answer::Absent;
            self.history.add([call]);
            if !more {
                break;
            }
        }
    }

    pub fn alive(&self) -> usize {
        self.ledger.alive()
    }

    /// Checks the history and the drop counts, once every thread has been joined.
    pub fn finish(self: Arc<Self>) -> Result<Accepted, Rejected> {
        self.look();
        let Self { subject, ledger, history, .. } = Arc::into_inner(self).expect("threads joined");
        let accepted = history.check()?;
        assert_eq!(ledger.alive(), S::alive(&S::Spec::new(0), &[]), "values are left alive");
        drop(subject);
        assert_eq!(ledger.alive(), 0, "values outlive the subject");
        Ok(accepted)
    }
}

fn release<S: Subject>(held: &[S::Hold<'_>]) -> Option<Op<S>> {
    S::Spec::RELEASE.filter(|_| !held.is_empty())
}

/// Runs when its thread exits.
struct Farewell(Box<dyn Fn()>);

impl Drop for Farewell {
    fn drop(&mut self) {
        // shuttle also drops the thread-locals of an execution that it has given up.
        #[cfg(unlatched_shuttle)]
        if super::schedule::is_abandoned() {
            return;
        }
        (self.0)();
    }
}

threads::thread_local! {
    static MADE_FIRST: RefCell<Option<Farewell>> = const { RefCell::new(None) };
    static MADE_LAST: RefCell<Option<Farewell>> = const { RefCell::new(None) };
}
