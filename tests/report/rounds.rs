//! Rounds, and the figures made from them.

use crate::contenders::locks::{Locked, Mcs};
use crate::harness::os::Usage;
use crate::harness::race::{Round, Watch, histogram, race};
use crate::harness::{allocator, stats};
use crate::plan::{Length, Plan};
use crate::results::{Better, Paired};
use crate::workloads::counts::adds;
use std::time::Duration;

/// One thread that ran at `throughput` million operations a second.
fn round(throughput: u64, disturbed: bool) -> Round {
    let mut latencies = histogram();
    latencies.record_n(throughput, 100).unwrap();
    Round {
        window: Duration::from_secs(1),
        counts: vec![throughput * 1_000_000],
        disturbed,
        latencies: Some(latencies),
        ..Round::default()
    }
}

#[test]
fn disturbed_rounds_are_set_aside_counted_and_kept_in_the_unfiltered_figure() {
    let mut rounds = Vec::from([10, 20, 30].map(|throughput| round(throughput, false)));
    rounds.extend([200; 4].map(|throughput| round(throughput, true)));
    let f = stats::median(&rounds, Round::throughput);
    assert_eq!([f.low, f.value, f.high, f.unfiltered], [15.0, 20.0, 25.0, 200.0]);
    assert_eq!((f.rounds, f.set_aside), (7, 4));
    let slowest = stats::latency(&rounds, 1.0, 5.0);
    assert_eq!([slowest.value, slowest.high, slowest.unfiltered], [30.0, 35.0, 200.0]);
    assert_eq!(stats::median(&rounds[2..], Round::throughput).value, 200.0, "one is too few");
}

#[test]
fn the_slowest_instance_is_judged_by_its_median_and_not_by_one_round() {
    let rounds = [(0, 90), (0, 10), (0, 80), (1, 30), (1, 40), (2, 1)];
    let rounds =
        rounds.map(|(instance, throughput)| Round { instance, ..round(throughput, false) });
    assert_eq!(stats::slowest(&rounds, Round::throughput, Better::Higher), Some(35.0));
    assert_eq!(stats::slowest(&rounds, Round::throughput, Better::Lower), Some(80.0));
    assert_eq!(stats::slowest(&rounds[..4], Round::throughput, Better::Higher), None);
}

fn turns(throughputs: &[u64]) -> Vec<Round> {
    let run = |(turn, &throughput)| Round {
        instance: turn % 2,
        turn: Some(turn),
        ..round(throughput, false)
    };
    throughputs.iter().enumerate().map(run).collect()
}

#[test]
fn a_slow_spell_that_covers_half_a_race_does_not_move_a_paired_ratio() {
    // The spell begins between the two rounds of the middle turn.
    let (ours, theirs) =
        (turns(&[80, 80, 80, 40, 40, 40, 40]), turns(&[40, 40, 40, 40, 20, 20, 20]));
    let medians = [&ours, &theirs].map(|rounds| stats::median(rounds, Round::throughput).value);
    let pair = stats::paired([&ours, &theirs], Round::throughput, Better::Higher).unwrap();
    assert_eq!((medians, pair.ratio, pair.slowest), ([40.0; 2], 2.0, Some(2.0)));
}

#[test]
fn pairing_still_shows_a_slow_instance_and_needs_a_partner_for_most_rounds() {
    let (ours, mut theirs) = (turns(&[80, 20, 80, 20, 80, 20, 80]), turns(&[40; 7]));
    let pair = |theirs: &[Round]| stats::paired([&ours, theirs], Round::throughput, Better::Higher);
    assert_eq!(pair(&theirs), Some(Paired { ratio: 2.0, slowest: Some(0.5) }));
    (theirs[0].disturbed, theirs[1].turn) = (true, None);
    assert!(pair(&theirs[..6]).is_some());
    assert_eq!(pair(&theirs[..5]), None);
}

