//! The way to hold an entry.

use std::error::Error;
use std::fmt;
use std::ops::Deref;

use super::entry::Held;

/// Read access to one entry of a [`Map`](super::Map). It derefs to the value.
///
/// It never holds up a writer, and keeps only its own entry alive, which does not change when the
/// key is given another value or removed. It is `Send`, so it can be held across an `await`.
/// Dropping it is lock-free and does not allocate; if it was the last on an entry that has left the
/// map, it runs the destructors. A forgotten guard keeps its entry until the map is dropped,
/// and [`synchronize`](super::Map::synchronize) would wait for it for ever.
///
/// ```
/// use unlatched::{Map, map::Guard};
///
/// let ports = Map::new();
/// ports.insert("http", 80);
/// let http = ports.get("http").unwrap();
/// ports.remove("http");
/// assert_eq!((*Guard::key(&http), *http), ("http", 80));
/// ```
pub struct Guard<'a, K, V>(pub(super) Held<'a, K, V>);

// SAFETY: a shared one gives references to the key and the value, and cannot be cloned.
unsafe impl<K: Sync, V: Sync> Sync for Guard<'_, K, V> {}

impl<K, V> Guard<'_, K, V> {
    /// The entry's key. Wait-free. Call it as `Guard::key(&guard)`, so that it hides no method of
    /// the value.
    #[inline]
    pub fn key(this: &Self) -> &K {
        &this.0.key
    }

    /// The entry's key and value. Wait-free.
    ///
    /// ```
    /// use unlatched::{Map, map::Guard};
    ///
    /// let ports = Map::<_, _>::from_iter([("http", 80)]);
    /// assert_eq!(Guard::pair(&ports.get("http").unwrap()), (&"http", &80));
    /// ```
    #[inline]
    pub fn pair(this: &Self) -> (&K, &V) {
        (&this.0.key, &this.0.value)
    }
}

impl<K, V> Deref for Guard<'_, K, V> {
    type Target = V;

    #[inline]
    fn deref(&self) -> &V {
        &self.0.value
    }
}

impl<K, V: fmt::Debug> fmt::Debug for Guard<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        V::fmt(self, f)
    }
}

impl<K, V: fmt::Display> fmt::Display for Guard<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        V::fmt(self, f)
    }
}

/// [`Map::try_insert`](super::Map::try_insert) found the key in the map.
#[derive(Debug)]
#[non_exhaustive]
pub struct Occupied<'a, K, V> {
    /// The entry that is there.
    pub present: Guard<'a, K, V>,
    /// The key that was refused.
    pub key: K,
    /// The value that was refused.
    pub value: V,
}

impl<K, V> fmt::Display for Occupied<'_, K, V> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the key is already in the map")
    }
}

impl<K: fmt::Debug, V: fmt::Debug> Error for Occupied<'_, K, V> {}
