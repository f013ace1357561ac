//! The run's conclusions, computed from its figures.

use super::comparison::{Comparison, Verdict};
use super::summary::Rivals;
use crate::contenders::Approach;
use crate::output::number::figure;
use crate::results::{Experiment, Metric, Results, Row, distinct, with_distance};

/// A conclusion, and the experiment that shows it.
pub struct Finding<'a> {
    pub experiment: &'a Experiment,
    pub text: String,
    /// The rows that its chart is drawn from.
    pub evidence: Metric,
}

pub fn excerpt(metric: &Metric, is_shown: impl Fn(&Row) -> bool) -> Metric {
    let mut excerpt = metric.clone();
    excerpt.rows.retain(is_shown);
    excerpt
}

/// Whether the settings vary something other than the number of threads.
pub fn is_sweep(metric: &Metric) -> bool {
    distinct(metric.rows.iter().map(|row| row.threads)).len() < metric.settings().len()
}

pub fn throughputs(results: &Results) -> impl Iterator<Item = (&Experiment, &Metric)> {
    results.experiments.iter().filter_map(|e| Some((e, e.metric("throughput")?)))
}

/// For each sweep, the ranges over which the optimistic contender or the best lock leads.
pub fn crossovers(results: &Results) -> Vec<Finding<'_>> {
    let sweeps = throughputs(results).filter(|(e, metric)| e.ordered && is_sweep(metric));
    let sweeps = sweeps.flat_map(|(e, m)| m.distances().into_iter().map(move |d| (e, m, d)));
    let finding = |(experiment, metric, distance): (_, &Metric, _)| {
        let places = metric.places().into_iter().filter(|place| place.distance == distance);
        let comparisons: Vec<_> =
            places.filter_map(|place| Rivals::Locks.compare(experiment, place)).collect();
        // One setting, met at this distance in passing, shows no change.
        if comparisons.len() < 2 {
            return None;
        }
        let subject = &comparisons.first()?.row.contender;
        let spans = comparisons.chunk_by(|a, b| a.verdict == b.verdict).map(|span| {
            let (first, last) = (&span[0].row.setting, &span[span.len() - 1].row.setting);
            let range = if first == last {
                format!("at {first}")
            } else {
                format!("from {first} to {last}")
            };
            let widest = span.iter().max_by(|a, b| a.gap().total_cmp(&b.gap()));
            let widest = widest.expect("a stretch is not empty");
            let up_to = if first == last { "" } else { "up to " };
            let (margin, rival) = (widest.margin(), &widest.rival.contender);
            match widest.verdict {
                Verdict::Ahead => format!("{range}, {subject} leads every lock by {up_to}{margin}"),
                Verdict::Level => format!("{range}, {subject} and the best lock are level"),
                Verdict::Behind => format!("{range}, a lock leads by {up_to}{margin} ({rival})"),
            }
        });
        let axis = with_distance(&experiment.axis, distance);
        let text = format!("By {axis}: {}.", Vec::from_iter(spans).join("; "));
        Some(Finding {
            experiment,
            text,
            evidence: excerpt(metric, |row| row.distance == distance),
        })
    };
    sweeps.filter_map(finding).collect()
}

/// What stalled threads did.
pub fn faults(results: &Results) -> Vec<Finding<'_>> {
    results.experiments.iter().filter_map(fault).collect()
}

fn fault(experiment: &Experiment) -> Option<Finding<'_>> {
    let metric = experiment.metrics.first()?;
    // The chart is of the case in which something other than a lock did worst.
    let lockless = metric.rows.iter().rev().filter(|row| !row.approach.is_lock());
    let place = lockless.max_by(|a, b| a.figure.value.total_cmp(&b.figure.value))?.place();
    let text = match metric.name.as_str() {
        "blocked" => blocked(metric),
        "versions alive" => {
            let rows = metric.ranking(place).into_iter();
            let counts = rows.map(|row| format!("{} {}", row.contender, figure(row.figure.value)));
            format!("Versions alive {}: {}.", place.setting, Vec::from_iter(counts).join(", "))
        }
        _ => return None,
    };
    Some(Finding { experiment, text, evidence: excerpt(metric, |row| row.place() == place) })
}

fn blocked(metric: &Metric) -> String {
    let count = |wanted: &dyn Fn(&Row) -> bool| {
        let figures = metric.rows.iter().filter(|row| wanted(row)).map(|row| row.figure);
        figures.fold((0, 0), |(hits, trials), figure| {
            let new =
                (figure.value * figure.rounds as f64 / 100.0).round().min(figure.rounds as f64);
            (hits + new as usize, trials + figure.rounds)
        })
    };
    let (hits, trials) = count(&|row| row.ours && row.approach == Approach::Optimistic);
    let mut others = Vec::new();
    let mut add = |who: &str, (hits, trials): (usize, usize)| {
        others.extend((trials > 0).then(|| format!("{who} in {hits} of {trials}")));
    };
    for peer in metric.contenders() {
        let blocks = count(&|row| row.contender == peer && !row.ours && !row.approach.is_lock());
        if blocks.0 > 0 {
            add(peer, blocks);
        }
    }
    add("spin locks", count(&|row| row.approach == Approach::SpinLock));
    add("sleeping locks", count(&|row| row.approach == Approach::SleepingLock));
    format!(
        "This library's lock-free structures blocked the other thread in {hits} of {trials} trials; {}.",
        others.join(", ")
    )
}

/// The setting at which a subject is furthest behind one kind of rival.
pub struct Loss<'a> {
    pub worst: Comparison<'a>,
    /// At how many places it is behind, and how many there are.
    pub settings: (usize, usize),
}

/// Where each experiment's subject is behind another crate's optimistic structure, and where it is
/// behind a lock. Bare instructions and its own optimistic siblings are no rivals.
pub fn losses(results: &Results) -> Vec<(&Experiment, [Option<Loss<'_>>; 2])> {
    let lines = results.experiments.iter().map(|experiment| {
        let to_peer = loss(experiment, |row| row.approach == Approach::Optimistic && !row.ours);
        (experiment, [to_peer, loss(experiment, |row| row.approach.is_lock())])
    });
    lines.filter(|(_, losses)| losses.iter().any(Option::is_some)).collect()
}

fn loss(experiment: &Experiment, is_rival: fn(&Row) -> bool) -> Option<Loss<'_>> {
    let (metric, subject) = (experiment.metrics.first()?, experiment.subject.as_ref()?);
    let rows = metric.rows.iter().filter(|row| !row.is_maximum());
    let settings = distinct(rows.map(Row::place));
    let comparisons =
        settings.iter().filter_map(|&s| Comparison::against_best(metric, s, subject, is_rival));
    let lost: Vec<_> =
        comparisons.filter(|comparison| comparison.verdict == Verdict::Behind).collect();
    let worst = *lost.iter().min_by(|a, b| a.advantage.total_cmp(&b.advantage))?;
    Some(Loss { worst, settings: (lost.len(), settings.len()) })
}