#[test]
fn instances_take_turns_and_one_cpu_has_no_distance() {
    let plan = Plan::new(Length::Quick, vec![0], Vec::new());
    let instances = [(); 2].map(|()| adds::<Locked<Mcs, u64>>());
    let measured = race(&plan, 1, &[&instances], Watch::Throughput).unwrap();
    assert_eq!([measured[0][0].instance, measured[0][1].instance], [0, 1]);
    assert_eq!([measured[0][0].turn, measured[0][1].turn], [Some(0), Some(1)]);
    assert!(measured[0].iter().all(|round| round.distance.is_none()));
}

#[test]
fn cost_is_for_one_thread_and_fairness_for_the_slowest() {
    let round = Round { counts: vec![1_000_000, 3_000_000], ..round(1, false) };
    assert_eq!([round.throughput(), round.cost(), round.fairness()], [4.0, 500.0, 50.0]);
}

#[test]
fn time_off_the_core_disturbs_a_round_unless_the_thread_chose_to_sleep() {
    let usage = |ms, sleeps| Usage { running: Duration::from_millis(ms), sleeps };
    let was_off = |after: Usage| after.was_off_core(usage(1000, 7), Duration::from_millis(100));
    assert_eq!([usage(1095, 7), usage(1050, 7), usage(1050, 8)].map(was_off), [false, true, false]);
}

#[test]
fn a_queue_lock_with_four_threads_on_one_cpu_finishes_its_rounds() {
    let cpu = core_affinity::get_core_ids().and_then(|ids| Some(ids.first()?.id)).unwrap_or(0);
    let plan = Plan::new(Length::Quick, vec![cpu], Vec::new());
    for watch in [Watch::Throughput, Watch::Latency] {
        let measured = race(&plan, 4, &[&[adds::<Locked<Mcs, u64>>()]], watch).unwrap();
        assert_eq!(measured[0][0].counts.len(), 4);
        assert!(!measured[0][0].disturbed);
    }
}

#[test]
fn the_allocator_counts_what_is_kept() {
    let (_kept, bytes) = allocator::watch(|| {
        drop(std::hint::black_box(vec![0u8; 500]));
        let mut kept = Vec::<u8>::with_capacity(10);
        kept.reserve_exact(1000);
        std::hint::black_box(kept)
    });
    assert_eq!(bytes, 1000);
}

#[cfg(target_os = "linux")]
mod stalls {
    use super::*;
    use crate::contenders::{Approach, Name};
    use crate::harness::bencher::Bencher;
    use crate::harness::entry::Entry;
    use crate::harness::probe::{Stall, probe};
    use crate::workloads::counts::counted;
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::Relaxed;

    /// The prober's every operation waits until the worker has done another.
    fn dependent(wait: fn()) -> Entry {
        let work = move |beats: &AtomicU64, bencher: &mut Bencher| {
            let is_worker = bencher.thread == 0;
            counted(bencher.repeat(|| {
                let seen = beats.fetch_add(u64::from(is_worker), Relaxed);
                while beats.load(Relaxed) == seen {
                    wait();
                }
            }))
        };
        Entry::new(Name::peer("dependent", Approach::SpinLock), AtomicU64::new(0), work, |_, _| {
            Ok(())
        })
    }

    #[test]
    fn a_freeze_tells_waiting_for_the_frozen_thread_from_not_waiting() {
        let plan = Plan::new(Length::Quick, vec![0], Vec::new());
        let blocked = |entry| probe(&plan, &entry, Stall::Freeze, 3).unwrap().blocked;
        assert_eq!(blocked(adds::<AtomicU64>()), 0);
        assert_eq!(blocked(dependent(std::hint::spin_loop)), 3);
        assert_eq!(blocked(dependent(|| std::thread::sleep(Duration::from_millis(100)))), 3);
    }

    #[test]
    fn no_block_in_few_trials_still_leaves_doubt() {
        let none = stats::percentage(0, 100);
        assert_eq!((none.low, none.value, (none.high * 10.0).round()), (0.0, 0.0, 37.0));
    }
}
