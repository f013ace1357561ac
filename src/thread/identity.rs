//! A thread's identity: a word on the heap that is never freed, held from first use until exit.
//!
//! Each copy of the crate has its own such words, so no two threads have one address, whichever
//! copies they got theirs from. The first free word is taken, so there are never more than there
//! were threads alive at once, and threads that follow one another find the same seats.

use core::cell::Cell;
use core::ffi::c_void;
use core::ptr;

use super::directory::Name;
use super::tenure::Tenure;
use crate::sys::os_thread::ExitKey;
use crate::sys::{AtomicPtr, MODEL, OnceBox, global, local};

struct Chunk {
    identities: [Tenure; if MODEL { 2 } else { 63 }],
    next: OnceBox<Chunk>,
}

impl Chunk {
    fn new() -> Self {
        Self { identities: core::array::from_fn(|_| Tenure::default()), next: OnceBox::new() }
    }
}

global! {
    static CHUNKS: OnceBox<Chunk> = OnceBox::new();
}

static EXIT_KEY: ExitKey = ExitKey::new(release_by_key);

/// A few pointers that a thread keeps at hand, for no longer than it has its identity.
type Memo = [*const (); 3];

/// Words that stay null. A blank memo points to them, so that a reader needs no test for that.
static NOTHING: [AtomicPtr<()>; 2] = [const { AtomicPtr::new(ptr::null_mut()) }; _];

/// A model's atomics cannot be statics.
const BLANK: Memo = [if MODEL { ptr::null() } else { (&raw const NOTHING).cast() }; 3];

/// It has no destructor, so reading a field is one instruction.
struct Local {
    name: Cell<Name>,
    identity: Cell<Option<&'static Tenure>>,
    has_exited: Cell<bool>,
    memo: Cell<Memo>,
}

local! {
    static LOCAL: Local = Local {
        name: Cell::new(Name::NOBODY),
        identity: Cell::new(None),
        has_exited: Cell::new(false),
        memo: Cell::new(BLANK),
    };
}

local! {
    /// Used where there is no `ExitKey`.
    static UNTIL_EXIT: UntilExit = UntilExit(Cell::new(None));
}

struct UntilExit(Cell<Option<&'static Tenure>>);

impl Drop for UntilExit {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(release);
    }
}

/// # Safety
///
/// `identity` must be this thread's.
unsafe extern "C" fn release_by_key(identity: *mut c_void) {
    // SAFETY: identities are never freed.
    release(unsafe { &*identity.cast() });
}

fn release(identity: &Tenure) {
    // An error means that `LOCAL` is gone too, and already reads as blank.
    let _ = LOCAL.try_with(|local| {
        local.name.set(Name::NOBODY);
        local.identity.set(None);
        local.has_exited.set(true);
        local.memo.set(BLANK);
    });
    super::shortcut::forget_all();
    identity.give_back();
}

/// The name of this thread's identity, or `NOBODY` before its first use and after its exit work.
#[inline]
pub(super) fn name() -> Name {
    LOCAL.try_with(|local| local.name.get()).unwrap_or(Name::NOBODY)
}

/// This thread's identity, taken now if need be. A thread that is past its exit work has none.
pub(super) fn acquire(may_allocate: bool) -> Option<&'static Tenure> {
    let identity = LOCAL.try_with(|local| {
        if local.identity.get().is_none() && !local.has_exited.get() {
            let identity = keep_until_exit(take(may_allocate)?)?;
            local.identity.set(Some(identity));
            local.name.set(Name::of(identity));
        }
        local.identity.get()
    });
    identity.ok().flatten()
}

fn take(may_allocate: bool) -> Option<&'static Tenure> {
    let mut chunk = if may_allocate { first_chunk() } else { CHUNKS.get()? };
    loop {
        match chunk.identities.iter().find(|identity| identity.try_take()) {
            None if may_allocate => chunk = chunk.next.get_or_init(Chunk::new),
            None => chunk = chunk.next.get()?,
            taken => return taken,
        }
    }
}

/// Arranges for `new` to be released, or else gives it back now. Returns the identity to use.
fn keep_until_exit(new: &'static Tenure) -> Option<&'static Tenure> {
    // SAFETY: it is this thread's identity, which is what `release_by_key` needs.
    if unsafe { EXIT_KEY.set(ptr::from_ref(new).cast()) } {
        return Some(new);
    }
    // Where thread-locals are kept under keys, `LOCAL` can be destroyed and made anew while an
    // identity is still held here.
    let kept = UNTIL_EXIT.try_with(|UntilExit(kept)| {
        kept.update(|kept| kept.or(Some(new)));
        kept.get()
    });
    let kept = kept.ok().flatten();
    if kept.is_none_or(|kept| !ptr::eq(kept, new)) {
        new.give_back();
    }
    kept
}

/// Does what the first `acquire` in this copy of the crate would have to allocate for.
pub(super) fn prepare() {
    first_chunk();
}

/// A number that no other copy of the crate has, or will have.
pub(super) fn copy_number() -> u64 {
    number_of(first_chunk())
}

/// Another such number at each call. It allocates a few hundred bytes for good.
pub(super) fn new_number() -> u64 {
    number_of(Box::leak(Box::new(Chunk::new())))
}

/// Chunks do not overlap, and stay.
fn number_of(chunk: &'static Chunk) -> u64 {
    // A model has one copy, and its chunks are too small to give a short number.
    if MODEL {
        return 1;
    }
    // On AArch64 the top byte may be the heap's tag, which is no part of the address.
    let mask = if cfg!(target_arch = "aarch64") { u64::MAX >> 8 } else { u64::MAX };
    (ptr::from_ref(chunk).addr() as u64 & mask) / size_of::<Chunk>() as u64
}

/// Whoever finds a chunk therefore finds the key made too.
fn first_chunk() -> &'static Chunk {
    CHUNKS.get_or_init(|| {
        EXIT_KEY.prepare();
        Chunk::new()
    })
}

/// Each pointer of a blank one is to two `AtomicPtr`s that stay null, or in a model is null.
#[inline]
pub(crate) fn memo() -> Memo {
    LOCAL.try_with(|local| local.memo.get()).unwrap_or(BLANK)
}

/// Keeps `memo` until the next call or the thread's exit work, if the thread has an identity.
pub(crate) fn set_memo(memo: Memo) {
    let _ = LOCAL.try_with(|local| local.identity.get().inspect(|_| local.memo.set(memo)));
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn identities_held_together_differ_across_chunks() {
        let held = Vec::from_iter((0..200).map(|_| take(true).unwrap()));
        let names = std::collections::BTreeSet::from_iter(held.iter().map(|&id| ptr::from_ref(id)));
        assert_eq!(names.len(), 200);
        held.into_iter().for_each(Tenure::give_back);
    }

    #[test]
    fn a_thread_keeps_its_identity() {
        let first = Name::of(acquire(true).unwrap());
        assert_eq!([name(), Name::of(acquire(false).unwrap())], [first; 2]);
    }
}
