//! A node, and a guard on one.

use core::fmt;
use core::marker::PhantomData;
use core::mem::ManuallyDrop;
use core::ops::Deref;
use core::panic::{RefUnwindSafe, UnwindSafe};
use core::ptr::NonNull;

use super::header::Header;
use super::protected::Protected;
use super::slot::Counted;
use crate::backoff::SleepingBackoff;

/// A value, with the two words that its [`Domain`](super::Domain) needs. It derefs to the value.
///
/// It is aligned to at least four bytes, so a pointer to one has two bits to spare for marks.
#[repr(C, align(4))]
pub struct Node<T> {
    pub(super) header: Header,
    value: T,
}

impl<T> Node<T> {
    /// A node that is in no structure yet. [`Box::into_raw`] gives the pointer to link. Allocates.
    #[inline]
    pub fn new(value: T) -> Box<Self> {
        Self::with_word(value, 0)
    }

    /// The value of a node that has never been linked, or whose structure is being dropped.
    #[inline]
    #[allow(clippy::boxed_local, reason = "a node is always in a box")]
    pub fn into_inner(node: Box<Self>) -> T {
        node.value
    }

    #[inline]
    pub(crate) fn with_word(value: T, word: usize) -> Box<Self> {
        Box::new(Self { header: Header::new(word), value })
    }

    /// For a guard that is to be made once the node has been linked.
    #[inline]
    pub(crate) fn add_reference(node: &Self) {
        node.header.add_reference();
    }

    /// As [`Header::word`].
    #[inline(always)]
    pub(crate) fn word(node: &Self) -> usize {
        node.header.word()
    }
}

impl<T> Deref for Node<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.value
    }
}

impl<T: fmt::Debug> fmt::Debug for Node<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Node").field(&self.value).finish()
    }
}

// SAFETY: it begins with its header, and is freed only with that one's last reference.
unsafe impl<T> Counted for Node<T> {
    #[inline]
    unsafe fn add_reference(object: NonNull<()>) {
        // SAFETY: the caller keeps it alive.
        unsafe { object.cast::<Header>().as_ref() }.add_reference();
    }

    #[inline(never)]
    unsafe fn drop_reference(object: NonNull<()>) {
        // SAFETY: the caller's promise. With the last reference, the box is ours.
        unsafe {
            if let Some(last) = Header::drop_reference(object.cast()) {
                last.drop_object(Box::from_raw(object.cast::<Self>().as_ptr()));
            }
        }
    }
}

/// Keeps one [`Node`] alive, and derefs to its value.
///
/// It never holds up a writer. It can go to another thread, and so be held across an `await`. Dropping
/// it is lock-free and does not allocate; if it was the last on a retired node, it drops that node. A
/// forgotten guard keeps its node until the domain is dropped, and
/// [`synchronize`](super::Domain::synchronize) would wait for it for ever.
///
/// A thread has slots for seven guards on nodes and map entries. Further ones, and clones, add to a
/// count in the node instead, which is slower if many threads do so at once.
#[doc(alias = "HazardPointer")]
#[must_use = "a guard that is dropped at once protects nothing"]
pub struct Guard<'d, T> {
    pub(super) protected: Protected<'d, Node<T>>,
    _value: PhantomData<&'d T>,
}

// SAFETY: it shares a `T`, and its drop may drop one. Any thread may release a slot.
unsafe impl<T: Send + Sync> Send for Guard<'_, T> {}
// SAFETY: as for `Send`, since a shared one can be cloned.
unsafe impl<T: Send + Sync> Sync for Guard<'_, T> {}
impl<T: RefUnwindSafe> UnwindSafe for Guard<'_, T> {}
impl<T: RefUnwindSafe> RefUnwindSafe for Guard<'_, T> {}

impl<'d, T> Guard<'d, T> {
    #[inline(always)]
    pub(super) fn new(protected: Protected<'d, Node<T>>) -> Self {
        Self { protected, _value: PhantomData }
    }

    /// # Safety
    ///
    /// The caller must give up a reference to `node`, which has been linked in a domain that outlives `'d`.
    #[inline]
    pub(crate) unsafe fn from_reference(node: NonNull<Node<T>>) -> Self {
        // SAFETY: the caller's promise.
        Self::new(unsafe { Protected::from_reference(node.cast()) })
    }

    /// Waits until the node has been retired and this is its only guard, and takes the value. It polls.
    ///
    /// # Panics
    ///
    /// If the guard has a slot. One that has been through `retire_and_keep` has none.
    pub(crate) fn wait_and_take(guard: Self) -> T {
        assert!(guard.protected.slot.is_none(), "only a reference can be the last one");
        let mut backoff = SleepingBackoff::default();
        while !Self::node(&guard).header.has_one_reference() {
            backoff.wait();
        }
        let node = Self::as_ptr(&ManuallyDrop::new(guard));
        // SAFETY: the guard's reference is the last, so the box is ours. Nothing is dropped but its memory.
        unsafe {
            drop(Header::drop_reference(NonNull::new_unchecked(node).cast()));
            Node::into_inner(Box::from_raw(node))
        }
    }

    /// The node's address, to compare or to put in a link. No other node has it while the guard lasts.
    /// Wait-free. Call it as `Guard::as_ptr(&guard)`, so that it hides no method of the value.
    #[inline(always)]
    pub fn as_ptr(guard: &Self) -> *mut Node<T> {
        guard.protected.as_ptr().as_ptr().cast()
    }

    #[inline(always)]
    pub(crate) fn node(guard: &Self) -> &Node<T> {
        // SAFETY: the slot or the reference keeps it until the guard is dropped.
        unsafe { &*Self::as_ptr(guard) }
    }
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        Self::node(self)
    }
}

impl<T> Clone for Guard<'_, T> {
    /// Wait-free.
    #[inline]
    fn clone(&self) -> Self {
        Self::new(self.protected.clone())
    }
}

impl<T: fmt::Debug> fmt::Debug for Guard<'_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        T::fmt(self, f)
    }
}
