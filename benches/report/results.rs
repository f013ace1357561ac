//! The results file. Version 1 must always open: add only fields that have a default.

use crate::contenders::Approach;
use serde::{Deserialize, Serialize};
use std::cmp::Ordering;
use std::collections::BTreeMap;
use std::path::Path;

pub const VERSION: u64 = 1;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Results {
    pub version: u64,
    pub run: Run,
    pub machine: Machine,
    pub experiments: Vec<Experiment>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Run {
    /// Seconds since the Unix epoch.
    pub started: u64,
    pub seconds: f64,
    pub arguments: Vec<String>,
    pub commit: String,
    pub compiler: String,
    pub rustflags: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Machine {
    pub processor: String,
    /// How many the run was allowed to use.
    pub cpus: usize,
    pub system: String,
    pub pinned: bool,
    /// Whether a thread's time off its core can be seen, and so rounds set aside.
    pub sees_off_core: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Experiment {
    pub name: String,
    pub section: String,
    pub title: String,
    pub method: String,
    /// The contender of this library that the experiment is about, if there is one.
    pub subject: Option<String>,
    /// What the rows' settings vary.
    pub axis: String,
    /// Whether the settings form a scale, so that a line may join them.
    pub ordered: bool,
    pub notes: Vec<String>,
    /// The reason, if it could not run here.
    pub skipped: Option<String>,
    /// The first is the main one.
    pub metrics: Vec<Metric>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(from = "StoredMetric", into = "StoredMetric")]
pub struct Metric {
    pub name: String,
    pub unit: String,
    pub better: Better,
    pub rows: Vec<Row>,
}

/// A metric in the file. `rows` has each setting at one distance, so a reader that knows nothing
/// of distances still finds one row for a contender and setting, and compares like with like.
#[derive(Serialize, Deserialize)]
struct StoredMetric {
    name: String,
    unit: String,
    better: Better,
    rows: Vec<Row>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    rows_at_other_distance: Vec<Row>,
}

impl From<Metric> for StoredMetric {
    fn from(metric: Metric) -> Self {
        let (rows, rows_at_other_distance) =
            metric.rows.iter().cloned().partition(|row| metric.is_at_usual_distance(row));
        let Metric { name, unit, better, .. } = metric;
        Self { name, unit, better, rows, rows_at_other_distance }
    }
}

impl From<StoredMetric> for Metric {
    fn from(stored: StoredMetric) -> Self {
        let rows = [stored.rows, stored.rows_at_other_distance].concat();
        Self { name: stored.name, unit: stored.unit, better: stored.better, rows }
    }
}

/// How far apart the cores were.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Distance {
    Near,
    Far,
}

/// A setting at one distance. Only the rows of one place are compared with each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place<'a> {
    pub setting: &'a str,
    pub distance: Option<Distance>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Better {
    Higher,
    Lower,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Row {
    pub contender: String,
    pub approach: Approach,
    pub ours: bool,
    pub setting: String,
    pub threads: usize,
    /// `None` on one CPU, and wherever it was not measured.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub distance: Option<Distance>,
    #[serde(flatten)]
    pub figure: Figure,
    /// For a row of ours, by the name of each rival that it took turns with.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub paired: BTreeMap<String, Paired>,
}

/// Medians of the ratios between two contenders' rounds of one turn.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Paired {
    pub ratio: f64,
    /// That of the first one's slowest instance.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slowest: Option<f64>,
}

/// A measured value with its spread.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Figure {
    pub value: f64,
    pub low: f64,
    pub high: f64,
    /// The value with no round set aside.
    pub unfiltered: f64,
    pub rounds: usize,
    /// How many of the rounds had a thread off its core, or saw the distance change.
    pub set_aside: usize,
    /// The median of the slowest of the contender's instances.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub slowest: Option<f64>,
    /// The median time to hand a cache line from core to core around the rounds.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hand_over_ns: Option<f64>,
}

impl Results {
    /// Reads a results file. The error names the file and what is wrong with it.
    pub fn open(path: &Path) -> Result<Self, String> {
        std::fs::read_to_string(path)
            .map_err(|error| format!("cannot be read: {error}"))
            .and_then(|text| Self::parse(&text))
            .map_err(|problem| format!("{} {problem}", path.display()))
    }

    fn parse(text: &str) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Header {
            version: u64,
        }

        // Some editors and shells put a byte-order mark first.
        let text = text.strip_prefix('\u{feff}').unwrap_or(text);
        let damaged = |error| format!("is damaged or is not a results file: {error}");
        match serde_json::from_str::<Header>(text).map_err(damaged)?.version {
            0 => return Err("is damaged: there is no format version 0".into()),
            1..=VERSION => {}
            newer => {
                return Err(format!(
                    "has format version {newer}, newer than this report, which reads up to {VERSION}"
                ));
            }
        }
        let results: Self = serde_json::from_str(text).map_err(damaged)?;
        if let Some((experiment, _, row)) = results.rows().find(|(.., row)| !row.is_sane()) {
            return Err(format!(
                "is damaged: the figures for {} in {} are impossible",
                row.contender, experiment.name
            ));
        }
        Ok(results)
    }

    pub fn experiment(&self, name: &str) -> Option<&Experiment> {
        self.experiments.iter().find(|experiment| experiment.name == name)
    }

    pub fn rows(&self) -> impl Iterator<Item = (&Experiment, &Metric, &Row)> {
        self.experiments.iter().flat_map(|experiment| {
            let metrics = experiment.metrics.iter();
            metrics.flat_map(move |m| m.rows.iter().map(move |row| (experiment, m, row)))
        })
    }
}

