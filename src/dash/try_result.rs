//! The result of a lookup that does not wait.

/// What [`try_get`](super::DashMap::try_get) or [`try_get_mut`](super::DashMap::try_get_mut) found.
#[derive(Debug)]
pub enum TryResult<R> {
    /// The key is in the map, and this is a guard on it.
    Present(R),
    /// The key is not in the map.
    Absent,
    /// Another guard on that key is in the way.
    Locked,
}

impl<R> TryResult<R> {
    /// Whether it is `Present`.
    pub fn is_present(&self) -> bool {
        matches!(self, Self::Present(_))
    }

    /// Whether it is `Absent`.
    pub fn is_absent(&self) -> bool {
        matches!(self, Self::Absent)
    }

    /// Whether it is `Locked`.
    pub fn is_locked(&self) -> bool {
        matches!(self, Self::Locked)
    }

    /// The guard. Panics if there is none.
    #[track_caller]
    pub fn unwrap(self) -> R {
        match self {
            Self::Present(guard) => guard,
            Self::Absent => panic!("unwrapped a TryResult whose key was absent"),
            Self::Locked => panic!("unwrapped a TryResult whose key was locked"),
        }
    }

    /// The guard, if there is one.
    #[inline]
    pub fn try_unwrap(self) -> Option<R> {
        if let Self::Present(guard) = self { Some(guard) } else { None }
    }

    pub(super) fn map<T>(self, wrap: impl FnOnce(R) -> T) -> TryResult<T> {
        match self {
            Self::Present(guard) => TryResult::Present(wrap(guard)),
            Self::Absent => TryResult::Absent,
            Self::Locked => TryResult::Locked,
        }
    }
}
