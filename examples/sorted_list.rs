//! A lock-free sorted list, after Harris and Michael, on the public calls of `unlatched::hazard`.
//!
//! An entry is removed in two steps. A CAS sets a mark in its own `next`, and from then on that link
//! never changes. A second CAS, by any thread that passes, unlinks it. So these always hold:
//!
//! - The linked nodes' keys ascend.
//! - Only a marked node is unlinked, and it is never linked again.
//! - So a node whose `next` has no mark is linked, and so is the node that it points to.
//!
//! `insert` takes effect at its CAS, and `remove` at the CAS that marks. A search that finds its key takes
//! effect when it sees that entry unmarked, and one that does not, when it follows the link past the key.
//!
//! Every CAS on a link is a Release, and pairs with the Acquire of every load of one. So whoever finds a
//! node sees its contents, and also the marks of the nodes that were unlinked from in front of it.

use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{Acquire, Release};
use std::{iter, thread};

use unlatched::hazard::{Domain, Guard, Node};

// The library's tests run this file under two model checkers.
cfg_select! {
    unlatched_loom => { use loom::sync::atomic::AtomicPtr; }
    unlatched_shuttle => { use shuttle::sync::atomic::AtomicPtr; }
    _ => { use std::sync::atomic::AtomicPtr; }
}

/// What a node holds.
pub struct Entry<K, V> {
    /// No other entry of the list has it.
    pub key: K,
    /// Shared with every thread that has a guard.
    pub value: V,
    next: Link<K, V>,
}

/// Keeps an entry alive, even after it has been removed.
pub type EntryGuard<'a, K, V> = Guard<'a, Entry<K, V>>;

/// Null or a pointer from `Box::into_raw`, perhaps with the mark.
type Link<K, V> = AtomicPtr<Node<Entry<K, V>>>;

/// The bit of a link which says that the entry that has the link has been removed.
const MARK: usize = 1;

fn is_marked<T>(link: *mut T) -> bool {
    link.addr() & MARK != 0
}

fn unmarked<T>(link: *mut T) -> *mut T {
    link.map_addr(|address| address & !MARK)
}

/// What a link to that node holds.
fn pointer_to<T>(node: &Option<Guard<'_, T>>) -> *mut Node<T> {
    node.as_ref().map_or(ptr::null_mut(), Guard::as_ptr)
}

/// A link could not be followed, because it is in an entry that has been removed.
struct Removed;

/// Two entries that were neighbours. `None` is the list's start for one, and its end for the other.
struct Position<'a, K, V> {
    previous: Option<EntryGuard<'a, K, V>>,
    current: Option<EntryGuard<'a, K, V>>,
}

/// A map for a few keys. Every call is lock-free, and takes time in proportion to the length.
pub struct SortedList<K, V> {
    /// Never marked.
    head: Link<K, V>,
    /// It also makes the list `Send` and `Sync` only if the keys and values allow that.
    domain: Domain<Entry<K, V>>,
}

impl<K, V> Default for SortedList<K, V> {
    fn default() -> Self {
        Self { head: Link::new(ptr::null_mut()), domain: Domain::new() }
    }
}

