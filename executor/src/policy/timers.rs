//! Each task's two timers, in one tournament tree.
//!
//! A task's *release* is when its next periodic job arrives. Its *check* is when the scheduler must
//! next look at it, because a job could be past its demand, or have its window close. A job that
//! ends in good time thus changes the tree once, and a release that has fallen due can be left
//! where it is until its task is the most urgent: its check still guards it.
//!
//! The leaves are in rank order from right to left, which puts the most urgent nearest the root.
//! Node `k` holds the earlier times of nodes `2k + 2` and `2k + 3`, so each operation costs `log n`
//! steps. Times are 32 bits, and count from an origin that moves up behind the clock. A check further
//! off than [`REACH`] falls due early, and its task sets it again. A release is always exact, so a
//! distant one is a check for a while.

use core::hint::black_box;

use crate::model::time::{Span, Ticks, span};
use crate::sync::keep_rolled;

/// The most ticks that a release can be ahead, or a check ahead of that.
pub(super) const REACH: Span = (1 << 29) - 1;

/// The most ticks that the origin can be behind.
const LONGEST_PAST: Span = 1 << 31;

/// A wait that never ends.
pub(super) const FOREVER: Span = Span::MAX;

const NEVER: u32 = u32::MAX;

#[derive(Clone, Copy)]
#[repr(C)]
pub(crate) struct Node {
    release: u32,
    check: u32,
}

impl Node {
    const UNSET: Self = Self {
        release: NEVER,
        check: NEVER,
    };

    #[inline(never)]
    fn rebase(&mut self, by: u32) {
        for time in [&mut self.release, &mut self.check] {
            if *time != NEVER {
                *time = time.saturating_sub(by);
            }
        }
    }
}

/// The memory that each task needs here.
pub(crate) type TimerNodes = [Node; 2];

/// All zero, so that it takes no flash.
pub(crate) const NEW_NODES: TimerNodes = [Node {
    release: 0,
    check: 0,
}; 2];

#[repr(C)]
pub(super) struct Timers<'a> {
    /// The ticks since the origin.
    now: u32,
    /// The root, above nodes 0 and 1.
    first: Node,
    nodes: &'a mut [Node],
    /// The leaf of rank zero, which is the last of its level.
    rightmost: usize,
}

impl<'a> Timers<'a> {
    /// No timer is set.
    #[inline]
    pub(super) fn new(memory: &'a mut [TimerNodes]) -> Self {
        memory.fill([Node::UNSET; 2]);
        // The root is never a leaf, so a lone task has an empty one beside it.
        let (leaves, nodes) = (memory.len().max(2), memory.as_flattened_mut());
        Self {
            now: 0,
            first: Node::UNSET,
            rightmost: (2 << leaves.ilog2()) - 3,
            nodes: nodes.get_mut(..2 * leaves - 2).unwrap_or_default(),
        }
    }

    #[inline]
    fn leaves(&self) -> usize {
        self.nodes.len() / 2 + 1
    }

    /// Lets time pass, and gives how much.
    #[inline]
    pub(super) fn pass(&mut self, ticks: Ticks) -> Span {
        let now = self.now.wrapping_add(ticks as u32);
        if ticks >= LONGEST_PAST as Ticks || now >= LONGEST_PAST as u32 {
            return self.move_origin(ticks);
        }
        self.now = now;
        ticks as Span
    }

    /// Moves the origin in good time, so that no job has to wait for that. Call it when idle.
    #[inline]
    pub(super) fn tidy(&mut self) {
        if self.now > REACH as u32 {
            self.move_origin(0);
        }
    }

    /// As [`pass`](Self::pass), and moves the origin up to the new time.
    #[cold]
    #[inline(never)]
    fn move_origin(&mut self, ticks: Ticks) -> Span {
        let by = ticks.saturating_add(core::mem::take(&mut self.now).into());
        let by = by.min(NEVER.into()) as u32;
        self.first.rebase(by);
        for node in &mut *self.nodes {
            keep_rolled();
            node.rebase(by);
        }
        span(ticks)
    }

