//! Pushing and popping without loading the head first.
//!
//! That load waits for the thread's previous CAS, and the next CAS waits for it. So a thread that
//! has had the stack to itself goes by the word that it left there. That is as good as a load made
//! just then: the CAS fails if there has been a write since.

use super::list::{Change, Head, Link, List};
use crate::sys::Cell;

/// A word may be kept for any length of time, and a narrower tag could come round meanwhile.
/// Without `std` no thread has a trace of its own.
const MAY_GUESS: bool = usize::BITS >= 64 && cfg!(feature = "std");

/// What one thread knows of a list's head.
pub(super) struct Trace<T> {
    left: Cell<Head<T>>,
    /// Whether it found the head as it had left it, last time. Under contention a guess only adds
    /// a CAS.
    is_alone: Cell<bool>,
}

impl<T> Trace<T> {
    pub(super) fn new() -> Self {
        Self { left: Cell::new(Head::NULL), is_alone: Cell::new(false) }
    }

    #[inline(always)]
    fn guess(&self) -> Option<Head<T>> {
        self.is_alone.get().then(|| self.left.get())
    }

    fn note(&self, change: Option<Change<T>>) {
        let is_alone =
            change.is_some_and(|Change { found, left }| self.left.replace(left) == found);
        self.is_alone.set(is_alone);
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
            && let Some(left) = trace.guess().and_then(|head| self.try_push(head, node, node))
        {
            return trace.left.set(left);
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
            && let Some((chain, left)) = trace.guess().and_then(|head| self.try_pop(head, 1))
        {
            trace.left.set(left);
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
            assert_eq!(trace.guess(), None);
        }
    }
}
