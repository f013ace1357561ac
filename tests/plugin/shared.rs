//! What the host and the plug-in both compile, each against its own copy of the crate.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use unlatched::arc::{self, ArcSwapOption};
use unlatched::blocking::{
    Condvar, Receiver, Semaphore, Sender, channel, select, unbounded, watch,
};
use unlatched::dash::{DashMap, mapref::one::RefMut};
use unlatched::lock::{CheckedMutex, ClhLock, Mutex};
use unlatched::map::Change;
use unlatched::{Buffer, EpochStack, Map, Queue, Rcu, Set, ShardedCounter, Stack, rcu};

/// Counts itself, and notices a use after its drop.
pub struct Value {
    number: u64,
    seal: u64,
    alive: Arc<AtomicUsize>,
    pub on_drop: Option<Box<dyn FnOnce() + Send + Sync>>,
}

impl Value {
    pub fn new(alive: &Arc<AtomicUsize>, number: u64) -> Self {
        alive.fetch_add(1, SeqCst);
        Self { number, seal: !number, alive: Arc::clone(alive), on_drop: None }
    }

    pub fn number(&self) -> u64 {
        assert_eq!(self.seal, !self.number, "this value has been dropped");
        self.number
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        self.seal = std::hint::black_box(self.number());
        self.alive.fetch_sub(1, SeqCst);
        self.on_drop.take().into_iter().for_each(|work| work());
    }
}

/// One of every type. `alive` counts the values, of which the `Rcu` starts with one.
pub struct Shared {
    pub alive: Arc<AtomicUsize>,
    pub cell: Rcu<Value>,
    pub swap: ArcSwapOption<Value>,
    pub buffer: Buffer<Value>,
    pub queue: Queue<Value>,
    pub map: Map<u64, Value>,
    pub counts: Map<u8, u64>,
    pub set: Set<u64>,
    pub dash: DashMap<u64, Value>,
    pub stack: Stack<Value>,
    pub epoch_stack: EpochStack<Value>,
    pub sum: ShardedCounter,
    pub channel: (Sender<Value>, Receiver<Value>),
    pub unbounded: (Sender<Value>, Receiver<Value>),
    pub rendezvous: (Sender<Value>, Receiver<Value>),
    pub watch: watch::Sender<u64>,
    pub semaphore: Semaphore,
    pub turn: (Mutex<u64>, Condvar),
    pub count: ClhLock<u64>,
    pub checked: [CheckedMutex<u64>; 2],
}

impl Shared {
    pub fn value(&self, number: u64) -> Value {
        Value::new(&self.alive, number)
    }
}

/// Something that values are put into and taken from.
pub struct Pool {
    pub put: fn(&Shared, Value) -> Result<(), Value>,
    pub take: fn(&Shared) -> Option<Value>,
}

