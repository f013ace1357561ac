//! The summary that a run prints.

use super::table::Table;
use crate::analysis::noise::{self, Noise};
use crate::analysis::summary::Summary;
use crate::analysis::{baseline, targets};
use crate::results::Results;

pub fn summary(results: &Results, baseline: Option<&Results>) -> String {
    let mut lines = Vec::new();
    for experiment in &results.experiments {
        if let Some(reason) = &experiment.skipped {
            lines.extend([String::new(), format!("{}: skipped, as {reason}", experiment.name)]);
        } else if let Some(metric) = experiment.metrics.first() {
            let title = format!("{}: {} ({})", experiment.name, experiment.title, metric.unit);
            section(&mut lines, title, &Table::of_metric(experiment, metric));
        }
    }
    for summary in Summary::all(results) {
        let title =
            format!("Throughput against {}, named below each verdict", summary.rivals.label());
        let table = Table::of_summary(&summary, results.machine.cpus);
        section(&mut lines, title, &table.with_detail_rows());
    }
    let scores = targets::lines(results);
    if !scores.is_empty() {
        section(&mut lines, targets::describe(&scores), &Table::of_targets(&scores));
    }
    if let Some(before) = baseline {
        let diff = baseline::compare(results, before);
        let title = format!("Since the baseline: {}", diff.describe());
        section(&mut lines, title, &Table::of_changes(&diff));
        lines.extend(diff.warnings);
    }
    let noise = Noise::of(results);
    lines.push(String::new());
    lines.push(match noise.rounds {
        0 => format!("Took {:.0} s.", results.run.seconds),
        _ => format!("Took {:.0} s; {}.", results.run.seconds, noise.describe()),
    });
    lines.extend(noise::distances(results));
    lines.extend(noise.warnings().iter().map(|warning| format!("Warning: {warning}")));
    // A results file is outside text, and must not be able to steer the terminal.
    lines.iter().map(|line| line.replace(char::is_control, " ") + "\n").collect()
}

fn section(lines: &mut Vec<String>, title: String, table: &Table) {
    lines.extend([String::new(), title]);
    if table.rows.is_empty() {
        return;
    }
    let mut rows = vec![table.header.iter().collect::<Vec<_>>()];
    rows.extend(table.rows.iter().map(|row| row.iter().map(|cell| &cell.text).collect()));
    let widest = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let widths: Vec<_> = (0..table.header.len()).filter_map(widest).collect();
    lines.extend(rows.iter().map(|row| {
        let cells = row.iter().zip(&widths).enumerate().map(|(column, (text, &width))| {
            let gap = " ".repeat(width - text.chars().count());
            if column < table.labels { format!("  {text}{gap}") } else { format!("  {gap}{text}") }
        });
        cells.collect::<String>()
    }));
}
