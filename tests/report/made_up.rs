//! Results with chosen figures.

use crate::contenders::Approach::{Hardware, Optimistic, SleepingLock, SpinLock};
use crate::harness::stats::exact;
use crate::results::{Better, Experiment, Figure, Metric, Results, Row};
use std::path::{Path, PathBuf};

pub fn stored_file() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/report/results-v1.json")
}

/// A real run's file, in format version 1. Never regenerate it.
pub fn stored() -> Results {
    Results::open(&stored_file()).unwrap()
}

/// An empty folder that no other test uses.
pub fn folder(name: &str) -> PathBuf {
    let path = Path::new(env!("CARGO_TARGET_TMPDIR")).join("report-tests").join(name);
    let _ = std::fs::remove_dir_all(&path);
    std::fs::create_dir_all(&path).unwrap();
    path
}

/// A row with a spread of 2% each way.
pub fn row(contender: &str, setting: &str, threads: usize, value: f64) -> Row {
    let (approach, ours) = match contender {
        "TtasLock" => (SpinLock, true),
        "parking_lot" | "dashmap" => (SleepingLock, false),
        "one CAS" => (Hardware, false),
        other => (Optimistic, other.starts_with(char::is_uppercase)),
    };
    let (low, high) = (value * 0.98, value * 1.02);
    let figure = Figure { low, high, rounds: 10, ..exact(value) };
    let (contender, setting) = (contender.into(), setting.into());
    Row { contender, approach, ours, setting, threads, distance: None, figure, paired: [].into() }
}

/// One throughput experiment on two CPUs, about the first row's contender.
pub fn results(name: &str, axis: &str, rows: Vec<Row>) -> Results {
    let mut results = stored();
    results.machine.cpus = 2;
    results.experiments = vec![Experiment {
        name: name.into(),
        subject: Some(rows[0].contender.clone()),
        axis: axis.into(),
        ordered: true,
        metrics: vec![Metric {
            name: "throughput".into(),
            unit: "million ops/s".into(),
            better: Better::Higher,
            rows,
        }],
        ..results.experiments[0].clone()
    }];
    results
}

/// Each contender's throughput at 1, 2 and 8 threads.
pub fn by_threads(name: &str, lines: &[(&str, [f64; 3])]) -> Results {
    let rows = lines.iter().flat_map(|&(contender, values)| {
        let points = [1, 2, 8].into_iter().zip(values);
        points.map(move |(threads, value)| row(contender, &threads.to_string(), threads, value))
    });
    results(name, "threads", rows.collect())
}

/// Each contender's throughput on two threads at 1, 10, 100 and 1,000 operations per write.
pub fn sweep(name: &str, lines: &[(&str, [f64; 4])]) -> Results {
    let rows = lines.iter().flat_map(|&(contender, values)| {
        let points = ["1", "10", "100", "1,000"].into_iter().zip(values);
        points.map(move |(setting, value)| row(contender, setting, 2, value))
    });
    results(name, "operations per write", rows.collect())
}
