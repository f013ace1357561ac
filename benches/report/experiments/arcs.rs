//! `arc::ArcSwap` beside the crate whose interface it has.

use super::{Spec, THREADS};
use crate::contenders::cells::Full;
use crate::workloads::cells::{Pair, reads, stores};

type Ours = unlatched::arc::ArcSwap<Pair>;
type Theirs = arc_swap::ArcSwap<Pair>;

pub const SPECS: &[Spec] = &[
    Spec {
        name: "arc-load",
        title: "ArcSwap load",
        method: "Every thread takes a guard, reads a 16-byte value and drops the guard. Nothing \
            writes, and each cell has been read a million times before.",
        subject: Some("arc::ArcSwap"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| each!(reads(): Ours, Theirs)),
    },
    Spec {
        name: "arc-load-full",
        title: "ArcSwap load_full",
        method: "Every thread takes an Arc of its own, reads a 16-byte value and drops the Arc. \
            Nothing writes, and each cell has been read a million times before.",
        subject: Some("arc::ArcSwap"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| each!(reads(): Full<Ours>, Full<Theirs>)),
    },
    Spec {
        name: "arc-store",
        title: "ArcSwap store",
        method: "Every thread stores a new Arc of a 16-byte value.",
        subject: Some("arc::ArcSwap"),
        axis: THREADS,
        run: |runner| runner.by_threads(|_| each!(stores(1): Ours, Theirs)),
    },
];
