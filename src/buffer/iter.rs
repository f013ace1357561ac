//! Taking a buffer apart.

use core::fmt;
use core::iter::FusedIterator;

use super::Buffer;

/// The values of a [`Buffer`], oldest first.
///
/// ```
/// let buffer = unlatched::Buffer::new(2);
/// for n in 1..=3 {
///     buffer.force_push(n);
/// }
/// assert!(buffer.into_iter().eq([2, 3]));
/// ```
pub struct IntoIter<T> {
    buffer: Buffer<T>,
    len: usize,
}

impl<T> IntoIterator for Buffer<T> {
    type Item = T;
    type IntoIter = IntoIter<T>;

    fn into_iter(self) -> IntoIter<T> {
        IntoIter { len: self.ring.len(&self.owner), buffer: self }
    }
}

impl<T> Iterator for IntoIter<T> {
    type Item = T;

    fn next(&mut self) -> Option<T> {
        self.len = self.len.checked_sub(1)?;
        self.buffer.pop_mut()
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        (self.len, Some(self.len))
    }
}

impl<T> ExactSizeIterator for IntoIter<T> {}
impl<T> FusedIterator for IntoIter<T> {}

impl<T> fmt::Debug for IntoIter<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("IntoIter").field(&self.buffer).finish()
    }
}
