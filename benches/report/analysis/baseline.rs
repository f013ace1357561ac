//! What changed since an earlier run.

use super::comparison::{Comparison, Verdict};
use crate::results::{Experiment, Metric, Results, Row};

pub struct Change<'a> {
    pub experiment: &'a Experiment,
    pub metric: &'a Metric,
    /// The new row against the old.
    pub comparison: Comparison<'a>,
}

pub struct Diff<'a> {
    /// How many figures both runs have.
    pub compared: usize,
    /// Those that moved beyond the noise, the worst first.
    pub changes: Vec<Change<'a>>,
    pub warnings: Vec<String>,
}

impl Diff<'_> {
    pub fn describe(&self) -> String {
        let (moved, all) = (self.changes.len(), self.compared);
        format!("{moved} of the {all} figures that both runs have moved beyond the noise.")
    }
}

/// A row with no distance, as in a file from before they were recorded, matches either.
fn is_counterpart(old: &Row, new: &Row) -> bool {
    (&old.contender, &old.setting) == (&new.contender, &new.setting)
        && old.distance.zip(new.distance).is_none_or(|(old, new)| old == new)
}

/// Compares the main metric of each experiment, and memory.
pub fn compare<'a>(now: &'a Results, before: &'a Results) -> Diff<'a> {
    let pairs = now.rows().filter_map(|(experiment, metric, row)| {
        let counts = metric.name == experiment.metrics[0].name || metric.name == "memory";
        let old = before.experiment(&experiment.name)?.metric(&metric.name)?;
        let old_row = old.rows.iter().find(|old| is_counterpart(old, row))?;
        (counts && !row.is_maximum() && old.unit == metric.unit && old_row.threads == row.threads)
            .then(|| Change {
                experiment,
                metric,
                comparison: Comparison::new(metric.better, row, old_row),
            })
    });
    let mut changes: Vec<_> = pairs.collect();
    let compared = changes.len();
    let is_blind = changes.iter().any(|c| c.comparison.row.distance != c.comparison.rival.distance);
    changes.retain(|change| change.comparison.verdict != Verdict::Level);
    changes.sort_by(|a, b| a.comparison.advantage.total_cmp(&b.comparison.advantage));

    let mut warnings = Vec::new();
    let (old, new) = (&before.machine, &now.machine);
    if (&old.processor, old.cpus) != (&new.processor, new.cpus) {
        warnings.push(format!(
            "The baseline is from another machine: {}, {} CPUs.",
            old.processor, old.cpus
        ));
    }
    if is_blind {
        warnings.push(
            "One of the runs does not say how far apart the cores were, which can move a \
             contended figure severalfold."
                .into(),
        );
    }
    let peers = changes.iter().filter(|change| !change.comparison.row.ours).count();
    if peers > 0 {
        warnings.push(format!(
            "{peers} of the changes are in other crates' rows: unless those crates changed, that \
             is how much the machine moves between runs."
        ));
    }
    Diff { compared, changes, warnings }
}
