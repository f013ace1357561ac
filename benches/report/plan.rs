//! How many threads and rounds a run uses.

/// Threads a CPU in the crowded setting.
pub const CROWD: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Length {
    Quick,
    Default,
    Full,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub length: Length,
    /// The CPUs that threads are pinned to, in turn.
    pub cpus: Vec<usize>,
    /// Ascending.
    pub threads: Vec<usize>,
    /// If given, only these contenders race.
    pub contenders: Option<Vec<&'static str>>,
    /// Whether rounds are long even with a CPU for each thread, as for data beyond the cache.
    pub patient: bool,
}

impl Plan {
    /// With no `threads`: the powers of two, the number of CPUs, and the crowd.
    pub fn new(length: Length, cpus: Vec<usize>, mut threads: Vec<usize>) -> Self {
        if threads.is_empty() {
            threads.extend((0..=cpus.len().ilog2()).map(|power| 1 << power));
            threads.extend([cpus.len(), CROWD * cpus.len()]);
        }
        threads.sort_unstable();
        threads.dedup();
        Self { length, cpus, threads, contenders: None, patient: false }
    }

    pub fn pick<T>(&self, quick: T, default: T, full: T) -> T {
        match self.length {
            Length::Quick => quick,
            Length::Default => default,
            Length::Full => full,
        }
    }

    pub fn is_crowded(&self, threads: usize) -> bool {
        threads > self.cpus.len()
    }

    pub fn has_long_rounds(&self, threads: usize) -> bool {
        self.patient || self.is_crowded(threads)
    }

    pub fn wants(&self, contender: &str) -> bool {
        self.contenders.as_ref().is_none_or(|wanted| wanted.contains(&contender))
    }

    /// How many structures, at different addresses, share a contender's rounds.
    pub fn instances(&self) -> usize {
        self.pick(2, 4, 8)
    }

    /// Rounds for each contender. They thin out as thread counts are added, so that a run takes
    /// about as long on a large machine as on a small one.
    pub fn rounds(&self, threads: usize) -> usize {
        let crowded = self.is_crowded(threads);
        let alike = self.threads.iter().filter(|&&n| self.is_crowded(n) == crowded).count();
        // With only some of the contenders there is time for more.
        let (long, short): (usize, usize) = match self.contenders {
            Some(_) => self.pick((1, 4), (7, 24), (21, 88)),
            None => self.pick((1, 4), (5, 20), (18, 72)),
        };
        if crowded {
            long.div_ceil(alike.max(1))
        } else if self.patient {
            long
        } else {
            // The experiments with a fixed number of threads weigh as much as two thread counts.
            (short * 4 / (alike.max(2) + 2)).max(2)
        }
    }

    /// The thread count for experiments that vary something else: the most that have a CPU each,
    /// and at least two.
    pub fn contended(&self) -> usize {
        let fitting = self.threads.iter().copied().filter(|&n| !self.is_crowded(n));
        fitting.max().unwrap_or(0).max(2)
    }

    /// The thread counts for producers and consumers: even, and at least two.
    pub fn paired(&self) -> Vec<usize> {
        let mut counts: Vec<_> = self.threads.iter().map(|n| (n / 2).max(1) * 2).collect();
        counts.dedup();
        counts
    }
}
