//! Replacing a leaf that is crowded or sparse, after the freezable sets of Liu, Zhang and Spear.
//!
//! Freeze every slot, copy the entries' addresses to a new node, and link that by one CAS. Every
//! writer that meets a frozen slot does all of this itself, so nobody waits. All of them copy the
//! same entries, and the first CAS wins. The map's contents do not change.

use super::hash::{Depth, Hash, Tag};
use super::leaf::{self, Header, Leaf};
use super::protocol::Core;
use super::trie::{CHILDREN, Node};
use super::visit::{Moved, Pinned};
use super::word::Word;
use crate::reclaim::{Published, Source};
use crate::sys::fence_after_rmw;

/// How many entries a burst has on their way from memory.
const AHEAD: usize = 12;

/// A frozen entry, and where it is.
type Frozen = (usize, Word);

impl<K, V> Pinned<'_, '_, K, V> {
    /// Such a leaf stays when it is empty, so that a small map does not make one for every key.
    #[inline]
    pub(super) fn is_least_root(&self) -> bool {
        self.depth == Depth::ROOT && self.leaf.is_smallest()
    }

    /// On return the leaf is no longer linked. Lock-free; allocates.
    ///
    /// A thread that loses the race may be left as the last holder of an entry, and drop it.
    #[inline(always)]
    pub(super) fn rebuild(self) {
        // A copy made here keeps the callers' own in registers.
        let Self { core, desk, link, depth, node, leaf } = self;
        Self::rebuild_now(&Self { core, desk, link, depth, node, leaf });
    }

    #[cold]
    #[inline(never)]
    fn rebuild_now(&self) {
        debug_assert!(self.node != Node::NOTHING);
        let Ok(new) = self.successor() else { return };
        // SAFETY: it was built just now.
        if !unsafe { self.link.exchange(self.node, new) } {
            return;
        }
        fence_after_rmw(); // W
        let header = Leaf::header_of(self.node.0);
        let pinned = Published(Leaf::address(self.node.0, 0));
        // SAFETY: the trie's share is this thread's now, and keeps the leaf until it is given up.
        // The pin kept the address unique, and `rebuild` has consumed the last use of that. The
        // desks are this map's.
        unsafe {
            self.desk.pin.withdraw();
            let (add, undo) = (|| (*header).add_share(), || (*header).take_back_share());
            self.core.grace.domain.scan(|desk| {
                desk.pin.pay(Source::ONLY, pinned, add, undo);
                Core::<K, V>::collect_deposits(desk);
            });
            Header::give_up(header);
        }
        self.core.empty_deserted_bins(self.desk);
    }

    fn successor(&self) -> Result<Node, Moved> {
        let (mut entries, mut len) = (vec![(0, Word::VACANT); self.leaf.size()], 0);
        for index in 0..self.leaf.size() {
            // With no branch on which slots have entries, which the processor cannot guess.
            entries[len] = (index, self.leaf.freeze(index));
            len += usize::from(entries[len].1.is_entry());
        }
        entries.truncate(len);
        if self.link.load() != self.node {
            Err(Moved)
        } else if leaf::are_too_many(entries.len()) && self.depth.can_branch() {
            self.burst(&entries)
        } else {
            let mut tagged = Vec::with_capacity(len);
            for (index, word) in entries {
                tagged.push((word.entry(), self.tag_at(index, word)?));
            }
            Ok(leaf_of(&tagged))
        }
    }

    /// A branch of leaves. Their tags are further bits of the hashes, which only the entries have.
    fn burst(&self, entries: &[Frozen]) -> Result<Node, Moved> {
        let mut children = vec![Vec::new(); CHILDREN];
        for (done, &(index, word)) in entries.iter().enumerate() {
            entries.get(done + AHEAD).inspect(|(_, word)| leaf::prefetch(word.entry()));
            let hash = self.hash_at(index, word)?;
            children[hash.child(self.depth)].push((word.entry(), hash.tag(self.depth.below())));
        }
        Ok(Node::branch(|child| leaf_of(&children[child])))
    }

    fn hash_at(&self, index: usize, word: Word) -> Result<Hash, Moved> {
        assert!(word.is_entry());
        // SAFETY: just checked.
        Ok(unsafe { self.hold_with_hash(index, word) }?.1)
    }

    /// The tag of the entry that was seen at `index`.
    #[inline]
    pub(super) fn tag_at(&self, index: usize, word: Word) -> Result<Tag, Moved> {
        word.tag().map_or_else(|| Ok(self.hash_at(index, word)?.tag(self.depth)), Ok)
    }
}

fn leaf_of(entries: &[(*mut (), Tag)]) -> Node {
    match entries.len() {
        0 => Node::NOTHING,
        room => Node(leaf::build(room, entries.iter().copied())),
    }
}
