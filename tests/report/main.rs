//! The report's logic: its file format, statistics, conclusions, page and result checks.
//! Nothing here judges speed.

#![cfg(all(feature = "epoch", feature = "blocking", not(any(unlatched_loom, unlatched_shuttle))))]
// These modules belong to the benchmark, which uses more of them than the tests do.
#![allow(dead_code, unused_macros)]

#[macro_use]
#[path = "../../benches/contenders/mod.rs"]
mod contenders;
#[path = "../../benches/report/analysis/mod.rs"]
mod analysis;
#[path = "../../benches/report/cli.rs"]
mod cli;
#[path = "../../benches/report/experiments/mod.rs"]
mod experiments;
#[path = "../../benches/report/harness/mod.rs"]
mod harness;
#[path = "../../benches/report/output/mod.rs"]
mod output;
#[path = "../../benches/report/plan.rs"]
mod plan;
#[path = "../../benches/report/results.rs"]
mod results;
#[path = "../../benches/report/workloads/mod.rs"]
mod workloads;

mod checks;
mod command;
mod conclusions;
mod distances;
mod files;
mod goals;
mod made_up;
mod maps;
mod rounds;

#[global_allocator]
static ALLOCATOR: harness::allocator::Watched = harness::allocator::Watched;
