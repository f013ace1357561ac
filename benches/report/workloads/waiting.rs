//! Workloads in which a thread may sleep. Each ends with no thread left waiting.

use super::counts::counted;
use super::pools::{Arrivals, Ledger, check_balance, first_number};
use crate::contenders::locks::Lock;
use crate::contenders::pools::CAPACITY;
use crate::contenders::waiting::{Channel, Monitor, Permits, Selectable};
use crate::harness::entry::{Entry, Tally, expect};
use crate::harness::lap::{Lap, STRIDE};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Each producer's last value. Each consumer takes one.
pub const END: u64 = 0;

/// Returns false for an `END`.
#[inline(always)]
fn receive(recv: &mut impl FnMut() -> u64, ledger: &mut Ledger, arrivals: &mut Arrivals) -> bool {
    let number = recv();
    ledger.received(number);
    ledger.require(number == END || arrivals.is_in_order(number));
    number != END
}

/// Half the threads send and half receive. An operation is one value received.
pub fn messages<C: Channel>() -> Entry {
    paced_messages::<C>(CAPACITY, || ())
}

/// `messages`, through a rendezvous.
pub fn hand_overs<C: Channel>() -> Entry {
    paced_messages::<C>(0, || ())
}

/// `messages`, from senders that sleep before each.
pub fn rare_messages<C: Channel>(pause: Duration) -> Entry {
    paced_messages::<C>(CAPACITY, move || std::thread::sleep(pause))
}

fn paced_messages<C: Channel>(capacity: usize, pause: impl Fn() + Send + Sync + 'static) -> Entry {
    let work = move |channel: &C, lap: &mut Lap| {
        let producers = lap.threads() / 2;
        let mut ledger = Ledger::default();
        if lap.thread < producers {
            let mut number = first_number(lap.thread);
            lap.repeat(|| {
                pause();
                number += 1;
                channel.send(number);
                ledger.sent(number);
            });
            channel.send(END);
            lap.counted = None;
            return ledger.close(0);
        }
        let mut recv = channel.listener(producers == 1);
        let (mut arrivals, mut ended) = (Arrivals::new(producers), false);
        let operations = lap.attempt(|| {
            ended = ended || !receive(&mut recv, &mut ledger, &mut arrivals);
            !ended
        });
        while !ended && receive(&mut recv, &mut ledger, &mut arrivals) {}
        ledger.close(operations)
    };
    Entry::new(C::NAME, C::bounded(capacity), work, |_, total| check_balance(total))
}

/// The last thread selects over three channels, which one or three others keep busy. An operation
/// is one value received.
pub fn selections<C: Selectable>() -> Entry {
    let work = |channels: &[C; 3], lap: &mut Lap| {
        let (senders, mut ledger) = (lap.threads() - 1, Ledger::default());
        if lap.thread < senders {
            let own = (lap.thread..channels.len()).step_by(senders);
            let (mut turns, mut serial) = (own.clone().cycle(), 0);
            lap.repeat(|| {
                let index = turns.next().expect("each sender has a channel");
                serial += 1;
                channels[index].send(first_number(index) + serial);
                ledger.sent(first_number(index) + serial);
            });
            own.for_each(|index| channels[index].send(END));
            lap.counted = None;
            return ledger.close(0);
        }
        let (mut arrivals, mut open) = (Arrivals::new(channels.len()), channels.len());
        let mut recv = || C::select(channels);
        // Returns false once every channel has given its `END`.
        let mut select = || {
            if open > 0 && !receive(&mut recv, &mut ledger, &mut arrivals) {
                open -= 1;
            }
            open > 0
        };
        let operations = lap.attempt(&mut select);
        while select() {}
        ledger.close(operations)
    };
    let channels = [(); 3].map(|()| C::bounded(CAPACITY));
    Entry::new(C::NAME, channels, work, |_, total| check_balance(total))
}

