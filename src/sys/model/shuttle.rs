//! shuttle's primitives. It runs every access as `SeqCst`, so fences have nothing to do.

use std::any::Any;
use std::cell::Cell;
use std::collections::HashMap;
use std::mem::ManuallyDrop;
use std::sync::Arc;

use shuttle::current::set_label_for_task;
use shuttle::scheduler::TaskId;

pub(crate) use shuttle::hint::spin_loop;
pub(crate) use shuttle::sync::atomic::AtomicPtr as UserAtomicPtr;
pub(crate) use shuttle::sync::atomic::{
    AtomicBool, AtomicPtr, AtomicU8, AtomicU32, AtomicU64, AtomicU128, AtomicUsize, fence,
};
pub(crate) use shuttle::thread::yield_now;
pub(crate) use shuttle::thread_local as checker_local;

type Statics = HashMap<usize, Box<dyn Any>>;

std::thread_local! {
    /// Whether the running execution has used a static.
    static ENTERED: Cell<bool> = const { Cell::new(false) };
    /// The previous execution's statics. shuttle's atomics can be dropped only inside an execution,
    /// so these wait for the next, and those of a real thread's last execution are leaked.
    static SPENT: Cell<Option<ManuallyDrop<Statics>>> = const { Cell::new(None) };
}

/// Dropped with the labels, which shuttle clears when every thread of an execution is gone.
#[derive(Debug)]
struct EndOfExecution;

impl Drop for EndOfExecution {
    fn drop(&mut self) {
        ENTERED.set(false);
        SPENT.set(Some(ManuallyDrop::new(super::GLOBALS.take())));
    }
}

/// Ties the statics to the running execution, by a label on its main task. Unlike a `lazy_static`,
/// a label has no lock in which a frozen thread could stop the others.
pub(super) fn enter_execution() {
    if !ENTERED.replace(true) {
        super::GLOBALS.set(SPENT.take().map(ManuallyDrop::into_inner).unwrap_or_default());
        super::reset_globals();
        // Tasks inherit copies of their parent's labels.
        set_label_for_task(TaskId::from(0), Arc::new(EndOfExecution));
    }
}

pub(crate) fn light_fence() {}

pub(crate) fn heavy_fence() {}
