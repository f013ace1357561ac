//! Objects with shares, and waiting until those that have been unlinked are gone.
//!
//! A writer takes a record at its desk before it unlinks, unless it uses a `bin`, so whoever sees
//! the change also sees the record. If the object has readers, a record stays with it until its
//! last share is given up: that same one, or a copy in the container's overflow. A waiter looks at
//! the desks and then at the overflow, the way that records move, until none is left from before it
//! began.

use core::ptr::{self, NonNull};
use std::io;
use std::marker::PhantomData;
use std::ops::Deref;
use std::time::Instant;

use super::domain::{Belongings, Desk, Domain};
use super::overflow::Overflow;
use super::record::{Record, Stage, Stamp, Verdict, Wait, in_destructor};
use super::slot::{Published, Source};
use crate::sys::Ordering::{Acquire, Relaxed, Release, SeqCst};
use crate::sys::{AtomicPtr, AtomicU64, AtomicUsize, MODEL, Patience, fence};

/// The part of an object that says who keeps it.
pub(crate) struct Shares {
    /// One for the container, and one for each counted guard and paid slot.
    count: AtomicUsize,
    /// The container's word, until the object lingers. Then its record. Relaxed: the writer's
    /// share is given up after it is written.
    note: AtomicPtr<Record>,
}

impl Shares {
    /// The container's share, and a `word` that it may use until the object is retired.
    #[inline]
    pub(crate) fn new(word: usize) -> Self {
        Self { count: 1.into(), note: ptr::without_provenance_mut::<Record>(word).into() }
    }

    /// The word given to `new`, or rubbish once the object has been retired.
    #[inline]
    pub(crate) fn word(&self) -> usize {
        self.note.load(Relaxed).addr()
    }

    /// Links an object that [`Grace::close`] gave to another, so that listing them allocates nothing.
    pub(crate) fn set_next(&self, next: *mut ()) {
        self.note.store(next.cast(), Relaxed);
    }

    /// What this thread gave to `set_next`.
    pub(crate) fn next(&self) -> *mut () {
        self.note.load(Relaxed).cast()
    }

    /// Adds a share, for a caller that has one or whose slot protects the object.
    #[inline]
    pub(crate) fn add(&self) {
        // Relaxed: that share or slot is given up after this, with Release.
        if self.count.fetch_add(1, Relaxed) > isize::MAX as usize {
            // Only forgotten guards get here, and the count must not wrap. `Arc` does the same.
            std::process::abort();
        }
    }

    /// Gives up a share. If it was the last, the caller must drop the object under the result.
    ///
    /// # Safety
    ///
    /// The caller must have a share, and the object's container must outlive `'a`.
    #[inline]
    pub(crate) unsafe fn give_up<'a>(this: *const Self) -> Option<Retirement<'a>> {
        // SAFETY: the caller's share keeps the object until the decrement. After that another thread
        // may free it, which is why `this` is not a reference. Release: pairs with the fence below, in
        // whichever thread gives up the last.
        if unsafe { &(*this).count }.fetch_sub(1, Release) != 1 {
            return None;
        }
        fence(Acquire);
        // SAFETY: that was the last share, so the object is this thread's and the note is a record.
        Some(Retirement::of(unsafe { NonNull::new_unchecked((*this).note.load(Relaxed)) }))
    }
}

/// What a desk has for its thread's writes, and then the owner's own belongings.
#[derive(Default)]
pub(crate) struct Records<B> {
    records: [Record; if MODEL { 2 } else { 3 }],
    own: B,
}

impl<B> Records<B> {
    #[inline]
    fn free(&self) -> Option<&Record> {
        self.records.iter().find(|record| record.is(Stage::Free))
    }

    /// For the desk's thread.
    #[inline]
    fn hold(&self, source: Source, began: Stamp) -> Option<(&Record, &Self)> {
        self.free().inspect(|record| record.hold(source, began)).zip(Some(self))
    }
}

impl<B: Belongings> Belongings for Records<B> {
    const FEW: usize = B::FEW;
    const TAKES_DEPOSITS: bool = B::TAKES_DEPOSITS;

    fn is_idle(&self) -> bool {
        self.records.iter().all(|record| record.is(Stage::Free)) && self.own.is_idle()
    }

    fn vacate(&self) {
        self.own.vacate();
    }
}

impl<B> Deref for Records<B> {
    type Target = B;

    #[inline]
    fn deref(&self) -> &B {
        &self.own
    }
}

/// Two words of a container. It must end with [`Grace::close`].
#[repr(C)]
pub(crate) struct Container {
    pub(crate) source: Source,
    overflow: Overflow,
}

impl Container {
    pub(crate) const fn new(source: Source) -> Self {
        Self { source, overflow: Overflow::new() }
    }
}

