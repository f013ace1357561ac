//! Findings, targets and comparisons follow from the figures.

use crate::analysis::baseline;
use crate::analysis::comparison::{Comparison, Verdict};
use crate::analysis::findings::{crossovers, faults, losses};
use crate::analysis::noise::Noise;
use crate::analysis::summary::Summary;
use crate::analysis::targets::{Status, scores};
use crate::made_up::{by_threads, results, row, sweep};
use crate::results::{Better, Paired, Results, Row};

fn counter() -> Results {
    by_threads(
        "counter",
        &[
            ("Counter", [50.0, 200.0, 100.0]),
            ("ShardedCounter", [900.0; 3]),
            ("one CAS", [900.0; 3]),
            ("fetch_add", [60.0, 400.0, 10.0]),
            ("TtasLock", [150.0, 50.0, 50.0]),
            ("parking_lot", [10.0, 100.0, 101.0]),
        ],
    )
}

#[test]
fn a_difference_counts_only_beyond_the_spreads_and_a_tenth() {
    let verdict = |better, value, low| {
        let mut ours = row("Rcu", "1", 1, value);
        ours.figure.low = low;
        Comparison::new(better, &ours, &row("hazarc", "1", 1, 100.0)).verdict
    };
    assert_eq!(verdict(Better::Higher, 150.0, 140.0), Verdict::Ahead);
    assert_eq!(verdict(Better::Lower, 150.0, 140.0), Verdict::Behind);
    assert_eq!(verdict(Better::Higher, 150.0, 90.0), Verdict::Level);
    assert_eq!(verdict(Better::Higher, 108.0, 107.0), Verdict::Level);
}

fn verdicts(summary: &Summary) -> Vec<String> {
    let cells = summary.lines[0].1.iter().flatten();
    cells.map(|cell| format!("{}: {}", cell.rival.contender, cell.speed())).collect()
}

#[test]
fn the_summaries_set_the_subject_against_the_best_lock_and_the_best_other_crate() {
    let results = counter();
    let [locks, crates] = &Summary::all(&results)[..] else { panic!("expected two tables") };
    assert_eq!(
        verdicts(locks),
        ["TtasLock: 3× slower", "parking_lot: 2× faster", "parking_lot: about the same"]
    );
    // Our own contenders, the bare instruction and data under a lock are passed over.
    assert_eq!(
        verdicts(crates),
        ["fetch_add: 1.20× slower", "fetch_add: 2× slower", "fetch_add: 10× faster"]
    );
    assert_eq!(
        Vec::from_iter(locks.extremes().into_iter().map(|finding| finding.text)),
        [
            "The widest win: Counter is 2× faster than parking_lot (2 threads).",
            "The widest loss: Counter is 3× slower than TtasLock (1 thread)."
        ]
    );
    assert!(locks.against_spin_locks().unwrap().ends_with("TtasLock in 2 of 3 cases."));
    assert_eq!(crates.against_spin_locks(), None);
}

#[test]
fn a_structure_with_locks_inside_counts_as_another_crate() {
    let lines = [("Map", [20.0; 3]), ("dashmap", [10.0; 3]), ("parking_lot", [40.0; 3])];
    let results = by_threads("map-threads", &lines);
    assert_eq!(verdicts(&Summary::all(&results)[1]), ["dashmap: 2× faster"; 3]);
}

#[test]
fn a_lock_of_ours_is_summarised_only_against_other_crates() {
    let results = by_threads("locks", &[("TtasLock", [20.0; 3]), ("parking_lot", [10.0; 3])]);
    let labels = Vec::from_iter(Summary::all(&results).iter().map(|s| s.rivals.label()));
    assert_eq!(labels, ["the best other crate"]);
}

