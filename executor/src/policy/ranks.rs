//! A set of tasks, as a bitmap of their ranks.
//!
//! It is kept in machine words because a small core calls a library routine to shift anything wider.

use core::array::from_fn;
use core::ops::{BitAnd, BitOr, Not};

use crate::model::limit::MOST_TASKS;

const BITS: usize = usize::BITS as usize;
const WORDS: usize = MOST_TASKS / BITS;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RankSet([usize; WORDS]);

impl RankSet {
    pub(crate) const EMPTY: Self = Self([0; WORDS]);

    /// Every rank before this one.
    pub(crate) fn before(rank: usize) -> Self {
        Self(from_fn(|word| {
            let bits = rank.saturating_sub(word * BITS).min(BITS);
            !usize::MAX.unbounded_shl(bits as u32)
        }))
    }

    #[inline]
    pub(crate) fn insert(&mut self, rank: usize) {
        self.0[rank / BITS % WORDS] |= 1 << (rank % BITS);
    }

    #[inline(never)]
    pub(crate) fn remove(&mut self, rank: usize) {
        self.0[rank / BITS % WORDS] &= !(1 << (rank % BITS));
    }

    #[inline]
    pub(crate) fn contains(&self, rank: usize) -> bool {
        self.0[rank / BITS % WORDS] >> (rank % BITS) & 1 != 0
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        let mut any = 0;
        for word in self.0 {
            any |= word;
        }
        any == 0
    }

    /// The index of the first word that is not empty, or else of the last.
    #[inline(always)]
    fn first_word(&self) -> usize {
        let mut index = 0;
        while index < WORDS - 1 && self.0[index] == 0 {
            index += 1;
        }
        index
    }

    /// The most urgent rank, or if there is none, a number above any.
    #[inline]
    pub(crate) fn first(&self) -> usize {
        if self.is_empty() {
            return usize::MAX;
        }
        for index in 0..WORDS - 1 {
            if self.0[index] != 0 {
                return index * BITS + self.0[index].trailing_zeros() as usize;
            }
        }
        (WORDS - 1) * BITS + self.0[WORDS - 1].trailing_zeros() as usize
    }

    #[inline]
    pub(crate) fn remove_first(&mut self) {
        let mut borrows = true;
        for word in &mut self.0 {
            let less;
            (less, borrows) = word.overflowing_sub(borrows.into());
            *word &= less;
        }
    }

    /// Removes the most urgent rank, of which there must be one.
    #[inline(never)]
    fn pop(&mut self) -> usize {
        let index = self.first_word();
        let word = self.0[index];
        self.0[index] = word & word.wrapping_sub(1);
        index * BITS + word.trailing_zeros() as usize
    }
}

/// From the most urgent rank.
impl Iterator for RankSet {
    type Item = usize;

    #[inline]
    fn next(&mut self) -> Option<usize> {
        (!self.is_empty()).then(|| self.pop())
    }
}

impl BitAnd for RankSet {
    type Output = Self;

    #[inline(always)]
    fn bitand(mut self, other: Self) -> Self {
        for index in 0..WORDS {
            self.0[index] &= other.0[index];
        }
        self
    }
}

impl BitOr for RankSet {
    type Output = Self;

    #[inline(always)]
    fn bitor(mut self, other: Self) -> Self {
        for index in 0..WORDS {
            self.0[index] |= other.0[index];
        }
        self
    }
}

impl Not for RankSet {
    type Output = Self;

    #[inline(always)]
    fn not(mut self) -> Self {
        for index in 0..WORDS {
            self.0[index] = !self.0[index];
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_come_out_in_order_across_the_words() {
        let mut set = RankSet::EMPTY;
        for rank in [127, 0, 64, 7, 63, 80] {
            set.insert(rank);
        }
        set.remove(80);
        assert!(set.contains(64) && !set.contains(80) && !set.contains(16));
        assert!((set & RankSet::before(65)).eq([0, 7, 63, 64]));
        assert!((set & !RankSet::before(64)).eq([64, 127]));
        assert!({ set }.eq([0, 7, 63, 64, 127]));
        for first in [0, 7, 63, 64, 127] {
            assert_eq!(set.first(), first);
            set.remove_first();
        }
        assert!(set.is_empty());
    }
}
