//! Checked locks, and taking several locks at once.
