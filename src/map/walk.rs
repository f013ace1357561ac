//! Going through a map, one leaf after another.
//!
//! What is left to do is always ranges of hashes, which mean the same however the leaves are rebuilt. On
//! coming to a leaf, a walk notes the tags that it has. Among them is that of each key that stays in the
//! map. It then takes each tag once, so it meets such a key once, and no key twice:
//!
//! - If only one slot had the tag and that slot is not frozen, its entry is the one. A slot serves one key,
//!   so a key that is removed and inserted again is not met again.
//! - Otherwise it looks the tag's hashes up from the root, the least first. Entries whose whole hashes are
//!   equal cannot be told apart that way, so they are all taken from one leaf in one step.
//!
//! A leaf's homes rise with the hash. If walks went in that order, a cache that evicts whatever it meets
//! first would be left with only the greatest hashes, all in one run of slots. So a walk begins at a link
//! and takes each leaf's tags in an order that depend on how many removals there have been.

use std::mem::take;

use super::entry::Held;
use super::hash::{Depth, Hash, HashRange, TAG_BITS, Tag, scramble};
use super::leaf::{Leaf, prefetch};
use super::position::{Moved, Position, Trie};
use super::protocol::Core;
use super::trie::{Child, Link};
use super::word::Word;
use crate::hazard::{Allocation, Protected};
use crate::sys::MODEL;

/// How many entries a walk has on their way from memory.
const AHEAD: usize = 8;

/// Noting a leaf of more slots than this would cost far more than a lookup. So a walk takes one of its
/// entries first, which is all that an eviction wants.
const LARGE_LEAF: usize = if MODEL { 2 } else { 64 };

/// An entry, its hash, and the slot that it was in.
type Met<'a, K, V> = (Held<'a, K, V>, Hash, usize);

/// A tag that a leaf had, and its slot if it had only one.
#[derive(Clone, Copy)]
struct Noted {
    tag: u16,
    index: u16,
}

impl Noted {
    /// For an index: there is no one slot, or it is too far on for this.
    const LOOK_UP: u16 = u16::MAX;
}

/// The leaf that a walk is in.
struct Cursor<'a> {
    link: &'a Link,
    depth: Depth,
    child: Child,
    /// Any hash of the leaf's.
    hash: Hash,
    _reference: Protected<'a, Allocation>,
}

pub(super) struct Walk<'a, K, V> {
    trie: &'a Trie<K, V>,
    seed: u64,
    /// The hashes whose leaves it has yet to come to, in two parts since it goes round. `None` until the
    /// first step.
    ahead: Option<[Option<HashRange>; 2]>,
    /// The hashes that it took before all others.
    taken_first: Option<HashRange>,
    cursor: Option<Cursor<'a>>,
    /// What is left of the cursor's leaf. The last comes next.
    noted: Vec<Noted>,
    /// What is left of a tag that is being looked up.
    looking_up: Option<HashRange>,
    /// The rest of the latest hash's entries.
    equals: Vec<Met<'a, K, V>>,
    /// A bit for each tag, which is clear between steps.
    is_noted: Vec<u64>,
}

// SAFETY: besides guards on entries it has a reference to a leaf, which any thread may drop.
unsafe impl<K: Send + Sync, V: Send + Sync> Send for Walk<'_, K, V> {}
// SAFETY: a shared one gives nothing.
unsafe impl<K: Send + Sync, V: Send + Sync> Sync for Walk<'_, K, V> {}

impl<'a, K, V> Walk<'a, K, V> {
    pub(super) fn new(core: &'a Core<K, V>) -> Self {
        Self {
            trie: &core.trie,
            seed: scramble(core.length.subtracted() as u64),
            ahead: None,
            taken_first: None,
            cursor: None,
            noted: Vec::new(),
            looking_up: None,
            equals: Vec::new(),
            is_noted: Vec::new(),
        }
    }

