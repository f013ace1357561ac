//! The tables that the terminal and the page both show.

use super::number::figure;
use crate::analysis::baseline::Diff;
use crate::analysis::comparison::Verdict;
use crate::analysis::findings::Loss;
use crate::analysis::summary::Summary;
use crate::analysis::targets::{Line, Score, Status};
use crate::results::{Distance, Experiment, Metric, Place, distinct, with_distance};

pub struct Table {
    pub header: Vec<String>,
    /// How many columns, from the left, hold words and not figures.
    pub labels: usize,
    pub rows: Vec<Vec<Cell>>,
}

#[derive(Default)]
pub struct Cell {
    pub text: String,
    /// Small print. The terminal shows it only in the summary tables.
    pub detail: String,
    pub tone: Option<Verdict>,
    /// The experiment that it links to.
    pub link: Option<String>,
}

fn plain(text: impl Into<String>) -> Cell {
    Cell { text: text.into(), ..Cell::default() }
}

fn toned(text: impl Into<String>, tone: Verdict) -> Cell {
    Cell { tone: Some(tone), ..plain(text) }
}

fn linked(text: &str, experiment: &Experiment) -> Cell {
    Cell { link: Some(experiment.name.clone()), ..plain(text) }
}

fn header<const N: usize>(titles: [&str; N]) -> Vec<String> {
    titles.map(String::from).into()
}

/// Such as "2 (near)".
fn heading(words: &str, distance: Option<Distance>) -> String {
    distance.map_or(words.into(), |distance| format!("{words} ({})", distance.label()))
}

impl Table {
    /// A contender a row and a setting a column, unless the other way round is narrower.
    pub fn of_metric(experiment: &Experiment, metric: &Metric) -> Self {
        let cell = |contender: &str, place: Place| {
            let Some(row) = metric.row(contender, place) else { return plain("-") };
            let f = row.figure;
            let mut detail = String::new();
            if f.low < f.high {
                detail = format!("{}–{}", figure(f.low), figure(f.high));
            }
            if f.set_aside > 0 {
                let all = figure(f.unfiltered);
                detail += &format!("\n{} of {} aside\nall: {all}", f.set_aside, f.rounds);
            }
            if let Some(slowest) = f.slowest {
                detail += &format!("\nslowest: {}", figure(slowest));
            }
            Cell { detail, ..plain(figure(f.value)) }
        };
        let (contenders, places) = (metric.contenders(), metric.places());
        let mut down: Vec<_> = contenders.iter().map(|name| name.to_string()).collect();
        let mut across: Vec<_> = places.iter().map(|p| heading(p.setting, p.distance)).collect();
        let width = |titles: &[String]| titles.iter().map(|title| title.len() + 2).sum::<usize>();
        let turned = !experiment.ordered && width(&across) > width(&down);
        if turned {
            std::mem::swap(&mut down, &mut across);
        }
        let row = |(y, name)| {
            let cells = (0..across.len()).map(|x| match turned {
                true => cell(contenders[x], places[y]),
                false => cell(contenders[y], places[x]),
            });
            [plain(name)].into_iter().chain(cells).collect()
        };
        let rows = down.into_iter().enumerate().map(row).collect();
        Self { header: [vec![experiment.axis.clone()], across].concat(), labels: 1, rows }
    }

    /// A workload a row and a thread count a column, with the rival and the distance as details.
    pub fn of_summary(summary: &Summary, cpus: usize) -> Self {
        let count = |n, noun| format!("{n} {noun}{}", if n == 1 { "" } else { "s" });
        let mut titles = header(["workload"]);
        titles.extend(summary.threads.iter().map(|&threads| match threads > cpus {
            true => format!("{} on {}", count(threads, "thread"), count(cpus, "CPU")),
            false => count(threads, "thread"),
        }));
        let rows = summary.lines.iter().map(|(experiment, cells)| {
            let cells = cells.iter().map(|cell| {
                let Some(cell) = cell else { return plain("-") };
                let detail = with_distance(&cell.rival.contender, cell.row.distance);
                Cell { detail, ..toned(cell.speed(), cell.verdict) }
            });
            [linked(&experiment.title, experiment)].into_iter().chain(cells).collect()
        });
        Self { header: titles, labels: 1, rows: rows.collect() }
    }

