//! Without `std` there are no thread-locals, so no thread has an identity.

use super::directory::Name;
use super::tenure::Tenure;

#[inline]
pub(super) fn name() -> Name {
    Name::NOBODY
}

pub(super) fn acquire(_may_allocate: bool) -> Option<&'static Tenure> {
    None
}

pub(super) fn prepare() {}
