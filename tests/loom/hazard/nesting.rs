//! Calls from within a closure or a destructor, which use the thread's next record.

use std::cell::Cell;
use std::rc::Rc;

use super::{Links, SPARE, WATCHED, check, own_records};
use crate::race::{in_turn, race};
use crate::support::{Tracked, bounded_model};

/// The outer call has seen its slot free by then, and the inner one keeps its guard.
#[test]
fn a_guard_is_taken_from_within_try_protect() {
    fn nested(links: &Links, outer: &Links) {
        let inner = Cell::new(None);
        let read = || {
            let mut is_first = true;
            let protect_once = || {
                if std::mem::take(&mut is_first) {
                    inner.set(Some(links.protect(WATCHED)));
                }
            };
            assert_eq!(outer.try_protect(SPARE, protect_once).unwrap().0.id(), 0);
        };
        race(|| _ = outer.read(SPARE), [&read, &|| links.replace(WATCHED, 1)]);
        links.assert_protects(inner.take().unwrap());
    }
    check(1, |links| nested(links, links));
    check(1, |links| nested(links, &Links::new()));
}

/// The write pays the hazard of the call that it is inside, whose release may then be the last.
#[test]
fn a_node_is_retired_from_within_its_own_validation() {
    check(1, |links| {
        let retire_and_fail = || {
            let mut calls = 0;
            let retire_second = || {
                calls += 1;
                if calls == 2 {
                    links.replace(WATCHED, 1);
                }
            };
            assert!(links.try_protect(WATCHED, retire_second).is_none());
        };
        let read = || assert!(links.read(WATCHED) <= 1);
        race(in_turn([&|| own_records(2), &|| own_records(1)]), [&retire_and_fail, &read]);
    });
}

/// The innermost write finds both of the record's entries taken, and begins in the list.
#[test]
fn writes_are_nested_deeper_than_a_record_has_entries() {
    check(1, |links| {
        let inside =
            |id, inner: &dyn Fn()| links.replace_with(SPARE, links.ledger.track(id), inner);
        let write = || inside(1, &|| inside(2, &|| links.replace(WATCHED, 3)));
        let wait = || {
            if links.read(WATCHED) == 3 {
                links.domain.synchronize();
                assert_eq!(links.ledger.alive(), 2);
            }
        };
        links.race([&write, &wait]);
    });
}

/// A value whose destructor calls `work`.
fn calling(links: &Links, work: impl FnOnce() + 'static) -> Tracked {
    let work: Box<dyn FnOnce()> = Box::new(work);
    // SAFETY: all of a model's threads take turns on one real thread.
    let work: Box<dyn FnOnce() + Send + Sync> = unsafe { std::mem::transmute(work) };
    links.ledger.track_with(0, work)
}

/// The destructor runs in the writer's call, in the reader's drop, or inside a `protect` that has been
/// paid for a hazard which it then failed to validate.
#[test]
fn a_destructor_reads_and_writes() {
    for is_the_same_domain in [true, false] {
        bounded_model(2, move || {
            let links = Rc::new(Links::new());
            let used = if is_the_same_domain { Rc::clone(&links) } else { Rc::new(Links::new()) };
            let inner = Rc::clone(&used);
            let work = move || {
                let guard = inner.protect(SPARE);
                inner.replace(SPARE, 1);
                assert_eq!(guard.0.id(), 0);
            };
            links.replace_with(WATCHED, calling(&links, work), || ());
            links.race([&|| assert!(links.read(WATCHED) <= 1), &|| links.replace(WATCHED, 1)]);
            assert_eq!((used.read(SPARE), used.ledger.alive(), links.ledger.alive()), (1, 2, 2));
        });
    }
}