    /// The next noted slot's entry, if it has one and that is all there is to its tag.
    #[inline(always)]
    fn take_noted(&mut self, Noted { tag, index }: Noted) -> Option<(Held<'a, K, V>, Hash)> {
        let &Cursor { link, depth, child, hash, .. } = self.cursor.as_ref()?;
        // SAFETY: the cursor has a reference to it.
        let leaf = unsafe { Leaf::at(child.0) };
        let later = self.noted.len().checked_sub(AHEAD).map(|at| self.noted[at].index);
        if let Some(later) = later.filter(|&later| later != Noted::LOOK_UP) {
            prefetch(leaf.load(later.into()).entry());
        }
        if index != Noted::LOOK_UP {
            let (trie, word) = (self.trie, leaf.load(index.into()));
            if word == Word::TOMBSTONE {
                return None;
            }
            let operation = &trie.enter().operation;
            let at = Position { trie, operation, link, depth, child, leaf };
            if let Ok(found) = at.protect(index.into(), word) {
                return Some(found);
            }
        }
        self.looking_up = Some(hash.with_tag(depth, Tag(tag.into())));
        None
    }

    /// Does some of the rest. Returns false if there is none.
    #[inline(never)]
    fn advance(&mut self) -> bool {
        if let Some(range) = self.looking_up {
            // The list is filled apart from `self`, so that a step that fails or panics leaves nothing.
            let mut met = take(&mut self.equals);
            if let Ok(next) =
                least_hash(&self.trie.enter().find(range.first), range.first, &mut met)
            {
                (self.looking_up, self.equals) = (range.onward(next), met);
            }
            return true;
        }
        self.cursor = None;
        let Some(ahead) = &mut self.ahead else {
            self.begin();
            return true;
        };
        let Some(part) = ahead.iter_mut().find(|part| part.is_some()) else { return false };
        // This needs no record, so a map that has never had an entry is walked without allocating.
        *part =
            part.and_then(|part| part.onward(self.trie.root.next_leaf(part.first, Depth::ROOT)));
        if let Some(range) = *part {
            let trie = self.trie;
            let mut call = trie.enter();
            let at = call.find(range.first);
            if self.note(&at, range.first).is_ok() {
                let rest = range.onward(range.first.of_link(at.depth).last.next());
                *self
                    .ahead
                    .iter_mut()
                    .flatten()
                    .find(|part| part.is_some())
                    .expect("it is `part`") = rest;
            }
        }
        true
    }

    fn begin(&mut self) {
        let start = Hash::from_bits(self.seed);
        let (_, depth, child) = self.trie.root.descend(start);
        // Branches never go, so this stays the boundary of a link.
        self.ahead = Some(HashRange::all_from(start.of_link(depth).first));
        if child != Child::NOTHING {
            let mut call = self.trie.enter();
            let at = call.find(start);
            // Slots are tried at random, so that every entry is as likely as any other.
            let size = Some(at.leaf.size()).filter(|&size| size > LARGE_LEAF);
            let slots = size.into_iter().flat_map(|size| (1..32).map(move |n| (size, n)));
            let slots = slots.map(|(size, n)| below(scramble(self.seed.wrapping_add(n)), size));
            let found =
                slots.map(|index| (index, at.leaf.load(index))).find(|(_, word)| word.is_entry());
            let tag = found.and_then(|(index, word)| at.tag_at(index, word).ok());
            self.taken_first = tag.map(|tag| start.with_tag(at.depth, tag));
            self.looking_up = self.taken_first;
        }
    }

