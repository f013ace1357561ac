//! The guards that iterators give. Unlike dashmap's, each holds only its own key's lock.

use crate::dash::lock::{Locked, READ, WRITE};

/// Read access to one key, from [`iter`](crate::dash::DashMap::iter).
pub struct RefMulti<'a, K, V>(pub(in crate::dash) Locked<'a, K, V, READ>);
reads!(RefMulti<K, V> to V, |locked| (locked.key(), locked.value()));

/// Write access to one key, from [`iter_mut`](crate::dash::DashMap::iter_mut).
pub struct RefMutMulti<'a, K, V>(pub(in crate::dash) Locked<'a, K, V, WRITE>);
reads!(RefMutMulti<K, V> to V, |locked| (locked.key(), locked.value()));
writes!(RefMutMulti<K, V> to V);
