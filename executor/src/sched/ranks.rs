//! A set of tasks, as a bitmap of their ranks.
//!
//! It is kept in two words, and each operation touches only one of them. So a set of up to 32 tasks
//! costs a 32-bit core little more than a single word would.

use core::cell::Cell;

use crate::model::limit::MOST_TASKS;

#[cfg(feature = "large-sets")]
type Word = u64;
#[cfg(not(feature = "large-sets"))]
type Word = u32;

const BITS: usize = Word::BITS as usize;
const _: () = assert!(MOST_TASKS == 2 * BITS);

/// Stands for no task, and is less urgent than any.
pub(crate) const NO_RANK: usize = u8::MAX as usize;

#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct RankSet {
    /// With the low word second, the compiler does not keep the set's address in order to read it.
    high: Cell<Word>,
    low: Cell<Word>,
}

impl RankSet {
    #[inline(always)]
    fn word(&self, rank: usize) -> &Cell<Word> {
        if rank & BITS == 0 {
            &self.low
        } else {
            &self.high
        }
    }

    #[inline(always)]
    pub(crate) fn insert(&self, rank: usize) {
        self.word(rank).update(|word| word | 1 << (rank % BITS));
    }

    #[inline(always)]
    pub(crate) fn remove(&self, rank: usize) {
        self.word(rank).update(|word| word & !(1 << (rank % BITS)));
    }

    /// Inserts a rank that is known not to be in the set, or removes one that is.
    #[inline(always)]
    pub(crate) fn toggle(&self, rank: usize) {
        match rank < BITS {
            true => self.low.update(|word| word ^ 1 << rank),
            false => self.high.update(|word| word ^ 1 << (rank % BITS)),
        }
    }

    #[inline(never)]
    pub(crate) fn set(&self, rank: usize, is_member: bool) {
        self.remove(rank);
        if is_member {
            self.insert(rank);
        }
    }

    #[inline]
    pub(crate) fn contains(&self, rank: usize) -> bool {
        self.word(rank).get() >> (rank % BITS) & 1 != 0
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.low.get() | self.high.get() == 0
    }

    /// Returns the ranks that it has now, from the most urgent.
    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = usize> {
        let (mut rest, mut high, mut base) = (self.low.get(), self.high.get(), 0);
        core::iter::from_fn(move || {
            if rest == 0 {
                (rest, base) = (core::mem::take(&mut high), BITS);
            }
            let bit = core::num::NonZero::new(rest)?.trailing_zeros();
            rest &= rest - 1;
            Some(base + bit as usize)
        })
    }

    /// Returns the most urgent rank, or [`NO_RANK`].
    #[inline(always)]
    pub(crate) fn first(&self) -> usize {
        match (self.low.get(), &self.high) {
            (0, high) if high.get() == 0 => NO_RANK,
            (0, _) => self.first_from(BITS),
            (low, _) => low.trailing_zeros() as usize,
        }
    }

    /// Returns the most urgent rank that is not before `rank`, or [`NO_RANK`].
    #[inline(never)]
    pub(crate) fn first_from(&self, rank: usize) -> usize {
        self.search(rank)
    }

    /// The same, for the one caller that cannot afford a call.
    #[inline(always)]
    pub(super) fn search(&self, mut rank: usize) -> usize {
        while rank < MOST_TASKS {
            match self.word(rank).get() >> (rank % BITS) {
                0 => rank = (rank / BITS + 1) * BITS,
                rest if rest & 1 == 1 => return rank,
                rest => return rank + rest.trailing_zeros() as usize,
            }
        }
        NO_RANK
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ranks_come_out_in_order_across_the_words() {
        let set = RankSet::default();
        for rank in [127, 0, 64, 7, 63, 80] {
            set.insert(rank);
        }
        set.remove(80);
        assert!(set.contains(64) && !set.contains(80) && !set.contains(16));
        let firsts = [1, 8, 64, 65, 128].map(|rank| set.first_from(rank));
        assert_eq!(firsts, [7, 63, 64, 127, NO_RANK]);
        for first in [0, 7, 63, 64, 127] {
            assert_eq!(set.first(), first);
            set.set(first, false);
        }
        assert!(set.is_empty() && set.first() == NO_RANK);
    }
}