impl<K: Ord, V> SortedList<K, V> {
    /// The entry that has this key.
    pub fn get(&self, key: &K) -> Option<EntryGuard<'_, K, V>> {
        let current = self.search(None, |other| other < key).current;
        current.filter(|entry| entry.key == *key)
    }

    /// Gives the key and the value back if the list has that key already.
    pub fn insert(&self, key: K, value: V) -> Result<(), (K, V)> {
        let mut entry = Entry { key, value, next: Link::new(ptr::null_mut()) };
        loop {
            let Position { previous, current } = self.search(None, |other| *other < entry.key);
            if current.as_ref().is_some_and(|current| current.key == entry.key) {
                // A guard's drop may run a destructor. If that panicked after the `return`, the result
                // would leak.
                drop((previous, current));
                return Err((entry.key, entry.value));
            }
            let (link, next) = (self.link_after(&previous), pointer_to(&current));
            entry.next = Link::new(next);
            let node = Box::into_raw(Node::new(entry));
            // This fails if `previous` has been marked. It cannot mistake another node for `current`,
            // whose address is not used again while we have the guard.
            if link.compare_exchange(next, node, Release, Acquire).is_ok() {
                return Ok(());
            }
            // SAFETY: it came from `into_raw` above, and no other thread has seen it.
            entry = Node::into_inner(unsafe { Box::from_raw(node) });
        }
    }

    /// Returns the entry that it removed, which is dropped with its last guard.
    pub fn remove(&self, key: &K) -> Option<EntryGuard<'_, K, V>> {
        loop {
            let Position { previous, current } = self.search(None, |other| other < key);
            let entry = current.filter(|entry| entry.key == *key)?;
            // With a guard, the pointer that we store cannot be to a dead node at the same address.
            let Ok(successor) = self.follow(&entry.next) else { continue };
            let next = pointer_to(&successor);
            let marked = next.map_addr(|address| address | MARK);
            if entry.next.compare_exchange(next, marked, Release, Acquire).is_err() {
                continue;
            }
            if !self.unlink_if_marked(self.link_after(&previous), &entry) {
                // Its neighbour has changed. A search unlinks it, unless another thread has.
                self.search(None, |other| other < key);
            }
            drop((previous, successor));
            return Some(entry);
        }
    }

    /// The entries in ascending order. It meets every one that stays in the list meanwhile.
    pub fn iter(&self) -> impl Iterator<Item = EntryGuard<'_, K, V>> {
        let mut last: Option<EntryGuard<'_, K, V>> = None;
        iter::from_fn(move || {
            let was_met = |key: &K| last.as_ref().is_some_and(|last| *key <= last.key);
            last = Some(self.search(last.clone(), was_met).current?);
            last.clone()
        })
    }

    /// Finds the first entry after `previous` that `is_before` is false of, and unlinks the marked ones
    /// on the way. It starts again from the head whenever the entry that it stands on is removed.
    fn search<'a>(
        &'a self,
        mut previous: Option<EntryGuard<'a, K, V>>,
        is_before: impl Fn(&K) -> bool,
    ) -> Position<'a, K, V> {
        loop {
            let link = self.link_after(&previous);
            match self.follow(link) {
                Err(Removed) => previous = None,
                Ok(Some(entry)) if is_marked(entry.next.load(Acquire)) => {
                    self.unlink_if_marked(link, &entry);
                }
                Ok(Some(entry)) if is_before(&entry.key) => previous = Some(entry),
                Ok(current) => return Position { previous, current },
            }
        }
    }

    fn link_after<'a>(&'a self, entry: &'a Option<EntryGuard<'_, K, V>>) -> &'a Link<K, V> {
        entry.as_ref().map_or(&self.head, |entry| &entry.next)
    }

    /// A guard on what one of this list's links points to.
    fn follow(&self, link: &Link<K, V>) -> Result<Option<EntryGuard<'_, K, V>>, Removed> {
        loop {
            let next = link.load(Acquire);
            if is_marked(next) {
                return Err(Removed);
            }
            let Some(node) = NonNull::new(next) else { return Ok(None) };
            // SAFETY: `node` has no mark. So if the closure finds it, the link has none, and both the
            // link's entry and `node` are linked. Until the list is dropped, only `retire_with` frees.
            if let Some(entry) = unsafe { self.domain.try_protect(node, || link.load(Acquire)) } {
                return Ok(Some(entry));
            }
        }
    }

    /// Returns false if `entry` has no mark, or one of this list's links, `link`, no longer leads to it.
    fn unlink_if_marked(&self, link: &Link<K, V>, entry: &EntryGuard<'_, K, V>) -> bool {
        let (node, next) = (Guard::as_ptr(entry), entry.next.load(Acquire));
        let unlink = || {
            link.compare_exchange(node, unmarked(next), Release, Acquire).ok()?;
            NonNull::new(node)
        };
        // SAFETY: `insert` made the node, and we have a guard on it from this domain. Only one link with
        // no mark points to a node, so the CAS unlinks it, and no other can. A marked node is never
        // linked again, and any link that still points to it is marked, so `follow` refuses that.
        is_marked(next) && unsafe { self.domain.retire_with(unlink) }
    }
}

impl<K, V> Drop for SortedList<K, V> {
    /// Frees the nodes that are linked, marked or not. The domain has the others.
    fn drop(&mut self) {
        let mut next = self.head.load(Acquire);
        drop_all(iter::from_fn(|| {
            // SAFETY: guards borrow the list, so none is usable. A linked node has not been retired, and
            // we come to each once.
            let node = unsafe { Box::from_raw(NonNull::new(next)?.as_ptr()) };
            next = unmarked(node.next.load(Acquire));
            Some(node)
        }));
    }
}

/// Drops the items in a loop, and carries on with the rest if a destructor panics.
fn drop_all(items: impl Iterator) {
    struct Rest<I: Iterator>(I);

    impl<I: Iterator> Drop for Rest<I> {
        fn drop(&mut self) {
            self.0.by_ref().for_each(drop);
        }
    }

    Rest(items).0.by_ref().for_each(drop);
}

/// Clerks race to book the same rooms, and then cancel their bookings of the odd ones.
fn main() {
    const ROOMS: u32 = 200;
    const CLERKS: [&str; 4] = ["Ada", "Ben", "Cleo", "Dev"];

    let bookings = SortedList::<u32, String>::default();
    let book = |clerk: &str| {
        Vec::from_iter((0..ROOMS).filter(|&room| bookings.insert(room, clerk.into()).is_ok()))
    };
    let won = thread::scope(|s| {
        CLERKS.map(|clerk| s.spawn(move || book(clerk))).map(|clerk| clerk.join().unwrap())
    });
    assert_eq!(won.iter().map(Vec::len).sum::<usize>(), ROOMS as usize, "one clerk a room");

    let first_odd = bookings.get(&1).expect("every room is booked");
    thread::scope(|s| {
        for (clerk, rooms) in iter::zip(CLERKS, &won) {
            let bookings = &bookings;
            s.spawn(move || {
                for room in rooms.iter().filter(|&room| room % 2 == 1) {
                    assert_eq!(bookings.remove(room).expect("it is booked").value, clerk);
                }
            });
        }
    });

    assert!(bookings.iter().map(|booking| booking.key).eq((0..ROOMS).step_by(2)));
    println!("room 1 is free again, and a guard still shows that {} had it", first_odd.value);
    for clerk in CLERKS {
        let rooms = bookings.iter().filter(|booking| booking.value == clerk).count();
        println!("{clerk} has {rooms} rooms");
    }
}
