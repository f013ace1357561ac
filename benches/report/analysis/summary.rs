//! The summary tables: one verdict for each workload and thread count.

use super::comparison::{Comparison, Verdict};
use super::findings::{Finding, excerpt, is_sweep, throughputs};
use crate::contenders::Approach;
use crate::results::{Experiment, Metric, Place, Results, Row, distinct};

/// Whom an experiment's subject is compared with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Rivals {
    /// Every contender that locks, ours included. Only an optimistic subject is compared with them.
    Locks,
    /// What other crates and std offer for the same job. Plain data under a lock belongs to
    /// `Locks`, unless the subject is itself a lock.
    OtherCrates,
}

impl Rivals {
    pub fn label(self) -> &'static str {
        match self {
            Self::Locks => "the best lock",
            Self::OtherCrates => "the best other crate",
        }
    }

    /// The subject's throughput against the best rival's. `None` if a contender missed this
    /// distance, since it might have been the best.
    pub fn compare<'a>(self, experiment: &'a Experiment, place: Place) -> Option<Comparison<'a>> {
        let (metric, subject) = (experiment.metric("throughput")?, experiment.subject.as_ref()?);
        let is_optimistic = metric.row(subject, place)?.approach == Approach::Optimistic;
        let is_rival = |row: &Row| match self {
            Self::Locks => is_optimistic && row.approach.is_lock(),
            Self::OtherCrates if row.ours || row.approach == Approach::Hardware => false,
            Self::OtherCrates => !is_optimistic || !is_plain_lock(row),
        };
        Comparison::against_best(metric, place, subject, is_rival)
            .filter(|_| metric.is_complete(place))
    }
}

/// Whether the row is plain data under one lock, and not a structure with locks inside, as dashmap
/// is. A results file tells these apart only by name.
fn is_plain_lock(row: &Row) -> bool {
    let family = row.contender.split(' ').next();
    row.approach.is_lock() && matches!(family, Some("std" | "parking_lot"))
}

/// The experiments that measure throughput by thread count, against one kind of rival.
pub struct Summary<'a> {
    pub rivals: Rivals,
    /// The columns: one thread, the most that had a CPU each, and the most of all.
    pub threads: Vec<usize>,
    /// A cell that was measured at both distances holds the worse result.
    pub lines: Vec<(&'a Experiment, Vec<Option<Comparison<'a>>>)>,
}

impl<'a> Summary<'a> {
    /// The summaries that have a line, with the locks' first.
    pub fn all(results: &'a Results) -> Vec<Self> {
        let both = [Rivals::Locks, Rivals::OtherCrates].map(|rivals| Self::of(results, rivals));
        both.into_iter().filter(|summary| !summary.lines.is_empty()).collect()
    }

    fn of(results: &'a Results, rivals: Rivals) -> Self {
        let races: Vec<_> =
            throughputs(results).filter(|(e, m)| e.ordered && !is_sweep(m)).collect();
        let cell = |experiment, metric: &Metric, threads| {
            let rows = metric.rows.iter().filter(|row| row.threads == threads);
            let places = distinct(rows.map(Row::place)).into_iter();
            let by_distance = places.filter_map(|place| rivals.compare(experiment, place));
            by_distance
                .min_by(|a, b| a.verdict.cmp(&b.verdict).then(a.advantage.total_cmp(&b.advantage)))
        };
        let counts = || races.iter().flat_map(|(_, metric)| &metric.rows).map(|row| row.threads);
        let fitting = counts().filter(|&n| n <= results.machine.cpus).max();
        let mut threads = distinct([Some(1), fitting, counts().max()].into_iter().flatten());
        threads.retain(|&n| races.iter().any(|&(e, m)| cell(e, m, n).is_some()));
        let lines = races.iter().filter_map(|&(experiment, metric)| {
            let cells: Vec<_> = threads.iter().map(|&n| cell(experiment, metric, n)).collect();
            cells.iter().any(Option::is_some).then_some((experiment, cells))
        });
        Self { rivals, lines: lines.collect(), threads }
    }

    fn cells(&self) -> impl Iterator<Item = (&'a Experiment, Comparison<'a>)> {
        self.lines.iter().flat_map(|(e, cells)| cells.iter().flatten().map(|&cell| (*e, cell)))
    }

    /// The widest win and the widest loss in the table.
    pub fn extremes(&self) -> Vec<Finding<'a>> {
        let finding = |(verdict, kind)| {
            let cells = self.cells().filter(|(_, cell)| cell.verdict == verdict);
            let (experiment, cell) = cells.max_by(|a, b| a.1.gap().total_cmp(&b.1.gap()))?;
            let place = cell.row.place();
            let text = format!(
                "The widest {kind}: {} is {} than {} ({}).",
                cell.row.contender,
                cell.speed(),
                cell.rival.contender,
                experiment.describe_place(place)
            );
            let evidence = excerpt(experiment.metric("throughput")?, |row| row.place() == place);
            Some(Finding { experiment, text, evidence })
        };
        [(Verdict::Ahead, "win"), (Verdict::Behind, "loss")]
            .into_iter()
            .filter_map(finding)
            .collect()
    }

    /// How the locks' table would read against each of the two textbook spin locks alone.
    pub fn against_spin_locks(&self) -> Option<String> {
        let score = |lock| {
            let verdicts = self.cells().filter_map(|(experiment, Comparison { row, .. })| {
                let metric = experiment.metric("throughput")?;
                Some(Comparison::new(metric.better, row, metric.row(lock, row.place())?).verdict)
            });
            let verdicts: Vec<_> = verdicts.collect();
            let wins = verdicts.iter().filter(|&&verdict| verdict == Verdict::Ahead).count();
            (!verdicts.is_empty()).then(|| format!("{lock} in {wins} of {} cases", verdicts.len()))
        };
        let scores = Vec::from_iter(["TtasLock", "McsLock"].into_iter().filter_map(score));
        (self.rivals == Rivals::Locks && !scores.is_empty()).then(|| {
            format!("This library's structure is faster than {}.", scores.join(", and than "))
        })
    }
}
