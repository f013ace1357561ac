//! Going through a map, one leaf after another.
//!
//! What is left to do is always ranges of hashes, which mean the same however the leaves are rebuilt. On
//! coming to a leaf, a walk notes the tags that it has. Among them is that of each key that stays in the
//! map. It then takes each tag once, so it meets such a key once, and no key twice:
//!
//! - If only one slot had the tag, its entry is the one. A slot serves one key, so a key that is removed and
//!   inserted again is not met again.
//! - Otherwise it looks the tag's hashes up from the root, the least first. Entries whose whole hashes are
//!   equal cannot be told apart that way, so they are all taken from one leaf in one step.
//! - If the leaf has been replaced, the tags that are left become ranges again, and it notes those anew.
//!
//! A leaf's homes rise with the hash. If walks went in that order, a cache that evicts whatever it meets
//! first would be left with only the greatest hashes, all in one run of slots. So a walk begins at a link
//! and takes each leaf's tags in an order that depend on how many removals there have been.

use std::mem::take;

use super::entry::Held;
use super::hash::{Depth, Hash, HashRange, TAG_BITS, Tag, scramble};
use super::leaf::Leaf;
use super::position::{Moved, Position, Trie};
use super::protocol::Core;
use super::trie::{Child, Link};
use crate::hazard::{Allocation, Protected};
use crate::sys::{MODEL, prefetch};

/// How many entries a walk has on their way from memory.
const AHEAD: usize = 8;

/// Noting a leaf of more slots than this would cost far more than a lookup. So a walk takes one of its
/// entries first, which is all that an eviction wants.
const LARGE_LEAF: usize = if MODEL { 2 } else { 64 };

/// How many slots it tries for that entry.
const TRIES: u64 = if MODEL { 2 } else { 32 };

/// Two at least, so that the models spread tags over words too.
const TAG_WORDS: usize = (1_usize << TAG_BITS).div_ceil(128) * 2;

/// An entry, its hash, and the slot that it was in.
type Met<'a, K, V> = (Held<'a, K, V>, Hash, usize);

/// A tag that a leaf had, and its slot if it had only one.
#[derive(Clone, Copy)]
#[repr(align(4))]
struct Noted {
    tag: u16,
    index: u16,
}

impl Noted {
    /// For an index: there is no one slot, or the leaf is too large for this.
    const LOOK_UP: u16 = u16::MAX;
}

/// The leaf that a walk is in.
struct Cursor<'a> {
    link: &'a Link,
    depth: Depth,
    child: Child,
    /// It is alive only for as long as the cursor.
    leaf: Leaf<'a>,
    /// Any hash of the leaf's.
    hash: Hash,
    _reference: Protected<'a, Allocation>,
}

