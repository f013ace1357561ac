//! `Rcu` and `ArcSwap`.

use unlatched::Rcu;
use unlatched::arc::{ArcSwap, ArcSwapOption};
use unlatched::rcu::Snapshot;

use crate::{calls, expect, value};

#[inline(never)]
fn cell<const N: usize>() -> Rcu<[u8; N]> {
    Rcu::new(value(1))
}

calls! {
    "Rcu::new": () = () => expect(Some(&cell::<N>().read()), 1),
    "Rcu::store": cell = cell::<N>() => {
        cell.store(value(2));
        expect(Some(&cell.read()), 2);
    },
    "Rcu::swap": cell = cell::<N>() => expect(Some(&cell.swap(value(2))), 1),
    "Rcu::compare_exchange": (cell, other) = (cell::<N>(), cell::<N>().into_snapshot()) => {
        expect(cell.compare_exchange(&other, value(2)).as_ref().err(), 2)
    },
    "Rcu::update": cell = cell::<N>() => expect(Some(&cell.update(|old| value(old[0] + 1))), 1),
    "Rcu::try_update": cell = cell::<N>() => {
        let previous = cell.try_update(|old| old[0].checked_add(1).map(value).ok_or(()));
        expect(previous.as_deref().ok(), 1);
    },
    "Snapshot::from": () = () => expect(Some(&Snapshot::from(value::<N>(1))), 1),
    "Snapshot::try_unwrap": snapshot = cell::<N>().into_snapshot() => {
        expect(Snapshot::try_unwrap(snapshot).as_ref().ok(), 1)
    },
    "ArcSwap::from_pointee": () = () => expect(Some(&ArcSwap::from_pointee(value::<N>(1)).load()), 1),
    "ArcSwap::rcu": cell = ArcSwap::from_pointee(value::<N>(1)) => {
        expect(Some(&cell.rcu(|old| value(old[0] + 1))), 1)
    },
    "ArcSwapOption::from_pointee": () = () => {
        expect(ArcSwapOption::<[u8; N]>::from_pointee(value(1)).load().as_deref(), 1)
    },
}
