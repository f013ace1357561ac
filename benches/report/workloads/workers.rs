//! Workloads of tasks on tokio's multi-thread runtime. Each gives millions of operations a second.

use super::cells::{Pair, sealed};
use super::pools::{Checksum, check_balance, first_number};
use super::waiting::END;
use crate::contenders::tasks::{TaskChannel, TaskPermit};
use crate::contenders::watches::Watched;
use crate::harness::bencher::Timing;
use crate::harness::entry::{Totals, Trial, expect};
use crate::harness::os;
use crossbeam_utils::CachePadded;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::thread::sleep;
use std::time::Instant;
use tokio::sync::Barrier;

/// Where a round's tasks run, and for how long.
#[derive(Clone)]
pub struct Workers {
    /// One worker is pinned to each.
    pub cpus: Vec<usize>,
    pub timing: Timing,
}

/// Where a round has got to. It guards no data, so it is Relaxed.
#[derive(Default)]
struct Phase {
    is_counted: CachePadded<AtomicBool>,
    is_over: CachePadded<AtomicBool>,
}

impl Phase {
    /// What an operation that ends now adds to the count.
    fn weight(&self) -> u64 {
        self.is_counted.load(Relaxed).into()
    }

    fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }
}

impl Workers {
    /// Runs one round on a new runtime. The clock starts once every task has. Returns the
    /// throughput and the tasks' total.
    fn run<F: Future<Output = Totals> + Send + 'static>(
        &self,
        tasks: usize,
        task: impl Fn(usize, Arc<Phase>) -> F,
    ) -> Result<(f64, Totals), String> {
        let (cpus, started) = (self.cpus.clone(), AtomicUsize::new(0));
        let runtime = tokio::runtime::Builder::new_multi_thread()
            .worker_threads(cpus.len())
            .on_thread_start(move || _ = os::pin(cpus[started.fetch_add(1, Relaxed) % cpus.len()]))
            .build()
            .expect("a runtime with no driver starts");
        let (phase, start) = (Arc::<Phase>::default(), Arc::new(Barrier::new(tasks + 1)));
        let spawn = |index| {
            let (work, start) = (task(index, Arc::clone(&phase)), Arc::clone(&start));
            runtime.spawn(async move {
                start.wait().await;
                work.await
            })
        };
        let handles: Vec<_> = (0..tasks).map(spawn).collect();
        runtime.block_on(start.wait());
        sleep(self.timing.lead_in);
        let began = Instant::now();
        phase.is_counted.store(true, Relaxed);
        sleep(self.timing.window);
        phase.is_counted.store(false, Relaxed);
        let window = began.elapsed();
        phase.is_over.store(true, Relaxed);
        let mut total = Totals::default();
        for handle in handles {
            total.add(runtime.block_on(handle).expect("the task does not panic"));
        }
        expect("the number of wrong answers", total.faults, 0)?;
        Ok((total.operations as f64 / window.as_secs_f64() / 1e6, total))
    }
}

/// So many tasks send and as many receive. An operation is one value received.
pub fn task_messages<C: TaskChannel>(workers: &Workers, slots: usize, senders: usize) -> Trial {
    let task = async move |channel: Arc<C>, index: usize, phase: Arc<Phase>| {
        let (mut checksum, mut operations) = (Checksum::default(), 0);
        if index.is_multiple_of(2) {
            for number in first_number(index).. {
                channel.give(number).await;
                checksum.sent(number);
                if phase.is_over() {
                    break;
                }
            }
            channel.give(END).await;
        } else {
            while let number = channel.get().await
                && number != END
            {
                checksum.received(number);
                operations += phase.weight();
            }
        }
        checksum.close(operations)
    };
    let workers = workers.clone();
    let trial = move || {
        let channel = Arc::new(C::with_slots(slots));
        let (throughput, total) =
            workers.run(2 * senders, |index, phase| task(Arc::clone(&channel), index, phase))?;
        check_balance(&total).map(|()| throughput)
    };
    (C::NAME, Box::new(trial))
}

/// Every task takes the one permit as an owned one, counts and gives it back.
pub fn owned_permits<S: TaskPermit>(workers: &Workers, tasks: usize) -> Trial {
    let task = async |semaphore: Arc<S>, count: Arc<CachePadded<AtomicU64>>, phase: Arc<Phase>| {
        let mut totals = Totals::default();
        loop {
            // Two steps, and Relaxed, so that only the permit keeps a count from being lost.
            let add = || count.store(count.load(Relaxed) + 1, Relaxed);
            Arc::clone(&semaphore).owning_one(add).await;
            totals.checksum += 1;
            totals.operations += phase.weight();
            if phase.is_over() {
                return totals;
            }
        }
    };
    let workers = workers.clone();
    let trial = move || {
        let (semaphore, count) = (Arc::new(S::of_one()), Arc::default());
        let (throughput, total) = workers
            .run(tasks, |_, phase| task(Arc::clone(&semaphore), Arc::clone(&count), phase))?;
        expect("the count", count.load(Relaxed), total.checksum).map(|()| throughput)
    };
    (S::NAME, Box::new(trial))
}

/// One task sends a number and waits for a change of a second cell, through which the other sends it
/// back. An operation is both.
pub fn watched_echoes<W: Watched<Value = Pair>>(workers: &Workers) -> Trial {
    let task =
        async |cells: Arc<[W; 2]>, mut inbox: W::Receiver, index: usize, phase: Arc<Phase>| {
            let (outbox, mut checksum, mut operations) = (&cells[index], Checksum::default(), 0);
            if index == 1 {
                while let pair = W::next(&mut inbox).await
                    && pair[0] != END
                {
                    outbox.set(pair);
                }
                return Totals::default();
            }
            for number in END + 1.. {
                outbox.set(sealed(number));
                checksum.require(W::next(&mut inbox).await == sealed(number));
                operations += phase.weight();
                if phase.is_over() {
                    break;
                }
            }
            outbox.set(sealed(END));
            checksum.close(operations)
        };
    let workers = workers.clone();
    let trial = move || {
        let cells = Arc::new([(); 2].map(|()| W::holding(sealed(END))));
        let task = |index: usize, phase| {
            task(Arc::clone(&cells), cells[1 - index].subscribe(), index, phase)
        };
        workers.run(2, task).map(|(throughput, _)| throughput)
    };
    (W::NAME, Box::new(trial))
}