/// A record that this thread alone may write to. Dropping this frees it.
pub(crate) struct Retirement<'a> {
    record: NonNull<Record>,
    _container: PhantomData<&'a Record>,
}

impl Retirement<'_> {
    #[inline]
    pub(super) fn of(record: NonNull<Record>) -> Self {
        Self { record, _container: PhantomData }
    }

    #[inline]
    fn record(&self) -> &Record {
        // SAFETY: a record lasts until it is freed, or as long as its domain.
        unsafe { self.record.as_ref() }
    }

    /// Leaves the record with `object`.
    #[inline(always)]
    fn linger(self, object: *mut (), born: Stamp, ended: Stamp) -> NonNull<Record> {
        self.record().describe(object, born, ended);
        self.record().enter(Stage::Lingering);
        core::mem::ManuallyDrop::new(self).record
    }

    /// Drops `object`. Its destructor may panic, or use the container.
    #[inline]
    pub(crate) fn finish<T>(self, object: Box<T>) {
        if core::mem::needs_drop::<T>() {
            self.record().start_dropping();
            in_destructor(object);
        } else {
            drop(object);
        }
    }
}

impl Drop for Retirement<'_> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the record is this thread's, and its container is still there.
        unsafe { Record::free(self.record) };
    }
}

/// A write that is under way, from before it unlinks. Dropping this calls it off.
pub(crate) struct Write<'a, B> {
    retirement: Retirement<'a>,
    desk: &'a Records<B>,
    /// The container's, whose cache line another writer may have by the time of the scan.
    pub(super) source: Source,
    pub(crate) began: Stamp,
}

impl<B> Write<'_, B> {
    /// A record for one of several objects, whose own write `began` no earlier. Another at the desk
    /// could be missed by a waiter that has passed that one, and is yet to look at this write's.
    #[cold]
    pub(super) fn linger_in_book(
        &self,
        container: &Container,
        object: *mut (),
        began: Stamp,
    ) -> NonNull<Record> {
        let page = Retirement::of(container.overflow.book_or_new().add(self.retirement.record()));
        page.record().hold(container.source, began);
        page.linger(object, began, began)
    }
}

/// An object that a write has unlinked, with its container's share.
pub(crate) struct Unlinked<'a, T> {
    pub(crate) object: Published<T>,
    pub(crate) shares: &'a Shares,
    /// A reading of the clock from before it was linked.
    pub(crate) born: Stamp,
}

/// A domain whose writers can be waited for.
pub(crate) struct Grace<B, const SLOTS: usize> {
    pub(crate) domain: Domain<Records<B>, SLOTS>,
    clock: AtomicU64,
}

impl<B: Belongings, const SLOTS: usize> Grace<B, SLOTS> {
    pub(crate) const fn new() -> Self {
        Self { domain: Domain::new(), clock: AtomicU64::new(0) }
    }

    #[inline]
    pub(crate) fn now(&self) -> Stamp {
        // Relaxed: a wait that happens after this reading begins at a later one.
        Stamp(self.clock.load(Relaxed))
    }

