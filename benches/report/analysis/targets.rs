//! Scores a run against the goals. Both figures of a ratio are from one distance between the cores.

use super::goals::{Against, At, GOALS, Goal};
use crate::plan::OVERSUBSCRIPTION;
use crate::results::{Better, Distance, Experiment, Figure, Metric, Place, Results, Row, distinct};

/// Everything that a target names in this experiment.
pub fn contenders_in(experiment: &str) -> Vec<&'static str> {
    let goals = GOALS.iter().filter(|goal| goal.experiment == experiment);
    distinct(goals.flat_map(|goal| {
        let rivals = match &goal.against {
            Against::Best(rivals) => rivals,
            Against::Itself(_) => &[][..],
            Against::Earlier { control, .. } => std::slice::from_ref(control),
        };
        [goal.contender].into_iter().chain(rivals.iter().copied())
    }))
}

#[derive(Debug)]
pub struct Score<'a> {
    pub experiment: &'a Experiment,
    pub metric: &'a Metric,
    pub contender: &'static str,
    pub rival: &'a str,
    pub setting: String,
    pub distance: Option<Distance>,
    /// Ours and theirs.
    pub values: [f64; 2],
    /// Their ratio turn by turn, if they took turns.
    pub paired: Option<f64>,
    pub floor: f64,
    pub target: f64,
}

/// One target's scores: one for each distance at which it was measured, and at least one.
pub struct Line<'a>(pub Vec<Score<'a>>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Status {
    BelowFloor,
    AboveFloor,
    OnTarget,
}

impl Status {
    pub fn label(self) -> &'static str {
        match self {
            Self::BelowFloor => "BELOW FLOOR",
            Self::AboveFloor => "above floor",
            Self::OnTarget => "on target",
        }
    }
}

impl Score<'_> {
    pub fn ratio(&self) -> f64 {
        let [ours, theirs] = self.values;
        self.paired.unwrap_or(if ours == 0.0 { 0.0 } else { ours / theirs })
    }

    pub fn status(&self) -> Status {
        let meets = |bound| self.metric.better.rank(self.ratio(), bound).is_le();
        match (meets(self.target), meets(self.floor)) {
            (true, _) => Status::OnTarget,
            (_, true) => Status::AboveFloor,
            _ => Status::BelowFloor,
        }
    }

    /// Such as "≥ 0.9".
    pub fn bound(&self, ratio: f64) -> String {
        format!("{} {ratio}", if self.metric.better == Better::Higher { '≥' } else { '≤' })
    }
}

impl Line<'_> {
    /// The score at the less flattering distance.
    pub fn worst(&self) -> &Score<'_> {
        let worst = self.0.iter().max_by(|a, b| a.metric.better.rank(a.ratio(), b.ratio()));
        worst.expect("a line has a score")
    }
}

/// The targets that this run measured.
pub fn lines(results: &Results) -> Vec<Line<'_>> {
    GOALS.iter().filter_map(|goal| judge(results, goal)).flatten().collect()
}

pub fn scores(results: &Results) -> Vec<Score<'_>> {
    lines(results).into_iter().flat_map(|line| line.0).collect()
}

/// Such as "38 targets were measured: 20 on target, 17 above their floor, 1 below it."
pub fn describe(lines: &[Line]) -> String {
    let count = |status| lines.iter().filter(|line| line.worst().status() == status).count();
    format!(
        "{} targets were measured: {} on target, {} above their floor, {} below it.",
        lines.len(),
        count(Status::OnTarget),
        count(Status::AboveFloor),
        count(Status::BelowFloor)
    )
}

fn judge<'a>(results: &'a Results, goal: &Goal) -> Option<Vec<Line<'a>>> {
    let experiment = results.experiment(goal.experiment)?;
    let metric = experiment.metric(goal.metric)?;
    let cpus = results.machine.cpus;
    let mut lines = Vec::new();
    for &at in goal.places {
        let is_there = |row: &&Row| match at {
            _ if row.contender != goal.contender => false,
            // Two threads on one CPU would be another workload.
            At::Threads(threads) => row.threads == threads && threads <= cpus,
            At::Oversubscribed => row.threads == cpus.saturating_mul(OVERSUBSCRIPTION),
            At::Worst => true,
            At::Case(setting) => row.setting == setting,
            At::Each(part) => row.setting.contains(part),
        };
        let rows: Vec<_> = metric.rows.iter().filter(is_there).collect();
        let group = |row: &'a Row| matches!(at, At::Each(_)).then_some(&row.setting);
        for wanted in distinct(rows.iter().map(|row| group(row))) {
            let worst_at = |distance| {
                let rows = rows.iter().filter(|r| group(r) == wanted && r.distance == distance);
                let scores = rows.filter_map(|row| score(experiment, metric, goal, at, row));
                scores.max_by(|a, b| metric.better.rank(a.ratio(), b.ratio()))
            };
            lines.push(Line(Distance::ANY.into_iter().filter_map(worst_at).collect()));
        }
    }
    lines.retain(|line| !line.0.is_empty());
    Some(lines)
}

fn score<'a>(
    experiment: &'a Experiment,
    metric: &'a Metric,
    goal: &Goal,
    at: At,
    row: &'a Row,
) -> Option<Score<'a>> {
    let (rival, theirs) = match goal.against {
        Against::Best(rivals) => {
            let rows = rivals.iter().map(|rival| metric.row(rival, row.place()));
            let rows = rows.collect::<Option<Vec<_>>>()?.into_iter();
            let best = rows.min_by(|a, b| metric.better.rank(a.figure.value, b.figure.value))?;
            (best.contender.as_str(), best.figure)
        }
        Against::Itself(setting) => {
            (setting, metric.row(goal.contender, Place { setting, ..row.place() })?.figure)
        }
        Against::Earlier { setting, control } => {
            let (now, then) = (row.place(), Place { setting, ..row.place() });
            let figure = |contender, place| metric.row(contender, place).map(|row| row.figure);
            let drift = figure(control, now)?.value / figure(control, then)?.value;
            let earlier = figure(goal.contender, then)?;
            (setting, Figure { value: earlier.value * drift, ..earlier })
        }
    };
    // With hardly a round in which all threads ran, the ratio would be that of another workload.
    if [row.figure, theirs].iter().any(|f| f.set_aside > 0 && f.rounds < f.set_aside + 2) {
        return None;
    }
    let prefix = if matches!(at, At::Worst) { "worst: " } else { "" };
    Some(Score {
        experiment,
        metric,
        contender: goal.contender,
        rival,
        setting: format!("{prefix}{}", experiment.describe(&row.setting)),
        distance: row.distance,
        values: [row.figure.value, theirs.value],
        paired: row.paired.get(rival).map(|pair| pair.ratio),
        floor: goal.floor,
        target: goal.target,
    })
}
