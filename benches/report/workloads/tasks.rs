//! Workloads of many tasks on one tokio thread.

use super::cells::{Pair, sealed};
use crate::contenders::cells::Guarded;
use crate::contenders::tasks::{TaskChannel, TaskPermit};
use crate::harness::entry::{Trial, expect};
use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::time::Instant;
use tokio::sync::Semaphore;
use tokio::task::{LocalSet, spawn_local, yield_now};

const TASKS: usize = 8;
const TURNS: usize = 1_000 * TASKS;

/// Tasks that are still waiting at the end are dropped.
fn on_one_thread<R>(main: impl Future<Output = R>) -> R {
    let runtime = tokio::runtime::Builder::new_current_thread().build();
    LocalSet::new().block_on(&runtime.expect("a runtime with no driver starts"), main)
}

/// The least of the tasks' turns, as a percentage of an even share.
fn least_share(turns: [usize; TASKS]) -> f64 {
    100.0 * (turns.into_iter().fold(TURNS, usize::min) * TASKS) as f64 / TURNS as f64
}

/// Several tasks send without pause to one that receives. Gives the least share of the messages.
pub fn sender_shares<C: TaskChannel>() -> Trial {
    let trial = async || {
        let channel = Rc::new(C::with_slots(1));
        for task in 0..TASKS {
            let channel = Rc::clone(&channel);
            spawn_local(async move {
                loop {
                    channel.give(task as u64).await;
                }
            });
        }
        let mut turns = [0; TASKS];
        for _ in 0..TURNS {
            *turns.get_mut(channel.get().await as usize).ok_or("no task sent this value")? += 1;
        }
        Ok(least_share(turns))
    };
    (C::NAME, Box::new(move || on_one_thread(trial())))
}

/// Several tasks take one permit, and yield while they hold it. Gives the least share of the turns.
pub fn permit_shares<S: TaskPermit>() -> Trial {
    let trial = async || {
        let shared = Rc::new((S::of_one(), RefCell::new([0; TASKS])));
        let contend = |task: usize| {
            let shared = Rc::clone(&shared);
            spawn_local(async move {
                let (semaphore, turns) = &*shared;
                loop {
                    let _permit = semaphore.take().await;
                    let seen = *turns.borrow();
                    if seen.iter().sum::<usize>() >= TURNS {
                        return true;
                    }
                    turns.borrow_mut()[task] += 1;
                    let left = *turns.borrow();
                    yield_now().await;
                    if *turns.borrow() != left {
                        return false;
                    }
                }
            })
        };
        for task in std::array::from_fn::<_, TASKS, _>(contend) {
            if !task.await.expect("the task does not panic") {
                return Err("two tasks held the one permit".into());
            }
        }
        Ok(least_share(*shared.1.borrow()))
    };
    (S::NAME, Box::new(move || on_one_thread(trial())))
}

/// So many tasks each take a guard and wait. Gives the milliseconds for one store and then for
/// all of them to read their guards and end.
pub fn guard_burst<C: Guarded<Value = Pair>>(tasks: usize) -> Trial {
    let trial = async move || {
        let shared = Rc::new((C::holding(sealed(1)), Semaphore::new(0), Cell::new(0)));
        let hold = |_| {
            let shared = Rc::clone(&shared);
            spawn_local(async move {
                let (cell, signal, holding) = &*shared;
                let read = cell.hold();
                holding.set(holding.get() + 1);
                // Closing the semaphore is the signal, so this always fails.
                let _ = signal.acquire().await;
                read()
            })
        };
        let handles: Vec<_> = (0..tasks).map(hold).collect();
        let (cell, signal, holding) = &*shared;
        while holding.get() < tasks {
            yield_now().await;
        }
        let began = Instant::now();
        cell.set(sealed(2));
        signal.close();
        let mut kept = 0;
        for handle in handles {
            kept += u64::from(handle.await.expect("the task does not panic") == sealed(1));
        }
        let took = began.elapsed();
        expect("the number of guards that kept their version", kept, tasks as u64)?;
        Ok(took.as_secs_f64() * 1e3)
    };
    (C::NAME, Box::new(move || on_one_thread(trial())))
}
