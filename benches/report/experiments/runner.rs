//! What an experiment runs its races with, and records its rows in.

use crate::contenders::{Approach, Name};
use crate::harness::entry::{Entry, Trial};
use crate::harness::race::{Round, Watch, long_timing, race};
use crate::harness::{Stop, distance, stats};
use crate::plan::Plan;
use crate::results::{Better, Distance, Figure, Metric, Paired, Row};
use crate::workloads::workers::Workers;
use std::collections::BTreeMap;

/// A metric's name, unit and direction.
#[derive(Clone, Copy, PartialEq)]
pub struct Quantity(pub &'static str, pub &'static str, pub Better);

pub const THROUGHPUT: Quantity = Quantity("throughput", "million ops/s", Better::Higher);
pub const FAIRNESS: Quantity =
    Quantity("fairness", "slowest thread, % of an even share", Better::Higher);
pub const RETRIES: Quantity = Quantity("retries", "retries/op", Better::Lower);
pub const COST: Quantity = Quantity("cost", "ns/op", Better::Lower);
pub const PROCESSOR_TIME: Quantity = Quantity("processor time", "ns/op", Better::Lower);

/// The most threads a CPU that a spin lock is raced with. Letting the last waiter of a queue lock
/// go takes time that grows as the square of this.
const MOST_SPINNERS: usize = 16;

/// Where on an experiment's axis a row lies.
pub struct Setting {
    label: String,
    threads: usize,
    distance: Option<Distance>,
}

pub fn at(label: impl ToString, threads: usize) -> Setting {
    Setting { label: label.to_string(), threads, distance: None }
}

impl Setting {
    /// At the distance that these rounds ran at.
    pub fn during(self, rounds: &[Round]) -> Self {
        Self { distance: rounds[0].distance, ..self }
    }
}

/// The contenders of a race, each with its instances.
pub struct Group(pub Vec<Vec<Entry>>);

impl Group {
    /// On every instance, does only what the workload does before its first operation: a read of a
    /// cell, for example. That makes the calling thread a user of each.
    pub fn touch(&self, thread: usize) {
        self.0.iter().flatten().for_each(|entry| entry.step(thread, 0));
    }
}

pub struct Runner {
    /// This experiment's own copy.
    pub plan: Plan,
    pub metrics: Vec<Metric>,
    pub notes: Vec<String>,
}

impl Runner {
    pub fn new(plan: &Plan) -> Self {
        Self { plan: plan.clone(), metrics: Vec::new(), notes: Vec::new() }
    }

    pub fn record(&mut self, quantity: Quantity, name: Name, setting: &Setting, figure: Figure) {
        self.record_paired(quantity, name, setting, figure, BTreeMap::new());
    }

    fn record_paired(
        &mut self,
        quantity: Quantity,
        name: Name,
        setting: &Setting,
        figure: Figure,
        paired: BTreeMap<String, Paired>,
    ) {
        let Quantity(metric, unit, better) = quantity;
        let index = self.metrics.iter().position(|m| m.name == metric).unwrap_or_else(|| {
            self.metrics.push(Metric {
                name: metric.into(),
                unit: unit.into(),
                better,
                rows: vec![],
            });
            self.metrics.len() - 1
        });
        self.metrics[index].rows.push(Row {
            contender: name.label.into(),
            approach: name.approach,
            ours: name.ours,
            setting: setting.label.clone(),
            threads: setting.threads,
            distance: setting.distance,
            figure,
            paired,
        });
    }

    /// Makes the contenders once for each instance, and keeps those that the plan wants.
    pub fn group(&self, contenders: &dyn Fn() -> Vec<Entry>) -> Group {
        let (mut group, mut gaps) = (Vec::<Vec<Entry>>::new(), Vec::new());
        for _ in 0..self.plan.instances() {
            // Shifts what follows, so that instances do not lie a regular step apart.
            gaps.push(std::hint::black_box(Vec::<u8>::with_capacity(fastrand::usize(1..8192))));
            let entries = contenders();
            group.resize_with(entries.len(), Vec::new);
            group.iter_mut().zip(entries).for_each(|(instances, entry)| instances.push(entry));
        }
        group.retain(|instances| self.plan.wants(instances[0].name.label));
        Group(group)
    }

    /// Races a group, and returns each contender's rounds at each distance.
    pub fn run(
        &mut self,
        threads: usize,
        group: &Group,
        watch: Watch,
    ) -> Result<Vec<(Name, Vec<Round>)>, Stop> {
        let mut entries: Vec<_> = group.0.iter().map(Vec::as_slice).collect();
        if threads > MOST_SPINNERS * self.plan.cpus.len() {
            entries.retain(|instances| instances[0].name.approach != Approach::SpinLock);
            self.notes.push(format!(
                "Spin locks are left out at {threads} threads, where one round could take minutes."
            ));
        }
        let measured = distance::split(race(&self.plan, threads, &entries, watch)?);
        let names = || entries.iter().map(|instances| instances[0].name);
        let named = measured.into_iter().flat_map(|at_one_distance| names().zip(at_one_distance));
        Ok(named.filter(|(_, rounds)| !rounds.is_empty()).collect())
    }

