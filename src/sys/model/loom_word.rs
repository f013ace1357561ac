//! One loom atomic, with three things that loom 0.7 leaves out.
//!
//! - loom remembers only an atomic's last access. So when a thread loads and then writes, as every
//!   CAS loop does, loom never tries that write before another thread's earlier load. Here a write
//!   conflicts with every thread's last load.
//! - loom lets a `SeqCst` load miss a `SeqCst` write, if the value before that was the initial one
//!   or a weaker store's. Here it cannot, so `SeqCst` accesses are sequentially consistent.
//! - Dropping a word is an exclusive access, so loom reports a free that races with any use. A use
//!   that comes after it fails too, as long as the memory has not been reused.

use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::atomic::Ordering::{self, SeqCst};

use loom::sync::atomic::AtomicU64;

use super::loom::{Conflict, Execution, core, in_the_same_step};

/// A 64-bit atomic that starts at zero.
pub(super) struct Word {
    atomic: AtomicU64,
    execution: Rc<Execution>,
    /// The last value written.
    latest: Cell<u64>,
    latest_is_seq_cst: Cell<bool>,
    is_dropped: bool,
    /// The cores that have loaded since the last write.
    loads: RefCell<Vec<(usize, Conflict)>>,
}

impl Word {
    /// A word that this thread makes now, and must publish.
    pub(super) fn fresh() -> Self {
        let execution = Execution::current();
        Self::with(AtomicU64::new(0), execution)
    }

    /// A word that has been there since the execution began.
    pub(super) fn reserved() -> Self {
        let execution = Execution::current();
        Self::with(execution.reserved_atomic(), execution)
    }

    fn with(atomic: AtomicU64, execution: Rc<Execution>) -> Self {
        let loads = RefCell::default();
        Self {
            atomic,
            execution,
            latest: 0.into(),
            latest_is_seq_cst: false.into(),
            is_dropped: false,
            loads,
        }
    }

    #[track_caller]
    pub(super) fn load(&self, order: Ordering) -> u64 {
        let core = core();
        self.check();
        let value = self.atomic.load(order);
        self.check();
        if order == SeqCst && self.latest_is_seq_cst.get() && value != self.latest.get() {
            // This cannot happen, and loom also tries the right value. Just get to the end.
            loom::skip_branch();
            return self.atomic.fetch_add(0, SeqCst);
        }
        let mut loads = self.loads.borrow_mut();
        let mine = loads.iter().position(|(loader, _)| *loader == core).unwrap_or_else(|| {
            loads.push((core, Conflict::default()));
            loads.len() - 1
        });
        in_the_same_step(|| loads[mine].1.touch());
        value
    }

    #[track_caller]
    pub(super) fn store(&self, value: u64, order: Ordering) {
        if order == SeqCst {
            // loom leaves plain stores of different threads unordered.
            self.atomic.swap(value, order);
        } else {
            self.atomic.store(value, order);
        }
        self.wrote(value, order);
    }

    /// Runs `operation`, which returns the old value and makes the word `change` of that.
    pub(super) fn modify(
        &self,
        order: Ordering,
        operation: impl FnOnce(&AtomicU64) -> u64,
        change: impl FnOnce(u64) -> u64,
    ) -> u64 {
        self.check();
        let old = operation(&self.atomic);
        self.wrote(change(old), order);
        old
    }

    #[track_caller]
    pub(super) fn compare_exchange(
        &self,
        current: u64,
        new: u64,
        success: Ordering,
        failure: Ordering,
    ) -> Result<u64, u64> {
        self.check();
        let result = self.atomic.compare_exchange(current, new, success, failure);
        self.check();
        result.inspect(|_| self.wrote(new, success))
    }

    /// Called on both sides of an access, since other threads can run in it.
    fn check(&self) {
        // SAFETY: it is a reference's field. Volatile, since the compiler takes that to be alive.
        let is_dropped = unsafe { (&raw const self.is_dropped).read_volatile() };
        assert!(!is_dropped, "used after it was freed");
    }

    fn wrote(&self, value: u64, order: Ordering) {
        self.check();
        self.latest.set(value);
        self.latest_is_seq_cst.set(order == SeqCst);
        let writer = core();
        for (_, load) in self.loads.take().iter().filter(|(loader, _)| *loader != writer) {
            in_the_same_step(|| load.touch());
        }
    }

    /// The value, for a thread that every other access must have happened before.
    #[track_caller]
    pub(super) fn exclusive(&mut self) -> u64 {
        if self.execution.is_running() {
            self.atomic.with_mut(|_| ());
        }
        self.latest.get()
    }
}

impl Drop for Word {
    fn drop(&mut self) {
        self.exclusive();
        // SAFETY: it is this word's field. Volatile, since the compiler takes the word to be dead.
        unsafe { (&raw mut self.is_dropped).write_volatile(true) };
    }
}
