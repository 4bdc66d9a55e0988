//! One timer for each task, in a tournament tree.
//!
//! The leaves are in rank order, and each node above them holds the earliest time of a group of four.
//! So setting a timer takes one step for each level, and a set of up to sixteen tasks has only two.
//! Finding the most urgent task whose timer is due takes as many, however many others are due. Those
//! can be left where they are until their tasks could run.
//!
//! A time here is one machine word, and counts from the scheduler's origin. A timer that is further
//! off than a word can count falls due early, and its task then sets it again.

use core::cell::Cell;

use crate::model::limit::MOST_TASKS;
use crate::model::time::Span;
use crate::sync::{keep_rolled, rolled};

/// A time, in ticks since the origin.
pub(crate) type Offset = Span;

/// The time of a timer that is not set.
pub(crate) const NEVER: Offset = Offset::MAX;

/// The time of one that is further off than a word can count.
pub(crate) const FAR: Offset = NEVER - 1;

/// The memory that each task needs in one tree.
pub(crate) type Nodes = [Cell<Offset>; 2];

/// The nodes that have one parent.
type Group = [Cell<Offset>; 4];

/// How many levels the largest set has below the top group.
const LEVELS: usize = (MOST_TASKS - 1).ilog(4) as usize;

#[repr(C)]
pub(crate) struct Timers {
    /// From the leaves up. Those that the set does not need are empty.
    levels: [&'static [Group]; LEVELS],
    first: Cell<Offset>,
    top: Group,
}

impl Timers {
    /// Returns a tree in which no timer is set.
    #[inline(always)]
    pub(crate) fn new(memory: &'static [Nodes]) -> Self {
        rolled(memory.as_flattened()).for_each(|node| node.set(NEVER));
        let (mut free, mut nodes) = (memory.as_flattened().as_chunks().0, memory.len());
        let levels = core::array::from_fn(|_| {
            nodes = if nodes > 4 { nodes.div_ceil(4) } else { 0 };
            free.split_off(..nodes).unwrap_or_default()
        });
        Self {
            first: Cell::new(NEVER),
            top: [const { Cell::new(NEVER) }; 4],
            levels,
        }
    }

    /// Returns the time of the earliest timer.
    #[inline(always)]
    pub(crate) fn first(&self) -> Offset {
        self.first.get()
    }

    /// Returns the time of one task's timer.
    #[inline(always)]
    pub(crate) fn get(&self, rank: usize) -> Offset {
        self.levels[0].get(rank / 4).unwrap_or(&self.top)[rank % 4].get()
    }

    /// Returns the time of the earliest timer among the tasks up to and including `rank`, which is
    /// a rank of the set.
    pub(crate) fn first_up_to(&self, mut rank: usize) -> Offset {
        let (mut first, mut levels) = (self.get(rank), self.levels.iter());
        while rank > 0 {
            let group = levels.next().and_then(|level| level.get(rank / 4));
            for node in rolled(&group.unwrap_or(&self.top)[..rank % 4]) {
                first = first.min(node.get());
            }
            rank /= 4;
        }
        first
    }

    /// Returns the rank of the most urgent task whose timer is due, given that there is one.
    #[inline(always)]
    pub(crate) fn most_urgent_due(&self, now: Offset) -> usize {
        let first_due = |group: &Group| match () {
            () if group[0].get() <= now => 0,
            () if group[1].get() <= now => 1,
            () if group[2].get() <= now => 2,
            () => 3,
        };
        let mut index = first_due(&self.top);
        for level in self.levels.iter().rev() {
            if let Some(group) = level.get(index) {
                index = 4 * index + first_due(group);
            }
        }
        index
    }

    /// Sets a task's timer, and plays its matches again up to the top.
    #[inline(never)]
    pub(crate) fn replay(&self, rank: usize, time: Offset) {
        self.replay_inline(rank, time);
    }

    /// The same, for the end of a periodic job, which cannot afford a call.
    #[inline(always)]
    pub(super) fn replay_inline(&self, mut index: usize, mut time: Offset) {
        let play = |group: &Group, index: usize, time| {
            group[index % 4].set(time);
            group[0]
                .get()
                .min(group[1].get())
                .min(group[2].get())
                .min(group[3].get())
        };
        for level in &self.levels {
            let Some(group) = level.get(index / 4) else {
                break;
            };
            time = play(group, index, time);
            index /= 4;
        }
        self.first.set(play(&self.top, index, time));
    }

    /// The same, for a timer that may well be set to that time already.
    #[inline(always)]
    pub(crate) fn set(&self, rank: usize, time: Offset) {
        if self.get(rank) != time {
            self.replay(rank, time);
        }
    }

    /// Unsets a task's timer.
    #[inline(always)]
    pub(crate) fn clear(&self, rank: usize) {
        if self.first() != NEVER {
            self.replay(rank, NEVER);
        }
    }

    /// The origin has moved up by this much.
    #[inline(never)]
    pub(crate) fn rebase(&self, by: Offset) {
        rebase(core::slice::from_ref(&self.first), by);
        rebase(&self.top, by);
        for level in self.levels {
            rebase(level.as_flattened(), by);
        }
    }
}

#[inline(never)]
fn rebase(nodes: &[Cell<Offset>], by: Offset) {
    for node in nodes.iter().filter(|node| node.get() != NEVER) {
        keep_rolled();
        node.set(node.get().saturating_sub(by));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