    /// Gives each row's small print a row of its own, below it.
    pub fn with_detail_rows(self) -> Self {
        let rows = self.rows.into_iter().flat_map(|row| {
            let details = row.iter().map(|cell| plain(&cell.detail)).collect();
            [row, details]
        });
        Self { rows: rows.collect(), ..self }
    }

    pub fn of_losses(losses: &[(&Experiment, [Option<Loss>; 2])]) -> Self {
        let rows = losses.iter().map(|(experiment, losses)| {
            let cells = losses.iter().map(|loss| {
                let Some(Loss { worst, settings: (lost, all) }) = loss else { return plain("-") };
                let setting = experiment.describe_place(worst.row.place());
                let detail = format!("{setting}; behind at {lost} of {all}");
                let text = format!("{} behind {}", worst.margin(), worst.rival.contender);
                Cell { detail, ..toned(text, worst.verdict) }
            });
            let detail = experiment.subject.clone().unwrap_or_default();
            [Cell { detail, ..linked(&experiment.title, experiment) }]
                .into_iter()
                .chain(cells)
                .collect()
        });
        let titles = ["workload", "to another optimistic structure", "to a lock"];
        Self { header: header(titles), labels: 1, rows: rows.collect() }
    }

    /// A target a row, with its ratio at each distance.
    pub fn of_targets(lines: &[Line]) -> Self {
        let tone = |score: &Score| match score.status() {
            Status::BelowFloor => Verdict::Behind,
            Status::AboveFloor => Verdict::Level,
            Status::OnTarget => Verdict::Ahead,
        };
        let rows = lines.iter().map(|line| {
            let worst = line.worst();
            let ratios = Distance::ANY.map(|distance| {
                let score = line.0.iter().find(|score| score.distance == distance);
                score.map_or(plain("-"), |score| Cell {
                    detail: score.values.map(figure).join(" / "),
                    ..toned(figure(score.ratio()), tone(score))
                })
            });
            let rivals = distinct(line.0.iter().map(|score| score.rival)).join(", ");
            let sides = format!("{} / {rivals}", worst.contender);
            let what = [
                linked(&worst.experiment.name, worst.experiment),
                plain(&worst.metric.name),
                Cell { detail: worst.metric.unit.clone(), ..plain(sides) },
                plain(&worst.setting),
            ];
            let verdict = [
                plain(worst.bound(worst.floor)),
                plain(worst.bound(worst.target)),
                toned(worst.status().label(), tone(worst)),
            ];
            what.into_iter().chain(ratios).chain(verdict).collect()
        });
        let titles = [
            "experiment",
            "metric",
            "ours / rival",
            "at",
            "ratio",
            "near",
            "far",
            "floor",
            "target",
            "status",
        ];
        Self { header: header(titles), labels: 4, rows: rows.collect() }
    }

    pub fn of_changes(diff: &Diff) -> Self {
        let rows = diff.changes.iter().map(|change| {
            let comparison = change.comparison;
            let way = if comparison.verdict == Verdict::Ahead { "better" } else { "worse" };
            vec![
                linked(&change.experiment.name, change.experiment),
                plain(&comparison.row.contender),
                plain(change.experiment.describe_place(comparison.row.place())),
                plain(&change.metric.unit),
                plain(figure(comparison.rival.figure.value)),
                plain(figure(comparison.row.figure.value)),
                toned(format!("{} {way}", comparison.margin()), comparison.verdict),
            ]
        });
        let titles = ["experiment", "contender", "at", "unit", "before", "now", "change"];
        Self { header: header(titles), labels: 4, rows: rows.collect() }
    }
}