    #[inline]
    pub(super) fn is_check_due(&self) -> bool {
        self.first.check <= self.now
    }

    #[inline]
    pub(super) fn is_any_due(&self) -> bool {
        self.first.release <= self.now || self.is_check_due()
    }

    /// Whether a check falls due within `time`.
    #[inline]
    pub(super) fn has_check_within(&self, time: Span) -> bool {
        time >= self.first.check.saturating_sub(self.now) as Span
    }

    /// Whether the release of a task before `rank` does, given that no check does.
    #[inline]
    pub(super) fn has_release_within(&self, time: Span, rank: usize) -> bool {
        time >= self.first.release.saturating_sub(self.now) as Span
            && time >= self.wait_before(rank)
    }

    /// The most urgent task whose check is due.
    pub(super) fn due_check(&self) -> Option<usize> {
        (self.is_check_due()).then(|| self.descend(|node| node.check))
    }

    /// The most urgent task whose release is due.
    #[inline]
    pub(super) fn due_release(&self) -> Option<usize> {
        (self.first.release <= self.now).then(|| self.descend(|node| node.release))
    }

    /// The rank of the rightmost leaf at which `time` is due, given that there is one.
    #[inline]
    fn descend(&self, time: impl Fn(&Node) -> u32) -> usize {
        let mut right = 1;
        while let Some(node) = self.nodes.get(right) {
            keep_rolled();
            right = 2 * (right - usize::from(time(node) > self.now)) + 3;
        }
        let leaf = right / 2 - 1;
        (self.rightmost.checked_sub(leaf)).unwrap_or_else(|| self.rightmost + self.leaves() - leaf)
    }

    /// Leaves that do not fit on the upper level are on the one below, at its left.
    #[inline]
    fn leaf(&self, rank: usize) -> usize {
        let leaf = self.rightmost.wrapping_sub(rank);
        match leaf.wrapping_add(self.leaves()) {
            below if below < self.nodes.len() => below,
            _ => leaf,
        }
    }

    fn node(&self, index: usize) -> Node {
        self.nodes.get(index).copied().unwrap_or(Node::UNSET)
    }

    /// How long it is until the first timer, or [`FOREVER`].
    #[inline]
    pub(super) fn wait(&self) -> Span {
        self.wait_until(self.first.release.min(self.first.check))
    }

    /// The same, unless a timer is due, none is set, or it is time to [`tidy`](Self::tidy).
    #[inline]
    pub(super) fn routine_wait(&self) -> Option<Span> {
        let first = self.first.release.min(self.first.check);
        (self.now < first && first < LONGEST_PAST as u32 / 2).then(|| (first - self.now) as Span)
    }

    /// As [`wait`](Self::wait), without the releases of the tasks from `rank` on.
    #[inline(never)]
    pub(super) fn wait_before(&self, rank: usize) -> Span {
        if rank >= self.leaves() {
            return self.wait();
        }
        let (mut node, mut release) = (self.leaf(rank), NEVER);
        while node < self.nodes.len() {
            if node % 2 == 0 {
                release = release.min(self.node(node + 1).release);
            }
            node = parent(node);
        }
        self.wait_until(release.min(self.first.check))
    }

    #[inline]
    fn wait_until(&self, time: u32) -> Span {
        match time {
            NEVER => FOREVER,
            time => time.saturating_sub(self.now) as Span,
        }
    }

    fn time(&self, wait: Span) -> u32 {
        match wait {
            FOREVER => NEVER,
            wait => self.now + wait.min(REACH) as u32,
        }
    }

    /// Sets a task's release after `wait`, and its check `quiet` after that. Neither may be beyond
    /// [`REACH`].
    #[inline(always)]
    pub(super) fn set_release(&mut self, rank: usize, wait: Span, quiet: Span) {
        let release = self.now + wait as u32;
        self.replay(rank, release, release + quiet as u32);
    }

