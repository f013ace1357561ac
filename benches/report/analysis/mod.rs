//! What follows from a results file. Nothing here measures.

pub mod baseline;
pub mod comparison;
pub mod findings;
pub mod goals;
pub mod noise;
pub mod summary;
pub mod targets;