pub(super) struct Walk<'a, K, V> {
    trie: &'a Trie<K, V>,
    seed: u64,
    has_begun: bool,
    /// The hashes that it has yet to come to. The last range comes next.
    ahead: Vec<HashRange>,
    cursor: Option<Cursor<'a>>,
    /// What is left of the cursor's leaf. The last comes next.
    noted: Vec<Noted>,
    /// What is left of a tag that is being looked up.
    looking_up: Option<HashRange>,
    /// The rest of the latest hash's entries.
    equals: Vec<Met<'a, K, V>>,
    /// A bit for each tag, which is clear between steps.
    is_noted: Option<Box<[u64; TAG_WORDS]>>,
    /// Room for noting a leaf's slots in their own order.
    scratch: Vec<Noted>,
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
            has_begun: false,
            ahead: Vec::new(),
            cursor: None,
            noted: Vec::new(),
            looking_up: None,
            equals: Vec::new(),
            is_noted: None,
            scratch: Vec::new(),
        }
    }

    /// The next of the entries that it holds because they have the latest one's hash.
    #[inline]
    pub(super) fn next_equal(&mut self) -> Option<(Held<'a, K, V>, Hash)> {
        self.equals.pop().map(|(held, hash, _)| (held, hash))
    }

    /// The entries that have `hash` now, wherever the walk is.
    #[cfg(feature = "blocking")]
    #[cold]
    pub(super) fn with_hash(&self, hash: Hash) -> impl Iterator<Item = Held<'a, K, V>> {
        loop {
            let mut met = Vec::new();
            if least_hash(&self.trie.enter().find(hash), hash, &mut met).is_ok() {
                return met.into_iter().filter(move |met| met.1 == hash).map(|met| met.0);
            }
        }
    }

    /// Takes the last of the noted tags. Gives its entry, if it has one and that is all there is to it.
    #[inline(always)]
    fn take_noted(&mut self, Noted { index, .. }: Noted) -> Option<(Held<'a, K, V>, Hash)> {
        let &Cursor { link, depth, child, leaf, .. } = self.cursor.as_ref()?;
        if let Some(later) = self.noted.get(self.noted.len().wrapping_sub(AHEAD))
            && later.index != Noted::LOOK_UP
        {
            prefetch(leaf.load(later.index.into()).entry());
        }
        if index != Noted::LOOK_UP {
            let (trie, word) = (self.trie, leaf.load(index.into()));
            let operation = &trie.enter().operation;
            // The tag stays noted meanwhile, since a failure may run a destructor, which may panic.
            let found =
                Position { trie, operation, link, depth, child, leaf }.protect(index.into(), word);
            if found.is_ok() || word.is_tombstone() {
                self.noted.pop();
                return found.ok();
            }
        }
        self.put_back();
        None
    }

    /// Makes a range of the last noted tag again, or of all of them if the leaf has been replaced.
    #[cold]
    fn put_back(&mut self) {
        let Some(Cursor { link, depth, child, hash, .. }) = self.cursor else { return };
        let range = |noted: Noted| hash.with_tag(depth, Tag(noted.tag.into()));
        if link.load() == child {
            self.looking_up = self.noted.pop().map(range);
        } else {
            self.noted.sort_unstable_by_key(|noted| noted.tag);
            self.ahead.extend(self.noted.drain(..).rev().map(range));
        }
    }

    /// Does some of the rest. Returns false if there is none.
    #[inline(never)]
    fn advance(&mut self) -> bool {
        let trie = self.trie;
        if let Some(range) = self.looking_up {
            // The list is filled apart from `self`, so that a step that fails or panics leaves nothing.
            let mut met = take(&mut self.equals);
            if let Ok(next) = least_hash(&trie.enter().find(range.first), range.first, &mut met) {
                (self.looking_up, self.equals) = (range.onward(next), met);
            }
            return true;
        }
        self.cursor = None;
        if !self.has_begun {
            self.begin();
            return true;
        }
        let Some(range) = self.ahead.pop() else { return false };
        if let Some(range) = range.onward(trie.root.next_leaf(range.first, Depth::ROOT)) {
            self.ahead.push(range);
            // After a failure nothing has changed, and the next call tries again.
            let _ = self.note(&trie.enter().find(range.first), range.first);
        }
        true
    }

    fn begin(&mut self) {
        let start = Hash::from_bits(self.seed);
        let (_, depth, child) = self.trie.root.descend(start);
        // A map that has never had an entry is walked without allocating.
        if (depth, child) != (Depth::ROOT, Child::NOTHING) {
            let lead = self.random_tag(start);
            // Branches never go, so this stays the boundary of a link.
            let boundary = start.of_link(depth).first;
            let rest = HashRange { first: boundary, ..HashRange::ALL };
            let (later, earlier) = match lead {
                Some(lead) => (rest.onward(lead.last.next()), rest.before(lead.first)),
                None => (Some(rest), None),
            };
            self.ahead
                .extend([HashRange::ALL.before(boundary), later, earlier].into_iter().flatten());
            self.looking_up = lead;
        }
        self.has_begun = true;
    }

    /// The hashes of a tag in the leaf of `hash`, if that is large. Every entry's is as likely.
    fn random_tag(&self, hash: Hash) -> Option<HashRange> {
        let mut call = self.trie.enter();
        let at = call.find(hash);
        let size = Some(at.leaf.size()).filter(|&size| size > LARGE_LEAF)?;
        let slots = (1..TRIES).map(|n| below(scramble(self.seed.wrapping_add(n)), size));
        let (index, word) =
            slots.map(|index| (index, at.leaf.load(index))).find(|(_, w)| w.is_entry())?;
        Some(hash.with_tag(at.depth, at.tag_at(index, word).ok()?))
    }

    /// Comes to the leaf that has `hash`, and takes that one's ranges from those that are ahead.
    fn note(&mut self, at: &Position<'_, 'a, K, V>, hash: Hash) -> Result<(), Moved> {
        let Some(memory) = at.child.memory() else { return Ok(()) };
        let mut noted = take(&mut self.scratch);
        note_slots(at, &mut noted)?;

        let whole = hash.of_link(at.depth);
        let others =
            self.ahead.iter().rposition(|range| !range.overlaps(whole)).map_or(0, |at| at + 1);
        let ranges = &self.ahead[others..];
        if !matches!(ranges, [one] if one.first <= whole.first && whole.last <= one.last) {
            let tags = |range: &HashRange| {
                let (first, last) = (range.first.max(whole.first), range.last.min(whole.last));
                (first.tag(at.depth).0 as u16, last.tag(at.depth).0 as u16)
            };
            let wanted = Vec::from_iter(ranges.iter().map(tags));
            noted.retain(|&Noted { tag, .. }| {
                let nearest = wanted.get(wanted.partition_point(|&(first, _)| first > tag));
                nearest.is_some_and(|&(_, last)| tag <= last)
            });
        }
        let beyond = ranges[0].onward(whole.last.next());
        self.ahead.truncate(others);
        self.ahead.extend(beyond);

        self.merge_and_scatter(&mut noted);
        // SAFETY: the position's hazard keeps the leaf, and then the cursor's reference does.
        let (_reference, leaf) =
            unsafe { (Protected::add_reference(memory.cast()), Leaf::at(at.child.0)) };
        self.cursor = Some(Cursor {
            link: at.link,
            depth: at.depth,
            child: at.child,
            leaf,
            hash,
            _reference,
        });
        self.scratch = noted;
        Ok(())
    }

    /// Makes each tag of `noted` one of those to take, in an order of the seed's choosing.
    fn merge_and_scatter(&mut self, noted: &mut [Noted]) {
        let is_noted = &mut **self.is_noted.get_or_insert_with(|| Box::new([0; _]));
        // Neighbours get different words, so that a load does not wait for the last one's store.
        let word_of = |one: Noted| usize::from(one.tag) % TAG_WORDS;
        let mut len = 0;
        for next in 0..noted.len() {
            let one = noted[next];
            let (word, bit) =
                (&mut is_noted[word_of(one)], 1 << (usize::from(one.tag) / TAG_WORDS));
            if *word & bit == 0 {
                (*word, noted[len], len) = (*word | bit, one, len + 1);
            } else if let Some(same) = noted[..len].iter_mut().rfind(|same| same.tag == one.tag) {
                same.index = Noted::LOOK_UP;
            }
        }
        // With steps of the golden ratio, those that have been taken are always evenly spread.
        let step = (len * 618 / 1000..=len).find(|&step| gcd(step, len) == 1).unwrap_or(1);
        let mut next = below(self.seed.rotate_left(32), len);
        self.noted.extend((0..len).map(move |_| {
            let one = noted[next];
            is_noted[word_of(one)] = 0;
            next = if next + step < len { next + step } else { next + step - len };
            one
        }));
    }
}

