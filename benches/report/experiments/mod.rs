//! The catalogue of experiments.

mod arcs;
mod bursts;
mod cache;
mod channels;
mod dash;
mod faults;
mod growth;
mod idle_threads;
mod latency;
mod lists;
mod maps;
mod queues;
mod runner;
mod streams;
mod structures;
mod sweeps;
mod waiting;
mod watches;

use crate::harness::Stop;
use crate::plan::Plan;
use crate::results::Experiment;
use runner::Runner;

pub struct Spec {
    pub name: &'static str,
    pub title: &'static str,
    method: &'static str,
    subject: Option<&'static str>,
    axis: Axis,
    run: fn(&mut Runner) -> Result<(), Stop>,
}

/// What an experiment's settings vary.
#[derive(Clone, Copy)]
enum Axis {
    Scale(&'static str),
    Cases(&'static str),
}

const THREADS: Axis = Axis::Scale("threads");
const SIDES: Axis = Axis::Scale("producers + consumers");

const SECTIONS: &[(&str, &[Spec])] = &[
    ("Structures", structures::SPECS),
    ("Styles of stream", streams::SPECS),
    ("Unbounded queues", queues::SPECS),
    ("Cells of an Arc", arcs::SPECS),
    ("Maps", maps::SPECS),
    ("Maps that lock", dash::SPECS),
    ("Sorted lists", lists::SPECS),
    ("Locks and waiting", waiting::SPECS),
    ("Other uses of a channel", channels::SPECS),
    ("Watched values", watches::SPECS),
    ("Where the winner changes", sweeps::SPECS),
    ("Latency", latency::SPECS),
    ("Stalled threads", faults::SPECS),
    ("Cache effects", cache::SPECS),
    ("Growth", growth::SPECS),
    ("Bursts and short lives", bursts::SPECS),
];

pub fn all() -> impl Iterator<Item = &'static Spec> {
    SECTIONS.iter().flat_map(|(_, specs)| *specs)
}

impl Spec {
    pub fn measure(&self, plan: &Plan) -> Result<Experiment, String> {
        let mut runner = Runner::new(plan);
        let skipped = match (self.run)(&mut runner) {
            Ok(()) => None,
            Err(Stop::Skipped(reason)) => Some(reason),
            Err(Stop::Failed(cause)) => return Err(cause),
        };
        let holds_this = |(_, specs): &&(_, &[Spec])| specs.iter().any(|s| s.name == self.name);
        let (section, _) = SECTIONS.iter().find(holds_this).expect("it is in the catalogue");
        let (Axis::Scale(axis) | Axis::Cases(axis)) = self.axis;
        Ok(Experiment {
            name: self.name.into(),
            section: section.to_string(),
            title: self.title.into(),
            method: self.method.into(),
            subject: self.subject.map(String::from),
            axis: axis.into(),
            ordered: matches!(self.axis, Axis::Scale(_)),
            notes: runner.notes,
            metrics: if skipped.is_some() { Vec::new() } else { runner.metrics },
            skipped,
        })
    }
}
