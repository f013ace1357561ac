//! How disturbed the machine was.

use crate::harness::stats::middle;
use crate::results::{Distance, Results};

/// Above either of these shares, a run is too noisy to trust.
const MOST_SET_ASIDE: f64 = 0.3;
const WIDEST_SPREAD: f64 = 0.25;

/// Over the timed rounds in which every thread had a CPU.
pub struct Noise {
    pub rounds: usize,
    pub set_aside: usize,
    /// The median width of a spread, as a share of its value.
    pub spread: f64,
    /// Whether any timed figure, oversubscribed or not, rests on one round.
    has_single_rounds: bool,
}

/// The distances between the cores that the run met, as a sentence.
pub fn distances(results: &Results) -> Option<String> {
    let met = [Distance::Near, Distance::Far].into_iter().filter_map(|distance| {
        let rows = results.rows().filter(|(.., row)| row.distance == Some(distance));
        let typical = middle(rows.filter_map(|(.., row)| row.figure.hand_over_ns))?;
        Some(format!("{} ({typical:.0} ns)", distance.label()))
    });
    let extent = match &met.collect::<Vec<_>>()[..] {
        [near, far] => format!("at times {near} and at times {far}"),
        [only] => format!("{only} for every figure"),
        _ => return None,
    };
    Some(format!("By the time to hand over a cache line, the cores were {extent}."))
}

impl Noise {
    pub fn of(results: &Results) -> Self {
        let timed = results.rows().filter(|(_, m, _)| matches!(&*m.name, "throughput" | "cost"));
        let timed: Vec<_> = timed.map(|(.., row)| row).collect();
        let short = timed.iter().filter(|row| row.threads <= results.machine.cpus);
        let figures: Vec<_> = short.map(|row| row.figure).filter(|f| f.value > 0.0).collect();
        let mut spreads: Vec<_> = figures.iter().map(|f| (f.high - f.low) / f.value).collect();
        spreads.sort_by(f64::total_cmp);
        Self {
            rounds: figures.iter().map(|figure| figure.rounds).sum(),
            set_aside: figures.iter().map(|figure| figure.set_aside).sum(),
            spread: spreads.get(spreads.len() / 2).copied().unwrap_or(0.0),
            has_single_rounds: timed.iter().any(|row| row.figure.rounds == 1),
        }
    }

    fn share(&self) -> f64 {
        self.set_aside as f64 / self.rounds.max(1) as f64
    }

    pub fn describe(&self) -> String {
        format!(
            "{} of {} short rounds ({:.1}%) were set aside, and the typical spread is {:.1}% of its figure",
            self.set_aside,
            self.rounds,
            100.0 * self.share(),
            100.0 * self.spread
        )
    }

    pub fn warnings(&self) -> Vec<String> {
        let noisy = (self.share() > MOST_SET_ASIDE || self.spread > WIDEST_SPREAD).then(|| {
            format!("The machine was too noisy: {}. Run again when it is idle.", self.describe())
        });
        let rough = "Some figures rest on a single round and have no spread: take them as rough.";
        noisy.into_iter().chain(self.has_single_rounds.then(|| rough.into())).collect()
    }
}
