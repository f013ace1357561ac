//! The command line.

use crate::plan::Length;
use clap::Parser;
use clap::builder::{NonEmptyStringValueParser, RangedU64ValueParser};
use std::path::{Path, PathBuf};

/// Races unlatched's structures against locks and other crates, and writes a page of charts.
#[derive(Debug, Parser)]
#[command(name = "report", bin_name = "cargo bench --bench report --")]
pub struct Options {
    /// Few rounds: a rough picture in under 30 seconds
    #[arg(long, conflicts_with = "full")]
    pub quick: bool,

    /// About three and a half times as many rounds
    #[arg(long)]
    pub full: bool,

    /// Run only the experiments whose names start with one of these, e.g. buffer,rcu-read
    #[arg(long, value_name = "PREFIX,...", value_delimiter = ',')]
    #[arg(value_parser = NonEmptyStringValueParser::new())]
    pub only: Vec<String>,

    /// Run only the experiments and contenders that the table of speed targets compares
    #[arg(long)]
    pub targets: bool,

    /// Thread counts [default: 1, 2, 4, ... up to the number of CPUs, and four a CPU]
    #[arg(long, value_name = "N,...", value_delimiter = ',')]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(1..=4096))]
    pub threads: Vec<usize>,

    /// List the experiments and stop
    #[arg(long)]
    pub list: bool,

    /// The folder to write to [default: target/report]
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,

    /// Show what changed, beyond the noise, since this earlier results.json
    #[arg(long, value_name = "FILE")]
    pub baseline: Option<PathBuf>,

    /// Measure nothing: make the summary and the page from this results.json
    #[arg(long, value_name = "FILE")]
    #[arg(conflicts_with_all = ["quick", "full", "only", "targets", "threads"])]
    pub from: Option<PathBuf>,

    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    pub bench: bool,

    /// Passed by the report to itself: run this one experiment and print it as JSON.
    #[arg(long, hide = true)]
    pub child: Option<String>,
}

impl Options {
    pub fn length(&self) -> Length {
        match (self.quick, self.full) {
            (true, _) => Length::Quick,
            (_, true) => Length::Full,
            _ => Length::Default,
        }
    }

    pub fn folder(&self) -> PathBuf {
        let default = || Path::new(env!("CARGO_TARGET_TMPDIR")).with_file_name("report");
        self.out.clone().unwrap_or_else(default)
    }

    /// Those of `names` that `--only` asks for. A prefix that matches none is an error.
    pub fn select<'a>(&self, names: &[&'a str]) -> Result<Vec<&'a str>, String> {
        let unmatched = |prefix: &&String| !names.iter().any(|name| name.starts_with(*prefix));
        if let Some(prefix) = self.only.iter().find(unmatched) {
            let among = if self.targets { " with a speed target" } else { "" };
            return Err(format!(
                "--only {prefix}: no experiment{among} has a name that starts so; see --list"
            ));
        }
        let wanted = |name: &&str| {
            self.only.is_empty() || self.only.iter().any(|prefix| name.starts_with(prefix))
        };
        Ok(names.iter().copied().filter(wanted).collect())
    }
}
