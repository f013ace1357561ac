//! Pushing and popping without loading the head first.
//!
//! That load waits for the thread's previous CAS, and the next CAS waits for it. So a thread that
//! has had the stack to itself goes by the word that it left there. That is as good as a load made
//! just then: the CAS fails if a write since has made it wrong.

use super::list::{Change, Head, Link, List};
use crate::sys::{Cell, Probed};

/// A word may be kept for any length of time, and a narrower tag could come round meanwhile.
/// Without `std` no thread has a trace of its own.
const MAY_GUESS: bool = usize::BITS >= 64 && cfg!(feature = "std");

/// No node's address, and next to null so that a pop tests for both at once.
const UNKNOWN: usize = 1;

/// What one thread knows of a list's head.
pub(super) struct Trace<T> {
    /// The address in the word that it left, if last time it found the head as it had left it. Under
    /// contention a guess only adds a CAS.
    top: Cell<usize>,
    /// That word's tag. They are apart because a push changes only the address.
    tag: Cell<usize>,
    /// The word that it left, while `top` is `UNKNOWN`.
    left: Cell<Head<T>>,
}

impl<T> Trace<T> {
    pub(super) fn new() -> Self {
        Self { top: Cell::new(UNKNOWN), tag: Cell::new(0), left: Cell::new(Head::from_parts(0, 0)) }
    }

    #[inline(always)]
    fn guess(&self) -> Option<(Head<T>, Probed)> {
        let top = self.top.get();
        // SAFETY: only `note` makes the top known, and it has one then.
        (top != UNKNOWN)
            .then(|| (Head::from_parts(top, self.tag.get()), unsafe { Probed::again() }))
    }

    #[inline(always)]
    fn set(&self, left: Head<T>) {
        self.top.set(left.ptr().addr());
        self.tag.set(left.tag());
    }

    fn note(&self, change: Option<Change<T>>) {
        let before = self.guess().map_or(self.left.get(), |(guess, _)| guess);
        match change {
            Some(Change { found, left }) if found == before && Probed::get().is_some() => {
                self.set(left)
            }
            _ => {
                self.top.set(UNKNOWN);
                self.left.set(change.map_or(before, |change| change.left));
            }
        }
    }
}

impl<T> List<T> {
    /// Like `push`, for one node. `trace` must be of this list.
    #[inline(always)]
    pub(super) fn push_by(&self, trace: Option<&Trace<T>>, node: Link<T>) {
        if !MAY_GUESS {
            self.push(node, node);
            return;
        }
        if let Some(trace) = trace
            && let Some((head, probed)) = trace.guess()
        {
            // Before the CAS, so that the next one has no store to wait for. If it fails, `note` cannot
            // have found this node at the head, and forgets it.
            trace.top.set(node.address());
            if self.try_push(head, node, node, Some(probed)).is_some() {
                return;
            }
        }
        self.push_and_note(trace, node);
    }

    #[cold]
    #[inline(never)]
    fn push_and_note(&self, trace: Option<&Trace<T>>, node: Link<T>) {
        let change = self.push(node, node);
        trace.inspect(|trace| trace.note(Some(change)));
    }

    /// Like `pop`, for one node. `trace` must be of this list. Only a load finds the list empty.
    #[inline(always)]
    pub(super) fn pop_by(&self, trace: Option<&Trace<T>>) -> Option<Link<T>> {
        if !MAY_GUESS {
            return self.pop(1).map(|(chain, _)| chain.first);
        }
        if let Some(trace) = trace
            && let Some((head, probed)) = trace.guess()
            && let Some((chain, left)) = self.try_pop(head, 1, Some(probed))
        {
            trace.set(left);
            return Some(chain.first);
        }
        self.pop_and_note(trace)
    }

    #[cold]
    #[inline(never)]
    fn pop_and_note(&self, trace: Option<&Trace<T>>) -> Option<Link<T>> {
        let (chain, change) = self.pop(1).unzip();
        trace.inspect(|trace| trace.note(change));
        chain.map(|chain| chain.first)
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::super::list::Node;
    use super::*;

    #[test]
    fn a_thread_guesses_only_while_it_has_the_list_to_itself() {
        let (list, trace, node) = (List::<u8>::new(), Trace::new(), Node::new());
        // SAFETY: the node outlives the list's use of it.
        let link = unsafe { Link::to(&node) };
        let push_and_pop = || {
            list.push_by(Some(&trace), link);
            assert!(list.pop_by(Some(&trace)).is_some() && list.first().is_none());
        };
        for _ in 0..2 {
            push_and_pop();
            assert_eq!(trace.guess().is_some(), MAY_GUESS);
            list.push_by(Some(&trace), link);
            assert!(list.pop_by(None).is_some());
            assert!(list.pop_by(Some(&trace)).is_none());
            assert!(trace.guess().is_none());
        }
    }
}