/// Fills `noted` with the leaf's entries, in the order of their slots.
#[inline(never)]
fn note_slots<K, V>(at: &Position<'_, '_, K, V>, noted: &mut Vec<Noted>) -> Result<(), Moved> {
    let (leaf, mut len) = (at.leaf, 0);
    noted.resize(leaf.size(), Noted { tag: 0, index: 0 });
    let room = &mut noted[..leaf.size()];
    for (index, word) in leaf.words().enumerate() {
        // With no branch on which slots have entries, which the processor cannot guess.
        room[len] = Noted { tag: at.tag_at(index, word)?.0 as u16, index: index as u16 };
        len += usize::from(word.is_entry());
    }
    noted.truncate(len);
    if leaf.size() > Noted::LOOK_UP.into() {
        noted.iter_mut().for_each(|one| one.index = Noted::LOOK_UP);
    }
    Ok(())
}

fn gcd(a: usize, b: usize) -> usize {
    if b == 0 { a } else { gcd(b, a % b) }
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
            if let Some(equal) = self.next_equal() {
                return Some(equal);
            } else if self.looking_up.is_none()
                && let Some(&noted) = self.noted.last()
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
        met.retain(|&(_, _, index)| !at.leaf.load(index).is_tombstone());
    }
    Ok(next)
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle, unlatched_stress))))]
mod tests {
    use std::collections::HashSet;