/// One thread sends for `length`, and all the others receive. An operation is one value received.
///
/// A receiver may sleep through a whole round, and so cannot tell which values fell in its window.
/// Instead the sender times a job that ends when its last value has been received.
pub fn fan_out<C: Channel>(length: Duration) -> Entry {
    /// Marks the last value of a job.
    const LAST: u64 = 1 << 62;
    let (report_end, ends) = crossbeam_channel::bounded(1);
    let work = move |channel: &C, lap: &mut Lap| {
        let (mut ledger, mut previous) = (Ledger::default(), END);
        if lap.thread > 0 {
            for number in std::iter::repeat_with(|| channel.recv()).take_while(|&n| n != END) {
                if number & LAST != 0 {
                    report_end.send(Instant::now()).expect("the entry holds both ends");
                }
                let number = number & !LAST;
                ledger.received(number);
                ledger.require(number > previous);
                previous = number;
            }
            return ledger.close(0);
        }
        let mut job = |length| {
            let (began, first) = (Instant::now(), previous);
            let mut send = |mark| {
                previous += 1;
                channel.send(previous | mark);
                ledger.sent(previous);
            };
            while began.elapsed() < length {
                (0..STRIDE).for_each(|_| send(0));
            }
            send(LAST);
            (previous - first, ends.recv().expect("the entry holds both ends") - began)
        };
        // The lead-in, in which the other threads leave the starting barrier.
        job(length / 5);
        let (operations, time) = job(length);
        lap.finish_job(operations, time);
        (1..lap.threads()).for_each(|_| channel.send(END));
        ledger.close(operations)
    };
    Entry::new(C::NAME, C::bounded(CAPACITY), work, |_, total| check_balance(total))
}

/// One thread sends a number and waits, and the other sends it back. An operation is both.
pub fn echoes<C: Channel>() -> Entry {
    let work = |[there, back]: &[C; 2], lap: &mut Lap| {
        if lap.thread == 1 {
            let numbers = std::iter::repeat_with(there.listener(true));
            numbers.take_while(|&number| number != END).for_each(|number| back.send(number));
            return Tally::default();
        }
        let (mut ledger, mut recv, mut number) = (Ledger::default(), back.listener(true), END);
        let operations = lap.repeat(|| {
            number += 1;
            there.send(number);
            ledger.require(recv() == number);
        });
        there.send(END);
        ledger.close(operations)
    };
    Entry::new(C::NAME, [C::bounded(1), C::bounded(1)], work, |_, total| check_balance(total))
}

/// An operation makes a channel of one slot, sends and receives a value, and drops the channel.
pub fn one_shots<C: Channel>() -> Entry {
    let work = |(): &(), lap: &mut Lap| {
        let mut ledger = Ledger::default();
        let operations = lap.repeat(|| {
            let channel = C::bounded(1);
            channel.send(7);
            ledger.require(channel.recv() == 7);
        });
        ledger.close(operations)
    };
    Entry::new(C::NAME, (), work, |_, total| check_balance(total))
}

/// Every thread takes the one permit, counts and gives it back.
pub fn permits<S: Permits>() -> Entry {
    Entry::new(
        S::NAME,
        (S::with_permits(1), AtomicU64::new(0)),
        |(semaphore, count), lap| {
            // Two steps, and Relaxed, so that only the permit keeps a count from being lost.
            let add = || count.store(count.load(Relaxed) + 1, Relaxed);
            counted(lap.repeat(|| semaphore.holding_one(add)))
        },
        |(_, count), total| expect("the count", count.load(Relaxed), total.operations),
    )
}

#[derive(Default)]
struct Turns {
    taken: u64,
    /// Set by the first thread to leave a round, and cleared by the check.
    over: bool,
}

/// Two threads take turns, each waking the other. An operation is one turn.
pub fn turns<M: Monitor>() -> Entry {
    type State<M> = (<M as Lock>::Of<Turns>, <M as Monitor>::Condvar);
    let work = |(lock, condvar): &State<M>, lap: &mut Lap| {
        let me = lap.thread as u64;
        let operations = lap.attempt(|| {
            let blocked = |turns: &mut Turns| !turns.over && turns.taken % 2 != me;
            let took = M::after(lock, condvar, blocked, |turns| {
                turns.taken += u64::from(!turns.over);
                !turns.over
            });
            M::wake_one(condvar);
            took
        });
        M::with(lock, |turns: &mut Turns| turns.over = true);
        M::wake_one(condvar);
        // Thread 0 adds its turns and thread 1 subtracts them.
        let checksum = if me == 0 { operations } else { operations.wrapping_neg() };
        Tally { checksum, ..counted(operations) }
    };
    let check = |(lock, _): &State<M>, total: &mut Tally| {
        M::with(lock, |turns: &mut Turns| turns.over = false);
        let taken = M::with(lock, |turns: &mut Turns| turns.taken);
        expect("the first thread's lead", total.checksum, taken % 2)?;
        expect("the number of turns", taken, total.operations)
    };
    let state = (M::guard(Turns::default()), M::Condvar::default());
    Entry::new(M::WITH_CONDVAR, state, work, check)
}
