//! Taking a thread id on first use, and giving it back at exit.
//!
//! An id stands for the address of a [`Registration`], which is on the heap and is never freed. Each
//! copy of the crate has its own, so no two threads have one id, whichever copies they got theirs
//! from. The first free one is taken. So there are never more than there were threads alive at once,
//! and threads that follow one another find the same per-thread entries.

use core::cell::Cell;
use core::ffi::c_void;
use core::ptr::{self, NonNull};

use super::exit_key;
use super::id::ThreadId;
use super::local::{self, CLIENTS, CacheLine, Client};
use super::ownership::Ownership;
use crate::memory::OnceBox;
use crate::sys::{MODEL, global, local};

/// A pointer, and the function that it is given to when its thread exits.
type Attachment = (NonNull<()>, unsafe fn(NonNull<()>));

#[derive(Default)]
struct Registration {
    ownership: Ownership,
    /// They are here, and not only in the thread-local, because that may be gone by the exit work.
    attachments: [Cell<Option<Attachment>>; CLIENTS],
}

// SAFETY: only the thread that has the `ownership` uses the attachments, and it leaves none behind.
unsafe impl Send for Registration {}
// SAFETY: as for `Send`.
unsafe impl Sync for Registration {}

struct Chunk {
    registrations: [Registration; if MODEL { 2 } else { 32 }],
    next: OnceBox<Chunk>,
}

impl Chunk {
    fn new() -> Self {
        Self { registrations: Default::default(), next: OnceBox::new() }
    }
}

global! {
    static CHUNKS: OnceBox<Chunk> = OnceBox::new();
}

local! {
    /// Used where there is no exit key.
    static UNTIL_EXIT: UntilExit = UntilExit(Cell::new(None));
}

struct UntilExit(Cell<Option<&'static Registration>>);

impl Drop for UntilExit {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(release);
    }
}

/// # Safety
///
/// `registration` must be this thread's.
unsafe extern "C" fn release_by_key(registration: *mut c_void) {
    // SAFETY: registrations are never freed.
    release(unsafe { &*registration.cast() });
}

/// A thread's exit work. Destructors that run after it find that the thread has no id.
fn release(registration: &Registration) {
    local::with(|local| {
        local.id.set(ThreadId::NONE);
        local.registration.set(None);
        local.has_exited.set(true);
        local.attached.iter().for_each(|attached| attached.set(None));
        local.cache.iter().for_each(|line| line.key.set(CacheLine::BLANK));
    });
    for (pointer, at_exit) in registration.attachments.iter().filter_map(Cell::take) {
        // SAFETY: the caller of `attach` answers for this call.
        unsafe { at_exit(pointer) };
    }
    registration.ownership.give_back();
}

/// This thread's id, or `NONE` before its first use and after its exit work.
#[inline]
pub(super) fn current() -> ThreadId {
    local::with(|local| local.id.get()).unwrap_or(ThreadId::NONE)
}

/// This thread's id, taken now if need be. A thread that is past its exit work has none.
pub(super) fn acquire(may_allocate: bool) -> Option<ThreadId> {
    register(may_allocate).map(ThreadId::of)
}

fn register(may_allocate: bool) -> Option<&'static Registration> {
    let registration = local::with(|local| {
        if local.registration.get().is_none() && !local.has_exited.get() {
            let registration = keep_until_exit(take(may_allocate)?)?;
            local.registration.set(Some(NonNull::from(registration).cast()));
            local.id.set(ThreadId::of(registration));
        }
        local.registration.get()
    });
    // SAFETY: it was set from a registration, and those are never freed.
    Some(unsafe { registration??.cast().as_ref() })
}

/// Makes what `choose` returns this thread's attachment for `client`, in place of the one it is given.
/// `choose` is not called if the thread cannot have one, because it is exiting. May allocate.
///
/// # Safety
///
/// It must be sound to call `at_exit` with the attachment, once, when this thread exits.
pub(crate) unsafe fn attach(
    client: Client,
    choose: impl FnOnce(Option<NonNull<()>>) -> NonNull<()>,
    at_exit: unsafe fn(NonNull<()>),
) {
    if let Some(Registration { attachments, .. }) = register(true) {
        let attachment = &attachments[client as usize];
        let pointer = choose(attachment.get().map(|(pointer, _)| pointer));
        attachment.set(Some((pointer, at_exit)));
        local::with(|local| local.attached[client as usize].set(Some(pointer)));
    }
}

fn take(may_allocate: bool) -> Option<&'static Registration> {
    let mut chunk = if may_allocate { first_chunk() } else { CHUNKS.get()? };
    loop {
        match chunk.registrations.iter().find(|one| one.ownership.try_take()) {
            None if may_allocate => chunk = chunk.next.get_or_init(Chunk::new),
            None => chunk = chunk.next.get()?,
            taken => return taken,
        }
    }
}

/// Arranges for `new` to be released, or else gives it back now. Returns the one to use.
fn keep_until_exit(new: &'static Registration) -> Option<&'static Registration> {
    // SAFETY: it is this thread's registration, which is what `release_by_key` needs.
    if unsafe { exit_key::set(release_by_key, ptr::from_ref(new).cast()) } {
        return Some(new);
    }
    // Where thread-locals are kept under keys, the other one can be destroyed and made anew while
    // this one still has a registration.
    let kept = UNTIL_EXIT.try_with(|UntilExit(kept)| {
        kept.update(|kept| kept.or(Some(new)));
        kept.get()
    });
    let kept = kept.ok().flatten();
    if kept.is_none_or(|kept| !ptr::eq(kept, new)) {
        new.ownership.give_back();
    }
    kept
}

/// Does what the first `acquire` in this copy of the crate would have to allocate for.
pub(crate) fn prepare() {
    first_chunk();
}

/// A number that no other copy of the crate has, or will have.
pub(super) fn copy_number() -> u64 {
    number_of(first_chunk())
}

/// Another such number at each call. It allocates under two kilobytes for good.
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
        exit_key::prepare(release_by_key);
        Chunk::new()
    })
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn ids_that_are_held_together_differ_across_chunks() {
        let held = Vec::from_iter((0..200).map(|_| take(true).unwrap()));
        let ids = std::collections::BTreeSet::from_iter(held.iter().map(|&r| ThreadId::of(r).0));
        assert_eq!(ids.len(), 200);
        held.into_iter().for_each(|registration| registration.ownership.give_back());
    }

    #[test]
    fn a_thread_keeps_its_id() {
        let first = acquire(true).unwrap();
        assert_eq!([current(), acquire(false).unwrap()], [first; 2]);
    }
}