    use super::super::word::Word;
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
            let (rounds, mut detours) = (10 * KEYS / evicted, Vec::new());
            for round in 1..=rounds {
                let victims = Walk::new(&core).skip(kept).take(evicted);
                for key in Vec::from_iter(victims.map(|(held, _)| held.key)) {
                    assert!(core.remove(Hash(key), |&own| own == key).is_some());
                    add();
                }
                // Many times, since at any one the leaf may be full of tombstones, and about to be rebuilt.
                if round % (rounds / 20) == 0 {
                    detours.push(mean_detour(&core));
                }
            }
            // In the order of the hashes it would be about half the keys.
            let detour = detours.iter().sum::<usize>() / detours.len();
            assert!(detour < 3, "{detour} slots, keeping {kept} and evicting {evicted}");
        }
    }

    #[test]
    fn each_steady_key_is_met_and_none_twice_while_leaves_grow_and_burst() {
        fastrand::seed(1);
        for (steady, later) in [(0, 0), (3, 3000), (300, 0), (1500, 3000), (3000, 9000)].repeat(4) {
            let core = Core::new(Child::NOTHING);
            // Denser towards zero, so that the leaves are at several depths.
            let any = || fastrand::usize(..) >> fastrand::u32(..12) | 1;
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

    #[test]
    fn no_entry_is_kept_between_steps_though_hashes_differ_only_in_their_last_bits() {
        const KEYS: usize = 60;
        let hash = |key: usize| Hash((key % 3) << (usize::BITS - 2) | key << 1 | 1);
        let (core, value) = (Core::new(Child::NOTHING), std::sync::Arc::new(()));
        let fill = || (0..KEYS).for_each(|key| drop(core.insert(hash(key), key, value.clone())));
        fill();
        let mut met = HashSet::new();
        for key in Walk::new(&core).map(|(held, _)| held.key) {
            fill();
            assert!(met.insert(key) && std::sync::Arc::strong_count(&value) == KEYS + 1);
            core.trie.domain.synchronize();
        }
        assert_eq!(met.len(), KEYS);
    }

    /// No hasher can be made to give these, because of the salt.
    #[test]
    fn keys_are_found_and_met_throughout_an_oversize_leaf() {
        const KEYS: usize = 3000;
        // The branches' bits are all zero, and the rest are evenly spread.
        let spread = |key: usize| Hash(key.reverse_bits() >> (usize::BITS - TAG_BITS) | 1);
        let (core, hash) = (Core::new(Child::NOTHING), spread);
        assert!((0..KEYS).all(|key| core.insert(hash(key), key, key).is_none()));
        assert!(core.trie.enter().find(hash(0)).leaf.size() > KEYS);
        for key in 0..2 * KEYS {
            let found = core.get(hash(key), |&own| own == key).map(|held| held.value);
            assert_eq!(found, (key < KEYS).then_some(key));
        }
        assert_eq!(Walk::new(&core).count(), KEYS);
    }
}
