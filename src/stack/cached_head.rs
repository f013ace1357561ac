//! Pushing and popping without loading the head first.
//!
//! That load waits for the thread's previous CAS, and the next CAS waits for it. So a thread that
//! has had the stack to itself goes by the word that it left there. That is as good as a load made
//! just then: the CAS fails if anything has been written since.

use super::list::{Change, Head, Link, List};
use crate::sys::Cell;

/// A word may be kept for any length of time, and a narrower tag could come round meanwhile.
const MAY_GUESS: bool = usize::BITS >= 64;

/// What one thread knows of a list's head.
pub(super) struct CachedHead<T> {
    /// The word that its last write left.
    left: Cell<Head<T>>,
    /// Whether that write found the head as the one before had left it. Under contention a guess only
    /// adds a CAS.
    is_alone: Cell<bool>,
}

impl<T> CachedHead<T> {
    pub(super) fn new() -> Self {
        Self { left: Cell::new(Head::NULL), is_alone: Cell::new(false) }
    }

    #[inline(always)]
    fn guess(&self) -> Option<Head<T>> {
        (MAY_GUESS && self.is_alone.get()).then(|| self.left.get())
    }

    fn note(&self, change: Option<Change<T>>) {
        self.is_alone
            .set(change.is_some_and(|Change { found, left }| self.left.replace(left) == found));
    }
}

impl<T> List<T> {
    /// Like `push`, for one node. `cached` must be of this list.
    #[inline(always)]
    pub(super) fn push_by(&self, cached: Option<&CachedHead<T>>, node: Link<T>) {
        if let Some(cached) = cached
            && let Some(left) = cached.guess().and_then(|head| self.try_push(head, node, node))
        {
            return cached.left.set(left);
        }
        self.push_and_note(cached, node);
    }

    #[inline(never)]
    fn push_and_note(&self, cached: Option<&CachedHead<T>>, node: Link<T>) {
        let change = self.push(node, node);
        cached.inspect(|cached| cached.note(Some(change)));
    }

    /// Like `pop`, for one node. `cached` must be of this list. Only a load finds the list empty.
    #[inline(always)]
    pub(super) fn pop_by(&self, cached: Option<&CachedHead<T>>) -> Option<Link<T>> {
        if let Some(cached) = cached
            && let Some((chain, left)) = cached.guess().and_then(|head| self.try_pop(head, 1))
        {
            cached.left.set(left);
            return Some(chain.first);
        }
        self.pop_and_note(cached)
    }

    #[inline(never)]
    fn pop_and_note(&self, cached: Option<&CachedHead<T>>) -> Option<Link<T>> {
        let (chain, change) = self.pop(1).unzip();
        cached.inspect(|cached| cached.note(change));
        chain.map(|chain| chain.first)
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::super::list::Node;
    use super::*;

    #[test]
    fn a_thread_guesses_only_while_it_has_the_list_to_itself() {
        let (list, cached, node) = (List::<u8>::new(), CachedHead::new(), Node::new());
        // SAFETY: the node outlives the list's use of it.
        let link = unsafe { Link::to(&node) };
        let push_and_pop = || {
            list.push_by(Some(&cached), link);
            assert!(list.pop_by(Some(&cached)).is_some() && list.first().is_none());
        };
        for _ in 0..2 {
            push_and_pop();
            assert_eq!(cached.guess().is_some(), MAY_GUESS);
            list.push_by(Some(&cached), link);
            assert!(list.pop_by(None).is_some());
            assert!(list.pop_by(Some(&cached)).is_none());
            assert!(cached.guess().is_none());
        }
    }
}
