//! One figure against another.

use crate::output::number::figure;
use crate::results::{Better, Metric, Place, Row};

/// Figures closer than this ratio are level, however tight their spreads.
const LEVEL: f64 = 1.1;

/// Ordered from worst to best.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    Behind,
    Level,
    Ahead,
}

#[derive(Clone, Copy, Debug)]
pub struct Comparison<'a> {
    pub row: &'a Row,
    pub rival: &'a Row,
    /// How many times better `row` is. Below one, it is worse.
    pub advantage: f64,
    pub verdict: Verdict,
}

impl<'a> Comparison<'a> {
    /// A difference is beyond the noise if the spreads do not overlap and it is over a tenth.
    pub fn new(better: Better, row: &'a Row, rival: &'a Row) -> Self {
        let (ours, theirs) = (row.figure, rival.figure);
        let pair = row.paired.get(&rival.contender).filter(|_| row.place() == rival.place());
        let [over, under] = pair.map_or([ours.value, theirs.value], |pair| [pair.ratio, 1.0]);
        let advantage = match better {
            _ if over == under => 1.0,
            Better::Higher => over / under,
            Better::Lower => under / over,
        };
        let apart = ours.low > theirs.high || theirs.low > ours.high;
        let verdict = match advantage {
            ratio if apart && ratio > LEVEL => Verdict::Ahead,
            ratio if apart && ratio < 1.0 / LEVEL => Verdict::Behind,
            _ => Verdict::Level,
        };
        Self { row, rival, advantage, verdict }
    }

    /// `contender` against the best of the other rows that `is_rival` accepts.
    pub fn against_best(
        metric: &'a Metric,
        place: Place,
        contender: &str,
        is_rival: impl Fn(&Row) -> bool,
    ) -> Option<Self> {
        let mut others = metric.ranking(place).into_iter().filter(|r| r.contender != contender);
        let rival = others.find(|row| is_rival(row))?;
        Some(Self::new(metric.better, metric.row(contender, place)?, rival))
    }

    /// The winner's ratio, whichever side won.
    pub fn gap(&self) -> f64 {
        self.advantage.max(1.0 / self.advantage)
    }

    /// The gap as text, such as "2.31×".
    pub fn margin(&self) -> String {
        format!("{}×", figure(self.gap()))
    }

    /// The verdict on a throughput, such as "2.31× faster".
    pub fn speed(&self) -> String {
        match self.verdict {
            Verdict::Ahead => format!("{} faster", self.margin()),
            Verdict::Level => "about the same".into(),
            Verdict::Behind => format!("{} slower", self.margin()),
        }
    }
}