/// The calls of one copy.
pub struct Side {
    pub make: fn() -> Box<Shared>,
    pub end: fn(Box<Shared>),
    /// First in, first out. The last ones wait.
    pub queues: &'static [Pool],
    pub rendezvous: Pool,
    pub stack: Pool,
    /// Pushes and pops, or gives the message of the panic.
    pub try_epoch_stack: fn(&Shared) -> Result<(), String>,
    pub read: fn(&Shared) -> rcu::Guard<'_, Value>,
    pub release: fn(rcu::Guard<'_, Value>),
    pub bump: fn(&Shared),
    pub is_synchronized: fn(&Shared) -> bool,
    pub load: fn(&Shared) -> arc::Guard<Option<Arc<Value>>>,
    pub add: fn(&Shared),
    /// Adds one to the number under a key.
    pub increment: fn(&Shared, u64),
    pub remove: fn(&Shared, u64) -> Option<u64>,
    /// Like `increment`, with `compute`. Returns whether the key was new to the set.
    pub compute: fn(&Shared, u64) -> bool,
    pub take: fn(&Shared, u64) -> Option<Value>,
    /// An iterator that has made two steps.
    pub iter: fn(&Shared) -> unlatched::map::Iter<'_, u64, Value>,
    pub clear: fn(&Shared),
    /// Adds one to the only number in `counts`, under a guard on an earlier one.
    pub count_under_guard: fn(&Shared),
    /// Adds one to the number under a key of `dash`, and keeps that key locked.
    pub lock_key: fn(&Shared, u64) -> RefMut<'_, u64, Value>,
    pub unlock_key: fn(RefMut<'_, u64, Value>),
    pub remove_key: fn(&Shared, u64) -> Option<u64>,
    /// Waits until the turn has this parity, and passes it on: first the watch's, then the monitor's.
    pub take_turn: fn(&Shared, u64),
}

pub static SIDE: Side = Side {
    make: || {
        let alive = Arc::default();
        Box::new(Shared {
            cell: Rcu::new(Value::new(&alive, 0)),
            alive,
            swap: ArcSwapOption::empty(),
            buffer: Buffer::new(8),
            queue: Queue::new(),
            map: Map::new(),
            counts: Map::new(),
            set: Set::new(),
            dash: DashMap::new(),
            stack: Stack::new(),
            epoch_stack: EpochStack::new(),
            sum: ShardedCounter::new(),
            channel: channel(1),
            unbounded: unbounded(),
            rendezvous: channel(0),
            watch: watch(0).0,
            semaphore: Semaphore::new(1),
            turn: Default::default(),
            count: ClhLock::new(0),
            checked: Default::default(),
        })
    },
    end: drop,
    queues: &[
        Pool { put: |all, value| all.buffer.push(value), take: |all| all.buffer.pop() },
        Pool {
            put: |all, value| {
                all.queue.push(value);
                Ok(())
            },
            take: |all| all.queue.pop(),
        },
        Pool {
            put: |all, value| all.channel.0.send(value).map_err(|refused| refused.0),
            take: |all| all.channel.1.recv().ok(),
        },
        Pool {
            put: |all, value| all.unbounded.0.send(value).map_err(|refused| refused.0),
            take: |all| all.unbounded.1.recv().ok(),
        },
    ],
    rendezvous: Pool {
        put: |all, value| all.rendezvous.0.send(value).map_err(|refused| refused.0),
        take: |all| {
            select! {
                recv(all.rendezvous.1) -> value => value.ok(),
                recv(all.channel.1) -> _ => panic!("that one is empty by now"),
            }
        },
    },
    stack: Pool {
        put: |all, value| {
            all.stack.push(value);
            Ok(())
        },
        take: |all| all.stack.pop(),
    },
    try_epoch_stack: |all| {
        let both = std::panic::AssertUnwindSafe(|| {
            all.epoch_stack.push(all.value(1));
            assert_eq!(all.epoch_stack.pop().unwrap().number(), 1);
        });
        std::panic::catch_unwind(both)
            .map_err(|panic| panic.downcast_ref::<&str>().unwrap().to_string())
    },
    read: |all| all.cell.read(),
    release: |guard| drop(guard),
    bump: |all| {
        all.cell.update(|old| all.value(old.number() + 1));
        all.swap.rcu(|old| Arc::new(all.value(old.as_ref().map_or(1, |old| old.number() + 1))));
    },
    is_synchronized: |all| all.cell.synchronize_timeout(Duration::ZERO),
    load: |all| all.swap.load(),
    increment: |all, key| {
        drop(all.map.upsert(key, |old| all.value(old.map_or(0, Value::number) + 1)))
    },
    remove: |all, key| all.map.remove(&key).map(|value| value.number()),
    compute: |all, key| {
        all.map.compute(key, |old| (Change::Put(all.value(old.map_or(0, Value::number) + 1)), ()));
        all.set.insert(key)
    },
    take: |all, key| all.map.take(&key).map(|(_, value)| value),
    iter: |all| {
        let mut iter = all.map.iter();
        iter.nth(1);
        iter
    },
    clear: |all| all.map.clear(),
    count_under_guard: |all| {
        let earlier = all.counts.get(&0).map(|guard| (*guard, guard));
        all.counts.upsert(0, |old| old.map_or(1, |old| old + 1));
        assert!(earlier.is_none_or(|(number, guard)| number == *std::hint::black_box(&*guard)));
    },
    lock_key: |all, key| {
        let entry = all.dash.entry(key).and_modify(|old| *old = all.value(old.number() + 1));
        entry.or_insert_with(|| all.value(1))
    },
    unlock_key: |guard| drop(guard),
    remove_key: |all, key| all.dash.remove(&key).map(|(_, value)| value.number()),
    add: |all| {
        all.sum.add(1);
        *all.count.lock() += 1;
        all.checked.each_ref().map(CheckedMutex::lock).into_iter().for_each(|mut n| *n += 1);
    },
    take_turn: |all, parity| {
        let mut watched = all.watch.subscribe();
        while *watched.read() % 2 != parity {
            watched.changed().unwrap();
        }
        all.watch.update(|turn| turn + 1);
        let (turn, changed) = &all.turn;
        let mut turn = turn.lock();
        changed.wait_while(&mut turn, |turn| *turn % 2 != parity);
        let _permit = all.semaphore.acquire();
        *turn += 1;
        drop(turn);
        changed.notify_one();
        std::thread::sleep(Duration::from_micros(200));
    },
};
