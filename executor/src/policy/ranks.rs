//! A set of tasks, as a bitmap of their ranks.
//!
//! It is kept in two words because a small core calls a library routine to shift anything wider
//! than 32 bits.

use core::ops::{BitAnd, BitOr, Not};

use crate::model::limit::{MOST_TASKS, Ranks};

#[cfg(feature = "large-sets")]
type Word = u64;
#[cfg(not(feature = "large-sets"))]
type Word = u32;

const BITS: usize = Word::BITS as usize;
const _: () = assert!(MOST_TASKS == 2 * BITS);

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct RankSet([Word; 2]);

impl RankSet {
    pub(crate) const EMPTY: Self = Self([0; 2]);

    /// Every rank before this one.
    #[inline]
    pub(crate) fn before(rank: usize) -> Self {
        let word = |bits: usize| !Word::MAX.unbounded_shl(bits as u32);
        Self([word(rank), word(rank.saturating_sub(BITS))])
    }

    #[inline]
    pub(crate) fn insert(&mut self, rank: usize) {
        self.0[rank / BITS % 2] |= 1 << (rank % BITS);
    }

    #[inline]
    pub(crate) fn remove(&mut self, rank: usize) {
        self.0[rank / BITS % 2] &= !(1 << (rank % BITS));
    }

    #[inline]
    pub(crate) fn contains(&self, rank: usize) -> bool {
        self.0[rank / BITS % 2] >> (rank % BITS) & 1 != 0
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0[0] | self.0[1] == 0
    }

    /// The most urgent rank, or if there is none, a number above any.
    #[inline]
    pub(crate) fn first(&self) -> usize {
        if self.is_empty() {
            return usize::MAX;
        }
        let index = usize::from(self.0[0] == 0);
        let word = if index == 0 { self.0[0] } else { self.0[1] };
        // The top bit changes nothing, but spares the test for zero.
        index * BITS + (word | 1 << (BITS - 1)).trailing_zeros() as usize
    }

    #[inline]
    pub(crate) fn remove_first(&mut self) {
        let both = Ranks::from(self.0[1]) << BITS | Ranks::from(self.0[0]);
        let rest = both & both.wrapping_sub(1);
        self.0 = [rest as Word, (rest >> BITS) as Word];
    }

    /// Removes the most urgent rank, of which there must be one.
    #[inline(never)]
    fn pop(&mut self) -> usize {
        let index = usize::from(self.0[0] == 0);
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

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self([self.0[0] & other.0[0], self.0[1] & other.0[1]])
    }
}

impl BitOr for RankSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self([self.0[0] | other.0[0], self.0[1] | other.0[1]])
    }
}

impl Not for RankSet {
    type Output = Self;

    #[inline]
    fn not(self) -> Self {
        Self([!self.0[0], !self.0[1]])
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
