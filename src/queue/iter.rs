//! Taking a queue apart.

use core::iter::FusedIterator;

use super::Queue;

/// The values of a [`Queue`], oldest first.
///
/// ```
/// let queue = unlatched::Queue::new();
/// (1..=3).for_each(|n| queue.push(n));
/// assert!(queue.into_iter().eq([1, 2, 3]));
/// ```
#[derive(Debug)]
pub struct IntoIter<T>(Queue<T>);

impl<T> IntoIterator for Queue<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter(self)
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.0.pop_mut()
    }
}

impl<T> FusedIterator for IntoIter<T> {}