    /// Records a race, with those of the quantities that mean something for each contender.
    pub fn race_group(
        &mut self,
        setting: &Setting,
        group: &Group,
        quantities: &[Quantity],
    ) -> Result<(), Stop> {
        let measured = self.run(setting.threads, group, Watch::Throughput)?;
        for &(name, ref rounds) in &measured {
            let setting = at(&setting.label, setting.threads).during(rounds);
            let rivals = measured.iter().filter(|(rival, theirs)| {
                name.ours && rival.label != name.label && theirs[0].distance == setting.distance
            });
            for &quantity in quantities {
                let of: fn(&Round) -> f64 = match quantity {
                    THROUGHPUT => Round::throughput,
                    COST => Round::cost,
                    PROCESSOR_TIME => |round| round.processor_time,
                    FAIRNESS if rounds[0].counts.len() > 1 => Round::fairness,
                    RETRIES if !name.approach.is_lock() => |r| r.retries_per_operation,
                    _ => continue,
                };
                let (mut figure, mut paired) = (stats::median(rounds, of), BTreeMap::new());
                if matches!(quantity, THROUGHPUT | COST) {
                    figure.slowest = stats::slowest(rounds, of, quantity.2);
                    paired.extend(rivals.clone().filter_map(|(rival, theirs)| {
                        Some((rival.label.into(), stats::paired([rounds, theirs], of, quantity.2)?))
                    }));
                }
                self.record_paired(quantity, name, &setting, figure, paired);
            }
        }
        Ok(())
    }

    /// Records a race of new instances.
    pub fn race(
        &mut self,
        setting: &Setting,
        contenders: &dyn Fn() -> Vec<Entry>,
        quantities: &[Quantity],
    ) -> Result<(), Stop> {
        self.race_group(setting, &self.group(contenders), quantities)
    }

    /// Records what is not a loop: the contenders take turns at so many whole trials.
    pub fn trials(
        &mut self,
        quantity: Quantity,
        setting: &Setting,
        count: usize,
        mut contenders: Vec<Trial>,
    ) -> Result<(), Stop> {
        contenders.retain(|(name, _)| self.plan.wants(name.label));
        let mut values = vec![Vec::new(); contenders.len()];
        for _ in 0..count {
            for ((name, trial), values) in contenders.iter().zip(&mut values) {
                values.push(trial().map_err(|what| Stop::wrong(*name, &what))?);
            }
        }
        for ((name, _), values) in contenders.iter().zip(values) {
            self.record(quantity, *name, setting, stats::of_trials(&values));
        }
        Ok(())
    }

    /// Records the throughput of tasks, in long rounds on a worker for each CPU.
    pub fn on_workers(
        &mut self,
        label: impl ToString,
        contenders: impl FnOnce(&Workers) -> Vec<Trial>,
    ) -> Result<(), Stop> {
        let workers = Workers { cpus: self.plan.cpus.clone(), timing: long_timing(&self.plan) };
        let setting = at(label, workers.cpus.len());
        self.trials(THROUGHPUT, &setting, self.plan.pick(1, 7, 21), contenders(&workers))
    }

    /// Throughput and fairness at each thread count.
    pub fn by_threads(&mut self, contenders: impl Fn(usize) -> Vec<Entry>) -> Result<(), Stop> {
        let mut counts = self.plan.threads.clone().into_iter();
        counts.try_for_each(|n| self.race(&at(n, n), &|| contenders(n), &[THROUGHPUT, FAIRNESS]))
    }

    /// Throughput with half of each thread count producing and half consuming.
    pub fn by_sides(&mut self, contenders: impl Fn() -> Vec<Entry>) -> Result<(), Stop> {
        self.plan.paired().into_iter().try_for_each(|n| {
            self.race(&at(format!("{0}+{0}", n / 2), n), &contenders, &[THROUGHPUT, FAIRNESS])
        })
    }

    /// Skips an experiment that is about threads running at the same time, if they cannot.
    pub fn needs_two_cpus(&self) -> Result<(), Stop> {
        if self.plan.is_oversubscribed(2) {
            return Err(Stop::Skipped("it needs two CPUs, and this run has one".into()));
        }
        Ok(())
    }

    /// The thread count for an experiment that varies something else, which is noted.
    pub fn contended(&mut self) -> Result<usize, Stop> {
        self.needs_two_cpus()?;
        let threads = self.plan.contended();
        self.notes.push(format!("{threads} threads."));
        Ok(threads)
    }
}
