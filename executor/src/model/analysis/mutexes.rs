//! Which holds can block a job, and how many of them at once.
//!
//! A job is blocked by the mutexes that it or a task ahead of it locks. A holder of one of those
//! may wait for any other that it declares, so the holders of that block the job too.

use super::blocking::{Blockers, Blocking};
use super::order::predecessor;
use super::{Ranks, above};
use crate::model::error::SetError;
use crate::model::limit::{MOST_MUTEXES, MOST_TASKS};
use crate::model::plan::{Entry, Plan};
use crate::model::time::{Ticks, max, min};

/// A set of mutexes, one bit for each number.
pub(super) type Mutexes = u32;

const fn mutexes_of(entry: &Entry) -> Mutexes {
    let (mut mutexes, mut lock) = (Mutexes::MAX * entry.task.locks_any as Mutexes, 0);
    while lock < entry.task.locks.len() {
        (mutexes, lock) = (mutexes | 1 << entry.mutexes.get(lock), lock + 1);
    }
    mutexes
}

/// The holds that can be under way at one instant.
pub(super) struct Holds<'a> {
    /// The sum of those that count whatever the others do.
    apart: Ticks,
    /// Of the rest, there is at most one for each task, and at most one for each mutex.
    by_task: Ticks,
    by_mutex: Ticks,
    /// For each of the set's named mutexes.
    longest: &'a mut [Ticks],
}

impl<'a> Holds<'a> {
    /// None yet. `longest` is all zero.
    pub(super) const fn new(longest: &'a mut [Ticks]) -> Self {
        Self {
            apart: 0,
            by_task: 0,
            by_mutex: 0,
            longest,
        }
    }

    /// Adds a task's holds of these `mutexes`, each of which is followed by its `stretch`.
    /// Gives the longest, and how much less the others can come to while this task holds one.
    pub(super) const fn add(
        &mut self,
        entry: &Entry,
        (mutexes, stretch): (Mutexes, Ticks),
        is_apart: bool,
    ) -> (Ticks, Ticks) {
        let task = &entry.task;
        let is_apart = is_apart || task.locks_any;
        let mut longest = (task.hold as Ticks + stretch) * task.locks_any as Ticks;
        let (mut shortest, mut locks, mut lock) = (Ticks::MAX, task.locks, 0);
        while let [(_, hold), rest @ ..] = locks {
            let (number, hold) = (entry.mutexes.get(lock), hold.as_ticks() + stretch);
            if mutexes >> number & 1 == 1 {
                (longest, shortest) = (max(longest, hold), min(shortest, hold));
                if !is_apart && hold > self.longest[number] {
                    self.by_mutex += hold - self.longest[number];
                    self.longest[number] = hold;
                }
            }
            (locks, lock) = (rest, lock + 1);
        }
        if is_apart {
            self.apart += longest;
            return (longest, longest);
        }
        self.by_task += longest;
        (longest, shortest)
    }

    pub(super) const fn sum(&self) -> Ticks {
        self.apart + min(self.by_task, self.by_mutex)
    }
}

impl Plan<'_> {
    /// The blocking in a set that names its mutexes. Apart, so that no other needs this much stack.
    #[inline(never)]
    pub(super) const fn blocking_by_name(&self, rank: usize, by: Blockers) -> Blocking {
        let reach = self.exposure(rank, by.lenders);
        self.blocking_within(rank, by, Some(&reach), Holds::new(&mut [0; MOST_MUTEXES]))
    }

    /// For each task, the mutexes by which it can hold up a job of `rank` or of the `lenders`.
    const fn exposure(&self, rank: usize, lenders: Ranks) -> [Mutexes; MOST_TASKS] {
        let (mut own, mut direct, mut index) = ([0; MOST_TASKS], 0, 0);
        let (count, waiters) = (self.entries.len(), lenders | 1 << rank);
        while index < count {
            if self.entries[index].task.hold > 0 {
                own[index] = mutexes_of(&self.entries[index]);
                direct |= own[index] * (waiters >> index & 1) as Mutexes;
            }
            index += 1;
        }
        if direct == 0 {
            return [0; MOST_TASKS];
        }
        // What each holder may wait for meanwhile, and what one or several of them may.
        let (mut wants, mut once, mut twice) = ([0; MOST_TASKS], 0, 0);
        let (mut reach, mut has_grown) = (own, direct != Mutexes::MAX);
        while has_grown {
            (has_grown, index) = (false, 0);
            while index < count {
                let held = own[index] & (direct | twice | once & !wants[index]);
                let wanted = match held {
                    0 => 0,
                    // It does not wait for the one that it holds.
                    _ if held & (held - 1) == 0 => own[index] & !held,
                    _ => own[index],
                } & !wants[index];
                (twice, once) = (twice | once & wanted, once | wanted);
                (reach[index], wants[index]) = (held, wants[index] | wanted);
                (has_grown, index) = (has_grown || wanted != 0, index + 1);
            }
        }
        reach
    }

    /// Refuses an order that rank alone cannot keep, since the earlier job can be off the CPU.
    pub(in crate::model) const fn check_pipelines(&self) -> Result<(), SetError> {
        let mut rank = 0;
        while rank < self.ranked {
            let task = &self.entries[rank].task;
            if let Some(earlier) = predecessor(self.entries, task)
                && self.can_be_off_cpu(earlier)
            {
                let fix = "would overtake the task that it is to run after, while that suspends or \
                           waits for a holder that does; make it sporadic, and have that task fire \
                           its `Trigger`";
                let task = task.name;
                return Err(SetError::Conflict { task, fix });
            }
            rank += 1;
        }
        Ok(())
    }

    const fn can_be_off_cpu(&self, rank: usize) -> bool {
        let task = &self.entries[rank].task;
        if task.hold == 0 || task.suspensions > 0 {
            return task.suspensions > 0;
        }
        let mut by = Blockers::all_but(above(rank));
        (by.lenders, by.no_hold) = (0, 0);
        self.blocking(rank, by).holder_gaps > 0
    }
}
