//! Every value that goes into a container comes out once and alive, in bounded memory.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use fastrand::Rng;
use unlatched::blocking::{channel, unbounded};
use unlatched::{Buffer, EpochStack, Queue, Stack};

use crate::rack::{Rack, stall};
use crate::support::{Ledger, Tracked};

/// Makes values, and takes them back. The sum of the numbers that are out is zero at the end.
#[derive(Default)]
struct Books {
    ledger: Ledger,
    out: AtomicU64,
}

impl Books {
    fn issue(&self, id: u64) -> Tracked {
        self.out.fetch_add(id, Relaxed);
        self.ledger.track(id)
    }

    fn redeem(&self, value: Tracked) {
        self.out.fetch_sub(value.id(), Relaxed);
    }

    fn close(&self, rest: impl IntoIterator<Item = Tracked>) {
        rest.into_iter().for_each(|value| self.redeem(value));
        assert_eq!((self.out.load(Relaxed), self.ledger.alive()), (0, 0));
    }
}

/// Two threads push and two pop, so nodes keep moving from one thread's cache to another's.
fn pass_through(
    rack: &Rack,
    books: &Books,
    push: impl Fn(Tracked) + Sync,
    take: impl Fn(&mut Rng) + Sync,
) {
    const MOST_VALUES: usize = 200;

    let produce = |rng: &mut Rng| {
        if books.ledger.alive() < MOST_VALUES {
            push(books.issue(rng.u64(..)));
        } else {
            take(rng);
        }
        stall(rng);
    };
    rack.run(&[&produce, &produce, &take, &take]);
}

#[test]
fn stack() {
    let (rack, books, stack) = (Rack::new(), Books::default(), Stack::new());
    let take = |rng: &mut Rng| match rng.u8(..) {
        0 => stack.take_all().for_each(|value| {
            stall(rng);
            books.redeem(value);
        }),
        _ => stack.pop().into_iter().for_each(|value| books.redeem(value)),
    };
    pass_through(&rack, &books, |value| stack.push(value), take);
    books.close(stack);
}

/// A thread that is preempted while it is pinned holds up all freeing, so there is no heap bound.
#[test]
fn epoch_stack() {
    let (rack, books) = (Rack::new().without_heap_bound(), Books::default());
    let stack = EpochStack::new();
    let take = |_: &mut Rng| stack.pop().into_iter().for_each(|value| books.redeem(value));
    pass_through(&rack, &books, |value| stack.push(value), take);
    books.close(stack);
}

/// Two producers number their values in order, and two consumers must each see them in order. A
/// producer's or consumer's place passes from thread to thread.
fn keep_order(
    rack: &Rack,
    books: &Books,
    push: impl Fn(&mut Rng, Tracked) -> Option<Tracked> + Sync,
    pop: impl Fn(&mut Rng) -> Option<Tracked> + Sync,
) {
    const PRODUCERS: u64 = 2;

    let (push, pop) = (&push, &pop);
    let [first, second] = [0, 1].map(|producer| {
        let next = AtomicU64::new(PRODUCERS + producer);
        move |rng: &mut Rng| {
            let value = books.issue(next.fetch_add(PRODUCERS, Relaxed));
            push(rng, value).into_iter().for_each(|left_out| books.redeem(left_out));
            stall(rng);
        }
    });
    let [third, fourth] = [(); 2].map(|()| {
        let latest = <[AtomicU64; PRODUCERS as usize]>::default();
        move |rng: &mut Rng| {
            if let Some(value) = pop(rng) {
                let before = latest[(value.id() % PRODUCERS) as usize].swap(value.id(), Relaxed);
                assert!(before < value.id(), "{value:?} came out after {before}");
                books.redeem(value);
            }
            stall(rng);
        }
    });
    rack.run(&[&first, &second, &third, &fourth]);
}

fn buffer(capacity: usize) {
    let (rack, books, buffer) = (Rack::new(), Books::default(), Buffer::new(capacity));
    let push = |rng: &mut Rng, value| match rng.u8(..4) {
        0 => buffer.force_push(value),
        _ => buffer.push(value).err(),
    };
    let pop = |_: &mut Rng| buffer.pop().inspect(|_| assert!(buffer.len() <= capacity));
    keep_order(&rack, &books, push, pop);
    books.close(buffer);
}

#[test]
fn buffer_of_one() {
    buffer(1);
}

#[test]
fn buffer_of_a_hundred() {
    buffer(100);
}

/// Each value takes `PADDING` bytes more. Large ones make small blocks, which change often.
fn queue<const PADDING: usize>(most_values: usize, rack: &Rack) {
    let (books, queue) = (Books::default(), Queue::new());
    let push = |_: &mut Rng, value| {
        if queue.len() >= most_values {
            return Some(value);
        }
        queue.push((value, [0_u8; PADDING]));
        None
    };
    keep_order(rack, &books, push, |_| queue.pop().map(|(value, _)| value));
    books.close(queue.into_iter().map(|(value, _)| value));
}

#[test]
fn queue_of_small_values() {
    queue::<0>(200, &Rack::new());
}

/// A block has three slots and 60 KB, and a few of those are more than the rack's bound.
#[test]
fn queue_of_large_values() {
    queue::<20_000>(8, &Rack::new().without_heap_bound());
}

#[test]
fn channel_with_timeouts() {
    let (rack, books) = (Rack::new(), Books::default());
    let (sender, receiver) = channel(3);
    let timeout = |rng: &mut Rng| Duration::from_micros(rng.u64(..200));
    let send = |rng: &mut Rng, value| {
        sender.send_timeout(value, timeout(rng)).err().map(|error| error.into_inner())
    };
    keep_order(&rack, &books, send, |rng| receiver.recv_timeout(timeout(rng)).ok());
    books.close(receiver.try_iter());
}

#[test]
fn unbounded_channel() {
    let (rack, books) = (Rack::new(), Books::default());
    let (sender, receiver) = unbounded();
    let send = |_: &mut Rng, value| match sender.len() {
        200.. => Some(value),
        _ => sender.send(value).map(|()| None).unwrap(),
    };
    let receive = |rng: &mut Rng| receiver.recv_timeout(Duration::from_micros(rng.u64(..200))).ok();
    keep_order(&rack, &books, send, receive);
    books.close(receiver.try_iter());
}