#[test]
fn losses_name_the_worst_setting_and_pass_over_siblings_and_bare_instructions() {
    let results = counter();
    let [(_, [Some(to_peer), Some(to_lock)])] = &losses(&results)[..] else { panic!() };
    let parts = [to_peer, to_lock]
        .map(|loss| (loss.worst.rival.contender.as_str(), loss.worst.row.threads, loss.settings));
    assert_eq!(parts, [("fetch_add", 2, (2, 3)), ("TtasLock", 1, (1, 3))]);
    assert!(losses(&by_threads("x", &[("Rcu", [9.0; 3]), ("TtasLock", [1.0; 3])])).is_empty());
}

#[test]
fn a_sweep_says_where_the_winner_changes() {
    let results = sweep("s", &[("Rcu", [10.0, 40.0, 80.0, 200.0]), ("TtasLock", [40.0; 4])]);
    assert_eq!(
        crossovers(&results)[0].text,
        "By operations per write: at 1, a lock leads by 4× (TtasLock); at 10, Rcu and the best \
         lock are level; from 100 to 1,000, Rcu leads every lock by up to 5×."
    );
}

#[test]
fn a_block_by_our_own_structure_is_reported() {
    let mut results =
        by_threads("f", &[("Rcu", [0.0, 10.0, 0.0]), ("seize", [0.0; 3]), ("TtasLock", [50.0; 3])]);
    results.experiments[0].metrics[0].name = "blocked".into();
    assert!(faults(&results)[0].text.ends_with("in 1 of 30 trials; spin locks in 15 of 30."));
}

#[test]
fn targets_are_judged_at_their_own_thread_counts_and_at_the_worst_mix() {
    let queue =
        || by_threads("queue-pairs", &[("Queue", [20.0, 15.0, 10.0]), ("SegQueue", [10.0; 3])]);
    let judged = |results: &Results| -> Vec<_> {
        scores(results).iter().map(|s| (s.setting.clone(), s.ratio(), s.status())).collect()
    };
    let [one, two, oversubscribed] = [
        ("1 thread".to_string(), 2.0, Status::OnTarget),
        ("2 threads".to_string(), 1.5, Status::AboveFloor),
        ("8 threads".to_string(), 1.0, Status::BelowFloor),
    ];
    let mut results = queue();
    assert_eq!(judged(&results), [one.clone(), two, oversubscribed.clone()]);
    for row in results.experiments[0].metrics[0].rows.iter_mut().filter(|row| row.threads == 2) {
        row.figure.set_aside = row.figure.rounds;
    }
    assert_eq!(judged(&results), [one.clone(), oversubscribed]);
    results = queue();
    results.machine.cpus = 1;
    assert_eq!(judged(&results), [one]);

    let mix =
        sweep("rcu-mix", &[("Rcu", [9.0, 5.0, 90.0, 90.0]), ("arc-swap", [1.0, 10.0, 10.0, 10.0])]);
    assert_eq!(judged(&mix), [("worst: 10 operations per write".into(), 0.5, Status::BelowFloor)]);
}

#[test]
fn a_cost_has_a_ceiling_and_is_set_against_the_best_rival_or_its_own_earlier_figure() {
    let judged = |name, rows| {
        let mut results = results(name, "case", rows);
        let metric = &mut results.experiments[0].metrics[0];
        (metric.name, metric.better) = ("cost".into(), Better::Lower);
        let scores = scores(&results).into_iter();
        Vec::from_iter(scores.map(|s| format!("{} {} {:?}", s.rival, s.ratio(), s.status())))
    };
    let cases = [("alone", [5.0, 10.0, 20.0]), ("busy", [30.0, 40.0, 10.0])];
    let rows = cases.into_iter().flat_map(|(case, values)| {
        let names = ["channel", "std mpsc", "crossbeam-channel"].into_iter();
        names.zip(values).map(move |(name, value)| row(name, case, 2, value))
    });
    assert_eq!(
        judged("wait-one-core", rows.collect()),
        ["std mpsc 0.5 OnTarget", "crossbeam-channel 3 BelowFloor"]
    );
    let burst = |store: [f64; 2], control: [f64; 2]| {
        let rows = [("Rcu", store), ("bare swap", control)].map(|(name, [before, after])| {
            [row(name, "a store before", 1, before), row(name, "a store after", 1, after)]
        });
        judged("burst-threads", rows.concat())
    };
    assert_eq!(burst([10.0, 15.0], [8.0, 8.0]), ["a store before 1.5 OnTarget"]);
    // A machine that slows down fakes no miss, and one that speeds up hides none.
    assert_eq!(burst([10.0, 30.0], [8.0, 16.0]), ["a store before 1.5 OnTarget"]);
    assert_eq!(burst([20.0, 30.0], [16.0, 8.0]), ["a store before 3 BelowFloor"]);
}

