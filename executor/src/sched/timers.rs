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

/// The memory that each task needs in one tree.
pub(crate) type Nodes = [Cell<Offset>; 2];

#[repr(C)]
pub(crate) struct Timers {
    /// The root, above nodes 0 and 1.
    first: Cell<Offset>,
    nodes: &'static [Cell<Offset>],
    /// The leaf of rank zero, which is the last of its level.
    rightmost: usize,
}

impl Timers {
    /// Returns a tree in which no timer is set.
    #[inline(always)]
    pub(crate) fn new(memory: &'static [Nodes]) -> Self {
        // The root is never a leaf, so a lone task has an empty one beside it.
        let (leaves, nodes) = (memory.len().max(2), memory.as_flattened());
        crate::sync::rolled(nodes).for_each(|node| node.set(NEVER));
        Self {
            first: Cell::new(NEVER),
            rightmost: (2 << leaves.ilog2()) - 3,
            nodes: nodes.get(..2 * leaves - 2).unwrap_or_default(),
        }
    }

    #[inline(always)]
    fn leaves(&self) -> usize {
        self.nodes.len() / 2 + 1
    }

    /// Leaves that do not fit on the upper level are on the one below, at its left.
    #[inline(always)]
    fn leaf(&self, rank: usize) -> usize {
        let leaf = self.rightmost.wrapping_sub(rank);
        match leaf.wrapping_add(self.leaves()) {
            below if below < self.nodes.len() => below,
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
        let time = |index: usize| self.nodes.get(index).map_or(NEVER, Cell::get);
        let mut index = self.leaf(rank);
        let mut first = time(index);
        while index < self.nodes.len() {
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
        let mut right = 1;
        while let Some(node) = self.nodes.get(right) {
            keep_rolled();
            right = 2 * (right - usize::from(node.get() > now)) + 3;
        }
        let leaf = right / 2 - 1;
        (self.rightmost.checked_sub(leaf)).unwrap_or_else(|| self.rightmost + self.leaves() - leaf)
    }

    /// Sets a task's timer, and plays its matches again up to the root.
    #[inline(never)]
    pub(crate) fn set(&self, rank: usize, mut time: Offset) {
        let (mut index, nodes) = (self.leaf(rank), self.nodes);
        while let Some(node) = nodes.get(index) {
            // A result that stays the same changes nothing further up.
            if node.replace(time) == time {
                return;
            }
            let Some(rival) = nodes.get(index ^ 1) else {
                break;
            };
            (time, index) = (time.min(rival.get()), parent(index));
        }
        self.first.set(time);
    }

    /// The origin has moved up by this much.
    #[inline(never)]
    pub(crate) fn rebase(&self, by: Offset) {
        for node in self.nodes.iter().chain([&self.first]) {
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