    /// Sets a task's check after `wait`, which may be [`FOREVER`], and no release.
    #[inline(never)]
    pub(super) fn set_check(&mut self, rank: usize, wait: Span) {
        self.replay(rank, NEVER, self.time(wait));
    }

    /// Brings a task's check forward to `wait` from now, unless it is sooner. An earlier time wins
    /// each match that it plays, so this need not look at the rivals.
    #[inline]
    pub(super) fn hasten_check(&mut self, rank: usize, wait: Span) {
        let (check, mut index) = (self.now + wait.min(REACH) as u32, self.leaf(rank));
        self.first.check = self.first.check.min(check);
        while let Some(node) = self.nodes.get_mut(index).filter(|it| check < it.check) {
            keep_rolled();
            (node.check, index) = (check, parent(index));
        }
    }

    /// The task's job has been released, and has not ended at once.
    pub(super) fn clear_release(&mut self, rank: usize) {
        self.set_check(rank, self.wait_until(self.node(self.leaf(rank)).check));
    }

    /// Changes a leaf, and plays its matches again up to the root.
    #[inline(always)]
    fn replay(&mut self, rank: usize, mut release: u32, mut check: u32) {
        let mut index = self.leaf(rank);
        // This puts the pointer on the stack, since a small core needs all its registers for the loop.
        let (mut root, nodes) = (&mut self.first, &mut *self.nodes);
        black_box(&mut root);
        while let Some(node) = nodes.get_mut(index) {
            *node = Node { release, check };
            index ^= 1;
            let Some(rival) = nodes.get(index) else {
                break;
            };
            (release, check) = (release.min(rival.release), check.min(rival.check));
            index = parent(index);
        }
        *root = Node { release, check };
    }
}

/// For nodes 0 and 1, an index that no node has.
#[inline]
fn parent(node: usize) -> usize {
    (node / 2).wrapping_sub(1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::limit::MOST_TASKS;

    #[test]
    fn the_most_urgent_due_release_comes_first_at_any_size() {
        let mut memory = [NEW_NODES; MOST_TASKS];
        for count in 1..=MOST_TASKS {
            let mut timers = Timers::new(&mut memory[..count]);
            // The least urgent falls due first.
            (0..count).for_each(|rank| timers.set_release(rank, 200 - rank, 800));
            for rank in 1..count {
                assert_eq!(timers.wait_before(rank), 201 - rank);
            }
            assert_eq!(timers.wait_before(0), 1001 - count);
            timers.pass(200);
            for rank in 0..count {
                assert_eq!(timers.due_release(), Some(rank));
                timers.clear_release(rank);
            }
            assert_eq!((timers.due_release(), timers.wait()), (None, 801 - count));
        }
    }

    #[test]
    fn timers_keep_their_times_when_the_origin_moves() {
        let mut memory = [NEW_NODES; 3];
        let mut timers = Timers::new(&mut memory);
        timers.pass(LONGEST_PAST as Ticks - 5);
        timers.set_check(0, 30);
        timers.set_release(2, 10, REACH);
        timers.pass(7);
        assert_eq!((timers.due_release(), timers.wait()), (None, 3));
        timers.pass(23);
        assert_eq!(
            (timers.due_release(), timers.due_check()),
            (Some(2), Some(0))
        );
    }

    #[test]
    fn a_distant_timer_comes_early_and_a_long_pause_loses_none() {
        let mut memory = [NEW_NODES; MOST_TASKS];
        let mut timers = Timers::new(&mut memory);
        timers.set_check(MOST_TASKS - 1, FOREVER - 1);
        assert_eq!(timers.wait(), REACH);
        timers.pass(Ticks::MAX);
        assert_eq!(timers.due_check(), Some(MOST_TASKS - 1));
        timers.set_check(MOST_TASKS - 1, FOREVER);
        timers.pass(Ticks::MAX);
        assert_eq!((timers.due_check(), timers.wait()), (None, FOREVER));
    }
}