impl Experiment {
    pub fn metric(&self, name: &str) -> Option<&Metric> {
        self.metrics.iter().find(|metric| metric.name == name)
    }

    /// A setting in words, such as "2 threads".
    pub fn describe(&self, setting: &str) -> String {
        match (self.axis.as_str(), setting) {
            ("threads", "1") => "1 thread".into(),
            _ if setting.chars().all(|c| c.is_ascii_digit() || "+,".contains(c)) => {
                format!("{setting} {}", self.axis)
            }
            _ => setting.into(),
        }
    }

    pub fn describe_place(&self, place: Place) -> String {
        with_distance(&self.describe(place.setting), place.distance)
    }
}

impl Metric {
    /// In the order measured.
    pub fn settings(&self) -> Vec<&str> {
        distinct(self.rows.iter().map(|row| row.setting.as_str()))
    }

    /// In the order measured.
    pub fn contenders(&self) -> Vec<&str> {
        distinct(self.rows.iter().map(|row| row.contender.as_str()))
    }

    /// By setting, and then near before far.
    pub fn places(&self) -> Vec<Place<'_>> {
        let settings = self.settings().into_iter();
        let all = settings.flat_map(|s| Distance::ANY.map(|d| Place { setting: s, distance: d }));
        all.filter(|&place| self.rows.iter().any(|row| row.place() == place)).collect()
    }

    /// The distances that were met, or a lone `None` if no row has one.
    pub fn distances(&self) -> Vec<Option<Distance>> {
        let was_met = |distance: &_| self.rows.iter().any(|row| row.distance == *distance);
        let met: Vec<_> = Distance::ANY[1..].iter().copied().filter(was_met).collect();
        if met.is_empty() { vec![None] } else { met }
    }

    pub fn row(&self, contender: &str, place: Place) -> Option<&Row> {
        self.rows.iter().find(|row| row.contender == contender && row.place() == place)
    }

    /// The rows of one place, best first.
    pub fn ranking(&self, place: Place) -> Vec<&Row> {
        let mut rows: Vec<_> = self.rows.iter().filter(|row| row.place() == place).collect();
        rows.sort_by(|a, b| self.better.rank(a.figure.value, b.figure.value));
        rows
    }

    /// Whether this is the distance that the row's setting met most, which is recorded first.
    pub fn is_at_usual_distance(&self, row: &Row) -> bool {
        let first = self.rows.iter().find(|first| first.setting == row.setting);
        first.is_some_and(|first| first.distance == row.distance)
    }

    /// Whether every contender that ran at this setting did so at this distance.
    pub fn is_complete(&self, place: Place) -> bool {
        let mut rows = self.rows.iter().filter(|row| row.setting == place.setting);
        rows.all(|row| self.row(&row.contender, place).is_some())
    }
}

impl Better {
    /// Orders the better value first.
    pub fn rank(self, a: f64, b: f64) -> Ordering {
        if self == Self::Higher { b.total_cmp(&a) } else { a.total_cmp(&b) }
    }
}

impl Distance {
    /// Cores that share a cache hand a line over in less than this many nanoseconds.
    pub const BOUNDARY: f64 = 120.0;
    pub const ANY: [Option<Self>; 3] = [None, Some(Self::Near), Some(Self::Far)];

    pub fn of(hand_over_ns: f64) -> Self {
        if hand_over_ns < Self::BOUNDARY { Self::Near } else { Self::Far }
    }

    pub fn label(self) -> &'static str {
        if self == Self::Near { "near" } else { "far" }
    }
}

/// Such as "2 threads, cores near".
pub fn with_distance(words: &str, distance: Option<Distance>) -> String {
    distance.map_or(words.into(), |distance| format!("{words}, cores {}", distance.label()))
}

impl Row {
    pub fn place(&self) -> Place<'_> {
        Place { setting: &self.setting, distance: self.distance }
    }

    fn is_sane(&self) -> bool {
        let mut ratios = self.paired.values().flat_map(|pair| [Some(pair.ratio), pair.slowest]);
        self.figure.is_sane() && ratios.all(|ratio| ratio.is_none_or(|ratio| ratio >= 0.0))
    }

    /// The one slowest operation is too much a matter of chance to rank or compare by.
    pub fn is_maximum(&self) -> bool {
        self.setting == "max"
    }
}

impl Figure {
    fn is_sane(&self) -> bool {
        [0.0, self.low, self.value, self.high, 1e30].is_sorted()
            && self.unfiltered >= 0.0
            && [self.slowest, self.hand_over_ns].iter().flatten().all(|&extra| extra >= 0.0)
            && self.set_aside <= self.rounds
            && self.rounds <= u32::MAX as usize
    }
}

/// The first of each value, in order.
pub fn distinct<T: PartialEq>(values: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut seen = Vec::new();
    for value in values {
        if !seen.contains(&value) {
            seen.push(value);
        }
    }
    seen
}
