//! Deciding when something that has been unlinked can be dropped: Michael's hazard pointers, in
//! which the writer *pays* the readers that it finds, and so never looks at them again.
//!
//! A reader *announces* an address in a [`Slot`], fences (R), and checks that the address is still
//! linked. A writer unlinks, fences (W), and scans the slots. If R comes first the scan sees the
//! announcement; if W does, the reader sees the change and backs out.
//!
//! Each object has a count of *shares*, and its container has one. For each slot that names the
//! object, the writer adds a share and marks the slot as paid, by CAS. A reader leaves by a swap,
//! which tells it whether it has a share to give up. Whoever gives up the last drops the object. A
//! *counted* guard takes a share at once and frees its slot, so a thread needs only a few slots.
//! `deposit` pays and leaves in another way, for objects that need not go at once.
//!
//! | file | has |
//! | --- | --- |
//! | `slot` | announcing, leaving and paying |
//! | `domain`, `roster` | each thread's slots, and which of them a scan visits |
//! | `grace`, `record`, `overflow`, `book` | shares, and waiting until unlinked objects are gone |
//! | `sole`, `tally` | slots for one container, and shares in one word |
//! | `bin`, `deposit` | for objects with no destructor: retiring a few with one scan, and leaving without a swap |
//! | `commons`, `home` | the domain that cells share, and a reader's way into it |
//! | `settle`, `streak` | deciding to read without a fence, and counting reads for that |

mod bin;
mod book;
mod commons;
mod deposit;
mod domain;
mod grace;
mod home;
mod overflow;
mod record;
mod roster;
mod settle;
mod slot;
mod sole;
mod streak;
mod tally;

pub(crate) use bin::{BATCH, Bin, Bins};
pub(crate) use commons::{Calm, Commons};
pub(crate) use domain::{Belongings, Desk, Domain};
pub(crate) use grace::{Container, Grace, Records, Retirement, Shares, Unlinked, Write};
pub(crate) use home::{Home, Nameplate, Resident, Seen};
pub(crate) use record::{Stamp, in_destructor};
pub(crate) use settle::Heat;
pub use settle::disable_heavy_barrier;
pub(crate) use slot::{Published, Slot, Source, Vacancy};
pub(crate) use tally::Tally;
