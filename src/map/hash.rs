//! How a hash is spent: from the top, a few bits for each branch, and then a tag within the leaf.

use crate::sys::Ordering::{Relaxed, SeqCst};
use crate::sys::{AtomicUsize, MODEL, global};

pub(super) const BRANCH_BITS: u32 = if MODEL { 1 } else { 6 };

pub(super) const TAG_BITS: u32 = match () {
    () if MODEL => 2,
    () if usize::BITS >= 64 => 16,
    () => 14,
};

/// A user's hash, mixed. A key's is odd: see `entry`.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Hash(pub(super) usize);

/// The hashes from one to another, and both of those.
#[derive(Clone, Copy)]
pub(super) struct HashRange {
    pub(super) first: Hash,
    pub(super) last: Hash,
}

/// How many bits the branches above a link have spent.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Depth(u32);

/// The next bits after those.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Tag(pub(super) usize);

/// Gives each map an order of its own. Otherwise one that is filled from another's iteration, with
/// the same hasher, would get its keys sorted, and pile them up at one place in each leaf.
///
/// It is zero until a call that may write, so that a map can be a `static`. SeqCst: a lookup that finds
/// it zero comes before every insertion.
pub(super) struct Salt(AtomicUsize);

impl Salt {
    pub(super) const fn new() -> Self {
        Self(AtomicUsize::new(0))
    }

    #[inline]
    fn peek(&self) -> usize {
        self.0.load(SeqCst)
    }

    #[inline]
    fn get(&self) -> usize {
        match self.peek() {
            0 => self.choose(),
            salt => salt,
        }
    }

    #[cold]
    fn choose(&self) -> usize {
        global! {
            static CHOSEN: AtomicUsize = AtomicUsize::new(0);
        }
        // The count differs between maps, and as a rule the address between processes. Random
        // numbers would take a system call, which a sandbox may refuse.
        let count = CHOSEN.fetch_add(1, Relaxed) as u64;
        let new = scramble(scramble(std::ptr::from_ref(self).addr() as u64) ^ count) as usize | 1;
        self.0.compare_exchange(0, new, SeqCst, SeqCst).err().unwrap_or(new)
    }
}

#[inline]
pub(super) fn scramble(word: u64) -> u64 {
    const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;
    let word = word.wrapping_mul(GOLDEN);
    // A rotation is two instructions shorter, but for one stride and salt in a thousand it gives some
    // child twice its share, which is ten times as often. Where a word is two registers, it saves nothing.
    let folded = if usize::BITS >= 64 { word.rotate_left(32) } else { word ^ word >> 32 };
    folded.wrapping_mul(GOLDEN)
}

impl Depth {
    pub(super) const ROOT: Self = Self(0);
    const DEEPEST: u32 = if MODEL { 2 } else { usize::BITS - TAG_BITS };

    #[inline]
    pub(super) fn below(self) -> Self {
        Self(self.0 + BRANCH_BITS)
    }

    /// Whether a branch here would leave its leaves a whole tag.
    pub(super) fn can_branch(self) -> bool {
        self.below().0 <= Self::DEEPEST
    }

    /// The mask of the bits in which the hashes under one link here differ.
    #[inline]
    fn unspent(self) -> usize {
        usize::MAX >> self.0
    }

    /// The bits that neither the branches nor the tag use.
    #[inline]
    fn spare_bits(self) -> u32 {
        usize::BITS - self.0 - TAG_BITS
    }
}

impl Hash {
    /// Makes the top bits depend on all the others, so that an identity hasher works.
    #[inline]
    pub(super) fn mix(hash: u64, salt: &Salt) -> Self {
        Self::salted(hash, || salt.get())
    }

    /// For a call that only reads. If the salt has yet to be chosen this is some other hash. But the
    /// map was empty then, so it is right to find nothing, and whatever is found has been validated.
    #[inline]
    pub(super) fn mix_to_read(hash: u64, salt: &Salt) -> Self {
        Self::salted(hash, || salt.peek())
    }

