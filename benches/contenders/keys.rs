//! The keys and values of the maps, and their hashers.

use super::locks::Data;
use std::borrow::Borrow;
use std::hash::{BuildHasher, BuildHasherDefault, Hash, Hasher};
use std::sync::Arc;

/// A key that stands for a number.
pub trait Key: Data + Clone + Hash + Eq + Borrow<Self::View> {
    /// What a lookup is given.
    type View: ?Sized + Hash + Eq + ToOwned<Owned = Self>;

    /// Allocates nothing.
    fn with<R>(number: u64, f: impl FnOnce(&Self::View) -> R) -> R;

    #[inline(always)]
    fn of(number: u64) -> Self {
        Self::with(number, ToOwned::to_owned)
    }
}

impl Key for u64 {
    type View = u64;

    #[inline(always)]
    fn with<R>(number: u64, f: impl FnOnce(&u64) -> R) -> R {
        f(&number)
    }
}

/// Sixteen letters, one for each four bits.
impl Key for String {
    type View = str;

    #[inline(always)]
    fn with<R>(number: u64, f: impl FnOnce(&str) -> R) -> R {
        const EACH_BYTE: u64 = u64::MAX / 255;
        let letters = |bits: u64| (bits & (15 * EACH_BYTE)) + u64::from(b'a') * EACH_BYTE;
        let words = [letters(number), letters(number >> 4)];
        f(str::from_utf8(bytemuck::bytes_of(&words)).expect("letters are text"))
    }
}

/// A value that holds a number.
pub trait Value: Data {
    fn of(number: u64) -> Self;

    fn number(&self) -> u64;
}

impl Value for u64 {
    #[inline(always)]
    fn of(number: u64) -> Self {
        number
    }

    #[inline(always)]
    fn number(&self) -> u64 {
        *self
    }
}

/// A write allocates a new one, and a read goes through it without cloning it.
impl Value for Arc<u64> {
    #[inline(always)]
    fn of(number: u64) -> Self {
        Arc::new(number)
    }

    #[inline(always)]
    fn number(&self) -> u64 {
        **self
    }
}

pub trait Hashes: BuildHasher + Clone + Default + Data {}
impl<S: BuildHasher + Clone + Default + Data> Hashes for S {}

/// The hasher of every map, except in the races of `dash`.
pub type Hashing = BuildHasherDefault<Folding>;

/// Multiplies, and folds the product's halves together. SipHash would cost more than the maps do.
#[derive(Default)]
pub struct Folding(u64);

#[inline(always)]
fn fold(word: u64) -> u64 {
    let product = u128::from(word) * 0x9e37_79b9_7f4a_7c15;
    product as u64 ^ (product >> 64) as u64
}

impl Hasher for Folding {
    #[inline(always)]
    fn write_u64(&mut self, word: u64) {
        self.0 = fold(self.0 ^ word);
    }

    #[inline(always)]
    fn write(&mut self, bytes: &[u8]) {
        let (words, rest) = bytes.as_chunks();
        words.iter().for_each(|&word| self.write_u64(u64::from_le_bytes(word)));
        rest.iter().for_each(|&byte| self.write_u64(byte.into()));
    }

    #[inline(always)]
    fn finish(&self) -> u64 {
        fold(self.0)
    }
}
