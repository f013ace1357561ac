//! One slot, between its reader and the writers that may pay it.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use unlatched::hazard::{Domain, Guard};

use super::{Links, SPARE, Value, WATCHED, check, own_records};
use crate::allocator::Recycled;
use crate::race::{in_turn, once, race};

#[test]
fn protect_races_with_two_writes_that_reuse_an_address() {
    check(1, |links| {
        let write = || (1..=2).for_each(|id| links.replace(WATCHED, id));
        links.race([&|| assert!(links.read(WATCHED) <= 2), &write]);
    });
}

#[test]
fn try_protect_races_with_a_write() {
    check(2, |links| {
        let read = || assert!(links.try_protect(WATCHED, || ()).is_none_or(|new| new.0.id() <= 1));
        links.race([&read, &|| links.replace(WATCHED, 1)]);
    });
}

#[test]
fn a_clone_outlives_its_guard_during_a_write() {
    check(2, |links| {
        let guard = links.protect(WATCHED);
        let clone_and_release = once(|| {
            let clone = guard.clone();
            drop(guard);
            assert_eq!(clone.0.id(), 0);
        });
        links.race([&clone_and_release, &|| links.replace(WATCHED, 1)]);
    });
}

/// The third guard is taken through the last slot, and the fourth needs that slot again.
#[test]
fn a_guard_does_not_stay_in_the_last_slot() {
    check(1, |links| {
        let [.., third, _fourth] = [SPARE, SPARE, WATCHED, SPARE].map(|link| links.protect(link));
        links.assert_protects(third);
    });
}

/// The reader releases its guard between the writer's loads of the slot and its CAS. It then brings
/// that same address to a domain of another type, as a pointer that is long out of date.
#[test]
fn a_slot_that_is_reused_for_another_domain_is_not_paid() {
    struct Stranger;

    impl Drop for Stranger {
        fn drop(&mut self) {
            panic!("a node was dropped as one of another domain");
        }
    }

    check(2, |links| {
        let (other, held) = (Domain::<Recycled<Stranger>>::new(), Cell::new(None));
        // SAFETY: the closure gives no node.
        let bring = |stale| assert!(unsafe { other.try_protect(stale, ptr::null_mut) }.is_none());
        let hold = || {
            bring(NonNull::dangling());
            held.set(Some(links.protect(WATCHED)));
        };
        let move_on = || {
            let address = Guard::as_ptr(&held.take().unwrap());
            bring(NonNull::new(address).unwrap().cast());
        };
        race(in_turn([&hold, &|| own_records(1)]), [&move_on, &|| links.replace(WATCHED, 1)]);
    });
}

/// The writer may see the old address with the new domain, and must still follow the guard's use.
#[test]
fn a_slot_passes_to_another_domain_during_a_scan() {
    check(2, |links| {
        let (other, held) = (Links::new(), Cell::new(None::<Guard<'_, Value>>));
        let hold = || {
            other.read(SPARE);
            held.set(Some(links.protect(WATCHED)));
        };
        let move_on = || {
            assert_eq!(held.take().unwrap().0.id(), 0);
            other.read(SPARE);
        };
        race(in_turn([&hold, &|| own_records(1)]), [&move_on, &|| links.replace(WATCHED, 1)]);
    });
}

/// The reader publishes an address that has been freed, and has become a node of another domain, of
/// which the reader is a user too.
#[test]
fn a_stale_hazard_is_not_paid_by_another_domain() {
    check(1, |links| {
        let other = Links::new();
        let write = || {
            links.replace(WATCHED, 1);
            other.replace(WATCHED, 1);
            // The reader publishes here, at no cost in preemptions.
            loom::thread::yield_now();
            other.replace(WATCHED, 2);
            assert_eq!(other.ledger.alive(), 2);
        };
        race(|| _ = other.read(SPARE), [&|| assert!(links.read(WATCHED) <= 1), &write]);
    });
}

#[test]
fn the_first_uses_of_a_domain_agree_on_its_id() {
    check(2, |links| {
        let [first, second] = links.race([&|| links.protect(WATCHED); 2]);
        links.replace(WATCHED, 1);
        // Each must have been paid, so that only the second drop frees the node.
        for guard in [first, second] {
            assert_eq!(guard.0.id(), 0);
        }
    });
    check(2, |links| {
        let guards = links.race([&|| links.protect(WATCHED), &|| links.protect(SPARE)]);
        [WATCHED, SPARE].into_iter().for_each(|link| links.replace(link, 1));
        assert_eq!(guards.map(|guard| guard.0.id()), [0; 2]);
    });
}

#[test]
fn synchronize_follows_the_drop_of_a_node() {
    check(2, |links| {
        let (guard, message) = (links.protect(WATCHED), loom::cell::Cell::new(0));
        let release = once(|| {
            message.set(1);
            drop(guard);
        });
        let write = || {
            links.replace(WATCHED, 1);
            links.domain.synchronize();
            assert_eq!((message.get(), links.ledger.alive()), (1, 2));
        };
        links.race([&release, &write]);
    });
}