    #[inline]
    fn salted(hash: u64, salt: impl FnOnce() -> usize) -> Self {
        if MODEL {
            // A model chooses where its keys go, by their low bits.
            return Self::from_bits(hash.reverse_bits());
        }
        Self::from_bits(scramble(hash ^ salt() as u64))
    }

    /// From the top ones of these.
    #[inline]
    pub(super) fn from_bits(bits: u64) -> Self {
        Self((bits >> (64 - usize::BITS)) as usize | 1)
    }

    #[inline]
    pub(super) fn child(self, depth: Depth) -> usize {
        self.0 << depth.0 >> (usize::BITS - BRANCH_BITS)
    }

    #[inline]
    pub(super) fn tag(self, depth: Depth) -> Tag {
        Tag(self.0 << depth.0 >> (usize::BITS - TAG_BITS))
    }

    /// The hashes that have this one's link.
    #[inline]
    pub(super) fn of_link(self, depth: Depth) -> HashRange {
        HashRange { first: Self(self.0 & !depth.unspent()), last: Self(self.0 | depth.unspent()) }
    }

    /// The hashes that have `tag` in this one's leaf.
    #[inline]
    pub(super) fn with_tag(self, depth: Depth, tag: Tag) -> HashRange {
        let first = self.0 & !depth.unspent() | tag.0 << depth.spare_bits();
        HashRange { first: Self(first), last: Self(first | depth.unspent() >> TAG_BITS) }
    }

    #[inline]
    pub(super) fn next(self) -> Option<Self> {
        self.0.checked_add(1).map(Self)
    }
}

impl HashRange {
    pub(super) const ALL: Self = Self { first: Hash(0), last: Hash(usize::MAX) };

    /// What there is of it before `end`.
    pub(super) fn before(self, end: Hash) -> Option<Self> {
        (self.first < end).then(|| Self { last: self.last.min(Hash(end.0 - 1)), ..self })
    }

    /// What is left of it from `first` on. `None` stands for the hash after the greatest.
    #[inline]
    pub(super) fn onward(self, first: Option<Hash>) -> Option<Self> {
        first.filter(|&first| first <= self.last).map(|first| Self { first, ..self })
    }

    pub(super) fn overlaps(self, other: Self) -> bool {
        self.first <= other.last && other.first <= self.last
    }
}

impl Tag {
    #[cfg(test)]
    pub(super) const LAST: Self = Self((1 << TAG_BITS) - 1);

    /// Which of so many `places` it falls in. A greater tag's is never earlier.
    #[inline]
    pub(super) fn place(self, places: usize) -> usize {
        ((self.0 as u64 * places as u64) >> TAG_BITS) as usize
    }
}

#[cfg(all(test, not(any(unlatched_loom, unlatched_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn a_read_chooses_no_salt_and_agrees_with_writes_once_there_is_one() {
        let salt = Salt::new();
        Hash::mix_to_read(7, &salt);
        assert_eq!(salt.peek(), 0);
        assert!(Hash::mix(7, &salt) == Hash::mix_to_read(7, &salt) && salt.peek() != 0);
    }

    #[test]
    fn hashes_that_are_evenly_spaced_spread_over_the_children_and_over_a_leaf() {
        const KEYS: u64 = 1 << 12;
        const PLACES: usize = 1 << BRANCH_BITS;
        let mut rng = fastrand::Rng::with_seed(1);
        let strides = (0..=52).flat_map(|shift| [1 << shift, (1 << shift) + 1, 3 << shift]);
        for stride in strides.chain([10, 1000, 1_000_000, 1_000_000_000]) {
            let salt = Salt(AtomicUsize::new(rng.usize(..) | 1));
            let (mut children, mut homes) = ([0; PLACES], [0; PLACES]);
            for hash in (0..KEYS).map(|key| Hash::mix(key.wrapping_mul(stride), &salt)) {
                children[hash.child(Depth::ROOT)] += 1;
                homes[hash.tag(Depth::ROOT.below()).place(PLACES)] += 1;
            }
            let fullest = children.into_iter().chain(homes).max().unwrap();
            assert!(fullest < 2 * KEYS / PLACES as u64, "{fullest} at a stride of {stride}");
        }
    }
}
