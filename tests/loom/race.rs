//! Running closures against each other, and litmus tests that any structure can be put through.

use std::cell::Cell;

use loom::thread::{self, JoinHandle};

use crate::support::model;

/// In words. loom's own default is too small for a structure with a per-thread table.
const STACK: usize = 1 << 14;

/// Runs each of `racers` on a thread of its own, and returns their results.
///
/// First the threads run `warm_up`, one after another. That keeps the taking of thread ids and
/// the growing of tables out of the race, so that the preemptions are spent on the structure. The
/// threads exit after the race, and nothing is explored from then on: a model has one race.
pub fn race<R, const N: usize>(warm_up: impl Fn(), racers: [&dyn Fn() -> R; N]) -> [R; N] {
    let main = thread::current();
    let running = Cell::new(N);
    let results = [const { Cell::new(None) }; N];
    let threads = std::array::from_fn::<_, N, _>(|index| {
        let (warm_up, main, running, results) = (&warm_up, &main, &running, &results);
        let body: Box<dyn FnOnce() + '_> = Box::new(move || {
            warm_up();
            main.unpark();
            thread::park();
            // Any access moves the thread's clock on. Until then, loom would take an atomic that the
            // thread makes to be older than the race.
            Count::new(0).get();
            results[index].set(Some(racers[index]()));
            running.update(|running| running - 1);
            if running.get() == 0 {
                main.unpark();
            }
            thread::park();
        });
        // SAFETY: the thread is joined below, and after a panic loom resumes no thread. All of a
        // model's threads take turns on one real thread.
        let body: Box<dyn FnOnce() + Send> = unsafe { std::mem::transmute(body) };
        let thread = thread::Builder::new().stack_size(STACK).spawn(body).unwrap();
        thread::park();
        thread
    });
    threads.iter().for_each(|thread| thread.thread().unpark());
    thread::park();
    loom::skip_branch();
    for thread in threads {
        thread.thread().unpark();
        thread.join().unwrap();
    }
    results.map(|result| result.into_inner().unwrap())
}

/// # Safety
///
/// What `work` borrows must last until it is done with it.
pub unsafe fn spawn(work: impl FnOnce()) -> JoinHandle<()> {
    let work: Box<dyn FnOnce() + '_> = Box::new(work);
    // SAFETY: the caller's promise, and a model's threads share one real thread.
    let work: Box<dyn FnOnce() + Send> = unsafe { std::mem::transmute(work) };
    thread::Builder::new().stack_size(STACK).spawn(work).unwrap()
}

/// A thread that has done its work, and stays alive until it is told to exit.
pub struct Visitor(JoinHandle<()>);

impl Visitor {
    pub fn new(work: impl FnOnce()) -> Self {
        let main = thread::current();
        let body = move || {
            work();
            main.unpark();
            thread::park();
        };
        // SAFETY: `work` is over when this returns.
        let visitor = Self(unsafe { spawn(body) });
        thread::park();
        visitor
    }

    /// The next new thread gets its id and its record.
    pub fn exit(self) {
        self.0.thread().unpark();
        self.0.join().unwrap();
        // loom may return from `join` before the thread's exit work.
        thread::yield_now();
    }
}

/// For a race that includes each thread's first use.
pub fn cold() {}

/// A warm-up that is another for each racer.
pub fn in_turn<const N: usize>(warm_ups: [&dyn Fn(); N]) -> impl Fn() {
    let turn = Cell::new(0);
    move || warm_ups[turn.replace(turn.get() + 1)]()
}

/// The values that are there, in ascending order.
pub fn sorted(values: impl IntoIterator<Item = Option<u64>>) -> Vec<u64> {
    let mut values = Vec::from_iter(values.into_iter().flatten());
    values.sort_unstable();
    values
}

/// Message passing: whoever finds `is_set` true also sees what was done before `set`.
pub fn publishes<S: 'static>(new: fn() -> S, set: fn(&S), is_set: fn(&S) -> bool) {
    model(move || {
        let (flag, message) = (new(), loom::cell::Cell::new(0));
        let send = || {
            message.set(1);
            set(&flag);
        };
        race(cold, [&send, &|| assert!(!is_set(&flag) || message.get() == 1)]);
    });
}

/// Store buffering: of two threads that each set one flag and then test the other, one sees it set.
pub fn is_sequentially_consistent<S: 'static>(new: fn() -> S, set: fn(&S), is_set: fn(&S) -> bool) {
    model(move || {
        let (a, b) = (Box::new(new()), Box::new(new()));
        let cross = |mine, other| {
            set(mine);
            is_set(other)
        };
        let warm_up = || assert!(!is_set(&a) && !is_set(&b));
        assert_ne!(race(warm_up, [&|| cross(&a, &b), &|| cross(&b, &a)]), [false, false]);
    });
}

/// Data that loom checks for races.
pub type Count = loom::cell::Cell<usize>;

pub fn bump(count: &Count) {
    count.set(count.get() + 1);
}

/// Lets a closure that consumes or changes what it captures be a racer.
pub fn once<R>(racer: impl FnOnce() -> R) -> impl Fn() -> R {
    let racer = Cell::new(Some(racer));
    move || racer.take().expect("a racer runs once")()
}

/// A [`race`] of expressions, which is cold unless it begins with `warm_up: expression;`.
macro_rules! threads {
    (warm_up: $warm_up:expr; $($racer:expr),+ $(,)?) => {
        $crate::race::race(|| _ = $warm_up, [$(&$crate::race::once(|| $racer)),+])
    };
    ($($racer:expr),+ $(,)?) => {
        threads!(warm_up: (); $($racer),+)
    };
}
pub(crate) use threads;
