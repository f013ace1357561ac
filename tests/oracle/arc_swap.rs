//! arc-swap behind the operations of `Rcu` and of `unlatched::arc`, as a second opinion on sequential programs.
//!
//! It is not a module of `oracle`, because the model checkers' builds have no arc-swap.

use std::sync::Arc;

use arc_swap::{ArcSwap, Guard};

use crate::oracle::rcu::{Cell, Current, Op, if_even};
use crate::oracle::{Answer, Ledger, Program, Subject, Tracked, run_alone};

/// Panics unless both give the same answers to the setup, and drop the same values at each step.
pub fn compare(program: &Program) {
    assert_eq!(run_alone::<Cell>(program), run_alone::<ArcSwap<Tracked>>(program));
}

pub struct Hold {
    version: Guard<Arc<Tracked>>,
    owned: bool,
}

impl Subject for ArcSwap<Tracked> {
    type Spec = Current;
    type Hold<'a> = Hold;

    fn new(spec: &Current, ledger: &Ledger) -> Self {
        Self::from_pointee(ledger.track(spec.0))
    }

    fn apply(&self, op: &mut Op, held: &mut Vec<Hold>, ledger: &Ledger) -> Answer {
        let version = |id| Arc::new(ledger.track(id));
        let mut hold = |version, owned| held.push_mut(Hold { version, owned }).version.id();
        Answer::Value(match *op {
            Op::Read => self.load().id(),
            Op::Hold => hold(self.load(), false),
            Op::Keep => hold(Guard::from_inner(self.load_full()), true),
            Op::Release(place) => {
                drop(place.checked_rem(held.len()).map(|place| held.remove(place)));
                return Answer::Done;
            }
            Op::Store(new) => {
                self.store(version(new));
                return Answer::Done;
            }
            Op::Swap(new) => self.swap(version(new)).id(),
            Op::Update(new) => self.rcu(|_| version(new)).id(),
            Op::TryUpdate(new) => {
                let new = if_even(self.load().id(), new);
                return new.map(|new| self.swap(version(new)).id()).into();
            }
            Op::CompareExchange { new, .. } => {
                let seen = held.iter().rfind(|hold| hold.owned);
                let seen = seen.map_or_else(|| self.load_full(), |hold| Arc::clone(&hold.version));
                *op = Op::CompareExchange { seen: seen.id(), new };
                if !Arc::ptr_eq(&self.compare_and_swap(&seen, version(new)), &seen) {
                    return Answer::Refused(new);
                }
                seen.id()
            }
            Op::Reclaim(new) => {
                held.retain(|hold| hold.owned);
                self.swap(version(new)).id()
            }
        })
    }

    fn alive(spec: &Current, held: &[Hold]) -> usize {
        spec.versions(held.iter().map(|hold| hold.version.id()))
    }
}

/// As `compare`, for `unlatched::arc`.
pub fn compare_arc(program: &Program) {
    mod theirs {
        crate::oracle::arc::subject!();
    }
    assert_eq!(run_alone::<crate::oracle::arc::Cell>(program), run_alone::<theirs::Cell>(program));
}
