//! Everything that a run prints or writes.

mod chart;
mod csv;
pub mod number;
pub mod page;
mod palette;
mod table;
pub mod terminal;

use crate::results::Results;
use std::fs;
use std::path::PathBuf;

const PAGE: &str = "index.html";
const RESULTS: &str = "results.json";
const ROWS: &str = "results.csv";
const DISTANCES: &str = "distances.csv";
const TARGETS: &str = "targets.csv";

/// An output folder that was writable before the measuring began.
#[derive(Debug)]
pub struct Folder(PathBuf);

impl Folder {
    /// Makes the folder and tries it, leaving an earlier run's files as they are.
    pub fn prepare(path: PathBuf) -> Result<Self, String> {
        let refused = |error| format!("cannot write to the folder {}: {error}", path.display());
        let trial = path.join(format!(".trial-{}", std::process::id()));
        fs::create_dir_all(&path).map_err(refused)?;
        fs::write(&trial, "trial").and_then(|()| fs::remove_file(&trial)).map_err(refused)?;
        for file in [PAGE, RESULTS, ROWS, DISTANCES, TARGETS].map(|name| path.join(name)) {
            if file.exists() {
                let opened = fs::OpenOptions::new().append(true).open(&file);
                opened.map_err(|error| format!("cannot write {}: {error}", file.display()))?;
            }
        }
        Ok(Self(path))
    }

    /// Writes every file, the figures first, and returns the page's path.
    pub fn write(&self, results: &Results, baseline: Option<&Results>) -> Result<PathBuf, String> {
        let json = serde_json::to_string_pretty(results).map_err(|error| error.to_string())?;
        self.put(RESULTS, &(json + "\n"))?;
        self.put(ROWS, &csv::rows(results))?;
        self.put(DISTANCES, &csv::distances(results))?;
        self.put(TARGETS, &csv::targets(results))?;
        for experiment in &results.experiments {
            for metric in &experiment.metrics {
                let name = slug(&format!("{}-{}", experiment.name, metric.name)) + ".svg";
                self.put(&name, &chart::draw(experiment, metric))?;
            }
        }
        self.put(PAGE, &page::render(results, baseline))
    }

    fn put(&self, name: &str, text: &str) -> Result<PathBuf, String> {
        let file = self.0.join(name);
        fs::write(&file, text)
            .map_err(|error| format!("cannot write {}: {error}", file.display()))?;
        Ok(file)
    }
}

/// Safe as a file name or an anchor, whatever a results file holds.
fn slug(text: &str) -> String {
    text.replace(|c: char| !c.is_ascii_alphanumeric(), "-").to_lowercase()
}
