//! A goal finds its figures by name, and one that finds none is silently left out of the table.

use crate::analysis::goals::GOALS;
use crate::analysis::targets::{contenders_in, lines};
use crate::experiments;
use crate::made_up::stored;
use crate::plan::{Length, Plan};

#[test]
fn every_goal_names_an_experiment() {
    for goal in GOALS {
        assert!(experiments::all().any(|spec| spec.name == goal.experiment), "{}", goal.experiment);
    }
}

/// Runs an experiment as `--quick --targets` does, and counts the targets that find their figures.
fn targets_measured(name: &str) -> usize {
    let mut plan = Plan::new(Length::Quick, vec![0, 1], Vec::new());
    plan.contenders = Some(contenders_in(name));
    let spec = experiments::all().find(|spec| spec.name == name).unwrap();
    let mut experiment = spec.measure(&plan).unwrap();
    assert_eq!(experiment.skipped, None);
    // A busy machine, or cores that move, must not keep a target from being counted.
    for row in experiment.metrics.iter_mut().flat_map(|metric| &mut metric.rows) {
        (row.distance, row.figure.set_aside) = (None, 0);
    }
    let mut results = stored();
    (results.machine.cpus, results.experiments) = (2, vec![experiment]);
    lines(&results).len()
}

#[test]
fn the_goals_of_the_maps_and_of_idle_threads_find_their_figures() {
    let expected = [
        ("map-strings-small", 10),
        ("map-small", 6),
        ("map-same-key", 1),
        ("map-iteration", 2),
        ("map-retain", 2),
        ("map-clear", 2),
        ("map-bustle", 6),
        ("map-len", 1),
        ("dash-strings", 5),
        ("dash-numbers", 5),
        ("idle-threads", 6),
    ];
    assert_eq!(expected.map(|(name, _)| (name, targets_measured(name))), expected);
}

#[test]
fn the_goals_of_waiting_find_their_figures() {
    let expected = [
        ("rendezvous", 2),
        ("select", 2),
        ("unbounded-receivers", 1),
        ("channel-tasks", 2),
        ("semaphore", 1),
    ];
    assert_eq!(expected.map(|(name, _)| (name, targets_measured(name))), expected);
}
