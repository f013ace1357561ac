//! loom's primitives, the state of one execution, and a model of the asymmetric fence.

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::atomic::Ordering::{self, AcqRel, SeqCst};

use loom::sync::atomic::AtomicU64;

pub(crate) use loom::cell::{Cell, UnsafeCell};
pub(crate) use loom::hint::spin_loop;
pub(crate) use loom::sync::atomic::AtomicPtr as UserAtomicPtr;
pub(crate) use loom::thread::yield_now;
pub(crate) use loom::thread_local as checker_local;

/// How many atomics from `const` constructors one execution can use.
const RESERVE: usize = 96;

/// One core for each thread, and one that threads share while their thread-locals are destroyed.
const CORES: usize = loom::MAX_THREADS + 1;

pub(super) struct Execution {
    /// A stand-in for each thread's processor, on which light and heavy fences meet.
    cores: [AtomicU64; CORES],
    cores_taken: std::cell::Cell<usize>,
    /// Zeroed atomics, made at the start and not yet handed out.
    reserve: RefCell<Vec<AtomicU64>>,
    fences: Conflict,
    /// Until the main thread returns. What is dropped later may be dropped outside loom.
    running: std::cell::Cell<bool>,
}

std::thread_local! {
    /// The latest execution on this real thread.
    static LATEST: RefCell<Option<Rc<Execution>>> = const { RefCell::new(None) };
}

/// Made on an execution's first use of the library, and dropped when its main thread returns.
struct Running(Rc<Execution>);

impl Drop for Running {
    fn drop(&mut self) {
        self.0.running.set(false);
    }
}

loom::lazy_static! {
    static ref RUNNING: Running = {
        super::reset_globals();
        let execution = Rc::new(Execution {
            cores: Default::default(),
            cores_taken: 0.into(),
            reserve: RefCell::new((0..RESERVE).map(|_| AtomicU64::new(0)).collect()),
            fences: Conflict::default(),
            running: true.into(),
        });
        LATEST.set(Some(Rc::clone(&execution)));
        Running(execution)
    };
}

loom::thread_local! {
    static CORE: usize = RUNNING.0.cores_taken.replace(RUNNING.0.cores_taken.get() + 1);
}

/// This thread's core. The first call orders the thread after the execution's set-up.
pub(super) fn core() -> usize {
    CORE.try_with(|&core| core).unwrap_or(CORES - 1)
}

/// Sets the execution up if this is its first use of the library.
pub(super) fn enter_execution() {
    core();
}

impl Execution {
    pub(super) fn current() -> Rc<Self> {
        enter_execution();
        LATEST.with_borrow(Option::clone).expect("the execution has been entered")
    }

    /// Whether loom can still be asked about this execution's objects.
    pub(super) fn is_running(&self) -> bool {
        self.running.get() && !std::thread::panicking()
    }

    /// A zeroed atomic whose creation every thread has seen, as it would have a `static`'s.
    pub(super) fn reserved_atomic(&self) -> AtomicU64 {
        let atomic = self.reserve.borrow_mut().pop();
        atomic.expect("this model uses too many atomics made by `const` constructors")
    }
}

/// Makes loom try both orders of the steps that touch it, and orders no memory.
#[derive(Default)]
pub(super) struct Conflict(loom::sync::Condvar);

impl Conflict {
    pub(super) fn touch(&self) {
        self.0.notify_one();
    }
}

/// Runs `steps` as a part of the step before: no thread comes between, and to reverse a conflict
/// with one of them loom goes back to before that step.
pub(super) fn in_the_same_step<R>(steps: impl FnOnce() -> R) -> R {
    loom::stop_exploring();
    let result = steps();
    loom::explore();
    result
}

/// To loom a fence is not a step, so by itself it would not try two `SeqCst` fences in both orders.
pub(crate) fn fence(order: Ordering) {
    if order == SeqCst {
        Execution::current().fences.touch();
    }
    loom::sync::atomic::fence(order);
}

/// Synchronizes with heavy fences, and with nothing else: not with another light fence, and not
/// with an ordinary `SeqCst` one. So a model fails if a heavy fence is missing.
pub(crate) fn light_fence() {
    Execution::current().cores[core()].swap(0, AcqRel);
}

/// A full fence that also interrupts every thread, as `membarrier` does.
pub(crate) fn heavy_fence() {
    fence(SeqCst);
    in_the_same_step(|| {
        for core in &Execution::current().cores {
            core.swap(0, AcqRel);
        }
        loom::sync::atomic::fence(SeqCst);
    });
}
