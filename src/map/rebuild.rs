//! Replacing a leaf that is crowded or sparse, after the freezable sets of Liu, Zhang and Spear.
//!
//! Freeze every slot, copy the entries' addresses to a new leaf or branch, and link that by one CAS. Every
//! writer that meets a frozen slot does all of this itself, so nobody waits. All of them copy the same
//! entries, and the first CAS wins. The map's contents do not change.

use std::ptr;

use super::hash::Tag;
use super::leaf;
use super::position::{Moved, Position};
use super::trie::{CHILDREN, Child};
use crate::hazard::Kept;
use crate::sys::{fence_after_rmw, prefetch};
use crate::thread;

/// How many entries a burst has on their way from memory.
const AHEAD: usize = 12;

/// On return the leaf is no longer linked. Lock-free; allocates.
///
/// A thread that loses the race may be left as the last holder of an entry, and drop it.
#[inline(always)]
pub(super) fn rebuild<K, V>(at: Position<'_, '_, K, V>) {
    // A copy made here keeps the callers' own in registers.
    replace(&Position { ..at });
}

#[cold]
#[inline(never)]
fn replace<K, V>(at: &Position<'_, '_, K, V>) {
    let old = at.child.memory().expect("there is a leaf to rebuild");
    let Ok(new) = successor(at) else { return };
    // SAFETY: it was built just now.
    if unsafe { at.link.exchange(at.child, new) } {
        // The writer's fence.
        fence_after_rmw();
        // `rebuild` has consumed the last use of the leaf.
        at.operation.release_kept(Kept::Leaf);
        // SAFETY: the CAS unlinked it, since our hazard kept its address unique.
        unsafe { at.trie.domain.raw.retire_kept(old) };
    }
}

fn successor<K, V>(at: &Position<'_, '_, K, V>) -> Result<Child, Moved> {
    // Writers that help each other start at different slots, or they would fight over every cache line.
    let start = thread::random(at.leaf.size() as u32) as usize;
    let slots = (start..at.leaf.size()).chain(0..start);
    let len = slots.filter(|&index| at.leaf.freeze(index).is_entry()).count();
    if at.link.load() != at.child {
        Err(Moved)
    } else if len == 0 {
        Ok(Child::NOTHING)
    } else if leaf::are_too_many(len) && at.depth.can_branch() {
        burst(at)
    } else {
        let (mut entries, mut next) = (vec![(ptr::null_mut(), Tag(0)); len + 1], 0);
        for (index, word) in at.leaf.words().enumerate() {
            // With no branch on which slots have entries, which the processor cannot guess.
            entries[next] = (word.entry(), at.tag_at(index, word)?);
            next += usize::from(word.is_entry());
        }
        // A leaf keeps no count, so by chance it may be nearly full. It still grows by one size only.
        let room = len.min(at.leaf.size() - at.leaf.size() / 4);
        Ok(Child(leaf::build(room, entries[..len].iter().copied())))
    }
}

/// A branch of leaves. Their tags are further bits of the hashes, which only the entries have.
fn burst<K, V>(at: &Position<'_, '_, K, V>) -> Result<Child, Moved> {
    let entries = Vec::from_iter(at.leaf.words().enumerate().filter(|(_, word)| word.is_entry()));
    let mut children =
        [(); CHILDREN].map(|()| Vec::with_capacity(entries.len() / CHILDREN * 3 / 2));
    for (done, &(index, word)) in entries.iter().enumerate() {
        entries.get(done + AHEAD).inspect(|(_, word)| prefetch(word.entry()));
        let (_, hash) = at.protect(index, word)?;
        children[hash.child(at.depth)].push((word.entry(), hash.tag(at.depth.below())));
    }
    Ok(Child::branch(|child| leaf_of(&children[child])))
}

fn leaf_of(entries: &[(*mut (), Tag)]) -> Child {
    match entries.len() {
        0 => Child::NOTHING,
        room => Child(leaf::build(room, entries.iter().copied())),
    }
}
