//! Runs workloads and times them.

pub mod allocator;
pub mod bencher;
pub mod distance;
pub mod entry;
pub mod os;
#[cfg(target_os = "linux")]
pub mod probe;
pub mod race;
#[cfg(target_os = "linux")]
pub mod stall;
pub mod stats;

/// Why an experiment has no figures.
#[derive(Debug)]
pub enum Stop {
    /// It cannot run on this machine. The run goes on.
    Skipped(String),
    /// A contender gave a wrong result, or the system refused something. The run fails.
    Failed(String),
}

impl Stop {
    pub fn wrong(name: crate::contenders::Name, what: &str) -> Self {
        Self::Failed(format!("wrong result from {}: {what}", name.label))
    }
}
