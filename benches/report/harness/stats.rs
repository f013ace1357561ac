//! From rounds to a figure with its spread.

use super::race::{Round, histogram};
use crate::results::{Better, Figure, Paired, distinct};

/// The undisturbed rounds, or all of them if that would leave fewer than two.
fn kept(rounds: &[Round]) -> Vec<&Round> {
    let quiet: Vec<_> = rounds.iter().filter(|round| !round.disturbed).collect();
    if quiet.len() < 2 { rounds.iter().collect() } else { quiet }
}

/// The lower quartile, the median and the upper quartile, interpolated.
fn quartiles(values: impl Iterator<Item = f64>) -> [f64; 3] {
    let mut sorted: Vec<_> = values.collect();
    sorted.sort_by(f64::total_cmp);
    [0.25, 0.5, 0.75].map(|share| {
        let position = share * (sorted.len() - 1) as f64;
        let (below, above) = (sorted[position as usize], sorted[position.ceil() as usize]);
        below + (above - below) * position.fract()
    })
}

/// The median, if there is a value.
pub fn middle(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values = values.peekable();
    values.peek().is_some().then(|| quartiles(values)[1])
}

/// The median and quartiles of trials that are not rounds.
pub fn of_trials(trials: &[f64]) -> Figure {
    let [low, value, high] = quartiles(trials.iter().copied());
    Figure { low, high, rounds: trials.len(), ..exact(value) }
}

/// The worst of the instances' medians, if at least two instances have two undisturbed rounds.
pub fn slowest(rounds: &[Round], of: impl Fn(&Round) -> f64, better: Better) -> Option<f64> {
    let quiet = rounds.iter().filter(|round| !round.disturbed);
    worst_instance(&Vec::from_iter(quiet.map(|round| (round.instance, of(round)))), better)
}

fn worst_instance(values: &[(usize, f64)], better: Better) -> Option<f64> {
    let median = |instance| {
        let own = || values.iter().filter(move |value| value.0 == instance);
        middle(own().map(|value| value.1)).filter(|_| own().count() >= 2)
    };
    let instances = distinct(values.iter().map(|value| value.0));
    let medians: Vec<_> = instances.into_iter().filter_map(median).collect();
    medians.iter().copied().max_by(|&a, &b| better.rank(a, b)).filter(|_| medians.len() >= 2)
}

/// Ours over theirs, turn by turn. The machine's speed can halve for part of a race, and two medians
/// may then fall on different sides of that. `None` unless most of the rounds have a partner.
pub fn paired(
    [ours, theirs]: [&[Round]; 2],
    of: impl Fn(&Round) -> f64,
    better: Better,
) -> Option<Paired> {
    let counts = |round: &&Round| !round.disturbed && round.turn.is_some();
    let with_partner = |round: &Round| {
        let partner = theirs.iter().filter(counts).find(|other| other.turn == round.turn)?;
        Some((round.instance, of(round) / of(partner))).filter(|(_, ratio)| ratio.is_finite())
    };
    let ratios = Vec::from_iter(ours.iter().filter(counts).filter_map(with_partner));
    let is_enough = ratios.len() >= 3 && 2 * ratios.len() > ours.len().max(theirs.len());
    let ratio = middle(ratios.iter().map(|value| value.1)).filter(|_| is_enough)?;
    Some(Paired { ratio, slowest: worst_instance(&ratios, better) })
}

/// The median and quartiles of something that each round has.
pub fn median(rounds: &[Round], of: impl Fn(&Round) -> f64) -> Figure {
    let [low, value, high] = quartiles(kept(rounds).into_iter().map(&of));
    Figure {
        value,
        low,
        high,
        unfiltered: quartiles(rounds.iter().map(&of))[1],
        rounds: rounds.len(),
        set_aside: rounds.iter().filter(|round| round.disturbed).count(),
        slowest: None,
        hand_over_ns: middle(rounds.iter().filter_map(|round| round.hand_over).flatten()),
    }
}

/// A latency quantile over the operations of all kept rounds together. The spread reaches from
/// it to the quartiles of the single rounds, and at least one `clock_step` above it.
pub fn latency(rounds: &[Round], quantile: f64, clock_step: f64) -> Figure {
    let pooled = |rounds: Vec<&Round>| {
        let parts = rounds.into_iter().filter_map(|round| round.latencies.as_ref());
        parts.fold(histogram(), |all, part| all + part).value_at_quantile(quantile) as f64
    };
    let single = median(rounds, |round| pooled(vec![round]));
    let value = pooled(kept(rounds));
    Figure {
        value,
        low: single.low.min(value),
        high: single.high.max(value + clock_step),
        unfiltered: pooled(rounds.iter().collect()),
        ..single
    }
}

/// A count that has no spread.
pub fn exact(value: f64) -> Figure {
    Figure {
        value,
        low: value,
        high: value,
        unfiltered: value,
        rounds: 1,
        set_aside: 0,
        slowest: None,
        hand_over_ns: None,
    }
}

/// A percentage of trials, with its 95% Wilson interval.
#[cfg(target_os = "linux")]
pub fn percentage(hits: usize, trials: usize) -> Figure {
    const Z: f64 = 1.96;
    let (hits, n) = (hits as f64, trials as f64);
    let scale = 100.0 / (n + Z * Z);
    let centre = scale * (hits + Z * Z / 2.0);
    let reach = scale * Z * (hits * (n - hits) / n + Z * Z / 4.0).sqrt();
    let value = 100.0 * hits / n;
    Figure {
        low: (centre - reach).clamp(0.0, value),
        high: (centre + reach).clamp(value, 100.0),
        rounds: trials,
        ..exact(value)
    }
}
