//! The way to hold a key.

use std::fmt;
use std::ops::Deref;

use crate::map;

/// Read access to one key of a [`Set`](super::Set). It is like a [`map::Guard`], but derefs to the key.
pub struct Guard<'a, K>(pub(super) map::Guard<'a, K, ()>);

impl<K> Deref for Guard<'_, K> {
    type Target = K;

    #[inline]
    fn deref(&self) -> &K {
        map::Guard::key(&self.0)
    }
}

impl<K: fmt::Debug> fmt::Debug for Guard<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        K::fmt(self, f)
    }
}

impl<K: fmt::Display> fmt::Display for Guard<'_, K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        K::fmt(self, f)
    }
}
