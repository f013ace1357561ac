//! Throughput of the queue and the channel that have no bound.

use super::{SIDES, Spec, THREADS};
use crate::contenders::waiting::{CrossbeamUnbounded, OurUnbounded, StdUnbounded};
use crate::workloads::pools::{Wait, pairs, stream};
use crate::workloads::waiting::messages;

pub const SPECS: &[Spec] = &[
    Spec {
        name: "queue-pairs",
        title: "Queue push and pop",
        method: "An operation is a push and then a pop of a u64, by every thread. The locks guard \
            a VecDeque.",
        subject: Some("Queue"),
        axis: THREADS,
        run: |runner| runner.by_threads(|threads| queues!(pairs(threads), u64)),
    },
    Spec {
        name: "queue-stream",
        title: "Queue stream",
        method: "Half the threads push u64 values without pause, and half pop, backing off when the \
            queue is empty. An operation is one value received; what is left when a round ends does \
            not count. The locks guard a VecDeque.",
        subject: Some("Queue"),
        axis: SIDES,
        run: |runner| runner.by_sides(|| queues!(stream(Wait::BackOff), u64)),
    },
    Spec {
        name: "unbounded",
        title: "Unbounded channel",
        method: "Half the threads send u64 values without pause, and half receive. An operation is \
            one value received. std's channel has one receiver, so several consumers share it under \
            a mutex.",
        subject: Some("unbounded"),
        axis: SIDES,
        run: |runner| {
            runner.by_sides(|| each!(messages(): OurUnbounded, CrossbeamUnbounded, StdUnbounded))
        },
    },
];
