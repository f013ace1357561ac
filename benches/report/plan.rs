//! How many threads and rounds a run uses.

/// Threads a CPU in the oversubscribed setting.
pub const OVERSUBSCRIPTION: usize = 4;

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
    pub long_rounds: bool,
}

impl Plan {
    /// With no `threads`: the powers of two, the number of CPUs, and four a CPU.
    pub fn new(length: Length, cpus: Vec<usize>, mut threads: Vec<usize>) -> Self {
        if threads.is_empty() {
            threads.extend((0..=cpus.len().ilog2()).map(|power| 1 << power));
            threads.extend([cpus.len(), OVERSUBSCRIPTION * cpus.len()]);
        }
        threads.sort_unstable();
        threads.dedup();
        Self { length, cpus, threads, contenders: None, long_rounds: false }
    }

    pub fn pick<T>(&self, quick: T, default: T, full: T) -> T {
        match self.length {
            Length::Quick => quick,
            Length::Default => default,
            Length::Full => full,
        }
    }

    pub fn is_oversubscribed(&self, threads: usize) -> bool {
        threads > self.cpus.len()
    }

    pub fn has_long_rounds(&self, threads: usize) -> bool {
        self.long_rounds || self.is_oversubscribed(threads)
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
        let oversubscribed = self.is_oversubscribed(threads);
        let alike =
            self.threads.iter().filter(|&&n| self.is_oversubscribed(n) == oversubscribed).count();
        // With only some of the contenders there is time for more.
        let (long, short): (usize, usize) = match self.contenders {
            Some(_) => self.pick((1, 4), (7, 24), (21, 88)),
            None => self.pick((1, 4), (5, 20), (18, 72)),
        };
        if oversubscribed {
            long.div_ceil(alike.max(1))
        } else if self.long_rounds {
            long
        } else {
            // The experiments with a fixed number of threads weigh as much as two thread counts.
            (short * 4 / (alike.max(2) + 2)).max(2)
        }
    }

    /// The thread count for experiments that vary something else: the most that have a CPU each,
    /// and at least two.
    pub fn contended(&self) -> usize {
        let fitting = self.threads.iter().copied().filter(|&n| !self.is_oversubscribed(n));
        fitting.max().unwrap_or(0).max(2)
    }

    /// The thread counts for producers and consumers: even, and at least two.
    pub fn paired(&self) -> Vec<usize> {
        let mut counts: Vec<_> = self.threads.iter().map(|n| (n / 2).max(1) * 2).collect();
        counts.dedup();
        counts
    }
}
