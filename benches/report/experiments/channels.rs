//! A rendezvous, `select!`, and channels with many threads or tasks at one end or both.

use super::runner::{FAIRNESS, Runner, THROUGHPUT, at};
use super::{Axis, SIDES, Spec};
use crate::contenders::locks::{Mcs, Ttas};
use crate::contenders::tasks::AsyncChannel;
use crate::contenders::waiting::{
    CrossbeamChannel, CrossbeamUnbounded, OurChannel, OurUnbounded, PolledSlot, StdChannel,
};
use crate::harness::Stop;
use crate::harness::race::long_timing;
use crate::output::number::grouped;
use crate::workloads::waiting::{fan_out, hand_overs, selections};
use crate::workloads::workers::task_messages;

pub const SPECS: &[Spec] = &[
    Spec {
        name: "rendezvous",
        title: "Rendezvous",
        method: "Half the threads send u64 values and half receive, through a channel of capacity \
            0. An operation is one value received. std's channel has one receiver, so several \
            consumers share it under a mutex. The spin locks guard one slot that both sides poll, \
            and race only at 1+1, with a CPU each.",
        subject: Some("channel"),
        axis: SIDES,
        run: rendezvous,
    },
    Spec {
        name: "select",
        title: "Select over three channels",
        method: "One thread selects over three channels of 1,024 u64 values. One other sends to \
            each in turn, or three send to one each, without pause. An operation is one value \
            received.",
        subject: Some("channel"),
        axis: Axis::Cases("producers + consumers"),
        run: |runner| {
            let contenders = || each!(selections(): OurChannel, CrossbeamChannel);
            runner.race(&at("1+1", 2), &contenders, &[THROUGHPUT])?;
            runner.race(&at("3+1", 4), &contenders, &[THROUGHPUT])
        },
    },
    Spec {
        name: "unbounded-receivers",
        title: "Unbounded channel with 500 receivers",
        method: "One thread sends u64 values without pause, and 500 receive. An operation is one \
            value received, and a round lasts until the last has been.",
        subject: Some("unbounded"),
        axis: Axis::Cases("producers + consumers"),
        run: |runner| {
            let length = long_timing(&runner.plan).window;
            let contenders = || each!(fan_out(length): OurUnbounded, CrossbeamUnbounded);
            runner.race(&at("1+500", 501), &contenders, &[THROUGHPUT])
        },
    },
    Spec {
        name: "channel-tasks",
        title: "Channel between many tasks",
        method: "Half the tasks send and half receive, through a channel of 64 u64 values, on \
            tokio's multi-thread runtime with a worker for each CPU. An operation is one value \
            received. async-channel does not give its tasks even shares.",
        subject: Some("channel"),
        axis: Axis::Cases("tasks"),
        run: |runner| {
            [100, 1_000].into_iter().try_for_each(|senders: usize| {
                runner.on_workers(
                    format!("{0}+{0}", grouped(senders as u64)),
                    |workers| each!(task_messages(workers, 64, senders): OurChannel, AsyncChannel),
                )
            })
        },
    },
];

fn rendezvous(runner: &mut Runner) -> Result<(), Stop> {
    // A contender that sleeps for each value gets through too few strides in a short round.
    runner.plan.long_rounds = true;
    runner.plan.paired().into_iter().try_for_each(|threads| {
        let can_poll = threads == 2 && !runner.plan.is_oversubscribed(threads);
        let contenders = || {
            let mut entries = each!(hand_overs(): OurChannel, CrossbeamChannel, StdChannel);
            if can_poll {
                entries.extend(each!(hand_overs(): PolledSlot<Ttas>, PolledSlot<Mcs>));
            }
            entries
        };
        runner.race(
            &at(format!("{0}+{0}", threads / 2), threads),
            &contenders,
            &[THROUGHPUT, FAIRNESS],
        )
    })
}
