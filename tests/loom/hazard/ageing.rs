//! Ageing a domain's users. Under loom every scan of more than six groups and records does that, where a
//! group counts once for each two of its records.
//!
//! As a rule the main thread has records 0 to 2, and has made group 0 a user. So the first racer is in
//! group 1, the second is in group 0, and a write ages the users if group 1 is among them.

use std::cell::Cell;
use std::mem::forget;

use super::{Links, SPARE, WATCHED, check, own_records};
use crate::race::{Visitor, in_turn, once, race};
use crate::support::{bounded_model, model};

fn join(links: &Links) {
    links.read(SPARE);
}

/// After their warm-ups, the first racer takes a guard while the second ages the users. A later write
/// must find that guard.
fn reader_against_ageing(links: &Links, warm_ups: [&dyn Fn(); 2]) {
    let held = Cell::new(None);
    let read = || held.set(Some(links.protect(WATCHED)));
    race(in_turn(warm_ups), [&read, &|| links.replace(SPARE, 1)]);
    links.assert_protects(held.take().unwrap());
}

#[test]
fn a_reader_finds_its_bit_set() {
    check(2, |links| {
        own_records(3);
        join(links);
        reader_against_ageing(links, [&|| join(links), &|| own_records(1)]);
    });
}

/// The scan is long even without group 1.
#[test]
fn a_reader_joins() {
    check(2, |links| {
        own_records(7);
        join(links);
        reader_against_ageing(links, [&|| own_records(1), &|| own_records(1)]);
    });
}

/// The reader has record 4, and finds the bit that the main thread set.
#[test]
fn a_reader_shares_its_group_with_a_user_that_is_idle() {
    check(2, |links| {
        own_records(4);
        join(links);
        reader_against_ageing(links, [&|| own_records(1), &|| join(links)]);
    });
}

#[test]
fn a_reader_opens_a_later_slot() {
    check(2, |links| {
        own_records(3);
        let (other, outer) = (Links::new(), Cell::new(None));
        join(links);
        let take_the_first_slot = || {
            join(links);
            outer.set(Some(other.protect(SPARE)));
        };
        reader_against_ageing(links, [&take_the_first_slot, &|| own_records(1)]);
    });
}

/// The writer has record 7. The reader claims record 8, for which its group must grow.
#[test]
fn a_reader_claims_a_record() {
    check(2, |links| {
        own_records(7);
        join(links);
        reader_against_ageing(links, [&|| (), &|| join(links)]);
    });
}

/// One writer may be anywhere in its round while the other tries to begin one, and then scans again.
#[test]
fn two_writers_age_at_once() {
    check(1, |links| {
        own_records(3);
        let guard = links.protect(WATCHED);
        let write_twice = || [SPARE, WATCHED].into_iter().for_each(|link| links.replace(link, 2));
        race(|| join(links), [&|| links.replace(SPARE, 1), &write_twice]);
        assert_eq!(guard.0.id(), 0);
    });
}

/// Both writers are in group 0, with records 2 and 4. The second skips group 1 because the first has
/// aged it out, and must still follow the use of the guard that was there.
#[test]
fn a_writer_follows_the_readers_of_a_group_that_it_skips() {
    check(1, |links| {
        let held = Cell::new(None);
        join(links);
        let reader = Visitor::new(|| held.set(Some(links.protect(WATCHED))));
        let guard = held.take().unwrap();
        let release_and_age = once(|| {
            assert_eq!(guard.0.id(), 0);
            drop(guard);
            links.replace(SPARE, 1);
        });
        race(|| own_records(2), [&release_and_age, &|| links.replace(WATCHED, 1)]);
        reader.exit();
    });
}

/// Only the first racer's pending entry leads to the node. It has been a user, or joins for that entry.
#[test]
fn a_dropped_domain_finds_the_node_of_a_forgotten_guard() {
    for was_a_user in [false, true] {
        bounded_model(1, move || {
            let links = Links::new();
            own_records(3);
            forget(links.protect(WATCHED));
            let warm_up = || if was_a_user { join(&links) } else { own_records(1) };
            race(warm_up, [&|| links.replace(WATCHED, 1), &|| links.replace(SPARE, 1)]);
            let ledger = links.ledger.clone();
            drop(links);
            assert_eq!(ledger.alive(), 0);
        });
    }
}

#[test]
fn a_dropped_domain_leaves_other_domains_entries_and_slots_alone() {
    model(|| {
        let (links, other) = (Links::new(), Links::new());
        let (retired, linked) = (links.protect(SPARE), links.protect(WATCHED));
        links.replace(SPARE, 1);
        join(&other);
        drop(other);
        links.assert_protects(linked);
        assert_eq!((retired.0.id(), links.ledger.alive()), (0, 3));
    });
}