    /// To be called just before unlinking. `desk` is the thread's own, if it has that at hand.
    #[inline]
    pub(crate) fn begin<'a>(
        &'a self,
        desk: Option<&'a Desk<Records<B>, SLOTS>>,
        container: &Container,
    ) -> Write<'a, B> {
        self.begin_at(self.now(), desk, container)
    }

    /// As `begin`, to carry on writes that began earlier.
    #[inline]
    pub(super) fn begin_at<'a>(
        &'a self,
        began: Stamp,
        desk: Option<&'a Desk<Records<B>, SLOTS>>,
        container: &Container,
    ) -> Write<'a, B> {
        let source = container.source;
        let (record, desk) = desk
            .and_then(|desk| desk.hold(source, began))
            .unwrap_or_else(|| self.hold_elsewhere(source, began));
        Write { retirement: Retirement::of(record.into()), desk, source, began }
    }

    #[cold]
    #[inline(never)]
    fn hold_elsewhere(&self, source: Source, began: Stamp) -> (&Record, &Records<B>) {
        let desk = self.domain.desk(|desk| desk.free().is_some());
        desk.seat().hold(source, began).expect("only a desk's thread takes its records")
    }

    /// Pays the object's readers, and gives up the container's share. If that was the last, the
    /// caller must drop the object under the result. Wait-free; allocates if counted guards keep it.
    ///
    /// # Safety
    ///
    /// The caller must have unlinked the object for good during `write`, and then made the fence W.
    /// Nothing else may retire it.
    #[inline(always)]
    pub(crate) unsafe fn retire<'a, T>(
        &self,
        container: &'a Container,
        write: Write<'a, B>,
        Unlinked { object, shares, born }: Unlinked<'_, T>,
    ) -> Option<Retirement<'a>> {
        // Relaxed: the container's share is still there.
        let undo = move || _ = shares.count.fetch_sub(1, Relaxed);
        let paid = self.domain.pay_readers(write.source, object, move || shares.add(), undo);
        // Acquire: pairs with `give_up`. The scan has acquired every counted guard's share.
        if shares.count.load(Acquire) == 1 {
            if core::mem::needs_drop::<T>() {
                write.retirement.record().describe(object.object().cast(), born, self.now());
            }
            return Some(write.retirement);
        }
        core::hint::cold_path();
        let record = self.linger(container, write, paid, object.object().cast(), born);
        shares.note.store(record.as_ptr(), Relaxed);
        // SAFETY: the container's share.
        unsafe { Shares::give_up(shares) }
    }

    /// Leaves the write's record with the object.
    #[inline(always)]
    pub(super) fn linger(
        &self,
        container: &Container,
        write: Write<'_, B>,
        is_in_a_slot: bool,
        object: *mut (),
        born: Stamp,
    ) -> NonNull<Record> {
        container.overflow.note_lingering();
        // Counted guards are too many for the desks, and the next write needs a record.
        let stays = is_in_a_slot && write.desk.free().is_some();
        let retirement =
            if stays { write.retirement } else { Self::move_out(container, write.retirement) };
        retirement.linger(object, born, self.now())
    }

    #[cold]
    fn move_out<'a>(container: &'a Container, held: Retirement<'_>) -> Retirement<'a> {
        Retirement::of(container.overflow.book_or_new().add(held.record()))
    }

    /// Leaves an object for which W could not be made until its container is closed.
    #[inline(always)]
    pub(crate) fn strand<T>(
        &self,
        container: &Container,
        write: Write<'_, B>,
        unlinked: Unlinked<'_, T>,
        cause: &io::Error,
    ) {
        let retirement = core::mem::ManuallyDrop::new(Self::move_out(container, write.retirement));
        retirement.record().describe(unlinked.object.object().cast(), unlinked.born, self.now());
        retirement.record().strand(cause);
    }

    /// Waits until the objects that were unlinked before this call are gone, or the deadline has
    /// passed. `linked` gives the one object that is linked, or null if there is no such thing.
    ///
    /// # Errors
    ///
    /// The barrier's error, if one of those objects is stranded.
    pub(crate) fn wait(
        &self,
        container: &Container,
        linked: impl FnOnce() -> *mut (),
        deadline: Option<Instant>,
    ) -> io::Result<bool> {
        let (wait, mut patience) = (self.begin_wait(container, linked), Patience::default());
        loop {
            let is_over = self.is_over(container, &wait, |_| ())?;
            if is_over || deadline.is_some_and(|deadline| Instant::now() >= deadline) {
                return Ok(is_over);
            }
            patience.wait();
        }
    }

    pub(super) fn begin_wait(
        &self,
        container: &Container,
        linked: impl FnOnce() -> *mut (),
    ) -> Wait {
        // SeqCst, with `linked`'s load: what is linked after that was born at this start or later,
        // unless its writer was under way.
        let start = Stamp(self.clock.fetch_add(1, SeqCst) + 1);
        Wait { source: container.source, start, linked: linked() }
    }

    /// One look. `visit` gets each desk on the way.
    pub(super) fn is_over(
        &self,
        container: &Container,
        wait: &Wait,
        visit: impl Fn(&Desk<Records<B>, SLOTS>),
    ) -> io::Result<bool> {
        let mut verdict = Verdict::Clear;
        self.domain.scan(|desk| {
            visit(desk);
            verdict = desk.records.iter().map(|r| r.judge(wait)).fold(verdict, Verdict::max);
        });
        if let Some(book) = container.overflow.book().filter(|_| verdict < Verdict::Pending) {
            verdict = verdict.max(book.judge(wait));
        }
        verdict.is_over()
    }

    /// Gives `left` the objects that are stranded, or that forgotten guards or missed deposits have
    /// kept. They are now the caller's. `left` must run no user code.
    ///
    /// # Safety
    ///
    /// No guard on any of them may be usable, and the container must not be used again.
    pub(crate) unsafe fn close(&self, container: &mut Container, mut left: impl FnMut(*mut ())) {
        let source = container.source;
        if let Some(mut book) = container.overflow.take() {
            book.iter_mut()
                .flat_map(|b| b.all())
                .filter_map(|r| r.left_by(source))
                .for_each(&mut left);
            self.domain.scan(|desk| {
                desk.evict(source);
                for record in &desk.records {
                    if let Some(object) = record.left_by(source) {
                        left(object);
                        drop(Retirement::of(record.into()));
                    }
                }
            });
        }
    }
}
