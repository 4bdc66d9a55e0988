//! One timer for each task, in a tournament tree.
//!
//! Each node holds the earlier time of its two children, so setting a timer takes `log n` steps. The
//! leaves are in rank order from right to left. Finding the most urgent task whose timer is due
//! therefore takes `log n` steps too, however many others are due, and those can be left where they
//! are until their tasks could run. The children of node `k` are `2k + 2` and `2k + 3`.
//!
//! A time here is one machine word, and counts from the scheduler's origin. A timer that is further
//! off than a word can count falls due early, and its task then sets it again.

use core::cell::Cell;

use crate::model::time::Span;
use crate::sync::keep_rolled;

/// A time, in ticks since the origin.
pub(crate) type Offset = Span;

/// The time of a timer that is not set.
pub(crate) const NEVER: Offset = Offset::MAX;

/// The time of one that is further off than a word can count.
pub(crate) const FAR: Offset = NEVER - 1;

/// The memory that each task needs in one tree.
pub(crate) type Nodes = [Cell<Offset>; 2];

#[repr(C)]
pub(crate) struct Timers {
    /// The root, above nodes 0 and 1.
    first: Cell<Offset>,
    /// Nodes `2k` and `2k + 1` are rivals, and make pair `k`.
    pairs: &'static [Nodes],
    /// The leaf of rank zero, which is the last of its level.
    rightmost: usize,
}

impl Timers {
    /// Returns a tree in which no timer is set.
    #[inline(always)]
    pub(crate) fn new(memory: &'static [Nodes]) -> Self {
        // The root is never a leaf, so a lone task has an empty one beside it.
        let leaves = memory.len().max(2);
        crate::sync::rolled(memory.as_flattened()).for_each(|node| node.set(NEVER));
        Self {
            first: Cell::new(NEVER),
            rightmost: (2 << leaves.ilog2()) - 3,
            pairs: memory.get(..leaves - 1).unwrap_or_default(),
        }
    }

    #[inline(always)]
    fn leaves(&self) -> usize {
        self.pairs.len() + 1
    }

    /// Leaves that do not fit on the upper level are on the one below, at its left.
    #[inline(always)]
    fn leaf(&self, rank: usize) -> usize {
        let leaf = self.rightmost.wrapping_sub(rank);
        match leaf.wrapping_add(self.leaves()) {
            below if below / 2 < self.pairs.len() => below,
            _ => leaf,
        }
    }

    /// Returns the time of the earliest timer.
    #[inline(always)]
    pub(crate) fn first(&self) -> Offset {
        self.first.get()
    }

    /// Returns the time of the earliest timer among the tasks up to and including `rank`.
    pub(crate) fn first_up_to(&self, rank: usize) -> Offset {
        if rank >= self.leaves() {
            return self.first();
        }
        let time = |index: usize| {
            self.pairs
                .as_flattened()
                .get(index)
                .map_or(NEVER, Cell::get)
        };
        let mut index = self.leaf(rank);
        let mut first = time(index);
        while index / 2 < self.pairs.len() {
            if index % 2 == 0 {
                first = first.min(time(index + 1));
            }
            index = parent(index);
        }
        first
    }

    /// Returns the rank of the most urgent task whose timer is due, given that there is one.
    #[inline(always)]
    pub(crate) fn most_urgent_due(&self, now: Offset) -> usize {
        // The children of node `k` are pair `k + 1`.
        let (mut pair, pairs) = (0, self.pairs);
        while let Some([_, right]) = pairs.get(pair) {
            pair = 2 * pair + 2 - usize::from(right.get() > now);
        }
        let leaf = pair - 1;
        (self.rightmost.checked_sub(leaf)).unwrap_or_else(|| self.rightmost + self.leaves() - leaf)
    }

    /// Sets a task's timer, and plays its matches again up to the root.
    #[inline(always)]
    pub(crate) fn replay(&self, rank: usize, mut time: Offset) {
        let (mut index, pairs) = (self.leaf(rank), self.pairs);
        while let Some(pair) = pairs.get(index / 2) {
            pair[index % 2].set(time);
            (time, index) = (pair[0].get().min(pair[1].get()), parent(index));
        }
        self.first.set(time);
    }

    /// The same, for a timer that may well be set to that time already.
    #[inline(never)]
    pub(crate) fn set(&self, rank: usize, time: Offset) {
        if self
            .pairs
            .as_flattened()
            .get(self.leaf(rank))
            .is_some_and(|leaf| leaf.get() != time)
        {
            self.replay(rank, time);
        }
    }

    /// The origin has moved up by this much.
    #[inline(never)]
    pub(crate) fn rebase(&self, by: Offset) {
        for node in self.pairs.as_flattened().iter().chain([&self.first]) {
            keep_rolled();
            if node.get() != NEVER {
                node.set(node.get().saturating_sub(by));
            }
        }
    }
}

/// For nodes 0 and 1 this is an index that no node has.
#[inline(always)]
fn parent(node: usize) -> usize {
    (node / 2).wrapping_sub(1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::limit::MOST_TASKS;

    fn timers(count: usize) -> Timers {
        Timers::new(alloc::vec![Nodes::default(); count].leak())
    }

    #[test]
    fn the_most_urgent_due_timer_comes_first_at_any_size() {
        for count in 1..=MOST_TASKS {
            let timers = timers(count);
            // The least urgent falls due first.
            (0..count).for_each(|rank| timers.set(rank, 200 - rank));
            for rank in 0..count {
                assert_eq!(timers.first_up_to(rank), 200 - rank);
            }
            for rank in 0..count {
                assert_eq!(timers.first(), 201 - count);
                assert_eq!(timers.most_urgent_due(200), rank);
                timers.set(rank, NEVER);
            }
            assert_eq!(timers.first(), NEVER);
        }
    }

    #[test]
    fn timers_keep_their_times_when_the_origin_moves() {
        let timers = timers(3);
        timers.set(0, 130);
        timers.set(2, 90);
        timers.rebase(100);
        assert_eq!((timers.first(), timers.most_urgent_due(0)), (0, 2));
        timers.set(2, NEVER);
        assert_eq!(timers.first(), 30);
        timers.set(0, NEVER);
        timers.rebase(NEVER);
        assert_eq!(timers.first(), NEVER);
    }
}
