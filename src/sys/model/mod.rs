//! The primitives of a build for loom or shuttle.

use std::any::Any;
use std::cell::RefCell;
use std::collections::HashMap;
use std::ops::Deref;
use std::time::Duration;

cfg_select! {
    unlatched_loom => {
        mod loom;
        mod loom_atomic;
        mod loom_word;
        use self::loom as checker;
        pub(crate) use loom_atomic::*;
    }
    _ => {
        mod shuttle;
        use self::shuttle as checker;
    }
}

pub(crate) use checker::*;

/// Not the checker's spin hint, which would mean that this thread waits for another.
pub(crate) fn spin(_nanos: u32) {}

pub(crate) fn spin_for_another(_nanos: u32) {
    spin_loop();
}

/// Models have no clock: sleeping lets the other threads run.
pub(crate) fn sleep(_: Duration) {
    yield_now();
}

/// Declares a thread-local of the checker's threads.
macro_rules! local {
    ($(#[$doc:meta])* static $name:ident: $ty:ty = $init:expr;) => {
        $crate::sys::checker_local!($(#[$doc])* static $name: $ty = $init;);
    };
}
pub(crate) use local;

/// Declares a static that starts afresh in each execution.
macro_rules! global {
    ($(#[$doc:meta])* $vis:vis static $name:ident: $ty:ty = $init:expr;) => {
        $(#[$doc])* $vis static $name: $crate::sys::Global<$ty> = $crate::sys::Global(|| $init);
    };
}
pub(crate) use global;

/// A static of the running execution, made on first use by the function.
pub(crate) struct Global<T>(pub(crate) fn() -> T);

std::thread_local! {
    /// The statics of the latest execution on this real thread, by the address of their `Global`.
    static GLOBALS: RefCell<HashMap<usize, Box<dyn Any>>> = RefCell::default();
}

/// Drops the previous execution's statics. They last until now, and not just until its main
/// thread returned, because thread-local destructors run later than that.
fn reset_globals() {
    drop(GLOBALS.take());
}

impl<T: 'static> Deref for Global<T> {
    type Target = T;

    fn deref(&self) -> &T {
        checker::enter_execution();
        let value: *const T = GLOBALS.with_borrow_mut(|globals| {
            let entry = globals.entry(std::ptr::from_ref(self).addr());
            let value = entry.or_insert_with(|| Box::new((self.0)()));
            std::ptr::from_ref(value.downcast_ref().expect("a static has one type"))
        });
        // SAFETY: the box lives until the next execution begins, when no thread of this one is left.
        unsafe { &*value }
    }
}
