//! The guards that lookups give.

use std::fmt;

use crate::dash::lock::{Locked, Part, READ, WRITE};

/// Read access to one key. Writes to that key and its removal wait until this is dropped.
pub struct Ref<'a, K, V>(pub(in crate::dash) Locked<'a, K, V, READ>);
reads!(Ref<K, V> to V, |locked| (locked.key(), locked.value()));

/// Write access to one key. Every other call on that key waits until this is dropped.
pub struct RefMut<'a, K, V>(pub(in crate::dash) Locked<'a, K, V, WRITE>);
reads!(RefMut<K, V> to V, |locked| (locked.key(), locked.value()));
writes!(RefMut<K, V> to V);

/// A [`Ref`] that derefs to a part of the value.
pub struct MappedRef<'a, K, V, T>(Part<'a, K, V, T, READ>);
reads!(MappedRef<K, V, T> to T, |part| part.pair());

/// A [`RefMut`] that derefs to a part of the value.
pub struct MappedRefMut<'a, K, V, T>(Part<'a, K, V, T, WRITE>);
reads!(MappedRefMut<K, V, T> to T, |part| part.pair());
writes!(MappedRefMut<K, V, T> to T);

impl<'a, K, V> Ref<'a, K, V> {
    /// Keeps the lock, and derefs to the part that `f` chooses.
    pub fn map<F: FnOnce(&V) -> &T, T>(self, f: F) -> MappedRef<'a, K, V, T> {
        MappedRef(Part::whole(self.0)).map(f)
    }

    /// Like `map`, but gives the guard back if `f` chooses nothing.
    pub fn try_map<F, T>(self, f: F) -> Result<MappedRef<'a, K, V, T>, Self>
    where
        F: FnOnce(&V) -> Option<&T>,
    {
        MappedRef(Part::whole(self.0)).try_map(f).map_err(|whole| Self(whole.0.into_locked()))
    }
}

impl<'a, K, V> RefMut<'a, K, V> {
    /// Lets other readers in, with no write in between.
    pub fn downgrade(self) -> Ref<'a, K, V> {
        Ref(self.0.downgrade())
    }

    /// Keeps the lock, and derefs to the part that `f` chooses.
    pub fn map<F: FnOnce(&mut V) -> &mut T, T>(self, f: F) -> MappedRefMut<'a, K, V, T> {
        MappedRefMut(Part::whole(self.0)).map(f)
    }

    /// Like `map`, but gives the guard back if `f` chooses nothing.
    pub fn try_map<F, T>(self, f: F) -> Result<MappedRefMut<'a, K, V, T>, Self>
    where
        F: FnOnce(&mut V) -> Option<&mut T>,
    {
        MappedRefMut(Part::whole(self.0)).try_map(f).map_err(|whole| Self(whole.0.into_locked()))
    }
}

impl<'a, K, V, T> MappedRef<'a, K, V, T> {
    /// As [`Ref::map`].
    pub fn map<F: FnOnce(&T) -> &U, U>(self, f: F) -> MappedRef<'a, K, V, U> {
        self.try_map(|part| Some(f(part))).ok().expect("a part was chosen")
    }

    /// As [`Ref::try_map`].
    pub fn try_map<F, U>(self, f: F) -> Result<MappedRef<'a, K, V, U>, Self>
    where
        F: FnOnce(&T) -> Option<&U>,
    {
        self.0.try_map(f).map(MappedRef).map_err(Self)
    }
}

impl<'a, K, V, T> MappedRefMut<'a, K, V, T> {
    /// As [`RefMut::map`].
    pub fn map<F: FnOnce(&mut T) -> &mut U, U>(self, f: F) -> MappedRefMut<'a, K, V, U> {
        self.try_map(|part| Some(f(part))).ok().expect("a part was chosen")
    }

    /// As [`RefMut::try_map`].
    pub fn try_map<F, U>(self, f: F) -> Result<MappedRefMut<'a, K, V, U>, Self>
    where
        F: FnOnce(&mut T) -> Option<&mut U>,
    {
        self.0.try_map(f).map(MappedRefMut).map_err(Self)
    }
}

impl<K, V, T: fmt::Display> fmt::Display for MappedRef<'_, K, V, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl<K, V, T: AsRef<U>, U: ?Sized> AsRef<U> for MappedRef<'_, K, V, T> {
    fn as_ref(&self) -> &U {
        self.value().as_ref()
    }
}
