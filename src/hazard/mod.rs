#![doc = include_str!("guide.md")]

// # How it works
//
// Michael's hazard pointers, except that a writer *pays* the readers that it finds, as arc-swap's
// writers do, and so never has to look at them again. Every object has a reference count, of which its
// structure holds one.
//
// - **Protect.** A reader loads a pointer, publishes it in one of its slots, makes the *reader's fence*,
//   and validates that the pointer is still linked.
// - **Retire.** A writer unlinks the object, makes the *writer's fence*, and scans the slots. For each
//   that has the object it adds a reference and marks the slot as paid, by CAS. Then it drops the
//   structure's reference.
// - **Release.** A reader swaps its slot clear. If it was paid, the reader drops that reference.
//
// **Nothing is freed early.** The two fences are `SeqCst`, so one of them is first. If it is the reader's,
// the scan sees the hazard or something later. It pays the hazard before the structure's reference is
// dropped, and anything later means that the reader has finished. If the writer's is first, the validation
// sees the unlink, and the reader never touches the object.
//
// Each of those fences follows a `SeqCst` swap or CAS, which on x86 is a full fence already. So they are
// written `fence_after_rmw`, which there only stops the compiler.
//
// **Nothing is freed late.** The writer's CAS and the reader's swap are on one word, so they agree on
// whether there is a reference to drop. Whoever drops the last one frees the object. A stalled reader keeps
// only what is in its slots, and nobody waits for it.
//
// Read the files in this order:
//
// | file | has |
// | --- | --- |
// | `slot` | one hazard pointer: publishing, paying and releasing |
// | `protected` | what a guard is: a slot, or a reference |
// | `domain` | protecting, and the scan that pays |
// | `node`, `header`, `typed` | the reference count, and the public calls |
// | `record`, `registry`, `owner` | each thread's slots, all the records, and finding one's own |
// | `users` | which records a domain's writers must scan |
// | `retire`, `pending` | what `synchronize` waits for |
// | `cell`, `settle` | reads with no fence, for `Rcu` and `ArcSwap` |
// | `kept` | leaves and blocks that stay protected between calls, for `Map` and `Queue` |

pub(crate) mod cell;
mod domain;
mod header;
mod kept;
mod node;
mod owner;
mod pending;
mod protected;
mod record;
mod registry;
mod retire;
mod settle;
mod slot;
mod typed;
mod users;

pub use node::{Guard, Node};
pub use typed::Domain;

pub(crate) use cell::{Cell, CellGuard};
pub(crate) use domain::{Operation, RawDomain};
pub(crate) use header::Header;
pub(crate) use kept::{Allocation, Kept};
pub(crate) use pending::Stamp;
pub(crate) use protected::Protected;
pub(crate) use retire::{Retirement, Then};
pub(crate) use slot::Counted;
