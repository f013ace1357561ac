//! What the report reads and writes.

use crate::made_up::{by_threads, folder, stored, stored_file, sweep};
use crate::output::number::{date, figure, tick};
use crate::output::{Folder, page, terminal};
use crate::results::Results;
use std::fs;

fn error_for(name: &str, text: &str) -> String {
    let file = folder(name).join("old.json");
    fs::write(&file, text).unwrap();
    let error = Results::open(&file).unwrap_err();
    assert!(error.contains("old.json"), "{error}");
    error
}

#[test]
fn a_version_1_file_opens_and_loses_nothing_when_written_again() {
    let results = stored();
    assert_eq!(results.version, 1);
    let counter = results.experiment("counter").unwrap().metric("throughput").unwrap();
    assert_eq!(counter.settings(), ["1", "2", "8"]);

    let path = folder("again");
    Folder::prepare(path.clone()).unwrap().write(&results, Some(&results)).unwrap();
    assert_eq!(Results::open(&path.join("results.json")).unwrap(), results);
    let mut csv = csv::Reader::from_path(path.join("results.csv")).unwrap();
    assert_eq!(csv.headers().unwrap().len(), 13);
    assert_eq!(csv.records().map(Result::unwrap).count(), results.rows().count());
    let chart = fs::read_to_string(path.join("counter-throughput.svg")).unwrap();
    assert!(chart.contains("xmlns") && chart.contains("million ops/s"));
    assert!(chart.lines().nth(1).unwrap().contains("#FFFFFF"), "it has its own background");
}

#[test]
fn a_byte_order_mark_changes_nothing() {
    let file = folder("marked").join("results.json");
    fs::write(&file, format!("\u{feff}{}", fs::read_to_string(stored_file()).unwrap())).unwrap();
    assert_eq!(Results::open(&file).unwrap(), stored());
}

#[test]
fn a_newer_damaged_or_missing_file_is_refused_with_the_cause() {
    let text = fs::read_to_string(stored_file()).unwrap();
    assert!(error_for("newer", r#"{"version": 2, "shape": "new"}"#).contains("version 2, newer"));
    assert!(error_for("cut", &text[..text.len() / 2]).contains("damaged"));
    assert!(error_for("empty", "").contains("damaged"));
    assert!(error_for("bare", r#"{"version": 1}"#).contains("missing field"));
    assert!(
        error_for("negative", &text.replacen("\"low\": ", "\"low\": -", 1)).contains("impossible")
    );
    let missing = Results::open(&folder("missing").join("none.json")).unwrap_err();
    assert!(missing.contains("none.json cannot be read"), "{missing}");
}

#[test]
fn a_folder_that_cannot_be_written_is_refused_and_a_good_one_is_left_as_it_was() {
    let path = folder("unwritable");
    fs::write(path.join("results.json"), "earlier").unwrap();
    let error = Folder::prepare(path.join("results.json/below")).unwrap_err();
    assert!(error.contains("cannot write to the folder"), "{error}");

    Folder::prepare(path.clone()).unwrap();
    assert_eq!(fs::read_to_string(path.join("results.json")).unwrap(), "earlier");
    assert_eq!(fs::read_dir(&path).unwrap().count(), 1);

    fs::create_dir(path.join("index.html")).unwrap();
    assert!(Folder::prepare(path).unwrap_err().contains("index.html"));
}

#[test]
fn no_text_in_a_results_file_becomes_markup_an_escape_code_or_a_path() {
    fn taint(value: &mut serde_json::Value) {
        match value {
            serde_json::Value::String(text) => *text = format!("../<script>\"\x1b&{text}"),
            serde_json::Value::Array(items) => items.iter_mut().for_each(taint),
            serde_json::Value::Object(fields) => fields
                .iter_mut()
                // Tainting these would change the meaning, or keep the findings from being made.
                .filter(|(key, value)| {
                    !["approach", "better"].contains(&key.as_str()) && *value != "throughput"
                })
                .for_each(|(_, value)| taint(value)),
            _ => {}
        }
    }
    let mut json = serde_json::to_value(stored()).unwrap();
    taint(&mut json);
    let mut results: Results = serde_json::from_value(json).unwrap();
    results.experiments[1].skipped = Some("<script>".into());

    let parent = folder("tainted");
    Folder::prepare(parent.join("out")).unwrap().write(&results, Some(&results)).unwrap();
    assert_eq!(fs::read_dir(&parent).unwrap().count(), 1);
    let page = fs::read_to_string(parent.join("out/index.html")).unwrap();
    assert!(page.contains("&lt;script&gt;") && !page.contains("<script"));
    assert!(!terminal::summary(&results, Some(&results)).contains('\x1b'));
}

#[test]
fn the_page_loads_nothing_opens_with_findings_and_has_no_dead_link() {
    let results = stored();
    let page = page::render(&results, None);
    assert!(!page.contains("src=") && !page.contains("<link") && !page.contains("url("));
    assert!(page.find("<h2>Findings").unwrap() < page.find("<svg").unwrap());
    let metrics: usize =
        results.experiments.iter().map(|experiment| experiment.metrics.len()).sum();
    let findings = page.matches("<figcaption>").count();
    assert_eq!(page.matches("<svg").count(), findings + metrics);
    assert!(page.find("<svg").unwrap() < page.find("<table").unwrap());
    assert_eq!(page.rfind("<h2>"), page.find("<h2>Speed targets"));
    assert_eq!(page.matches("<details").count(), metrics);
    for link in page.split("href=\"").skip(1) {
        let target = link.split('"').next().unwrap().strip_prefix('#').unwrap();
        assert_eq!(page.matches(&format!("id=\"{target}\"")).count(), 1, "{target}");
    }
}

#[test]
fn zeroes_and_extremes_can_be_drawn() {
    let awkward = [
        by_threads("counter", &[("Counter", [0.0, 1e-9, 1e12]), ("TtasLock", [0.0, 0.0, 1.0])]),
        sweep("rcu-mix", &[("Rcu", [0.0; 4]), ("arc-swap", [0.0; 4])]),
        sweep("rcu-mix", &[("Rcu", [0.0, 1e-9, 1e-3, 1e12]), ("TtasLock", [1.0; 4])]),
    ];
    for results in awkward {
        let page = page::render(&results, Some(&stored()));
        assert!(page.contains("<svg") && !page.contains("NaN"));
    }
}

#[test]
fn a_log_scale_is_used_and_named_only_where_the_values_are_far_apart() {
    let is_log =
        |values| page::render(&sweep("rcu-mix", &[("Rcu", values)]), None).contains("log scale");
    assert!(is_log([1.0, 10.0, 100.0, 1000.0]));
    assert!(!is_log([1.0, 2.0, 3.0, 4.0]));
}

#[test]
fn numbers_and_dates_read_well() {
    assert_eq!([0.0, 2.0, 0.01234, 12.345, 99.99].map(figure), ["0", "2", "0.0123", "12.3", "100"]);
    assert_eq!(figure(1_000_001.0), "1,000,001");
    assert_eq!([0.1 + 0.2, 20.0, 1500.0, 1e7].map(tick), ["0.3", "20", "1.5k", "10M"]);
    assert_eq!(date(0), "1970-01-01 00:00 UTC");
    assert_eq!(date(1_709_251_140), "2024-02-29 23:59 UTC");
    assert_eq!(date(4_107_542_400), "2100-03-01 00:00 UTC");
}
