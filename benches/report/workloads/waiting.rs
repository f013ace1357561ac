//! Workloads in which a thread may sleep. Each ends with no thread left waiting.

use super::counts::counted;
use super::pools::{Arrivals, Checksum, check_balance, first_number};
use crate::contenders::locks::Lock;
use crate::contenders::pools::CAPACITY;
use crate::contenders::waiting::{Channel, Monitor, Permits, Selectable};
use crate::harness::bencher::{Bencher, STRIDE};
use crate::harness::entry::{Entry, Totals, expect};
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

/// Each producer's last value. Each consumer takes one.
pub const END: u64 = 0;

/// Returns false for an `END`.
#[inline(always)]
fn receive(
    recv: &mut impl FnMut() -> u64,
    checksum: &mut Checksum,
    arrivals: &mut Arrivals,
) -> bool {
    let number = recv();
    checksum.received(number);
    checksum.require(number == END || arrivals.is_in_order(number));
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
    let work = move |channel: &C, bencher: &mut Bencher| {
        let producers = bencher.threads() / 2;
        let mut checksum = Checksum::default();
        if bencher.thread < producers {
            let mut number = first_number(bencher.thread);
            bencher.repeat(|| {
                pause();
                number += 1;
                channel.send(number);
                checksum.sent(number);
            });
            channel.send(END);
            bencher.counted = None;
            return checksum.close(0);
        }
        let mut recv = channel.listener(producers == 1);
        let (mut arrivals, mut ended) = (Arrivals::new(producers), false);
        let operations = bencher.attempt(|| {
            ended = ended || !receive(&mut recv, &mut checksum, &mut arrivals);
            !ended
        });
        while !ended && receive(&mut recv, &mut checksum, &mut arrivals) {}
        checksum.close(operations)
    };
    Entry::new(C::NAME, C::bounded(capacity), work, |_, total| check_balance(total))
}

/// The last thread selects over three channels, which one or three others keep busy. An operation
/// is one value received.
pub fn selections<C: Selectable>() -> Entry {
    let work = |channels: &[C; 3], bencher: &mut Bencher| {
        let (senders, mut checksum) = (bencher.threads() - 1, Checksum::default());
        if bencher.thread < senders {
            let own = (bencher.thread..channels.len()).step_by(senders);
            let (mut turns, mut serial) = (own.clone().cycle(), 0);
            bencher.repeat(|| {
                let index = turns.next().expect("each sender has a channel");
                serial += 1;
                channels[index].send(first_number(index) + serial);
                checksum.sent(first_number(index) + serial);
            });
            own.for_each(|index| channels[index].send(END));
            bencher.counted = None;
            return checksum.close(0);
        }
        let (mut arrivals, mut open) = (Arrivals::new(channels.len()), channels.len());
        let mut recv = || C::select(channels);
        // Returns false once every channel has given its `END`.
        let mut select = || {
            if open > 0 && !receive(&mut recv, &mut checksum, &mut arrivals) {
                open -= 1;
            }
            open > 0
        };
        let operations = bencher.attempt(&mut select);
        while select() {}
        checksum.close(operations)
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
    let work = move |channel: &C, bencher: &mut Bencher| {
        let (mut checksum, mut previous) = (Checksum::default(), END);
        if bencher.thread > 0 {
            for number in std::iter::repeat_with(|| channel.recv()).take_while(|&n| n != END) {
                if number & LAST != 0 {
                    report_end.send(Instant::now()).expect("the entry holds both ends");
                }
                let number = number & !LAST;
                checksum.received(number);
                checksum.require(number > previous);
                previous = number;
            }
            return checksum.close(0);
        }
        let mut job = |length| {
            let (began, first) = (Instant::now(), previous);
            let mut send = |mark| {
                previous += 1;
                channel.send(previous | mark);
                checksum.sent(previous);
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
        bencher.finish_job(operations, time);
        (1..bencher.threads()).for_each(|_| channel.send(END));
        checksum.close(operations)
    };
    Entry::new(C::NAME, C::bounded(CAPACITY), work, |_, total| check_balance(total))
}

/// One thread sends a number and waits, and the other sends it back. An operation is both.
pub fn echoes<C: Channel>() -> Entry {
    let work = |[there, back]: &[C; 2], bencher: &mut Bencher| {
        if bencher.thread == 1 {
            let numbers = std::iter::repeat_with(there.listener(true));
            numbers.take_while(|&number| number != END).for_each(|number| back.send(number));
            return Totals::default();
        }
        let (mut checksum, mut recv, mut number) = (Checksum::default(), back.listener(true), END);
        let operations = bencher.repeat(|| {
            number += 1;
            there.send(number);
            checksum.require(recv() == number);
        });
        there.send(END);
        checksum.close(operations)
    };
    Entry::new(C::NAME, [C::bounded(1), C::bounded(1)], work, |_, total| check_balance(total))
}

/// An operation makes a channel of one slot, sends and receives a value, and drops the channel.
pub fn one_shots<C: Channel>() -> Entry {
    let work = |(): &(), bencher: &mut Bencher| {
        let mut checksum = Checksum::default();
        let operations = bencher.repeat(|| {
            let channel = C::bounded(1);
            channel.send(7);
            checksum.require(channel.recv() == 7);
        });
        checksum.close(operations)
    };
    Entry::new(C::NAME, (), work, |_, total| check_balance(total))
}

/// Every thread takes the one permit, counts and gives it back.
pub fn permits<S: Permits>() -> Entry {
    Entry::new(
        S::NAME,
        (S::with_permits(1), AtomicU64::new(0)),
        |(semaphore, count), bencher| {
            // Two steps, and Relaxed, so that only the permit keeps a count from being lost.
            let add = || count.store(count.load(Relaxed) + 1, Relaxed);
            counted(bencher.repeat(|| semaphore.holding_one(add)))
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
    let work = |(lock, condvar): &State<M>, bencher: &mut Bencher| {
        let me = bencher.thread as u64;
        let operations = bencher.attempt(|| {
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
        Totals { checksum, ..counted(operations) }
    };
    let check = |(lock, _): &State<M>, total: &mut Totals| {
        M::with(lock, |turns: &mut Turns| turns.over = false);
        let taken = M::with(lock, |turns: &mut Turns| turns.taken);
        expect("the first thread's lead", total.checksum, taken % 2)?;
        expect("the number of turns", taken, total.operations)
    };
    let state = (M::guard(Turns::default()), M::Condvar::default());
    Entry::new(M::WITH_CONDVAR, state, work, check)
}
