//! Sets of open calls.

use std::ops::{BitAnd, Sub};

const WORD_BITS: usize = u64::BITS as usize;

/// A set of slots, in `W` words.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Bits<const W: usize>([u64; W]);

impl<const W: usize> Bits<W> {
    pub const EMPTY: Self = Self([0; W]);
    /// The cost of handling such a set, where one that fits a vector register of four words costs 1.
    pub const WEIGHT: usize = W.div_ceil(4);

    pub fn has(&self, slot: usize) -> bool {
        self.0[slot / WORD_BITS % W] >> (slot % WORD_BITS) & 1 == 1
    }

    pub fn set(&mut self, slot: usize, present: bool) {
        let word = &mut self.0[slot / WORD_BITS % W];
        *word = *word & !(1 << (slot % WORD_BITS)) | u64::from(present) << (slot % WORD_BITS);
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    pub fn is_subset(&self, other: &Self) -> bool {
        (0..W).all(|word| self.0[word] & !other.0[word] == 0)
    }

    pub fn count(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn slots(mut self) -> impl Iterator<Item = usize> {
        let mut word = 0;
        std::iter::from_fn(move || {
            while *self.0.get(word)? == 0 {
                word += 1;
            }
            let bit = self.0[word].trailing_zeros() as usize;
            self.0[word] &= self.0[word] - 1;
            Some(word * WORD_BITS + bit)
        })
    }
}

impl<const W: usize> BitAnd for Bits<W> {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & other.0[word]))
    }
}

impl<const W: usize> Sub for Bits<W> {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & !other.0[word]))
    }
}
