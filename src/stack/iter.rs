//! Filling stacks from iterators, and emptying them into iterators.

use alloc::vec::Vec;
use core::fmt;
use core::iter::FusedIterator;

use super::Stack;
use super::list::Link;
use crate::memory::drop_each;

/// The conversions that a stack has through `new` and `push`. The last value ends up on top.
macro_rules! collect_by_pushing {
    ($stack:ident) => {
        impl<T> Extend<T> for &$stack<T> {
            fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                values.into_iter().for_each(|value| self.push(value));
            }
        }

        impl<T> Extend<T> for $stack<T> {
            fn extend<I: IntoIterator<Item = T>>(&mut self, values: I) {
                (&*self).extend(values);
            }
        }

        impl<T> FromIterator<T> for $stack<T> {
            fn from_iter<I: IntoIterator<Item = T>>(values: I) -> Self {
                let mut stack = Self::new();
                stack.extend(values);
                stack
            }
        }

        impl<T> From<Vec<T>> for $stack<T> {
            fn from(values: Vec<T>) -> Self {
                Self::from_iter(values)
            }
        }

        impl<T, const N: usize> From<[T; N]> for $stack<T> {
            fn from(values: [T; N]) -> Self {
                Self::from_iter(values)
            }
        }
    };
}

collect_by_pushing!(Stack);
#[cfg(feature = "epoch")]
use super::EpochStack;
#[cfg(feature = "epoch")]
collect_by_pushing!(EpochStack);

/// The values that [`Stack::take_all`] took, newest first.
///
/// ```
/// let stack = unlatched::Stack::from([1, 2, 3]);
/// let taken = stack.take_all();
/// assert!(stack.is_empty());
/// assert!(taken.eq([3, 2, 1]));
/// ```
pub struct TakeAll<'a, T> {
    stack: &'a Stack<T>,
    /// Nodes taken from the stack's values, and so this iterator's own.
    rest: Option<Link<T>>,
}

// SAFETY: it owns values, and shares a stack, and both need only `T: Send`.
unsafe impl<T: Send> Send for TakeAll<'_, T> {}
// SAFETY: a shared reference to it reaches no value.
unsafe impl<T: Send> Sync for TakeAll<'_, T> {}

impl<'a, T> TakeAll<'a, T> {
    pub(super) fn new(stack: &'a Stack<T>) -> Self {
        Self { stack, rest: stack.values.take() }
    }
}

impl<T> Iterator for TakeAll<'_, T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        let node = self.rest?;
        self.rest = node.next();
        // SAFETY: the node was this iterator's, which has just moved past it.
        Some(unsafe { self.stack.recycle(node) })
    }
}

impl<T> FusedIterator for TakeAll<'_, T> {}

impl<T> Drop for TakeAll<'_, T> {
    fn drop(&mut self) {
        drop_each(|| self.next());
    }
}

impl<T> fmt::Debug for TakeAll<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TakeAll").finish_non_exhaustive()
    }
}

/// The values of a [`Stack`], newest first.
///
/// ```
/// assert!(unlatched::Stack::from([1, 2, 3]).into_iter().eq([3, 2, 1]));
/// ```
pub struct IntoIter<T>(Stack<T>);

impl<T> IntoIterator for Stack<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.pop()
    }
}

impl<T> FusedIterator for IntoIter<T> {}

impl<T> fmt::Debug for IntoIter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("IntoIter").field(&self.0).finish()
    }
}
