//! Flags, and the plan that follows from them and from the CPU set.

use crate::cli::Options;
use crate::plan::{Length, Plan};
use clap::Parser;

fn parse(arguments: &str) -> Result<Options, clap::Error> {
    Options::try_parse_from(format!("report {arguments} --bench").split_whitespace())
}

fn plan(cpus: usize, threads: &[usize]) -> Plan {
    Plan::new(Length::Default, (0..cpus).collect(), threads.into())
}

#[test]
fn a_bad_flag_is_named_in_its_error() {
    let bad = ["--threads 0", "--threads two", "--threads 5000", "--only a,,b", "--full --quick"];
    for arguments in bad.into_iter().chain(["--fast", "--from old.json --only rcu"]) {
        let error = parse(arguments).unwrap_err().to_string();
        assert!(error.contains(arguments.split(' ').next().unwrap()), "{error}");
    }
}

#[test]
fn only_takes_prefixes_and_refuses_one_that_matches_nothing() {
    let names = ["rcu-read", "rcu-mix", "stack", "latency-rcu"];
    let select = |arguments| parse(arguments).unwrap().select(&names);
    assert_eq!(select("").unwrap(), names);
    assert_eq!(select("--only stack,rcu").unwrap(), names[..3]);
    assert_eq!(select("--only rcu-m --only lat").unwrap(), ["rcu-mix", "latency-rcu"]);
    assert!(select("--only stack,heap").unwrap_err().contains("--only heap"));
}

#[test]
fn thread_counts_follow_the_cpu_set() {
    assert_eq!(plan(1, &[]).threads, [1, 4]);
    assert_eq!(plan(2, &[]).threads, [1, 2, 8]);
    assert_eq!(plan(6, &[]).threads, [1, 2, 4, 6, 24]);
    assert_eq!(plan(192, &[]).threads, [1, 2, 4, 8, 16, 32, 64, 128, 192, 768]);
    let asked = plan(6, &[9, 3, 1, 3]);
    assert_eq!((asked.contended(), asked.paired()), (3, vec![2, 8]));
    assert_eq!(asked.threads, [1, 3, 9]);
}

#[test]
fn a_large_machine_runs_about_as_many_rounds_as_a_small_one() {
    let rounds = |plan: Plan| plan.threads.iter().map(|&n| plan.rounds(n)).sum::<usize>();
    assert!(rounds(plan(384, &[])) < 2 * rounds(plan(2, &[])));
}
