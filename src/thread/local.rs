//! All that a thread keeps at hand. It is one thread-local, because on some systems each takes one
//! of a few POSIX keys. It has no destructor, so reading a field is one instruction.

use core::cell::Cell;
use core::panic::Location;
use core::ptr::NonNull;

use super::id::ThreadId;
use crate::backoff::Random;
use crate::sys::Ordering::Relaxed;
use crate::sys::{AtomicU32, MODEL, cpus, global, local};

/// A power of two.
pub(super) const CACHE_LINES: usize = if MODEL { 1 } else { 64 };

/// A structure's key, and this thread's entry in it. Aligned so that both are in one cache line.
#[repr(align(16))]
pub(super) struct CacheLine {
    pub(super) key: Cell<u64>,
    pub(super) entry: Cell<NonNull<()>>,
}

impl CacheLine {
    /// No structure has this key.
    pub(super) const BLANK: u64 = 1;
}

/// Which of a thread's attachments. Each is for one module, and only that one knows what it points to.
#[derive(Clone, Copy)]
pub(crate) enum Client {
    Hazard,
    Lock,
    #[cfg(feature = "epoch")]
    Stack,
}

pub(super) const CLIENTS: usize = 2 + cfg!(feature = "epoch") as usize;

/// A number, and a place in the source, that a thread remembers from one call to a later one.
pub(crate) type Bookmark = (u64, &'static Location<'static>);

pub(super) struct Local {
    pub(super) id: Cell<ThreadId>,
    /// What the id stands for: see `registration`.
    pub(super) registration: Cell<Option<NonNull<()>>>,
    pub(super) has_exited: Cell<bool>,
    pub(super) attached: [Cell<Option<NonNull<()>>>; CLIENTS],
    is_in_destructor: Cell<bool>,
    cpu: Cell<usize>,
    /// Zero until it is first used.
    random: Cell<u32>,
    serial: Cell<Option<u64>>,
    bookmark: Cell<Option<Bookmark>>,
    pub(super) cache: [CacheLine; CACHE_LINES],
}

local! {
    static LOCAL: Local = Local {
        id: Cell::new(ThreadId::NONE),
        registration: Cell::new(None),
        has_exited: Cell::new(false),
        attached: [const { Cell::new(None) }; CLIENTS],
        is_in_destructor: Cell::new(false),
        cpu: Cell::new(0),
        random: Cell::new(0),
        serial: Cell::new(None),
        bookmark: Cell::new(None),
        cache: [const {
            CacheLine { key: Cell::new(CacheLine::BLANK), entry: Cell::new(NonNull::dangling()) }
        }; CACHE_LINES],
    };
}

/// `None` where thread-locals are kept under keys, and this one is being destroyed.
#[inline(always)]
pub(super) fn with<R>(work: impl FnOnce(&Local) -> R) -> Option<R> {
    LOCAL.try_with(work).ok()
}

/// What this thread last gave to [`attach`](super::attach), unless it is past its exit work.
#[inline(always)]
pub(crate) fn attached(client: Client) -> Option<NonNull<()>> {
    with(|local| local.attached[client as usize].get())?
}

/// The number that `new` gave at this thread's first call. Unlike an id, it outlasts the exit work and
/// passes to no other thread. Where the thread-local is gone, each call gets a new one.
pub(crate) fn serial(new: impl FnOnce() -> u64) -> u64 {
    let serial = with(|local| local.serial.get()).flatten().unwrap_or_else(new);
    with(|local| local.serial.set(Some(serial)));
    serial
}

/// Tells this thread from the others that are alive. Unlike an id, it needs no registration.
#[cfg(feature = "blocking")]
pub(crate) fn address() -> usize {
    with(|local| core::ptr::from_ref(local).addr()).unwrap_or(0)
}

/// What this thread last gave to [`set_bookmark`], even if it is past its exit work.
pub(crate) fn bookmark() -> Option<Bookmark> {
    with(|local| local.bookmark.get())?
}

pub(crate) fn set_bookmark(bookmark: Option<Bookmark>) {
    with(|local| local.bookmark.set(bookmark));
}

/// Drops `value`, while [`is_in_destructor`] is true.
#[inline]
pub(crate) fn in_destructor<T>(value: T) {
    struct Restore(bool);

    impl Drop for Restore {
        #[inline]
        fn drop(&mut self) {
            with(|local| local.is_in_destructor.set(self.0));
        }
    }

    let _restore = with(|local| Restore(local.is_in_destructor.replace(true)));
    drop(value);
}

pub(crate) fn is_in_destructor() -> bool {
    with(|local| local.is_in_destructor.get()).unwrap_or(false)
}

/// What [`note_cpu`] last found on this thread, or zero.
#[inline]
pub(crate) fn last_cpu() -> usize {
    with(|local| local.cpu.get()).unwrap_or(0)
}

/// Finds out which CPU this thread is on. Where the system does not say, it picks one.
pub(crate) fn note_cpu() -> usize {
    let cpu = cpus::current(last_cpu().wrapping_add(1));
    with(|local| local.cpu.set(cpu));
    cpu
}

/// A number below `bound`, from this thread's own sequence.
#[inline]
pub(crate) fn random(bound: u32) -> u32 {
    global! {
        /// Relaxed: it only makes threads differ.
        static SEEDS: AtomicU32 = AtomicU32::new(0);
    }
    let next = |local: &Local| {
        let mut random = match local.random.get() {
            0 => Random(SEEDS.fetch_add(0x9E37_79B9, Relaxed)),
            state => Random(state),
        };
        let number = random.below(bound);
        local.random.set(random.0);
        number
    };
    with(next).unwrap_or(0)
}