    /// Comes to the leaf that has `hash`. After an error nothing has been noted.
    fn note(&mut self, at: &Position<'_, 'a, K, V>, hash: Hash) -> Result<(), Moved> {
        let Some(memory) = at.child.memory() else { return Ok(()) };
        // Apart from `self`, as in `advance`.
        let (mut noted, mut len) = (take(&mut self.noted), 0);
        noted.resize(at.leaf.size(), Noted { tag: 0, index: 0 });
        for (index, word) in at.leaf.words().enumerate() {
            // With no branch on which slots have entries, which the processor cannot guess.
            let tag = at.tag_at(index, word)?.0 as u16;
            noted[len] = Noted { tag, index: index.try_into().unwrap_or(Noted::LOOK_UP) };
            len += usize::from(word.is_entry());
        }
        noted.truncate(len);
        if let Some(taken) = self.taken_first.filter(|taken| taken.overlaps(hash.of_link(at.depth)))
        {
            noted.retain(|one| !taken.overlaps(hash.with_tag(at.depth, Tag(one.tag.into()))));
        }
        self.merge_and_shuffle(&mut noted);
        // SAFETY: the position's hazard keeps the leaf, and a leaf needs no domain.
        let _reference = unsafe { Protected::add_reference(memory.cast()) };
        self.cursor =
            Some(Cursor { link: at.link, depth: at.depth, child: at.child, hash, _reference });
        self.noted = noted;
        Ok(())
    }

    /// Leaves each tag once, in an order of the seed's choosing.
    fn merge_and_shuffle(&mut self, noted: &mut Vec<Noted>) {
        if noted.len() < 2 {
            return;
        }
        self.is_noted.resize((1_usize << TAG_BITS).div_ceil(64), 0);
        let mut len = 0;
        for next in 0..noted.len() {
            let one = noted[next];
            let (word, bit) = (&mut self.is_noted[usize::from(one.tag) / 64], 1 << (one.tag % 64));
            if *word & bit == 0 {
                (*word, noted[len], len) = (*word | bit, one, len + 1);
            } else if let Some(same) = noted[..len].iter_mut().rfind(|same| same.tag == one.tag) {
                same.index = Noted::LOOK_UP;
            }
        }
        noted.truncate(len);
        let mut random = self.seed;
        // Fisher and Yates's shuffle, with the linear congruential generator of Knuth's MMIX.
        for next in 0..len {
            self.is_noted[usize::from(noted[next].tag) / 64] = 0;
            random = random
                .wrapping_mul(6_364_136_223_846_793_005)
                .wrapping_add(1_442_695_040_888_963_407);
            noted.swap(next, below(random, next + 1));
        }
    }
}

/// A number below `bound`, from the high bits of `random`.
fn below(random: u64, bound: usize) -> usize {
    ((u128::from(random) * bound as u128) >> u64::BITS) as usize
}

impl<'a, K, V> Iterator for Walk<'a, K, V> {
    type Item = (Held<'a, K, V>, Hash);

    #[inline]
    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some((held, hash, _)) = self.equals.pop() {
                return Some((held, hash));
            } else if self.looking_up.is_none()
                && let Some(noted) = self.noted.pop()
            {
                if let Some(found) = self.take_noted(noted) {
                    return Some(found);
                }
            } else if !self.advance() {
                return None;
            }
        }
    }
}

