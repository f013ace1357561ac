//! The distance between the cores: measuring it, and never comparing across it.

use crate::analysis::summary::Summary;
use crate::analysis::{baseline, targets};
use crate::harness::distance::{PingPong, split};
use crate::harness::race::Round;
use crate::made_up::{by_threads, folder, results, row};
use crate::output::{Folder, page, terminal};
use crate::results::Distance::{self, Far, Near};
use crate::results::{Results, Row};

/// One contender's rounds at the commoner and the rarer distance, with whether each is set aside.
fn sorted(readings: &[[f64; 2]]) -> [Vec<(Distance, bool)>; 2] {
    let rounds = readings.iter().map(|&ns| Round { hand_over: Some(ns), ..Round::default() });
    split(vec![rounds.collect()])
        .map(|measured| measured[0].iter().map(|r| (r.distance.unwrap(), r.disturbed)).collect())
}

/// `Counter` and `TtasLock` on two threads.
fn counter(rows: &[(&str, Distance, f64)]) -> Results {
    let rows = rows
        .iter()
        .map(|&(name, at, value)| Row { distance: Some(at), ..row(name, "2", 2, value) });
    results("counter", "threads", rows.collect())
}

fn both() -> Results {
    counter(&[
        ("Counter", Far, 60.0),
        ("TtasLock", Far, 10.0),
        ("Counter", Near, 50.0),
        ("TtasLock", Near, 50.0),
    ])
}

#[test]
fn a_ping_pong_ends_on_both_sides_with_a_time() {
    let ping_pong = PingPong::default();
    std::thread::scope(|scope| {
        scope.spawn(|| ping_pong.answer());
        assert!(ping_pong.serve() > 0.0);
    });
}

#[test]
fn rounds_are_sorted_by_distance_and_set_aside_if_it_changed() {
    let (near, far) = ([50.0; 2], [230.0; 2]);
    assert_eq!(
        sorted(&[near, far, far, [230.0, 50.0], near, far]),
        [vec![(Far, false), (Far, false), (Far, true), (Far, false)], vec![(Near, false); 2]]
    );
    assert_eq!(sorted(&[near, near, far]), [vec![(Near, false); 2], vec![]], "one is too few");
}

#[test]
fn one_distance_that_lies_across_the_boundary_stays_one() {
    let readings = [[110.0, 125.0], [125.0, 130.0], [115.0, 110.0], [112.0, 118.0]];
    assert_eq!(sorted(&readings), [vec![(Near, false); 4], vec![]]);
}

#[test]
fn a_target_is_scored_at_each_distance_and_the_worse_decides() {
    let results = both();
    let scores = targets::scores(&results);
    let ratios = Vec::from_iter(scores.iter().map(|score| (score.distance, score.ratio())));
    assert_eq!(ratios, [(Some(Near), 1.0), (Some(Far), 6.0)]);
    let summary = terminal::summary(&results, None);
    let line = summary.lines().find(|line| line.contains("Counter / TtasLock")).unwrap();
    assert!(
        Vec::from_iter(line.split_whitespace()).join(" ").ends_with("- 1 6 ≥ 1.5 ≥ 5 BELOW FLOOR")
    );
    let page = page::render(&results, None);
    assert!(page.contains("2 threads, cores near") && page.contains("2 threads, cores far"));
}

#[test]
fn a_summary_has_one_verdict_for_a_thread_count_from_the_worse_distance() {
    for (worse, better) in [(Near, Far), (Far, Near)] {
        let results = counter(&[
            ("Counter", better, 60.0),
            ("TtasLock", better, 10.0),
            ("Counter", worse, 25.0),
            ("TtasLock", worse, 50.0),
        ]);
        let detail = format!("TtasLock, cores {}", worse.label());
        let printed = terminal::summary(&results, None);
        let table = printed.lines().skip_while(|line| !line.contains("the best lock"));
        let table = Vec::from_iter(table.map(|l| Vec::from_iter(l.split_whitespace()).join(" ")));
        assert_eq!(table[1], "workload 2 threads");
        assert_eq!(table[2], format!("{} 2× slower", results.experiments[0].title));
        assert_eq!(table[3], detail);
        assert!(page::render(&results, None).contains(&format!("2× slower<small>{detail}<")));
    }
}

#[test]
fn nothing_is_compared_across_distances() {
    let apart = counter(&[("Counter", Far, 60.0), ("TtasLock", Near, 50.0)]);
    assert!(targets::scores(&apart).is_empty() && Summary::all(&apart).is_empty());
    let results = both();
    let comparison = baseline::compare(&results, &apart);
    assert_eq!((comparison.compared, comparison.changes.len()), (2, 0));
}

#[test]
fn a_baseline_with_no_distances_is_compared_with_a_warning() {
    let (now, before) = (both(), by_threads("counter", &[("Counter", [60.0; 3])]));
    let comparison = baseline::compare(&now, &before);
    assert_eq!(comparison.compared, 2);
    assert!(comparison.warnings[0].contains("how far apart"));
}

#[test]
fn the_files_keep_both_distances_and_an_older_reader_meets_one() {
    let path = folder("distances");
    Folder::prepare(path.clone()).unwrap().write(&both(), None).unwrap();
    assert_eq!(Results::open(&path.join("results.json")).unwrap(), both());
    let text = |name| std::fs::read_to_string(path.join(name)).unwrap();
    let json: serde_json::Value = serde_json::from_str(&text("results.json")).unwrap();
    let rows = json["experiments"][0]["metrics"][0]["rows"].as_array().unwrap();
    assert_eq!(Vec::from_iter(rows.iter().map(|row| &row["distance"])), ["far", "far"]);
    assert_eq!(["results.csv", "distances.csv"].map(|name| text(name).lines().count()), [3, 5]);
}