#[test]
fn a_map_of_strings_has_a_floor_for_each_mix_against_papaya_and_the_better_locked_map() {
    let mixes = [
        ("0% writes, 2 threads", 2, [60.0, 100.0, 50.0]),
        ("50% writes, 1 thread", 1, [60.0, 100.0, 50.0]),
        ("50% writes, 2 threads", 2, [60.0, 50.0, 100.0]),
    ];
    let rows = mixes.into_iter().flat_map(|(mix, threads, [map, dashmap, scc])| {
        [("Map", map), ("papaya", 60.0), ("dashmap", dashmap), ("scc", scc)]
            .map(|(name, value)| row(name, mix, threads, value))
    });
    let results = results("map-strings-small", "mix", rows.collect());
    let scores = scores(&results).into_iter();
    assert_eq!(
        Vec::from_iter(scores.map(|s| format!("{}: {} {:?}", s.setting, s.rival, s.status()))),
        [
            "0% writes, 2 threads: papaya AboveFloor",
            "50% writes, 2 threads: papaya BelowFloor",
            "0% writes, 2 threads: dashmap BelowFloor",
            "50% writes, 2 threads: scc AboveFloor",
        ]
    );
}

#[test]
fn a_baseline_shows_only_changes_beyond_the_noise_and_warns_of_another_machine() {
    let now = by_threads("stack", &[("Stack", [200.0, 103.0, 50.0]), ("New", [1.0; 3])]);
    let mut before = by_threads("stack", &[("Stack", [100.0; 3])]);
    let diff = baseline::compare(&now, &before);
    let moves: Vec<_> = diff.changes.iter().map(|change| change.comparison.advantage).collect();
    assert_eq!((diff.compared, moves), (3, vec![0.5, 2.0]));
    assert!(diff.warnings.is_empty());
    before.machine.cpus = 64;
    assert!(baseline::compare(&now, &before).warnings[0].contains("another machine"));
}

#[test]
fn a_noisy_or_rough_run_is_warned_of() {
    let warnings = |change: fn(&mut crate::results::Figure)| {
        let mut results = counter();
        results.experiments[0].metrics[0].rows.iter_mut().for_each(|row| change(&mut row.figure));
        Noise::of(&results).warnings().concat()
    };
    assert_eq!(warnings(|figure| figure.set_aside = 1), "");
    assert!(warnings(|figure| figure.set_aside = 4).contains("too noisy: 48 of 120"));
    assert!(warnings(|figure| figure.high *= 2.0).contains("too noisy"));
    assert!(warnings(|figure| figure.rounds = 1).contains("single round"));
}

#[test]
fn a_target_and_a_comparison_go_by_the_paired_ratio_where_there_is_one() {
    let mut rows = vec![row("Buffer", "1", 1, 50.0), row("ArrayQueue", "1", 1, 100.0)];
    let ratios = |rows: &[Row]| {
        let results = results("buffer-pairs-8", "threads", rows.to_vec());
        let comparison = Comparison::new(Better::Higher, &rows[0], &rows[1]).advantage;
        (Vec::from_iter(scores(&results).iter().map(|score| score.ratio())), comparison)
    };
    assert_eq!(ratios(&rows), (vec![0.5], 0.5));
    rows[0].paired.insert("ArrayQueue".into(), Paired { ratio: 0.9, slowest: Some(0.8) });
    assert_eq!(ratios(&rows), (vec![0.9], 0.9));
}