/// Puts in `met` the entries of the least hash `from` on that has its tag. Returns the next hash to try.
fn least_hash<'a, K, V>(
    at: &Position<'_, 'a, K, V>,
    from: Hash,
    met: &mut Vec<Met<'a, K, V>>,
) -> Result<Option<Hash>, Moved> {
    let tag = from.tag(at.depth);
    let mut next = from.with_tag(at.depth, tag).last.next();
    let mut put_off = |hash: Hash| next = Some(next.map_or(hash, |next| next.min(hash)));
    let run = at.leaf.search(tag).take_while(|(_, word)| !word.is_vacant());
    for (index, word) in run.filter(|(_, word)| word.may_have(tag)) {
        let (held, hash) = at.protect(index, word)?;
        match met.first().map(|&(_, least, _)| least) {
            _ if hash < from || hash.tag(at.depth) != tag => {}
            Some(least) if hash > least => put_off(hash),
            Some(least) if hash < least => {
                put_off(least);
                met.clear();
                met.push((held, hash, index));
            }
            _ => met.push((held, hash, index)),
        }
    }
    if met.len() > 1 {
        // A key that was removed and inserted again may have been met in two slots.
        met.retain(|&(_, _, index)| at.leaf.load(index) != Word::TOMBSTONE);
    }
    Ok(next)
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use std::collections::HashSet;

    use super::*;

    /// How many slots the search for a key passes, on average.
    fn mean_detour(core: &Core<usize, ()>) -> usize {
        let detour = |(held, hash): (Held<'_, _, _>, Hash)| {
            let mut call = core.trie.enter();
            let at = call.find(hash);
            let is_another = |(_, word): &(_, Word)| word.entry() != Held::as_ptr(&held).cast();
            at.leaf.search(hash.tag(at.depth)).take_while(is_another).count()
        };
        Walk::new(core).map(detour).sum::<usize>() / core.length.get()
    }

    #[test]
    fn evicting_the_first_or_the_last_entries_that_are_met_leaves_searches_short() {
        const KEYS: usize = 1000;
        let mut rng = fastrand::Rng::with_seed(1);
        for (kept, evicted) in [(0, 1), (0, 10), (0, KEYS / 4), (KEYS / 4 * 3, KEYS / 4)] {
            let core = Core::new(Child::NOTHING);
            let mut add = || {
                let key = rng.usize(..) | 1;
                assert!(core.insert(Hash(key), key, ()).is_none());
            };
            (0..KEYS).for_each(|_| add());
            for _ in 0..10 * KEYS / evicted {
                let victims = Walk::new(&core).skip(kept).take(evicted);
                for key in Vec::from_iter(victims.map(|(held, _)| held.key)) {
                    assert!(core.remove(Hash(key), |&own| own == key).is_some());
                    add();
                }
            }
            // In the order of the hashes it would be about half the keys.
            let detour = mean_detour(&core);
            assert!(detour < 4, "{detour} slots, keeping {kept} and evicting {evicted}");
        }
    }

    #[test]
    fn each_steady_key_is_met_and_none_twice_while_leaves_grow_and_burst() {
        fastrand::seed(1);
        for (steady, later) in [(0, 0), (3, 3000), (300, 0), (1500, 3000), (3000, 9000)].repeat(4) {
            let core = Core::new(Child::NOTHING);
            // Denser towards zero, so that the leaves are at several depths, and many tags are shared.
            let any = || fastrand::usize(..) >> fastrand::u32(..20) | 1;
            let fill = |keys| {
                let keys = Vec::from_iter(std::iter::repeat_with(any).take(keys));
                keys.iter().for_each(|&key| drop(core.insert(Hash(key), key, ())));
                keys
            };
            // Each removal gives the walk another beginning.
            fill(fastrand::usize(..9))
                .iter()
                .for_each(|&key| drop(core.remove(Hash(key), |_| true)));
            let (keys, mut met) = (fill(steady), HashSet::new());
            let mut walk = Walk::new(&core).map(|(held, _)| held.key);
            assert!(walk.by_ref().take(fastrand::usize(..4).pow(4)).all(|key| met.insert(key)));
            fill(later);
            assert!(walk.all(|key| met.insert(key)) && keys.iter().all(|key| met.contains(key)));
        }
    }

    /// No hasher can be made to give these, because of the salt.
    #[test]
    fn keys_are_found_and_met_throughout_an_oversize_leaf() {
        const KEYS: usize = 5000;
        // The branches' bits are all zero, and the rest are evenly spread.
        let (core, hash) = (Core::new(Child::NOTHING), |key: usize| Hash(2 * key + 1));
        assert!((0..KEYS).all(|key| core.insert(hash(key), key, key).is_none()));
        assert!(core.trie.enter().find(hash(0)).leaf.size() > KEYS);
        for key in 0..2 * KEYS {
            let found = core.get(hash(key), |&own| own == key).map(|held| held.value);
            assert_eq!(found, (key < KEYS).then_some(key));
        }
        assert_eq!(Walk::new(&core).count(), KEYS);
    }
}
